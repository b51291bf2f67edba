"""Consecutive periods of a run: what goes into the law, what comes out, and what was read."""

import numpy as np

from drivers.protocols import Array
from experiments.columns import sensor_names
from experiments.plan import Plan
from sampled.kernels import CLIPPED

# The columns of `Block.notes`.
REFERENCE, AHEAD, DISTURBANCE, OUTCOME, INTENDED, LATENESS = range(6)


class Block:
    """It holds `length` periods, of which one has been played for each entry of `compute`."""

    def __init__(self, plan: Plan, size: int) -> None:
        schedule = plan.setup.schedule
        self._plan, self._sensors, self._per_period = plan, sensor_names(plan.rig), schedule.readings
        self.notes = np.zeros((size, LATENESS + 1))
        self.levels = np.zeros((size, max(schedule.steps + schedule.ramp, 1)))
        self.played = self.levels[:, : schedule.steps + schedule.ramp]  # a recording plays nothing
        # One more row than the periods hold: the last reading of an exchange belongs to the next period.
        self.readings = np.zeros((size * schedule.readings + 1, len(self._sensors)))
        self.outputs = self.readings[:: schedule.readings, self._sensors.index("output")]
        self.length = 0
        self.compute: list[float] = []

    def load(self, first: int, most: int) -> None:
        """Make it the block of at most `most` periods from sample `first`. Past the run's end it is empty."""
        total = self._plan.loop_samples
        self.length, self.compute = most if total is None else max(min(most, total - first), 0), []
        if self.length:
            self.notes[: self.length, : DISTURBANCE + 1].T[:] = self._plan.signals(first, self.length)

    def readings_after(self, period: int) -> Array:
        """Where the exchange of this period puts what it reads."""
        return self.readings[period * self._per_period + 1 : (period + 1) * self._per_period + 1]

    def rows(self) -> Array:
        """The periods that have been played, as they are stored."""
        count, layout = len(self.compute), self._plan.layout
        signals = {
            "reference": self.notes[:count, REFERENCE],
            "input": self.levels[:count],
            "clipped": self.notes[:count, OUTCOME] == CLIPPED,
            "lateness": self.notes[:count, LATENESS],
            "compute": self.compute,
            **dict(zip(self._sensors, self.readings[: count * self._per_period].T, strict=True)),
        }
        rows = np.empty((count, layout.width))
        for name, _, width in layout.columns:
            rows[:, layout[name]] = np.reshape(signals[name], (count, width))
        return rows
