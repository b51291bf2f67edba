"""Software timing for any device that can write and read on demand."""

from collections.abc import Callable

from drivers.protocols import Array, Clock, Schedule


class Pacer:
    """`Daq.begin` and `Daq.exchange`, on absolute deadlines that do not drift."""

    def __init__(
        self, schedule: Schedule, clock: Clock, write: Callable[[float], None], read: Callable[[Array], None]
    ) -> None:
        self._clock, self._write, self._read = clock, write, read
        self._ticks = schedule.ticks
        self._tick_seconds = schedule.period / self._ticks
        self._ticks_per_step = self._ticks // schedule.steps if schedule.steps else 0
        self._ticks_per_reading = self._ticks // schedule.readings
        self._origin = 0.0
        self._elapsed = 0

    def begin(self, reading: Array) -> None:
        self._origin, self._elapsed = self._clock.now(), 0
        self._read(reading)

    def exchange(self, levels: Array, readings: Array) -> float:
        lateness = 0.0
        for tick in range(self._ticks):
            if self._ticks_per_step and tick % self._ticks_per_step == 0:
                self._write(levels.item(tick // self._ticks_per_step))
            self._elapsed += 1
            deadline = self._origin + self._elapsed * self._tick_seconds
            self._clock.wait_until(deadline)
            lateness = self._clock.now() - deadline
            if (tick + 1) % self._ticks_per_reading == 0:
                self._read(readings[tick // self._ticks_per_reading])
        return lateness
