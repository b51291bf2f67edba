"""From a request to an order that may run: the one validation behind MQTT and HTTP."""

from dataclasses import replace
from pathlib import Path

from bench.files import Document
from bench.ordering import make_order
from bench.service.catalogue import Catalogue
from bench.service.policy import Policy
from bench.service.protocol import Refusal
from bench.service.requests import Request
from experiments.errors import BadInput
from experiments.plan import Order, make_plan
from experiments.refusals import vet
from experiments.setup import Options

_RECORDING = {"name": "recording", "kind": "record", "period": 0.01}


class Admission:
    def __init__(self, rig: Document, catalogue: Catalogue, policy: Policy, options: Options) -> None:
        self.rig_source = Path(rig.source).name  # messages go to callers, so it has no folder
        self._rig = Document(rig.tables, self.rig_source, Path())
        self.catalogue, self.policy, self._options = catalogue, policy, options

    def order(self, request: Request) -> Order:
        """Raise a `Refusal` for all that can be foreseen. It blocks, for a time that the policy bounds."""
        self.policy.check_overrides(request.set)
        if request.experiment:
            document, served = self.catalogue.find(request.experiment)
        else:
            document, served = Document(_RECORDING | (request.record or {}), "record", Path()), None
        try:
            order = self._with_an_end(make_order(self._rig, document, request.set, self._options))
            self.policy.check_length(order.experiment, served)
            vet(make_plan(order))
        except BadInput as error:
            # A remote caller has no --force to add.
            lines = [line for line in str(error).splitlines() if not line.endswith("add --force.")]
            raise Refusal("invalid", "\n".join(lines)) from None
        return order

    def _with_an_end(self, order: Order) -> Order:
        experiment = order.experiment
        if experiment.duration is not None:
            return order
        longest = min(self.policy.max_duration, self.policy.max_samples * experiment.period)
        return replace(order, experiment=experiment.model_copy(update={"duration": longest}))
