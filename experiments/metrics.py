"""The numbers that a run is judged by. Each is gathered a block at a time, so memory does not grow with the run.

A new metric is one gatherer and one line in `METRICS`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drivers.protocols import Array

Mask = np.typing.NDArray[np.bool_]

SETTLING_BAND = 0.02
RINGING_BAND = 0.01
OUTPUT = "output"  # as a unit: that of the plant's output


@dataclass(frozen=True)
class Facts:
    """What the metrics know of a run beside its samples."""

    period: float
    samples: int
    tracks: bool  # whether the output is meant to follow the reference
    start: float  # when the reference starts
    final_output: float | None  # where theory brings a step or a move to rest
    final_drive: float | None
    replays: bool = False  # whether the run's tick times are known

    @property
    def first_sample(self) -> int:
        return math.ceil(self.start / self.period - 1e-9)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive control instants. `levels` and `readings` have a column for each value within the period."""

    index: Array
    reference: Array
    levels: Array
    readings: Array
    predicted: Array
    clipped: Array
    replayed: Array  # the prediction at the true tick times, where the facts say that these are known

    @property
    def output(self) -> Array:
        return self.readings[:, 0]


class Gatherer(Protocol):
    def add(self, stretch: Stretch) -> None: ...

    def value(self) -> float | None: ...


class _Mean:
    def __init__(self, pick: Callable[[Stretch], Array], finish: Callable[[float], float] = float) -> None:
        self._pick, self._finish, self._sum, self._count = pick, finish, 0.0, 0

    def add(self, stretch: Stretch) -> None:
        values = self._pick(stretch)
        self._sum, self._count = self._sum + float(values.sum()), self._count + values.size

    def value(self) -> float | None:
        return self._finish(self._sum / self._count) if self._count else None


class _Peak:
    def __init__(self, pick: Callable[[Stretch], Array]) -> None:
        self._pick, self._peak = pick, 0.0

    def add(self, stretch: Stretch) -> None:
        self._peak = float(self._pick(stretch).max(initial=self._peak))

    def value(self) -> float:
        return self._peak


class _Fit:
    """100 (1 - |y - predicted| / |y - mean y|), as in system identification."""

    def __init__(self, facts: Facts) -> None:
        self._count, self._mean, self._spread, self._miss = 0, 0.0, 0.0, 0.0

    def add(self, stretch: Stretch) -> None:
        # Chan's update, which keeps its digits when the output sits far from zero.
        output, count = stretch.output, len(stretch.index)
        shift, total = output.mean() - self._mean, self._count + count
        self._spread += output.var() * count + shift**2 * self._count * count / total
        self._mean, self._count = self._mean + shift * count / total, total
        self._miss += np.square(output - stretch.predicted).sum()

    def value(self) -> float | None:
        return 100 * (1 - math.sqrt(self._miss / self._spread)) if self._spread > 0 else None


class _Rise:
    """From 10 % to 90 % of the final value, along straight lines between the control instants."""

    def __init__(self, facts: Facts) -> None:
        self._facts, self._last = facts, 0.0
        self._crossings: dict[float, float] = {}

    def add(self, stretch: Stretch) -> None:
        started = stretch.index >= self._facts.first_sample
        share = np.concatenate([[self._last], _share(stretch, self._facts)])
        for level in {0.1, 0.9} - self._crossings.keys():
            if len(reached := np.flatnonzero(share[1:] >= level)):
                before, after = share[reached[0] : reached[0] + 2]
                self._crossings[level] = stretch.index[started][reached[0]] - (after - level) / (after - before)
        self._last = share[-1]

    def value(self) -> float | None:
        if len(self._crossings) < 2:
            return None
        return (self._crossings[0.9] - self._crossings[0.1]) * self._facts.period


class _Calm:
    """The samples from the start until `outside` stays false; None unless it stays so for `lasting` samples."""

    def __init__(self, facts: Facts, outside: Callable[[Stretch], Mask], *, lasting: int, scale: float) -> None:
        self._facts, self._outside, self._lasting, self._scale = facts, outside, lasting, scale
        self._calm_from = facts.first_sample

    def add(self, stretch: Stretch) -> None:
        self._calm_from = int(stretch.index[self._outside(stretch)].max(initial=self._calm_from - 1)) + 1

    def value(self) -> float | None:
        if self._calm_from > self._facts.samples - self._lasting:
            return None
        return (self._calm_from - self._facts.first_sample) * self._scale


def _settling(facts: Facts) -> Gatherer | None:
    if not (final := facts.final_output):
        return None
    # A run that ends just as it swings through the band has not settled.
    lasting = max(facts.samples // 20, 2)
    return _Calm(facts, lambda s: ~(abs(s.output / final - 1) <= SETTLING_BAND), lasting=lasting, scale=facts.period)


def _ringing(facts: Facts) -> Gatherer | None:
    if (final := facts.final_drive) is None:
        return None
    # The peak so far is enough: only what follows the true peak can be the last sample outside the band.
    peak = _Peak(lambda stretch: np.abs(stretch.levels - final))

    def outside(stretch: Stretch) -> Mask:
        peak.add(stretch)
        return np.asarray(np.abs(stretch.levels - final).max(axis=1) > RINGING_BAND * peak.value())

    return _Calm(facts, outside, lasting=2, scale=1)


def _ripple(facts: Facts) -> Gatherer:
    held: list[Array] = []

    def departures(stretch: Stretch) -> Array:
        rows = np.concatenate([*held, stretch.readings])
        held[:] = [rows[-1:]]
        along = np.arange(1, rows.shape[1]) / rows.shape[1]
        return np.asarray((rows[:-1, 1:] - rows[:-1, :1] - np.diff(rows[:, :1], axis=0) * along) ** 2)

    return _Mean(departures, math.sqrt)


def _steady_state_error(facts: Facts) -> Gatherer | None:
    tail = facts.samples - max(facts.samples // 10, 1)
    return _Mean(lambda s: (s.reference - s.output)[s.index >= tail], abs) if facts.tracks else None


def _share(stretch: Stretch, facts: Facts, *, between: bool = False) -> Array:
    """The output since the reference started, as a share of its final value; `between`, each period's highest."""
    shares = stretch.readings[stretch.index >= facts.first_sample] / (facts.final_output or math.nan)
    return np.asarray(np.fmax.reduce(shares, axis=1) if between else shares[:, 0])


@dataclass(frozen=True)
class Metric:
    """`gatherer` gives None for a run to which the metric does not apply."""

    label: str
    unit: str
    gatherer: Callable[[Facts], Gatherer | None]
    against_prediction: bool = False


METRICS = {
    "rms_error": Metric(
        "RMS error from prediction", OUTPUT, lambda _: _Mean(lambda s: (s.output - s.predicted) ** 2, math.sqrt), True
    ),
    "max_error": Metric(
        "Worst error from prediction", OUTPUT, lambda _: _Peak(lambda s: abs(s.output - s.predicted)), True
    ),
    "fit_percent": Metric("Fit to prediction", "%", _Fit, True),
    "replayed_error": Metric(
        "RMS error from the model at the true tick times",
        OUTPUT,
        lambda facts: _Mean(lambda s: (s.output - s.replayed) ** 2, math.sqrt) if facts.replays else None,
        True,
    ),
    "overshoot_percent": Metric(
        "Overshoot", "%", lambda facts: _Peak(lambda s: 100 * (_share(s, facts) - 1)) if facts.final_output else None
    ),
    "overshoot_between_percent": Metric(
        "Overshoot, between samples too",
        "%",
        lambda facts: _Peak(lambda s: 100 * (_share(s, facts, between=True) - 1)) if facts.final_output else None,
    ),
    "rise_time": Metric("Rise time, 10 to 90 %", "s", lambda facts: _Rise(facts) if facts.final_output else None),
    "settling_time": Metric("Settling time, 2 %", "s", _settling),
    "steady_state_error": Metric("Steady-state error", OUTPUT, _steady_state_error),
    "tracking_error": Metric(
        "RMS error from reference",
        OUTPUT,
        lambda facts: _Mean(lambda s: (s.reference - s.output) ** 2, math.sqrt) if facts.tracks else None,
    ),
    "ripple": Metric("Ripple between samples, RMS", OUTPUT, _ripple),
    "ringing_samples": Metric("Ringing of the drive", "samples", _ringing),
    "peak_voltage": Metric("Peak drive", "V", lambda _: _Peak(lambda s: abs(s.levels))),
    "saturation_percent": Metric("Time in saturation", "%", lambda _: _Mean(lambda s: 100.0 * (s.clipped != 0))),
}


class Tally:
    """All the metrics of one run. One that does not apply, or is not finite, is None."""

    def __init__(self, facts: Facts) -> None:
        self._gatherers = {name: metric.gatherer(facts) for name, metric in METRICS.items()}
        self._empty = True

    def add(self, stretch: Stretch) -> None:
        self._empty = False
        with np.errstate(all="ignore"):
            for gatherer in filter(None, self._gatherers.values()):
                gatherer.add(stretch)

    def values(self) -> dict[str, float | None]:
        with np.errstate(all="ignore"):
            found = {name: None if self._empty or not one else one.value() for name, one in self._gatherers.items()}
        return {name: _plain(value) for name, value in found.items()}


def _plain(value: float | None) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return value if isinstance(value, int) else float(value)
