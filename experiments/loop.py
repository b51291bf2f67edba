"""The timed loop. It serves every backend, and knows only whether the card plays tick by tick or from a buffer."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import aclosing
from functools import partial
from itertools import count

import numpy as np

from drivers.protocols import Array, Clock, Daq, Timing
from experiments.columns import sensor_names
from experiments.guard import Guard, Halt
from experiments.plan import Plan
from experiments.ring import STOP, Ring
from sampled.kernels import CLIPPED, DESIRED, FREE, apply_law, bound, prepare_law
from sampled.law import build_law

# In real time a block bounds what a crash loses, and how long a limit takes to stop a buffered run.
BLOCK_SECONDS = 0.025
BLOCK_VALUES = 32_768

Defer = Callable[[Callable[[], None]], None]
"""Has a chore done, at a moment when it does not delay a tick."""


class Stopped(Halt):
    """The ring's stop flag was raised."""


class Block:
    """Consecutive periods: what goes into the law, what comes out, and what was read."""

    def __init__(self, plan: Plan, size: int) -> None:
        schedule = plan.setup.schedule
        self._plan, self._sensors = plan, sensor_names(plan.rig)
        self.levels = np.zeros((size, max(schedule.steps + schedule.ramp, 1)))
        # One more row than the periods hold: the last reading of an exchange belongs to the next period.
        self.readings = np.zeros((size * schedule.readings + 1, len(self._sensors)))
        self.reference = np.zeros(0)
        self.inputs: list[tuple[float, float]] = []  # reference and disturbance, for each period
        self.notes: list[float] = []  # the law's outcome, lateness and compute time of each period played, in turn

    def load(self, first: int) -> None:
        """Make it the block that starts at sample `first`. Past the run's end it is empty."""
        left = len(self.levels) if self._plan.loop_samples is None else self._plan.loop_samples - first
        self.inputs, self.notes = [], []
        if left > 0:
            self.reference, ahead, disturbance = self._plan.signals(first, min(left, len(self.levels)))
            self.inputs = list(zip(ahead.tolist(), disturbance.tolist(), strict=True))

    def rows(self) -> Array:
        """The periods that have been played, as they are stored."""
        played, layout = len(self.notes) // 3, self._plan.layout
        per_period = self._plan.setup.schedule.readings
        rows = np.empty((played, layout.width))
        outcome, lateness, compute = np.fromiter(self.notes, float, 3 * played).reshape(played, 3).T[:, :, None]
        signals = {
            "reference": self.reference[:played, None],
            "input": self.levels[:played],
            "clipped": outcome == CLIPPED,
            "lateness": lateness,
            "compute": compute,
        }
        for channel, name in enumerate(self._sensors):
            signals[name] = self.readings[: played * per_period, channel].reshape(played, per_period)
        for column in layout.columns:
            rows[:, layout[column.name]] = signals[column.name]
        return rows


class TimedLoop:
    """Plays a plan. `emit` takes each block of rows."""

    def __init__(self, plan: Plan, ring: Ring, emit: Callable[[Array], None]) -> None:
        schedule = plan.setup.schedule
        self._plan, self._flags, self._emit = plan, ring.header, emit
        self._guard = Guard(plan)
        self._sensor = sensor_names(plan.rig).index("output")
        low, high = plan.drive_range
        limit, slew = plan.declared_limit, plan.safety.max_slew or math.inf
        law = plan.design.law if plan.design else build_law()
        self._law = prepare_law(law, max(low, -limit), min(high, limit), slew * plan.period / law.steps)
        self._size = max(min(BLOCK_VALUES // plan.layout.width, plan.loop_samples or BLOCK_VALUES), 1)
        if plan.realtime:
            self._size = min(self._size, max(int(BLOCK_SECONDS / schedule.period), 1))
        self._blocks = Block(plan, self._size), Block(plan, self._size)
        self._apply_law = bound(apply_law, *self._law, 0.0, 0.0, 0.0, np.zeros(1))

    async def run(self, daq: Daq, clock: Clock, defer: Defer) -> None:
        if self._plan.setup.schedule.timing == Timing.CLOCKED:
            await self._stream(daq)
        else:
            self._tick(daq, clock, defer)

    def _tick(self, daq: Daq, clock: Clock, defer: Defer) -> None:
        schedule = self._plan.setup.schedule
        per_period, width = schedule.readings, schedule.steps + schedule.ramp
        law, (weights, memory), check, watch = self._apply_law, self._law, self._guard.check, self._guard.state
        exchange, now, flags, last = daq.exchange, clock.now, self._flags, self._sensor - len(self._plan.rig.sensors)
        slots = {
            block: [
                (levels, levels[:width], block.readings[k * per_period + 1 : (k + 1) * per_period + 1])
                for k, levels in enumerate(block.levels)
            ]
            for block in self._blocks
        }
        block, spare = self._blocks
        block.load(0)
        spare.load(self._size)
        daq.begin(block.readings[0])
        output, lateness, read_at = block.readings.item(0, self._sensor), 0.0, now()
        for upcoming in count(2 * self._size, self._size):
            note, periods = block.notes.extend, zip(block.inputs, slots[block], strict=False)
            try:
                for (reference, disturbance), (levels, played, readings) in periods:
                    outcome, tick = law(weights, memory, reference, output, disturbance, levels), None
                    if flags[STOP]:
                        raise Stopped
                    if finding := check(watch, output, memory.item(DESIRED), levels, outcome, lateness):
                        raise self._guard.halt(finding)
                    tick = outcome, lateness, now() - read_at
                    lateness = exchange(played, readings)
                    read_at, output = now(), readings.item(last)
                    note(tick)
            except Exception:
                # The sample at which the run ended is kept, with the drive that it got, if any.
                readings[:] = np.nan
                if tick is None:
                    levels[:], tick = 0.0, (FREE, lateness, now() - read_at)
                note(tick)
                raise
            finally:
                defer(partial(self._recycle, block, upcoming))
            spare.readings[0] = block.readings[-1]
            block, spare = spare, block
            if not block.inputs:
                return

    def _recycle(self, block: Block, first: int) -> None:
        self._emit(block.rows())
        block.load(first)

    async def _stream(self, daq: Daq) -> None:
        """Without feedback, the law runs ahead of the card, and the guard follows what comes back."""
        queued: deque[tuple[Block, list[tuple[int, float]]]] = deque()
        async with aclosing(daq.stream(self._drive(queued), self._size)) as stream:
            async for readings in stream:
                block, computed = queued.popleft()
                block.readings = readings.reshape(-1, readings.shape[2])
                block.notes = [note for outcome, _ in computed for note in (outcome, 0.0, 0.0)]
                self._emit(block.rows())
                outputs = readings[:, 0, self._sensor].tolist()
                for output, levels, (outcome, desired) in zip(outputs, block.levels, computed, strict=False):
                    if finding := self._guard.check(self._guard.state, output, desired, levels, outcome, 0.0):
                        raise self._guard.halt(finding)
                if self._flags[STOP]:
                    raise Stopped

    def _drive(self, queued: deque[tuple[Block, list[tuple[int, float]]]]) -> Iterator[Array]:
        weights, memory = self._law
        schedule = self._plan.setup.schedule
        for first in count(0, self._size):
            block = Block(self._plan, self._size)
            block.load(first)
            if not block.inputs:
                return
            computed = [
                (self._apply_law(weights, memory, reference, 0.0, disturbance, levels), memory.item(DESIRED))
                for (reference, disturbance), levels in zip(block.inputs, block.levels, strict=False)
            ]
            queued.append((block, computed))
            yield np.ascontiguousarray(block.levels[: len(computed), : schedule.steps + schedule.ramp])
