"""Who holds a real rig, and whether a trip has latched it. Both are files, so they bind every program of this user."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from experiments.errors import Fault

if TYPE_CHECKING:  # `hilbench stop` comes through here, and must not wait for the numerical libraries
    from experiments.rig import Rig


def state_folder(name: str) -> Path:
    """A folder for what outlives a program. Users who share a rig point HILBENCH_STATE_DIR at one place."""
    folder = Path(os.environ.get("HILBENCH_STATE_DIR") or user_state_path("hilbench", appauthor=False)) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Fault(
            f"{folder} cannot be made ({error.strerror}). Set HILBENCH_STATE_DIR to a writable folder."
        ) from error
    return folder


def rig_key(rig: "Rig") -> str:
    """A real rig is its card, whatever the file is called. A simulated one has only its name."""
    server = (rig.daq.server or "").lower().replace("localhost", "127.0.0.1")
    parts = (rig.backend, rig.name) if rig.simulated else (rig.backend, server, rig.daq.device.lower())
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


@contextmanager
def holding(rig: "Rig", *, wait: float = 0.0) -> Iterator[None]:
    """Keep other programs off a real rig. The system lets go when the holder dies."""
    if rig.simulated:
        yield
        return
    try:
        held = FileLock(state_folder("rigs") / f"{rig_key(rig)}.lock").acquire(timeout=wait)
    except Timeout:
        raise Fault(
            f'Another program holds the rig "{rig.name}". Wait for its run, or end it with `hilbench stop`.'
        ) from None
    with held:
        yield


def latch(rig: "Rig", reason: str) -> None:
    if not rig.simulated:
        _latch_file(rig).write_text(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC. {reason}", encoding="utf-8")


def latched(rig: "Rig") -> str | None:
    """When and why the rig tripped, if that has not been cleared."""
    if rig.simulated:
        return None
    try:
        return _latch_file(rig).read_text(encoding="utf-8", errors="replace") or "The reason could not be saved."
    except FileNotFoundError:
        return None


def refuse_if_latched(rig: "Rig", source: str) -> None:
    if reason := latched(rig):
        raise Fault(
            f'The rig "{rig.name}" is latched since {reason}\nLook at the rig, then run: hilbench clear --rig {source}'
        )


def clear(rig: "Rig") -> str | None:
    """Release the latch, and return what it held."""
    reason = latched(rig)
    _latch_file(rig).unlink(missing_ok=True)
    return reason


def _latch_file(rig: "Rig") -> Path:
    return state_folder("rigs") / f"{rig_key(rig)}.latch"
