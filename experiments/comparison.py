"""A stored run beside its prediction. It needs nothing but the plan and the rows, so it can be done again later."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers.protocols import Array
from experiments.limits import Check, Verdict, judge
from experiments.metrics import METRICS, Facts, Stretch, Tally
from experiments.plan import Plan
from experiments.prediction import Prediction, Replay, predict
from experiments.tick_times import TickTimes
from sampled.response import Response


@dataclass(frozen=True)
class Results:
    verdict: Verdict | None
    metrics: dict[str, float | None]
    checks: list[Check]
    timing: dict[str, Any]


def compare(plan: Plan, blocks: Iterable[Array], samples: int, *, completed: bool) -> Results:
    times, layout = TickTimes(plan), plan.layout
    replay = Replay(plan) if plan.design and "lateness" in layout and not plan.setup.schedule.ramp else None
    tally = Tally(replace(_facts_of(plan, samples), replays=replay is not None)) if plan.design else None
    for first, rows, predicted in beside_prediction(plan, blocks):
        times.add(rows)
        if tally and predicted:
            measured = Response(rows[:, layout["input"]], rows[:, layout["output"]])
            reference, clipped = layout.instants(rows, "reference"), layout.instants(rows, "clipped")
            stretch = _stretch(plan, first, reference, measured, predicted, clipped)
            tally.add(replace(stretch, replayed=replay.next(first, rows)) if replay else stretch)
    metrics = tally.values() if tally else {}
    verdict, checks = judge(plan.experiment.limits, metrics, completed=completed)
    return Results(verdict, metrics, checks, times.summary())


def beside_prediction(plan: Plan | None, blocks: Iterable[Array]) -> Iterator[tuple[int, Array, Response | None]]:
    """Each block with the number of its first row and, where the run has one, its prediction."""
    prediction = Prediction(plan) if plan and plan.design else None
    first = 0
    for rows in blocks:
        if len(rows):
            yield first, rows, prediction.next(len(rows)) if prediction else None
        first += len(rows)


def _facts_of(plan: Plan, samples: int) -> Facts:
    reference, theory = plan.experiment.reference, plan.design
    assert reference is not None
    assert theory is not None
    final_output = final_drive = None
    if reference.final is not None and math.isfinite(gain := theory.reference_gain):
        final_output = reference.final * gain
        plant_gain = theory.plant.minimal().dc_gain
        final_drive = final_output / plant_gain if plant_gain else None
    return Facts(plan.period, samples, plan.experiment.kind != "open-loop", reference.start, final_output, final_drive)


def expected_metrics(plan: Plan, samples: int | None = None) -> dict[str, float | None]:
    """The metrics of the prediction itself, over its first `samples` or the whole plan."""
    samples = plan.experiment.samples or 0 if samples is None else samples
    tally, first = Tally(_facts_of(plan, samples)), 0
    for predicted in predict(plan, samples):
        reference, _, _ = plan.signals(first, len(predicted.output))
        clipped = np.abs(predicted.levels).max(axis=1) >= plan.declared_limit
        tally.add(_stretch(plan, first, reference, predicted, predicted, clipped))
        first += len(reference)
    return {name: value for name, value in tally.values().items() if not METRICS[name].against_prediction}


def _stretch(
    plan: Plan, first: int, reference: Array, response: Response, predicted: Response, clipped: Array
) -> Stretch:
    return Stretch(
        index=np.arange(first, first + len(reference), dtype=float),
        reference=reference,
        levels=np.cumsum(response.levels, axis=1) if plan.setup.schedule.ramp else response.levels,
        readings=response.output,
        predicted=predicted.output[:, 0],
        clipped=clipped,
        replayed=predicted.output[:, 0],
    )
