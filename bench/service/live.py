"""A run's measured and predicted values while it goes on, decimated."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bench.runner import Progress
from bench.service.protocol import Json
from drivers.protocols import Array
from experiments.plan import Plan
from experiments.prediction import Prediction

MAX_POINTS = 5000
MESSAGE_SECONDS = 0.05

_UNPLOTTED = ("clipped", "lateness", "compute")


class Decimator:
    """Keeps every nth control instant, so that a whole run has at most `MAX_POINTS`."""

    def __init__(self, plan: Plan) -> None:
        self._layout, self._period = plan.layout, plan.period
        self._stride = math.ceil((plan.experiment.samples or 1) / MAX_POINTS)
        self._prediction = Prediction(plan) if plan.design else None
        self._held: dict[str, list[float | None]] = defaultdict(list)
        self._due = 0.0
        self.units = {name: unit for name, unit, _ in plan.layout.columns if name not in _UNPLOTTED}
        if plan.design:
            self.units["predicted"] = plan.output_unit

    def add(self, progress: Progress) -> Json | None:
        """The points that are due: the first at once, and then a few messages a second."""
        rows, first = progress.rows, progress.first
        kept = slice(-first % self._stride, None, self._stride)
        signals = {name: self._layout.instants(rows, name) for name in self.units if name in self._layout}
        signals["time"] = np.round((first + np.arange(len(rows))) * self._period, 12)
        if self._prediction:
            signals["predicted"] = self._prediction.next(len(rows)).output[:, 0]
        for name, values in signals.items():
            self._held[name] += plain(values[kept])
        return self.take() if time.monotonic() >= self._due else None

    def take(self) -> Json | None:
        held, self._held = self._held, defaultdict(list)
        if not (times := held.pop("time", None)):
            return None
        self._due = time.monotonic() + MESSAGE_SECONDS
        return {"time": times, "signals": dict(held)}


@dataclass
class Trace:
    """The points of the latest run, for a page that opens in the middle of it."""

    request_id: str
    run_id: int
    name: str
    duration: float | None
    units: dict[str, str]
    time: list[float] = field(default_factory=list)
    signals: dict[str, list[float | None]] = field(default_factory=dict)

    def extend(self, points: Json) -> None:
        self.time += points["time"]
        for name, values in points["signals"].items():
            self.signals.setdefault(name, []).extend(values)

    def since(self, seen: int) -> Json:
        signals = {name: self.signals.get(name, [])[seen:] for name in self.units}
        return {**vars(self), "time": self.time[seen:], "signals": signals}


def plain(values: Array) -> list[float | None]:
    """JSON has no NaN and no infinity."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
