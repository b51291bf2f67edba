"""The end of a run that the store could not take. It waits in a file until the store is next opened."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from db import NotFound, Store, Unavailable, Unusable
from drivers.protocols import Array
from experiments.errors import BenchError
from experiments.interlock import state_folder


def spool(store: Store, run_id: int, started: str, first: int, rows: Array, status: str, reason: str) -> Path:
    """`started` tells this run from one of the same number in a database made anew."""
    path = state_folder("spool") / f"{_key(store)}-{run_id}.npz"
    facts = {"run_id": run_id, "started": started, "first": first, "status": status, "reason": reason}
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        np.savez(file, rows=rows, facts=json.dumps(facts))
    partial.replace(path)
    return path


def recover(store: Store) -> None:
    """Put into the store whatever waits for it. What it still cannot take goes on waiting."""
    with suppress(BenchError, Unavailable, Unusable):
        for path in state_folder("spool").glob(f"{_key(store)}-*.npz"):
            with suppress(NotFound, FileNotFoundError):
                with np.load(path) as saved:
                    rows, facts = saved["rows"], json.loads(str(saved["facts"]))
                if store.run(facts["run_id"]).started.isoformat() == facts["started"]:
                    store.append(facts["run_id"], facts["first"], rows)
                    store.finish_run(facts["run_id"], facts["status"], facts["reason"])
                    path.unlink()


def _key(store: Store) -> str:
    location = store.location if "://" in store.location else str(Path(store.location).resolve())
    return hashlib.sha256(location.encode(errors="replace")).hexdigest()[:16]
