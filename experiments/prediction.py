"""What the exact sampled model does under a plan, a block at a time."""

from collections.abc import Iterator

from experiments.plan import Plan
from sampled.response import Loop, Response

BLOCK_VALUES = 65_536


class Prediction:
    def __init__(self, plan: Plan) -> None:
        assert plan.design is not None, "a recording has no prediction"
        self._plan = plan
        self._loop = Loop(
            plan.design.plant,
            plan.period,
            plan.design.law,
            readings=plan.setup.schedule.readings,
            limit=plan.declared_limit,
        )
        self._done = 0

    def next(self, count: int) -> Response:
        _, ahead, disturbance = self._plan.signals(self._done, count)
        self._done += count
        return self._loop.advance(ahead, disturbance)


def predict(plan: Plan, samples: int) -> Iterator[Response]:
    """The first `samples` of the run, in blocks of bounded size."""
    prediction = Prediction(plan)
    block = BLOCK_VALUES // max(plan.setup.schedule.steps, plan.setup.schedule.readings)
    for first in range(0, samples, block):
        yield prediction.next(min(block, samples - first))
