"""The exact response of a plant behind a hold, between the samples too, in open or in closed loop."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from sampled.errors import ModelError
from sampled.exponential import exponential
from sampled.holds import Array, Hold
from sampled.law import Law, build_law
from sampled.models import Continuous, Discrete
from sampled.sampling import split_delay


@dataclass(frozen=True, eq=False)
class Response:
    """`levels[k]` is played during period k, and `output[k, j]` is read at (k + j / readings) T."""

    levels: Array
    output: Array


class Loop:
    """A law round a plant, from rest, a block of samples at a time. `limit` clips the drive."""

    def __init__(
        self, plant: Continuous, period: float, law: Law, *, readings: int = 1, limit: float = math.inf
    ) -> None:
        from sampled.kernels import prepare_law

        if readings < 1 or not period > 0:
            raise ModelError("A response needs a positive period and at least one reading in it.")
        whole, part = split_delay(plant.delay, period, math.lcm(law.steps, readings))
        self._readings = readings
        self._weights, self._memory = prepare_law(law, -limit, limit)
        self._lifted = _lift(plant, period, law, readings, Fraction(int(part.p), int(part.q)))
        self._state = np.zeros(sum(self._lifted.shape))
        self._delayed = np.zeros((whole + 1, law.width))

    def advance(self, reference: ArrayLike, disturbance: ArrayLike | None = None) -> Response:
        """The next samples. Once an unstable loop has overflowed they are NaN."""
        from sampled.kernels import run_loop

        signals = np.zeros((np.size(reference), 2))
        signals[:, 0], signals[:, 1] = reference, 0.0 if disturbance is None else disturbance
        lead = len(self._delayed)
        levels = np.concatenate([self._delayed, np.empty((len(signals), self._delayed.shape[1]))])
        output = np.empty((len(signals), self._readings))
        run_loop(self._weights, self._memory, self._lifted, self._state, signals, levels, output)
        self._delayed = levels[-lead:].copy()
        return Response(levels[lead:], output)


def respond(
    plant: Continuous, period: float, command: ArrayLike, *, hold: Hold | None = None, readings: int = 1
) -> Response:
    """The response from rest to one `command` a period, with `readings` outputs in each period.

    >>> respond(Continuous((), (0,), 1.0), 1.0, [1, 1], readings=2).output.round(9).tolist()
    [[0.0, 0.5], [1.0, 1.5]]
    """
    law = build_law(feedforward=Discrete((), (), 1.0, period), hold=hold)
    return Loop(plant, period, law, readings=readings).advance(command)


def respond_in_loop(
    plant: Continuous,
    controller: Discrete,
    reference: ArrayLike,
    *,
    hold: Hold | None = None,
    readings: int = 1,
    disturbance: ArrayLike | None = None,
) -> Response:
    """The same with a `controller` on reference minus output. The `disturbance` adds to the levels."""
    law = build_law(controller=controller, hold=hold)
    return Loop(plant, controller.period, law, readings=readings).advance(reference, disturbance)


def _lift(plant: Continuous, period: float, law: Law, readings: int, delay: Fraction) -> Array:
    """One period as a matrix: [next state, readings] from [state, the earlier period's levels, the later one's].

    `delay` is the part of a period by which the levels arrive late. The state ends with the plant's input, because
    a reading comes before the level of its instant acts.
    """
    a, b, c, d = plant.state_space()
    order = len(b)
    flow = np.zeros((order + 2, order + 2))  # of [x, input, its rise in a period], with the period as the unit of time
    flow[:order, :order], flow[:order, order], flow[order, order + 1] = a * period, b * period, 1.0
    known = np.eye(order + 1 + 2 * law.width)
    state = np.vstack([known[: order + 1], np.zeros(len(known))])
    reads = {Fraction(j, readings) for j in range(readings)}
    writes = {(Fraction(j, law.steps) + delay) % 1 for j in range(law.steps)}
    outputs, across = [], cache(lambda span: exponential(flow * float(span)))
    for begin, end in pairwise([*sorted(reads | writes), Fraction(1)]):
        if begin in reads:
            outputs.append(c @ state[:order] + d * state[order])
        later, phase = divmod(begin - delay + 1, 1)
        levels = known[order + 1 + later * law.width :]
        state[order + 1] = levels[1] if law.ramp else 0.0
        state[order] = levels[int(phase * law.steps)] + float(phase) * state[order + 1]
        with np.errstate(all="ignore"):
            state = across(end - begin) @ state
    return np.ascontiguousarray(np.vstack([state[: order + 1], *outputs]))
