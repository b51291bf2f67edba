"""What a plan comes to, without running it."""

import math
from dataclasses import asdict
from typing import Any

from experiments.comparison import expected_metrics
from experiments.limits import judge
from experiments.metrics import METRICS
from experiments.plan import Order, make_plan
from experiments.refusals import vet
from sampled.loops import margins
from sampled.models import Continuous, Discrete


def describe_plan(order: Order) -> dict[str, Any]:
    """Raise if the plan would be refused. It opens no device, so what only a card can say is not checked."""
    plan = make_plan(order)
    experiment, theory = plan.experiment, plan.design
    described = {
        "name": experiment.name,
        "kind": experiment.kind,
        "rig": plan.rig.name,
        "period": plan.period,
        "samples": experiment.samples,
        "output_unit": plan.output_unit,
        "remarks": vet(plan),
    }
    if theory is None:
        return described
    metrics = expected_metrics(plan)
    foreseeable = {name: limit for name, limit in experiment.limits.items() if not METRICS[name].against_prediction}
    verdict, checks = judge(foreseeable, metrics, completed=True)
    network = plan.setup.network
    return described | {
        "board": describe_model(Continuous(network.zeros, network.poles, network.gain)) if network else None,
        "sampled_plant": describe_model(theory.sampled),
        "controller": describe_model(theory.controller) if theory.controller else None,
        "feedforward": describe_model(theory.feedforward.filter) if theory.feedforward else None,
        "closed_loop": describe_model(theory.closed_loop) if theory.closed_loop else None,
        "margins": asdict(margins(theory.controller * theory.sampled)) if theory.controller else None,
        "metrics": metrics,
        "checks": [asdict(check) for check in checks],
        "verdict": verdict,
    }


def describe_model(model: Continuous | Discrete) -> dict[str, Any]:
    """A model as plain data, with complex numbers as [re, im]."""
    return {
        "gain": model.gain,
        "zeros": [[root.real, root.imag] for root in model.zeros],
        "poles": [[root.real, root.imag] for root in model.poles],
        "dc_gain": model.dc_gain if math.isfinite(model.dc_gain) else None,
        "stable": model.is_stable,
        "transfer": str(model),
    }
