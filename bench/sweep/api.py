"""The way into a sweep, for programs and for the command line."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from bench.files import Described, load
from bench.ordering import Overrides
from bench.stopping import Stop, wait_out
from bench.storage import open_store
from bench.sweep.definition import Subject, define
from bench.sweep.results import SweepResult
from bench.sweep.running import OnProgress, Placement, conduct_sweep
from experiments.setup import Options


def run_sweep(
    experiment: Described,
    rig: Described,
    *,
    grid: Mapping[str, str | Iterable[Any]] | None = None,
    vary: Mapping[str, str | float] | None = None,
    draws: int | None = None,
    seed: int = 0,
    overrides: Overrides | None = None,
    realtime: bool = False,
    force: bool = False,
    workers: int | None = 1,
    dask: str | None = None,
    fresh: bool = False,
    db: str | os.PathLike[str] | None = None,
    on_progress: OnProgress | None = None,
    stop: Stop | None = None,
) -> SweepResult:
    """Do what `hilbench sweep` does: run the points that the store does not have yet, and return all of them.

        run_sweep("position-step", "motor", grid={"period": "2ms..20ms:5:log", "reference.amplitude": [50, 100]})

    `workers=None` uses every core. Each worker imports the calling script again, so that script must do its work under
    `if __name__ == "__main__":`. Ctrl-C stops the run in hand and keeps the others, before it goes on as an exception.
    """
    subject = Subject(load(rig, "rig"), load(experiment, "experiment"), overrides or {}, Options(realtime, force))
    placement, stop = Placement(workers, dask), stop or Stop()
    sweep = define(subject, grid or {}, vary or {}, draws, seed, stop)
    placement.vet(sweep)
    with open_store(db) as store, ThreadPoolExecutor(1, "hilbench-sweep") as thread:
        progress = on_progress or (lambda *_: None)
        running = thread.submit(conduct_sweep, sweep, store, placement, stop, fresh=fresh, on_progress=progress)
        return wait_out(running, stop)
