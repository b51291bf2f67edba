"""Fit a motor, or a transfer function of a given order, to a stored run."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.checking import describe_model
from bench.design.results import model_text
from bench.identification.amplifier import Events, at_amplifier
from bench.identification.measurement import Measurement, measurement_of
from bench.identification.response import Response, lost_to_friction, response_of
from bench.run import Run, plan_of
from bench.saving import save
from experiments.errors import BadInput, blame
from sampled.errors import ModelError
from sampled.identification import Estimate, MotorFit, TransferFit, fit_motor, fit_transfer
from sampled.models import Continuous

MAX_LEVELS = 400_000
DIGITS = 5
_NOTABLE = 0.02  # a change in a parameter, as a share of it


@dataclass(frozen=True, eq=False)
class Identification:
    """`model` goes from the amplifier's input to the output, as a rig's [plant] does. `fit` has the intervals.

    `remarks` say what was allowed for, and `warnings` why the result may be wrong.
    """

    run: Run
    measured: Measurement
    events: Events
    fit: MotorFit | TransferFit
    model: Continuous
    response: Response | None
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def transfer(self) -> str:
        """The model without its delay, as a rig file takes it."""
        return model_text(replace(self.model, delay=0.0), DIGITS)

    @property
    def estimates(self) -> dict[str, tuple[Estimate, str]]:
        """Each fitted parameter, with its unit."""
        fit = self.fit
        if isinstance(fit, MotorFit):
            found = {
                "gain": (fit.gain, f"{self.measured.output_unit or '1'}/(V·s²)"),
                "pole": (fit.pole, "rad/s"),
                "coulomb_volts": (fit.coulomb_volts, "V"),
                "offset_volts": (fit.offset_volts, "V"),
            }
        else:
            found = {
                f"{name} s^{len(coefficients) - 1 - place}": (estimate, "")
                for name, coefficients in (("numerator", fit.numerator), ("denominator", fit.denominator))
                for place, estimate in enumerate(coefficients)
                if name == "numerator" or (place and estimate != Estimate(0.0, 0.0, 0.0))
            }
        return found | ({"delay": (fit.delay, "s")} if fit.delay else {})

    def as_dict(self) -> dict[str, Any]:
        """What `hilbench identify --json` prints."""
        fit, model = self.fit, describe_model(self.model)
        values: dict[str, Any]
        if isinstance(fit, MotorFit):
            values = {name: estimate.value for name, (estimate, _) in self.estimates.items()}
        else:
            values = {key: model[key] for key in ("gain", "zeros", "poles")}
            values |= {key: [each.value for each in getattr(fit, key)] for key in ("numerator", "denominator")}
        return {
            "id": self.run.id,
            "model": "motor" if isinstance(fit, MotorFit) else "transfer",
            **values,
            "delay": self.model.delay,
            "transfer": self.transfer,
            "output_unit": self.measured.output_unit,
            "intervals": {name: [estimate.low, estimate.high] for name, (estimate, _) in self.estimates.items()},
            "held_out_fit_percent": fit.held_out.fit_percent if fit.held_out else None,
            "warnings": list(self.warnings),
            "remarks": list(self.remarks),
            **_describe_response(self.response),
        }

    def write_twin(self, path: str | os.PathLike[str]) -> Path:
        """Write the rig file of a simulated twin. It never replaces a file."""
        from bench.identification.twin import twin_text

        return save(path, twin_text(self, Path(path).stem), overwrite=False)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, or the figure as PNG, SVG or PDF, by the suffix."""
        from bench.reports.identification import identification_report

        return identification_report(self).save(path)


def identify(
    run: Run,
    *,
    fit_delay: bool = False,
    poles: int | None = None,
    zeros: int = 0,
    integrators: int = 0,
    input: str | None = None,  # noqa: A002
    output: str | None = None,
) -> Identification:
    """Fit a motor with friction and an offset or, with `poles`, a transfer function.

    `input` and `output` choose the channels of an imported run or a recording.
    """
    if poles is None and (zeros or integrators):
        raise BadInput("--zeros and --integrators describe a transfer function. Add --poles N, integrators included.")
    plan = plan_of(run)
    measured = measurement_of(run, MAX_LEVELS // max(plan.setup.schedule.steps if plan else 1, 1), input, output)
    known_delay = measured.plan.rig.plant.model.delay if measured.plan and not fit_delay else 0.0
    fit: MotorFit | TransferFit
    with blame(f"Run {run.id}"):
        events = at_amplifier(measured, known_delay)
        data = events.drive, events.output, events.step
        if poles is None:
            fit = fit_motor(*data, fit_delay=fit_delay, time=events.time)
        else:
            fit = fit_transfer(
                *data, poles=poles, zeros=zeros, integrators=integrators, fit_delay=fit_delay, time=events.time
            )
    model = replace(fit.model, delay=fit.model.delay + known_delay)
    try:
        response = response_of(measured, model, lost_to_friction(events, fit) if isinstance(fit, MotorFit) else 0.0)
        said = response.remarks if response else ()
    except ModelError as error:
        response, said = None, (f"There is no frequency response: {error}",)
    remarks = (*_allowed_for(measured, known_delay), *said)
    hidden = _hidden_delay(events, fit) if isinstance(fit, MotorFit) and not fit_delay else []
    warnings = (*measured.warnings, *hidden, *fit.warnings)
    return Identification(run, measured, events, fit, model, response, remarks, warnings)


def _hidden_delay(events: Events, fit: MotorFit) -> list[str]:
    """A delay that is left out biases the motor's other parameters, often with a fit that still looks good."""
    try:
        other = fit_motor(events.drive, events.output, events.step, fit_delay=True, time=events.time)
    except ModelError:
        return []
    moved = [
        f"the {name} is {new.value:.4g}"
        for name, old, new in (("gain", fit.gain, other.gain), ("pole", fit.pole, other.pole))
        if abs(new.value - old.value) > max(_NOTABLE * abs(new.value), new.margin)
    ]
    if not (other.delay and other.delay.low > 0 and moved):
        return []
    return [
        f"The run shows a further delay of {other.delay.value:.2g} s, with which {' and '.join(moved)}. "
        "Add --fit-delay."
    ]


def _allowed_for(measured: Measurement, known_delay: float) -> list[str]:
    remarks = []
    if measured.board:
        remarks.append(
            f"The board was in, and is taken to be exactly {model_text(measured.board, 4)}. Any error in that passes "
            "into the fit, beyond its intervals. Bypass the board, or calibrate it."
        )
    if measured.device_delay:
        remarks.append(f"The devices added a delay of {measured.device_delay:g} s, which is no part of the model.")
    if known_delay:
        remarks.append(f"The rig's own delay of {known_delay:g} s is kept. To fit it, add --fit-delay.")
    return remarks


def _describe_response(response: Response | None) -> dict[str, Any]:
    if response is None:
        return {"frequency_response": None, "sampled_zeros": None}

    def pairs(values: Any) -> list[list[float]] | None:
        return None if values is None else [[float(z.real), float(z.imag)] for z in np.asarray(values, dtype=complex)]

    omega, believed = response.measured.omega, response.believed
    return {
        "frequency_response": {
            "omega": omega.tolist(),
            "measured": pairs(response.measured.response),
            "coherence": response.measured.coherence.tolist(),
            "fitted": pairs(response.fitted.frequency_response(omega)),
            "predicted": pairs(believed.frequency_response(omega) if believed else None),
        },
        "sampled_zeros": {
            "measured": pairs(response.zeros),
            "fitted": pairs(response.fitted.zeros),
            "predicted": pairs(believed.zeros if believed else None),
        },
    }
