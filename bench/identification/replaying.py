"""A run beside a rig's model, which is given the drive that the run really had."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.files import Described
from bench.formats.labels import folded
from bench.identification.diagnosis import Diagnosis, diagnose_measurement
from bench.identification.measurement import Measurement, measurement_of
from bench.ordering import read_rig
from bench.run import Run, plan_of
from drivers.protocols import Array
from experiments.errors import blame
from experiments.metrics import Facts, Stretch, Tally
from experiments.rig import Rig
from sampled.replay import replay

MAX_LEVELS = 200_000
ERRORS = ("rms_error", "max_error", "fit_percent")


@dataclass(frozen=True, eq=False)
class Replayed:
    """`predicted` is the model's output at each of `measured`'s readings."""

    rig: Rig
    measured: Measurement
    predicted: Array
    metrics: dict[str, float | None]
    diagnosis: Diagnosis
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """All but the diagnosis, which has its own."""
        return {
            "rig": self.rig.name,
            "samples": len(self.predicted),
            "metrics": self.metrics,
            "warnings": list(self.warnings),
        }


def compare_with_rig(
    run: Run,
    rig: Described,
    *,
    input: str | None = None,  # noqa: A002
    output: str | None = None,
) -> Replayed:
    """The model starts at rest and, if it has an integrator, at the run's first output."""
    model_rig, plan = read_rig(rig), plan_of(run)
    most = MAX_LEVELS // max(plan.setup.schedule.steps if plan else 1, 1)
    measured, model = measurement_of(run, most, input, output).filled(), model_rig.plant.model
    origin = measured.output[0] if 0 in model.poles and measured.plan is None else 0.0
    with blame(f"Run {run.id}"), np.errstate(all="ignore"):
        played = measured.levels, measured.lateness, measured.compute
        predicted = origin + replay(measured.chain(model), measured.period, *played)
    metrics = _errors(measured, predicted)
    from_rest = replace(measured, output=measured.output - origin, warnings=())
    diagnosis = diagnose_measurement(from_rest, model_rig, metrics["rms_error"])
    warnings, unit = measured.warnings, model_rig.sensors[model_rig.plant.sensor]
    if unit and measured.output_unit and folded(unit).rstrip("s") != folded(measured.output_unit).rstrip("s"):
        warnings += (f"The output is in {measured.output_unit} and the rig's model in {unit}. Nothing was converted.",)
    if any(pole.real > 0 for pole in model.poles):
        warnings += ("The model is unstable, so without feedback its output runs away. Go by the likely causes.",)
    return Replayed(model_rig, measured, predicted, metrics, diagnosis, warnings)


def _errors(measured: Measurement, predicted: Array) -> dict[str, float | None]:
    known = np.flatnonzero(np.isfinite(measured.output))
    nothing = np.zeros(len(known))
    tally = Tally(Facts(measured.period, len(known), tracks=False, start=0.0, final_output=None, final_drive=None))
    tally.add(
        Stretch(
            index=known.astype(float),
            reference=nothing,
            levels=measured.stored[known],
            readings=measured.output[known, None],
            predicted=predicted[known],
            clipped=nothing,
            replayed=predicted[known],
        )
    )
    values = tally.values()
    return {name: values[name] for name in ERRORS}
