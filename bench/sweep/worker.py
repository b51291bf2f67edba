"""A point's run in another process, which may be on another computer, and its way back into the caller's store."""

import os
import signal
import tempfile
import threading
from contextlib import closing
from dataclasses import dataclass, fields
from multiprocessing import parent_process
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from bench.recorder import Group, versions
from bench.run import Run, blocks_of, record_of
from bench.runner import conduct
from bench.stopping import Stop
from bench.storage import store_errors
from db import NewRun, RunRecord, Store, StoreError
from drivers.protocols import Array
from experiments.errors import BadInput, Fault
from experiments.hosts import Hosts
from experiments.plan import Order

CLEAN_UP_SECONDS = 3.0
VERSION = versions()["hilbench"]  # what a cluster is asked for

_stop = Stop()  # only a local worker's is ever requested
_busy = threading.Lock()  # held until the scratch store is removed, which an orphaned worker waits for


@dataclass(frozen=True, eq=False)
class Parcel:
    record: RunRecord
    blocks: list[Array]


def run_apart(order: Order, group: Group) -> Parcel | str:
    """The run, made in a scratch store, or the reason why it was refused."""
    if order.options.realtime or not order.rig.simulated:
        raise Fault("A worker runs only simulated rigs, in virtual time.")
    with (
        _busy,
        tempfile.TemporaryDirectory(prefix="hilbench-sweep-") as folder,
        Store.open(Path(folder) / "scratch.sqlite") as store,
        closing(Hosts()) as hosts,
    ):
        try:
            run = conduct(order, store, hosts, _stop, group=group)
        except BadInput as error:
            return refusal_in(error)
        return Parcel(record_of(run), list(blocks_of(run)))


def refusal_in(error: BadInput) -> str:
    """The store's trouble comes as bad input too, but it is no result of a point."""
    if isinstance(error.__cause__, StoreError):
        raise Fault(str(error)) from error
    return str(error)


def keep(store: Store, parcel: Parcel) -> Run:
    """The run is finished last, so one that is only half copied counts as interrupted."""
    record = parcel.record
    with store_errors():
        run_id = store.begin_run(NewRun(**{field.name: getattr(record, field.name) for field in fields(NewRun)}))
        first = 0
        for rows in parcel.blocks:
            store.append(run_id, first, rows)
            first += len(rows)
        store.set_results(
            run_id, verdict=record.verdict, metrics=record.metrics, checks=record.checks, timing=record.timing
        )
        store.finish_run(run_id, record.status, record.reason)
        return Run(store, store.run(run_id))


def start_local_worker(lifeline: Any) -> None:
    """Stop the run in hand when the parent closes its end of the pipe `lifeline`, and end when the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    parent = parent_process()
    assert parent is not None

    def watch() -> None:
        wait([lifeline])
        _stop.request("Stopped with its sweep.")
        parent.join()
        _busy.acquire(timeout=CLEAN_UP_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="hilbench-lifeline", daemon=True).start()
