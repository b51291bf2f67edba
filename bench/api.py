"""The Python API."""

import asyncio
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from bench.checking import describe_plan
from bench.files import Described, Document, load
from bench.ordering import Overrides, make_order
from bench.run import Run, fetch, plan_of, record_of
from bench.runner import Progress, conduct
from bench.stopping import Stop, wait_out
from bench.storage import open_store, store_errors
from experiments.errors import BadInput
from experiments.hosts import Hosts
from experiments.plan import Order
from experiments.rig import Rig
from experiments.setup import Options

OnProgress = Callable[[int, int | None], None]
"""Called with the samples stored so far and the samples planned, from another thread."""


class Bench:
    """A rig and a store. Use it in `with` or `async with`; devices are opened for each run, and only for that.

    A run that is refused raises `BadInput`, and one whose devices cannot be reached raises `Fault`. A run that starts
    is stored and returned however it ends: look at its `status`. Cancelling the task, or Ctrl-C, stops the motor and
    stores the run before it goes on as an exception.
    """

    def __init__(self, rig: Described | None, db: str | os.PathLike[str] | None, create: bool) -> None:
        self._rig = None if rig is None else load(rig, "rig")
        if self._rig:
            Rig.read(self._rig.tables, self._rig.source)
        self._store = open_store(db, create=create)
        self._hosts = Hosts()
        self._threads = ThreadPoolExecutor(thread_name_prefix="hilbench-run")
        self._stops: set[Stop] = set()

    @classmethod
    def open(
        cls, rig: Described | None = None, *, db: str | os.PathLike[str] | None = None, create: bool = True
    ) -> Self:
        """`rig` is a path, the name of a rig that ships, or its tables; reading runs needs none.

        `db` is a path or an SQLAlchemy URL. Without `create`, a store that does not exist is refused.
        """
        return cls(rig, db, create)

    @property
    def location(self) -> str:
        """Where the store is, without any password."""
        return self._store.location

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)

    def close(self) -> None:
        """Stop whatever still runs, and let go of the store."""
        self.stop("Stopped, because the bench was closed.")
        self._threads.shutdown()
        self._hosts.close()
        self._store.close()

    def stop(self, reason: str = "Stopped by the program.") -> None:
        """Stop this bench's runs. Any thread, or a signal handler, may call it."""
        for stop in list(self._stops):
            stop.request(reason)

    def check(
        self, experiment: Described, *, overrides: Overrides | None = None, force: bool = False
    ) -> dict[str, Any]:
        """Plan without running, and return what `hilbench check --json` prints."""
        return describe_plan(self._order(experiment, overrides, Options(force=force)))

    async def run(
        self,
        experiment: Described,
        *,
        overrides: Overrides | None = None,
        realtime: bool = False,
        force: bool = False,
        on_progress: OnProgress | None = None,
    ) -> Run:
        """Run an experiment. On a simulated rig, `realtime` keeps the host's time and `force` runs a refused plan."""
        return await self._awaited(partial(self._order, experiment, overrides, Options(realtime, force)), on_progress)

    def run_blocking(
        self,
        experiment: Described,
        *,
        overrides: Overrides | None = None,
        realtime: bool = False,
        force: bool = False,
        on_progress: OnProgress | None = None,
    ) -> Run:
        """The same without `await`. It needs no event loop and does not mind one, so it works in a notebook."""
        return self._blocked(partial(self._order, experiment, overrides, Options(realtime, force)), on_progress)

    async def rerun(
        self, run_id: int, *, overrides: Overrides | None = None, on_progress: OnProgress | None = None
    ) -> Run:
        """Repeat a stored run, on this bench's rig if it has one, and else on the simulated rig stored with it."""
        return await self._awaited(partial(self._stored_order, run_id, overrides), on_progress)

    def rerun_blocking(
        self, run_id: int, *, overrides: Overrides | None = None, on_progress: OnProgress | None = None
    ) -> Run:
        return self._blocked(partial(self._stored_order, run_id, overrides), on_progress)

    def import_file(
        self,
        path: str | os.PathLike[str],
        *,
        input: str | int | None = None,  # noqa: A002
        output: str | int | None = None,
        name: str | None = None,
        tags: Iterable[str] = (),
        notes: str = "",
        **reading: Any,
    ) -> Run:
        """Store another tool's recording as a run. `reading` takes the other flags of `hilbench import`, by name."""
        from bench.formats.reading import ReadOptions
        from bench.importing import read_import, store_import

        ready = read_import(path, ReadOptions(**reading), input=input, output=output, name=name, tags=tags, notes=notes)
        return store_import(self._store, ready)

    def get(self, run_id: int) -> Run:
        return fetch(self._store, run_id)

    def runs(
        self, *, limit: int | None = 50, search: str = "", tag: str | None = None, group: str | None = None
    ) -> list[Run]:
        """Stored runs, newest first. Each word of `search` must occur in a name, a tag or the notes."""
        with store_errors():
            return [
                Run(self._store, found) for found in self._store.runs(limit=limit, search=search, tag=tag, group=group)
            ]

    def annotate(self, run_id: int, *, tags: Iterable[str] | None = None, notes: str | None = None) -> Run:
        """Replace a run's tags, its notes or both."""
        with store_errors():
            self._store.annotate(run_id, tags=tags, notes=notes)
        return self.get(run_id)

    def _order(self, experiment: Described, overrides: Overrides | None, options: Options) -> Order:
        if self._rig is None:
            raise BadInput('This bench has no rig. Open it with one: Bench.open("motor").')
        return make_order(self._rig, load(experiment, "experiment"), overrides or {}, options)

    def _stored_order(self, run_id: int, overrides: Overrides | None) -> Order:
        run = self.get(run_id)
        record, plan = record_of(run), plan_of(run)
        if plan is None or record.rig is None or record.experiment is None:
            raise BadInput(f"Run {run_id} was imported, so there is no experiment to repeat.")
        if self._rig is None and not plan.rig.simulated:
            raise BadInput(
                f"Run {run_id} was on a real rig, whose wiring and limits may have changed since. Add --rig."
            )
        source = f"run {run_id}"
        rig = self._rig or Document(record.rig, source, Path())
        return make_order(rig, Document(record.experiment, source, Path()), overrides or {}, plan.setup.options)

    def _conduct(self, order: Callable[[], Order], stop: Stop, on_progress: OnProgress | None) -> Run:
        def report(progress: Progress) -> None:
            if on_progress:
                on_progress(progress.first + len(progress.rows), progress.plan.experiment.samples)

        try:
            return conduct(order(), self._store, self._hosts, stop, on_progress=report)
        finally:
            self._stops.discard(stop)

    async def _awaited(self, order: Callable[[], Order], on_progress: OnProgress | None) -> Run:
        self._stops.add(stop := Stop())
        running = asyncio.wrap_future(self._threads.submit(self._conduct, order, stop, on_progress))
        try:
            return await asyncio.shield(running)
        except asyncio.CancelledError:
            stop.request("Stopped, because its task was cancelled.")
            with suppress(Exception):
                await asyncio.shield(running)
            raise

    def _blocked(self, order: Callable[[], Order], on_progress: OnProgress | None) -> Run:
        self._stops.add(stop := Stop())
        return wait_out(self._threads.submit(self._conduct, order, stop, on_progress), stop)
