"""What a baseline looks at in a run."""

from dataclasses import dataclass

from bench.run import Run, layout_of, output_unit_of
from drivers.protocols import Array
from experiments.metrics import METRICS, OUTPUT

_NOT_THE_RIGS_DOING = ("time", "reference", "clipped", "lateness", "compute")


@dataclass(frozen=True, eq=False)
class Observation:
    """The signals are at the control instants. `units` has that of each signal and metric."""

    period: float
    samples: int
    metrics: dict[str, float]
    signals: dict[str, Array]
    units: dict[str, str]


def observe(run: Run) -> Observation:
    """The output and the drive of an experiment, or every channel of a recording."""
    channels = {column.name: column.unit for column in layout_of(run).columns}
    found = run.signals()
    names = [name for name in found if name in channels and name not in _NOT_THE_RIGS_DOING]
    signals = {name: found[name] for name in sorted(names, key=lambda name: name != "output")}
    units = {name: output_unit_of(run) if metric.unit == OUTPUT else metric.unit for name, metric in METRICS.items()}
    metrics = {name: value for name, value in run.metrics.items() if value is not None}
    return Observation(run.period, run.samples, metrics, signals, units | channels)
