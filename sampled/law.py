"""A control law as one linear system: feedforward, feedback and hold, from the signals to the DAC's levels."""

from dataclasses import dataclass

import numpy as np

from sampled.errors import ModelError
from sampled.holds import Array, Hold, zero_order_hold
from sampled.models import Discrete


@dataclass(frozen=True, eq=False)
class Law:
    """[next state, levels, desired output] = matrix @ [state, reference, output, disturbance].

    Whatever is clipped off the first level, times `unwind`, is added to the next state.
    """

    matrix: Array
    unwind: Array
    steps: int
    ramp: bool

    @property
    def width(self) -> int:
        """Values that go to the DAC each period."""
        return self.steps + self.ramp


def build_law(
    *,
    feedforward: Discrete | None = None,
    desired: Discrete | None = None,
    controller: Discrete | None = None,
    hold: Hold | None = None,
    tracking_time: float | None = None,
) -> Law:
    """levels = hold(feedforward r + controller (desired r - y)) + disturbance.

    `desired` is 1 where it is left out, and the other two are 0. With a `tracking_time`, the controller's integrator
    follows a clipped drive with that time constant (anti-windup by back-calculation).
    """
    hold = hold or zero_order_hold()
    filters = [model for model in (feedforward, desired, controller) if model is not None]
    if any(model.relative_degree < 0 for model in filters):
        raise ModelError("this filter has more zeros than poles, so it would need future samples. Divide it by z.")
    order = sum(len(model.poles) for model in filters) + len(hold.b)
    # Every signal is a row of weights on the state and the three inputs.
    signals = np.eye(order + 3)
    reference, output, disturbance = signals[order:]
    updates: list[Array] = []

    def through(a: Array, b: Array, c: Array, d: Array | float, source: Array) -> Array:
        state = signals[len(updates) : len(updates) + len(b)]
        updates.extend(a @ state + np.outer(b, source))
        return np.asarray(c @ state + np.multiply.outer(d, source))

    command = np.zeros(order + 3) if feedforward is None else through(*feedforward.state_space(), reference)
    target = reference if desired is None else through(*desired.state_space(), reference)
    unwind = np.zeros(order)
    if controller is not None:
        if tracking_time is not None:
            share = min(controller.period / tracking_time, 1.0)
            unwind[len(updates) : len(updates) + len(controller.poles)] = share * _integrator_direction(controller)
        command = command + through(*controller.state_space(), target - output)
    levels = through(hold.a, hold.b, hold.c, hold.d, command)
    levels[: hold.steps] += disturbance
    return Law(np.vstack([*updates, levels, target]), unwind, hold.steps, hold.ramp)


def _integrator_direction(controller: Discrete) -> Array:
    """The change of state that raises the output by 1 for good, or zeros if the controller has no integrator."""
    a, b, c, _ = controller.state_space()
    if not any(abs(pole - 1) < 1e-12 for pole in controller.minimal().poles):
        return np.zeros(len(b))
    resting = np.linalg.svd(a - np.eye(len(b)))[2][-1]
    return np.asarray(resting / (c @ resting))
