"""Why a plan must not run. All that the model can foresee is refused here, before any voltage moves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.protocols import Array, Timing
from experiments.design import Design
from experiments.errors import BadInput, place
from experiments.plan import Plan
from experiments.prediction import predict
from experiments.text import suggest
from experiments.trigger import MAX_ROWS_BEFORE

# Roots this near the unit circle are on it.
_CIRCLE = 1e-9


@dataclass(frozen=True)
class Peaks:
    """The extremes of a predicted run."""

    lowest_drive: float
    highest_drive: float
    slew: float
    position: float
    speed: float

    @property
    def drive(self) -> float:
        return max(-self.lowest_drive, self.highest_drive)


def vet(plan: Plan) -> list[str]:
    """Refuse a plan that is impossible or dangerous, and return what is worth knowing of one that may run."""
    order = plan.order
    if order.options.force and not plan.rig.simulated:
        raise BadInput(f"{order.rig_source} is a real rig, and only a simulated one can be forced. Leave out --force.")
    if plan.design is None:
        _vet_recording(plan)
        return []
    if plan.design.law.ramp and plan.rig.backend == "nidaq":
        raise ideal_hold_refusal(plan)
    dangers = list(_instabilities(plan, plan.design)) or list(_excesses(plan, predicted_peaks(plan)))
    if dangers and not order.options.force:
        way_out = ["To watch it happen on this simulated rig, add --force."] * plan.rig.simulated
        raise BadInput("\n".join(dangers + way_out))
    forced = [f"Forced: {danger}" for danger in dangers]
    return [*forced, *plan.design.remarks, *_marginal_modes(plan.design), *_added_delay(plan)]


def ideal_hold_refusal(plan: Plan) -> BadInput:
    return BadInput(
        f"{place(plan.order.source, 'hold.kind')}: this DAC holds each value, so it cannot make the ideal "
        'fractional-order hold. Use kind = "staircase" with the same beta and steps = 2 or more.'
    )


def predicted_peaks(plan: Plan) -> Peaks:
    schedule = plan.setup.schedule
    peaks = np.zeros(5)
    last_level = last_output = 0.0
    for block in predict(plan, plan.experiment.samples or 0):
        with np.errstate(all="ignore"):
            levels = (np.cumsum(block.levels, axis=1) if schedule.ramp else block.levels).ravel()
            output = block.output[:, 0]
            slew = _largest(np.diff(levels, prepend=last_level)) * schedule.steps / plan.period
            speed = _largest(np.diff(output, prepend=last_output)) / plan.period
            peaks = np.maximum(peaks, [-levels.min(), levels.max(), slew, _largest(output), speed])
        last_level, last_output = levels[-1], output[-1]
    lowest, *others = np.nan_to_num(peaks, nan=np.inf, posinf=np.inf).tolist()
    return Peaks(-lowest, *others)


def _largest(values: Array) -> float:
    return float(np.abs(values).max())


def _instabilities(plan: Plan, theory: Design) -> Iterator[str]:
    source = plan.order.source
    if theory.feedforward and abs(worst := _outermost(theory.feedforward.filter.poles)) > 1 - _CIRCLE:
        yield (
            f"{place(source, 'feedforward.')}: the sampled plant has a zero at {_root(worst)}, which is not "
            'inside the unit circle, so its inverse never dies out. Move the zero with [board] design = "optimal" or '
            '[hold] kind = "multirate", or leave it uncancelled with [feedforward] method = "zero-phase".'
        )
    if theory.closed_loop:
        if abs(worst := _outermost(theory.closed_loop.poles)) > 1 + _CIRCLE:
            yield (
                f"{place(source, 'controller.')}: the closed loop is unstable, with a pole of modulus "
                f"{abs(worst):.6g}. Check the sign, lower the gain or shorten the period; `hilbench advise` ranks "
                "the digitizers."
            )
    elif unstable := [pole for pole in theory.plant.poles if pole.real > 0]:
        yield (
            f"{place(source, 'kind')}: the plant has an unstable pole at s = {_root(unstable[0])}, so without "
            'feedback it runs away. Add a [controller], with kind = "feedback" or "combined".'
        )


def _excesses(plan: Plan, peaks: Peaks) -> Iterator[str]:
    where, safety, unit = place(plan.order.source, "reference."), plan.safety, plan.output_unit
    low, high = plan.drive_range
    share = max(peaks.highest_drive / high if high > 0 else 0.0, peaks.lowest_drive / low if low < 0 else 0.0)
    if peaks.highest_drive > high * (1 + 1e-12) or peaks.lowest_drive < low * (1 + 1e-12):
        smaller = (
            f"Scale the reference by {0.995 / share:.3g} or less"
            if 1 < share < np.inf
            else "Make the reference smaller"
        )
        clip = f", or let the controller clip with [controller] limit = {min(high, -low):g}"
        yield (
            f"{where}: the drive would reach {peaks.drive:.4g} V, and the voltage limit allows {low:g} to {high:g} V. "
            f'{smaller}, or use a smoother shape such as "move"{clip if plan.experiment.controller else ""}.'
        )
    for key, what, peak, limit in (
        ("max_slew", "the drive would change at {:.4g} V/s", peaks.slew, safety.max_slew),
        ("max_position", "the output would reach {:.4g} {}", peaks.position, safety.max_position),
        ("max_speed", "the output would move at {:.4g} {}/s", peaks.speed, safety.max_speed),
    ):
        if limit is not None and peak > limit * (1 + 1e-12):
            yield f"{where}: {what.format(peak, unit)}, past [safety] {key} = {limit:g}. Make it smaller or smoother."


def _marginal_modes(theory: Design) -> Iterator[str]:
    for pole in theory.closed_loop.poles if theory.closed_loop else ():
        if abs(abs(pole) - 1) <= _CIRCLE and pole.imag >= 0:
            yield f"The closed loop keeps a mode on the unit circle, at z = {_root(pole)}. It never dies out."


def _added_delay(plan: Plan) -> Iterator[str]:
    schedule = plan.setup.schedule
    if schedule.delay:
        shorter = " It is one tick, so more readings_per_period shorten it." * (schedule.timing == Timing.SINGLE_POINT)
        yield f"The devices add {schedule.delay * 1e3:.3g} ms of delay, which the prediction includes.{shorter}"


def _vet_recording(plan: Plan) -> None:
    trigger, source = plan.experiment.trigger, plan.order.source
    if (trigger or plan.experiment.samples is None) and not plan.realtime:
        raise BadInput(f"{source}: in virtual time, a recording that waits might never end. Add --realtime.")
    if trigger is None:
        return
    channels = dict.fromkeys([*plan.rig.sensors, "output"])
    if trigger.channel not in channels:
        where = place(source, "trigger.channel")
        raise BadInput(f'{where}: the rig has no "{trigger.channel}". {suggest(trigger.channel, channels)}')
    if trigger.before / plan.period >= min(plan.experiment.samples or MAX_ROWS_BEFORE, MAX_ROWS_BEFORE):
        raise BadInput(
            f"{place(source, 'trigger.before')}: this is part of the duration, so it must be shorter than that, "
            f"and under {MAX_ROWS_BEFORE:,} samples."
        )


def _outermost(roots: tuple[complex, ...]) -> complex:
    return max(roots, key=abs, default=0j)


def _root(root: complex) -> str:
    return f"{root.real:.6g}" if root.imag == 0 else f"{root.real:.6g} ± {abs(root.imag):.6g}j"
