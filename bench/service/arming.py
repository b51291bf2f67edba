"""Whether a real rig's service may start runs. It is a file, so only someone at that computer can arm the bench."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from experiments import interlock
from experiments.errors import BadInput, Fault
from experiments.rig import Rig


def arm(rig: Rig, source: str, seconds: float = math.inf) -> None:
    """Let the rig's service start runs, for so long."""
    if rig.simulated:
        raise BadInput(f"{source} is a simulated rig, which needs no arming.")
    interlock.refuse_if_latched(rig, source)
    try:
        with _lock(rig).acquire(timeout=0):
            raise Fault(f'No service has the rig "{rig.name}". Start `hilbench serve` first: it starts disarmed.')
    except Timeout:
        _file(rig).write_text(repr(time.time() + seconds), encoding="ascii")


def disarm(rig: Rig) -> None:
    _file(rig).unlink(missing_ok=True)


def is_armed(rig: Rig) -> bool:
    try:
        return rig.simulated or time.time() < float(_file(rig).read_bytes())
    except (OSError, ValueError):
        return False


def is_disarmed(rig: Rig) -> bool:
    """Whether arming was taken back. If it has only run out, the run under way may finish."""
    return not rig.simulated and not _file(rig).exists()


@contextmanager
def served(rig: Rig) -> Iterator[None]:
    """Be the only service of a real rig. However the last one ended, this one starts disarmed."""
    if rig.simulated:
        yield
        return
    try:
        held = _lock(rig).acquire(timeout=1)
    except Timeout:
        raise Fault(f'Another service has the rig "{rig.name}". Stop it first.') from None
    with held:
        disarm(rig)
        try:
            yield
        finally:
            disarm(rig)


def _file(rig: Rig) -> Path:
    return interlock.state_folder("rigs") / f"{interlock.rig_key(rig)}.armed"


def _lock(rig: Rig) -> FileLock:
    return FileLock(_file(rig).with_suffix(".served"))
