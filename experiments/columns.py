"""Where each signal lies in a run's rows. There is one row for each control instant."""

from collections.abc import Iterable
from typing import NamedTuple

from drivers.protocols import Array, Schedule
from experiments.rig import Rig


class Column(NamedTuple):
    """`width` values in equal steps over the period; the first is at the control instant."""

    name: str
    unit: str
    width: int


class Layout:
    def __init__(self, columns: Iterable[Column]) -> None:
        self.columns = tuple(columns)
        self.width = 0
        self._places: dict[str, slice] = {}
        for name, _, width in self.columns:
            self._places[name] = slice(self.width, self.width + width)
            self.width += width

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> slice:
        return self._places[name]

    def instants(self, rows: Array, name: str) -> Array:
        """A signal at the control instants only."""
        return rows[:, self[name].start]


def sensor_names(rig: Rig) -> list[str]:
    """The column of each value of a reading."""
    return ["output" if name == rig.plant.sensor else name for name in rig.sensors]


def layout_of(rig: Rig, schedule: Schedule, *, reference_unit: str, timed: bool) -> Layout:
    """`timed` runs also keep how late each reading was, and how long after it the drive was ready."""
    columns = [
        Column(name, unit, schedule.readings)
        for name, unit in zip(sensor_names(rig), rig.sensors.values(), strict=True)
    ]
    if schedule.steps:
        drive = [Column("reference", reference_unit, 1), Column("input", "V", schedule.steps + schedule.ramp)]
        columns = [*drive, *columns, Column("clipped", "", 1)]
    if timed:
        columns += [Column("lateness", "s", 1), Column("compute", "s", 1)]
    return Layout(columns)
