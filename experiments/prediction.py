"""What the exact sampled model does under a plan, a block at a time."""

from collections.abc import Iterator

from drivers.protocols import Array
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


class Replay:
    """The same model and law, at the tick times that were stored."""

    def __init__(self, plan: Plan) -> None:
        from sampled.timed_loop import ReplayedLoop

        assert plan.design is not None, "a recording has no prediction"
        self._plan = plan
        self._loop = ReplayedLoop(plan.design.plant, plan.period, plan.design.law, limit=plan.declared_limit)

    def next(self, first: int, rows: Array) -> Array:
        _, ahead, disturbance = self._plan.signals(first, len(rows))
        lateness, compute = (self._plan.layout.instants(rows, name) for name in ("lateness", "compute"))
        return self._loop.advance(ahead, disturbance, lateness, compute)


def predict(plan: Plan, samples: int) -> Iterator[Response]:
    """The first `samples` of the run, in blocks of bounded size."""
    prediction = Prediction(plan)
    block = BLOCK_VALUES // max(plan.setup.schedule.steps, plan.setup.schedule.readings)
    for first in range(0, samples, block):
        yield prediction.next(min(block, samples - first))
