"""The timed loop. It serves every backend, and knows only whether the card plays tick by tick or from a buffer."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import aclosing
from functools import partial
from itertools import count, islice

import numpy as np

from drivers.protocols import Array, Clock, Daq, Timing
from experiments.block import AHEAD, DISTURBANCE, INTENDED, LATENESS, OUTCOME, Block
from experiments.guard import Guard, GuardState, Halt, check
from experiments.plan import Plan
from experiments.ring import STOP, Ring
from sampled.compiling import bound, per_tick
from sampled.kernels import DESIRED, FREE, apply_law, prepare_law
from sampled.law import build_law

# In real time a block bounds what a crash loses. A buffered one also bounds how long a limit takes to act.
BLOCK_SECONDS, BUFFERED_BLOCK_SECONDS = 0.1, 0.025
BLOCK_VALUES = 16_384

Defer = Callable[[Callable[[], None]], None]
"""Has a chore done, at a moment when it does not delay a tick."""


class Stopped(Halt):
    """The ring's stop flag was raised."""


@per_tick
def _decide(weights: Array, memory: Array, notes: Array, levels: Array, k: int, output: float) -> None:
    """The levels of a block's period k."""
    notes[k, OUTCOME] = apply_law(weights, memory, notes[k, AHEAD], output, notes[k, DISTURBANCE], levels[k])
    notes[k, INTENDED] = memory[DESIRED]


@per_tick
def _judge(watch: GuardState, notes: Array, levels: Array, k: int, output: float) -> int:
    """What the guard finds in that period."""
    return check(watch, output, notes[k, INTENDED], levels[k, 0], notes[k, OUTCOME], notes[k, LATENESS])


@per_tick
def _tick(
    weights: Array,
    memory: Array,
    watch: GuardState,
    notes: Array,
    levels: Array,
    outputs: Array,
    k: int,
    lateness: float,
) -> int:
    notes[k, LATENESS] = lateness
    _decide(weights, memory, notes, levels, k, outputs[k])
    return _judge(watch, notes, levels, k, outputs[k])


class TimedLoop:
    """Plays a plan. `emit` takes each block of rows."""

    def __init__(self, plan: Plan, ring: Ring, emit: Callable[[Array], None]) -> None:
        self._plan, self._flags, self._emit, self._guard = plan, ring.header, emit, Guard(plan)
        low, high = plan.drive_range
        limit, slew = plan.declared_limit, plan.safety.max_slew or math.inf
        law = plan.design.law if plan.design else build_law()
        self._law = prepare_law(law, max(low, -limit), min(high, limit), slew * plan.period / law.steps)
        self._size = max(min(BLOCK_VALUES // plan.layout.width, plan.loop_samples or BLOCK_VALUES), 1)
        self._buffered = plan.setup.schedule.timing == Timing.CLOCKED
        if plan.realtime:
            seconds = BUFFERED_BLOCK_SECONDS if self._buffered else BLOCK_SECONDS
            self._size = min(self._size, max(int(seconds / plan.period), 1))
        # Compiled code is loaded now, before the amplifier is enabled.
        table, strided, watch = np.zeros((2, 2)), np.zeros(4)[::2], self._guard.state
        if self._buffered:
            self._decide = bound(_decide, *self._law, table, table, 0, 0.0)
            self._judge = bound(_judge, watch, table, table, 0, 0.0)
        else:
            self._tick = bound(_tick, *self._law, watch, table, table, strided, 0, 0.0)

    async def run(self, daq: Daq, clock: Clock, defer: Defer) -> None:
        if self._buffered:
            await self._stream(daq)
        else:
            self._exchange(daq, clock, defer)

    def _exchange(self, daq: Daq, clock: Clock, defer: Defer) -> None:
        """While one block is played, the other is emitted and loaded."""
        tick, (weights, memory), watch = self._tick, self._law, self._guard.state
        exchange, now, flags, size = daq.exchange, clock.now, self._flags, self._size
        block, spare = Block(self._plan, size), Block(self._plan, size)
        periods = {one: [(k, one.played[k], one.readings_after(k)) for k in range(size)] for one in (block, spare)}
        block.load(0, 1)  # the first sample leaves at once, to show that the run has begun
        spare.load(1, size)
        daq.begin(block.readings[0])
        lateness, read_at = 0.0, now()
        for upcoming in count(1 + size, size):
            notes, levels, outputs, took = block.notes, block.levels, block.outputs, block.compute.append
            try:
                for k, played, readings in islice(periods[block], block.length):
                    if finding := tick(weights, memory, watch, notes, levels, outputs, k, lateness):
                        raise self._guard.halt(finding)
                    if flags[STOP]:
                        raise Stopped
                    took(now() - read_at)
                    lateness = exchange(played, readings)
                    read_at = now()
                spare.readings[0] = readings[-1]
            except Exception:
                # The sample at which the run ended is kept, with the drive that it got, if any.
                readings[:] = np.nan
                if len(block.compute) == k:
                    levels[k], notes[k, OUTCOME] = 0.0, FREE
                    took(now() - read_at)
                raise
            finally:
                defer(partial(self._recycle, block, upcoming))
            block, spare = spare, block
            if not block.length:
                return

    def _recycle(self, block: Block, first: int) -> None:
        self._emit(block.rows())
        block.load(first, self._size)

    async def _stream(self, daq: Daq) -> None:
        """Without feedback, the law runs ahead of the card, and the guard follows what comes back."""
        queued: deque[Block] = deque()
        async with aclosing(daq.stream(self._drive(queued), self._size)) as stream:
            async for readings in stream:
                block = queued.popleft()
                block.readings[: readings.shape[0] * readings.shape[1]] = readings.reshape(-1, readings.shape[2])
                block.compute = [0.0] * block.length
                self._emit(block.rows())
                for k, output in enumerate(block.outputs[: block.length].tolist()):
                    if finding := self._judge(self._guard.state, block.notes, block.levels, k, output):
                        raise self._guard.halt(finding)
                if self._flags[STOP]:
                    raise Stopped

    def _drive(self, queued: deque[Block]) -> Iterator[Array]:
        for first in count(0, self._size):
            block = Block(self._plan, self._size)
            block.load(first, self._size)
            if not block.length:
                return
            for k in range(block.length):
                self._decide(*self._law, block.notes, block.levels, k, 0.0)
            queued.append(block)
            yield block.played[: block.length]
