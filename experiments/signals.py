"""References and disturbances. Each is a pure function of the sample number, so any stretch can be made again."""

from bisect import bisect
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from experiments.quantities import Hertz, Interval, Number, Seconds, Whole
from experiments.sections import Section, mistake, one_of
from sampled.holds import Array

MAX_POINTS = 1_000_000
# An edge that falls on a sample belongs to it, whichever way k * period was rounded.
_EDGE = 1e-9


class Signal(Section):
    """Zero until `start`."""

    shape: str
    start: Seconds = 0.0

    @property
    def final(self) -> float | None:
        """Where it comes to rest, for the shapes whose response has an overshoot and a settling time."""
        return None

    def samples(self, first: int, count: int, period: float, duration: float) -> Array:
        """Samples `first` to `first + count - 1` of a run that lasts `duration`."""
        elapsed = np.arange(first, first + count) * period - self.start
        with np.errstate(all="ignore"):
            values = self._at(np.maximum(elapsed, 0.0), period, max(duration - self.start, period))
        return np.where(elapsed >= -_EDGE * period, values, 0.0)

    def _at(self, time: Array, period: float, span: float) -> Array:
        """The value at each `time` since the start; the run ends after `span`."""
        raise NotImplementedError


class Step(Signal):
    amplitude: Number

    @property
    def final(self) -> float:
        return self.amplitude

    def _at(self, time: Array, period: float, span: float) -> Array:
        return np.full_like(time, self.amplitude)


class Move(Step):
    """The minimum-jerk move, whose speed and acceleration are zero at both ends."""

    move_time: Interval

    def _at(self, time: Array, period: float, span: float) -> Array:
        x = np.minimum(time / self.move_time, 1.0)
        return np.asarray(self.amplitude * x**3 * (10 - 15 * x + 6 * x**2))


class Ramp(Signal):
    """Rises at `slope` a second and stops at `amplitude`. With only an amplitude, it takes the whole run."""

    slope: Number | None = None
    amplitude: Number | None = None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.slope is None and self.amplitude is None:
            raise mistake("slope", "a ramp needs a slope, an amplitude or both.")
        return self

    def _at(self, time: Array, period: float, span: float) -> Array:
        if self.amplitude is None:
            return (self.slope or 0.0) * time
        speed = abs(self.amplitude / span if self.slope is None else self.slope)
        return np.copysign(np.minimum(speed * time, abs(self.amplitude)), self.amplitude)


class Wave(Signal):
    """Swings by `amplitude` to either side of `offset`."""

    amplitude: Number
    offset: Number = 0.0

    def _at(self, time: Array, period: float, span: float) -> Array:
        return self.offset + self.amplitude * self._unit_wave(time, period, span)

    def _unit_wave(self, time: Array, period: float, span: float) -> Array:
        raise NotImplementedError


class Sine(Wave):
    frequency: Hertz

    def _unit_wave(self, time: Array, period: float, span: float) -> Array:
        return np.sin(2 * np.pi * self.frequency * time)


class Square(Wave):
    frequency: Hertz

    def _unit_wave(self, time: Array, period: float, span: float) -> Array:
        return np.where((self.frequency * (time + 1e3 * _EDGE * period)) % 1 < 0.5, 1.0, -1.0)


class Chirp(Wave):
    start_frequency: Hertz
    end_frequency: Hertz
    sweep: Literal["linear", "logarithmic"] = "linear"

    def _unit_wave(self, time: Array, period: float, span: float) -> Array:
        low, high = self.start_frequency, self.end_frequency
        if self.sweep == "linear" or low == high:
            turns = low * time + (high - low) * time**2 / (2 * span)
        else:
            growth = np.log(high / low) / span
            turns = low * np.expm1(growth * time) / growth
        return np.sin(2 * np.pi * turns)


class Prbs(Wave):
    """A maximum-length sequence of 2^order - 1 bits, repeated."""

    order: Annotated[Whole, Field(ge=2, le=24)] = 10
    bit_time: Interval | None = None

    def _unit_wave(self, time: Array, period: float, span: float) -> Array:
        bits = _sequence(self.order)
        index = np.floor((time + 1e3 * _EDGE * period) / max(self.bit_time or period, period))
        return np.where(bits[index.astype(np.int64) % len(bits)], 1.0, -1.0)


@lru_cache(maxsize=4)
def _sequence(order: int) -> Array:
    from scipy.signal import max_len_seq

    return np.asarray(max_len_seq(order)[0])


class Points(Signal):
    """Straight lines through `values`, one a period or at `times`; the last value stays. A file becomes these."""

    values: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_POINTS)]
    times: tuple[Number, ...] | None = None
    amplitude: Number = 1.0

    @model_validator(mode="after")
    def _times_rise(self) -> Self:
        if self.times is not None and (len(self.times) != len(self.values) or np.any(np.diff(self.times) <= 0)):
            raise mistake("times", "there must be one time for each value, and each later than the one before.")
        return self

    def _at(self, time: Array, period: float, span: float) -> Array:
        # Only the points round this stretch become arrays: there may be a million of them.
        times = range(len(self.values)) if self.times is None else self.times
        where = time / period if self.times is None else time
        near = slice(max(bisect(times, where[0]) - 1, 0), bisect(times, where[-1]) + 1)
        return self.amplitude * np.interp(where, times[near], self.values[near])


SHAPES: dict[str, type[Signal]] = {
    "step": Step,
    "ramp": Ramp,
    "sine": Sine,
    "square": Square,
    "chirp": Chirp,
    "prbs": Prbs,
    "move": Move,
    "points": Points,
}
AnySignal = Annotated[Signal, one_of("shape", SHAPES, default="step")]
