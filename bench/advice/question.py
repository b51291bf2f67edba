"""What advice is asked about: a rig and an experiment, or else a step that suits the rig."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bench.files import Document
from bench.ordering import Overrides, make_order
from experiments.errors import BadInput, blame, place
from experiments.plan import Order, Plan, make_plan
from experiments.setup import Options
from sampled.models import Continuous

MAX_SAMPLES = 100_000
STEP_SAMPLES = 300


@dataclass(frozen=True, eq=False)
class Question:
    """`overrides` are the user's own. A candidate's come after them."""

    rig: Document
    experiment: Document
    overrides: Overrides

    @cached_property
    def order(self) -> Order:
        order = make_order(self.rig, self.experiment, self.overrides, Options())
        _check(order)
        return order

    def plan(self, changes: Overrides) -> Plan:
        """Messages name no file, since the changes are in none."""
        order = make_order(self.rig, self._settled, changes, Options())
        return make_plan(replace(order, rig=self.order.rig, source=""))

    @cached_property
    def _settled(self) -> Document:
        """The experiment with the user's overrides in it, and with any signal file read once and for all."""
        tables = self.order.experiment.model_dump(mode="json", exclude_unset=True, serialize_as_any=True)
        return Document(tables, "", self.experiment.folder)


def step_question(rig: Document, controller: str | None, period: float, overrides: Overrides) -> Question:
    """A step that stays well within the rig's limits. With no controller it is for feedforward."""
    tables: dict[str, Any] = {
        "name": "step",
        "kind": "feedforward" if controller is None else "feedback",
        "period": period,
        "duration": float(f"{STEP_SAMPLES * period:.12g}"),
        "reference": {"shape": "step", "amplitude": 1.0},
    }
    if controller is not None:
        tables["controller"] = {"transfer": controller}
    unit_step = Question(rig, Document(tables, "", Path()), overrides).order
    reference = {"shape": "step", "amplitude": _safe_amplitude(unit_step)}
    return Question(rig, Document({**tables, "reference": reference}, "", Path()), overrides)


def analog_controller(order: Order) -> Continuous:
    assert order.experiment.controller is not None
    with blame(order.source, "controller."):
        model = order.experiment.controller.model(order.experiment.period)
    if not isinstance(model, Continuous):
        raise BadInput(
            f"{place(order.source, 'controller.transfer')}: this controller is in z, and advice compares ways to "
            "digitize an analog one. Write it in s; `hilbench check` judges it as it is."
        )
    return model


def _check(order: Order) -> None:
    experiment = order.experiment
    if experiment.kind not in ("feedback", "feedforward"):
        halves = (
            " Ask about each half: --set kind=feedback --set feedforward=, or --set kind=feedforward --set controller="
        )
        raise BadInput(
            f'{place(order.source, "kind")}: advice is for "feedback" or "feedforward", not "{experiment.kind}".'
            + halves * (experiment.kind == "combined")
        )
    if (experiment.samples or 0) > MAX_SAMPLES:
        raise BadInput(
            f"{place(order.source, 'duration')}: advice predicts the run hundreds of times, so it takes at most "
            f"{MAX_SAMPLES:,} samples. Add --set duration={MAX_SAMPLES * experiment.period / 10:g}."
        )


def _safe_amplitude(order: Order) -> float:
    """A round number that leaves every method room: a fifth of what the analog drive would be allowed."""
    period, safety = order.experiment.period, order.rig.safety
    omega = np.geomspace(1e-3, 2, 200) / period
    inverse = 1 / order.rig.plant.model.frequency_response(omega)
    if order.experiment.controller:
        inverse = 1 / (1 / analog_controller(order).frequency_response(omega) + 1 / inverse)
    volts = float(np.abs(inverse).max())
    slew, speed = ((limit or math.inf) * period for limit in (safety.max_slew, safety.max_speed))
    room = min(safety.max_voltage / volts, slew / volts, speed, safety.max_position or math.inf)
    return float(f"{room / 5:.1g}")
