"""A stored run, as programs see it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.storage import store_errors
from db import RunRecord, RunSummary, Store, Unusable
from drivers.protocols import Array

if TYPE_CHECKING:
    from bench.identification.diagnosis import Diagnosis
    from bench.identification.fitting import Identification
    from experiments.columns import Layout
    from experiments.plan import Plan


class Run:
    """What was known of a run when it was fetched, and the way to its samples.

    `status` is running, completed, aborted, failed or interrupted, and `reason` says why. `verdict` is "pass", "fail",
    or None without limits. A metric that does not apply is None.
    """

    def __init__(self, store: Store, summary: RunSummary, plan: "Plan | None" = None) -> None:
        self._store, self._summary, self._known_plan = store, summary, plan
        self.id, self.name, self.kind, self.rig = summary.id, summary.name, summary.kind, summary.rig_name
        self.status, self.reason, self.verdict = summary.status, summary.reason, summary.verdict
        self.metrics: dict[str, float | None] = summary.metrics
        self.checks, self.tags, self.notes, self.group = summary.checks, summary.tags, summary.notes, summary.group
        self.timing = {key: value for key, value in summary.timing.items() if key != "remarks"}
        self.remarks: list[str] = summary.timing.get("remarks", [])
        self.started, self.period, self.samples = summary.started, summary.period, summary.samples

    def __repr__(self) -> str:
        return f"<Run {self.id} {self.name!r}: {self.status}, verdict {self.verdict}>"

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return {**public, "tags": list(self.tags), "started": self.started.isoformat()}

    def signals(self, *, between: bool = False) -> dict[str, Array]:
        """The columns that `export` writes, by name. With `between`, there is a row for each reading."""
        from bench.exporting import table_of

        table = table_of(self, between=between)
        rows = np.concatenate([np.empty((0, len(table.columns))), *table.blocks()])
        return {name: rows[:, column] for column, (name, _) in enumerate(table.columns)}

    def export(self, path: str | os.PathLike[str], *, between: bool = False) -> Path:
        """Write the samples as CSV, TSV, .mat, NPZ, Parquet or TDMS, by the suffix."""
        from bench.exporting import table_of
        from bench.formats.writing import write_table

        write_table(path, table_of(self, between=between))
        return Path(path)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, or the figure as PNG, SVG or PDF, by the suffix."""
        from bench.reports.runs import run_report

        return run_report(self).save(path)

    def identify(
        self, *, fit_delay: bool = False, poles: int | None = None, zeros: int = 0, integrators: int = 0
    ) -> "Identification":
        """Fit a motor with friction or, with `poles`, a transfer function, from the channels input and output."""
        from bench.identification.fitting import identify

        return identify(self, fit_delay=fit_delay, poles=poles, zeros=zeros, integrators=integrators)

    def diagnose(self) -> "Diagnosis":
        """Rank the likely causes of a miss of the prediction."""
        from bench.identification.diagnosis import diagnose_run

        return diagnose_run(self)

    def _repr_html_(self) -> str:
        from bench.reports.runs import run_report

        return run_report(self).embedded()


def record_of(run: Run) -> RunRecord:
    """All that is stored beside the samples."""
    if not isinstance(run._summary, RunRecord):
        with store_errors():
            run._summary = run._store.run(run.id)
    return run._summary


def plan_of(run: Run) -> "Plan | None":
    """The plan as it was run, made again from what was stored. An imported run has none."""
    record = record_of(run)
    if run._known_plan is None and record.rig and record.experiment and record.setup:
        from experiments.experiment import Experiment
        from experiments.plan import Order, make_plan
        from experiments.rig import Rig
        from experiments.setup import Setup

        source, setup = f"run {run.id}", Setup.restore(record.setup)
        order = Order(
            Rig.read(record.rig, source), Experiment.read(record.experiment, source), source, source, setup.options
        )
        run._known_plan = make_plan(order, setup)
    return run._known_plan


def layout_of(run: Run) -> "Layout":
    from experiments.columns import Column, Layout

    return Layout(Column(channel.name, channel.unit, channel.width) for channel in record_of(run).channels)


def output_unit_of(run: Run) -> str:
    return next((channel.unit for channel in record_of(run).channels if channel.name == "output"), "")


def blocks_of(run: Run, samples: int | None = None) -> Iterator[Array]:
    """The rows, or the first `samples` of them, a few thousand at a time."""
    with store_errors():
        yield from run._store.blocks(run.id, stop=run.samples if samples is None else samples)


def compared(run: Run, *, remarks: Sequence[str] | None = None, priority: str | None = None) -> Run:
    """The run with its metrics and verdict computed from what is stored. They are stored too, where that is allowed."""
    from experiments.comparison import compare

    plan = plan_of(run)
    if plan is None:
        return run
    results = compare(plan, blocks_of(run), run.samples, completed=run.status == "completed")
    timing = {**results.timing, "priority": priority or run.timing.get("priority")}
    found = {
        "verdict": results.verdict if run.status != "running" else None,
        "metrics": results.metrics,
        "checks": [asdict(check) for check in results.checks],
        "timing": {**timing, "remarks": list(run.remarks if remarks is None else remarks)},
    }
    if run.status != "running":
        with store_errors(), suppress(Unusable):
            run._store.set_results(run.id, **found)  # type: ignore[arg-type]
    return Run(run._store, replace(record_of(run), **found), plan)  # type: ignore[arg-type]


def fetch(store: Store, run_id: int) -> Run:
    """A run by its number. One that was interrupted, or still runs, is compared as far as it goes."""
    with store_errors():
        run = Run(store, store.run(run_id))
    return run if run.timing else compared(run)
