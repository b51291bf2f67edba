"""A law round the exact model, read and written at the times that a run really kept."""

import math

import numpy as np

from sampled.compiling import compiled
from sampled.holds import Array
from sampled.kernels import apply_law, prepare_law
from sampled.law import Law
from sampled.models import Continuous
from sampled.timeline import PERIOD_TICKS, Flow, Ticks, Timeline, advance_ticks, dot, paced_timeline


class ReplayedLoop:
    """As `response.Loop`, for a hold without a ramp. What a run still misses this by is not a matter of timing."""

    def __init__(self, plant: Continuous, period: float, law: Law, *, limit: float = math.inf) -> None:
        a, b, c, d = plant.state_space()
        flow = Flow.of(a * period, b * period, b * period, c, d)
        self._period, self._delay, self._steps = period, plant.delay / period, law.steps
        self._law = prepare_law(law, -limit, limit)
        off_the_grid = np.ones(1, dtype=np.int64)
        self._table, self._output = flow.steps(Timeline(off_the_grid, off_the_grid, np.zeros(1))), flow.output
        self._state = np.zeros(len(flow.output))
        # Ticks count from the start of the next block. The writes are those that are still on their way.
        self._now, self._writes, self._levels = 0, np.zeros(0, dtype=np.int64), np.zeros(0)

    def advance(self, reference: Array, disturbance: Array, lateness: Array, compute: Array) -> Array:
        """The next outputs: each read `lateness` after its instant, with its drive written `compute` after that."""
        levels = np.zeros((len(reference), self._steps))
        timeline = paced_timeline(levels, lateness / self._period, compute / self._period).delayed(self._delay)
        writes = np.concatenate([self._writes, timeline.writes])
        played, output = np.concatenate([self._levels, timeline.levels]), np.empty(len(reference))
        signals = np.column_stack([reference, disturbance])
        now, written = _replay(
            *self._law,
            self._table,
            self._output,
            self._state,
            self._now,
            timeline.reads,
            writes,
            signals,
            played,
            output,
        )
        span = len(reference) * PERIOD_TICKS
        self._now, self._writes, self._levels = now - span, writes[written:] - span, played[written:]
        return output


@compiled
def _replay(
    weights: Array,
    memory: Array,
    table: Array,
    row: Array,
    state: Array,
    now: int,
    reads: Ticks,
    writes: Ticks,
    signals: Array,
    levels: Array,
    output: Array,
) -> tuple[int, int]:
    steps = len(weights) - (weights.shape[1] - 4) - 1
    known, written, scratch = len(levels) - len(reads) * steps, 0, np.empty(len(state))
    for k in range(len(reads)):
        while written < known and writes[written] < reads[k]:
            advance_ticks(table, writes[written] - now, state, scratch)
            now, state[-2] = max(now, writes[written]), levels[written]
            written += 1
        advance_ticks(table, reads[k] - now, state, scratch)
        now, output[k] = max(now, reads[k]), dot(row, state)
        apply_law(weights, memory, signals[k, 0], output[k], signals[k, 1], levels[known : known + steps])
        known += steps
    return now, written
