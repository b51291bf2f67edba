"""Readings and writes at any times, in order, and the exact march of a linear plant through them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sampled import exponential
from sampled.compiling import compiled
from sampled.holds import Array

Ticks = NDArray[np.int64]

# Time is counted in whole ticks, so that no rounding gathers. A part of a period has four digits in base 256.
DIGITS, DIGIT_BITS = 4, 8
BASE = 1 << DIGIT_BITS
PERIOD_TICKS = 1 << (DIGITS * DIGIT_BITS)


class Timeline(NamedTuple):
    """Reading k is at `reads[k]`, and `levels[j]` acts from just after `writes[j]`. The march starts at tick 0."""

    reads: Ticks
    writes: Ticks
    levels: Array

    def delayed(self, periods: float) -> "Timeline":
        """The same with every level arriving later."""
        return self._replace(writes=self.writes + round(periods * PERIOD_TICKS))


def to_ticks(periods: Array) -> Ticks:
    """Times in periods as times in ticks."""
    return np.asarray(np.rint(periods * PERIOD_TICKS), dtype=np.int64)


def paced_timeline(levels: Array, lateness: Array | float = 0.0, compute: Array | float = 0.0) -> Timeline:
    """What a loop on absolute deadlines does with `levels` (n, steps). `lateness` and `compute` are in periods.

    The first level of a period follows its reading by `compute`. The others keep their deadlines if they can.
    """
    count, steps = levels.shape
    grid = np.arange(count) * PERIOD_TICKS
    reads = np.maximum.accumulate(np.maximum(grid + to_ticks(np.asarray(lateness)), 0))
    writes = grid[:, None] + to_ticks(np.arange(steps) / steps)
    writes[:, 0] = reads + to_ticks(np.asarray(compute))
    return Timeline(reads, np.maximum.accumulate(writes.ravel()), levels.ravel())


@dataclass(frozen=True, eq=False)
class Flow:
    """z' = rates z with the period as the unit of time, and y = output z.

    z ends with two inputs that stay constant between events: the drive, and a load that adds at the plant.
    """

    rates: Array
    output: Array

    @classmethod
    def of(cls, a: Array, b: Array, load: Array, c: Array, d: float) -> "Flow":
        """x' = a x + b drive + load w, y = c x + d drive."""
        return cls(np.vstack([np.column_stack([a, b, load]), np.zeros((2, len(b) + 2))]), np.append(c, [d, 0.0]))

    def doublings(self) -> Array:
        """The transition matrices for 1, 2, 4 ... ticks. The last is for a period."""
        return np.array(exponential.doublings(self.rates, DIGITS * DIGIT_BITS))

    def steps(self, timeline: Timeline) -> Array:
        """Transition matrices: [place, digit] for each digit of a part of a period, and [-1, 1] for a whole one."""
        doublings = self.doublings()
        if not (np.bitwise_or.reduce(timeline.reads) | np.bitwise_or.reduce(timeline.writes)) % PERIOD_TICKS:
            return whole_steps(doublings[-1])
        table = np.empty((DIGITS + 1, BASE, *self.rates.shape))
        table[:, 0], table[-1, 1] = np.eye(len(self.rates)), doublings[-1]
        for bit in range(DIGIT_BITS):
            table[:-1, 1 << bit : 2 << bit] = table[:-1, : 1 << bit] @ doublings[bit:-1:DIGIT_BITS, None]
        return table


def whole_steps(transition: Array) -> Array:
    """The table of steps for a timeline whose events are whole periods apart."""
    return np.array([[np.eye(len(transition)), transition]])


class Losses(NamedTuple):
    """An amplifier that clips `command` z at `limit`, and Coulomb `friction`, in volts, against the speed `speed` z.

    Both act through the load, which is constant from one event to the next: the events must be close.
    """

    command: Array
    speed: Array
    limit: float = np.inf
    friction: float = 0.0


def march(
    steps: Array,
    output: Array,
    timeline: Timeline,
    *,
    start: Array | None = None,
    observer: Array | None = None,
    measured: Array | None = None,
    losses: Losses | None = None,
) -> Array:
    """The output at each reading, from rest or from the state `start`.

    With an `observer`, each `measured` value that is not NaN then moves the state by `observer` times the error.
    """
    zeros = np.zeros(len(output))
    losses = Losses(zeros, zeros) if losses is None else losses
    return _march(
        steps,
        output,
        *timeline,
        zeros.copy() if start is None else start.copy(),
        zeros if observer is None else np.append(observer, [0.0, 0.0]),
        np.full(len(timeline.reads), np.nan) if measured is None else measured,
        losses.command,
        losses.speed,
        float(losses.limit),
        float(losses.friction),
    )


@compiled
def dot(row: Array, state: Array) -> float:
    total = 0.0
    for i in range(len(state)):
        total += row[i] * state[i]
    return total


@compiled
def advance_ticks(steps: Array, ticks: int, state: Array, scratch: Array) -> None:
    place = 0
    while ticks > 0:
        if place < DIGITS:
            table, digit = place, ticks & (BASE - 1)
            ticks >>= DIGIT_BITS
            place += 1
        else:
            table, digit = len(steps) - 1, 1
            ticks -= 1
        if digit:
            for i in range(len(state) - 2):
                total = 0.0
                for j in range(len(state)):
                    total += steps[table, digit, i, j] * state[j]
                scratch[i] = total
            for i in range(len(state) - 2):
                state[i] = scratch[i]


@compiled
def _march(
    steps: Array,
    output: Array,
    reads: Ticks,
    writes: Ticks,
    levels: Array,
    state: Array,
    observer: Array,
    measured: Array,
    command: Array,
    speed: Array,
    limit: float,
    friction: float,
) -> Array:
    size, lossy = len(state), friction > 0 or limit < np.inf
    predicted, scratch, per_volt = np.empty(len(reads)), np.empty(size), np.empty(size)
    now, span, read, written = 0, 0, 0, 0
    while read < len(reads):
        writing = written < len(writes) and writes[written] < reads[read]
        ticks = (writes[written] if writing else reads[read]) - now
        now += ticks
        if ticks and lossy:
            if ticks != span:
                span, per_volt[:-1], per_volt[-1] = ticks, 0.0, 1.0
                advance_ticks(steps, span, per_volt, scratch)
            before = dot(command, state)
            advance_ticks(steps, ticks, state, scratch)
            mean = (before + dot(command, state)) / 2
            load, grip = min(max(mean, -limit), limit) - mean, dot(speed, per_volt)
            if grip:  # Friction is what would stop the plant by the end of the step, as far as it can.
                load -= min(max(dot(speed, state) / grip + load, -friction), friction)
            for i in range(size - 2):
                state[i] += load * per_volt[i]
        elif ticks:
            advance_ticks(steps, ticks, state, scratch)
        if writing:
            state[-2] = levels[written]
            written += 1
            continue
        predicted[read] = dot(output, state)
        if not np.isnan(measured[read]):
            for i in range(size - 2):
                state[i] += observer[i] * (measured[read] - predicted[read])
        read += 1
    return predicted
