"""The checks of every tick, which stop a run that has gone wrong in a way that the plan could not foresee."""

import math

import numpy as np
from numpy.typing import NDArray

from experiments.encoder_watch import encoder_watch
from experiments.plan import Plan
from experiments.safety import Safety
from sampled.compiling import per_tick
from sampled.kernels import CLIPPED, NOT_FINITE

SOUND, BAD_READING, BAD_DRIVE, POSITION, SPEED, FOLLOWING, SATURATED, STALLED, REVERSED, LATE = range(10)

GuardState = NDArray[np.void]

_LIMITS = ("period", "max_position", "max_stride", "max_error", "max_clipped", "max_missed", "missed_share")
_WATCH = ("push", "direction", "half_window")
_MEMORY = ("ticks", "last", "clipped", "missed", "pushed", "earlier", "middle", "seen")
_STATE = np.dtype([(name, float) for name in (*_LIMITS, *_WATCH, *_MEMORY)])


class Halt(Exception):
    """The run ends early, for this reason."""


class Trip(Halt):
    """A safety limit ends it, and a real rig stays latched."""


class Guard:
    """The `state` that `check` works on, and the words for what it finds."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        limits, budget = plan.safety if plan.design else Safety(), _or_none(plan.safety.max_missed_ticks)
        if plan.rig.safety.max_missed_ticks is None:  # an experiment cannot loosen the default either
            budget = min(budget, max((plan.experiment.samples or 0) // 10, 10))
        values = {
            "period": plan.period,
            "max_position": _or_none(limits.max_position),
            "max_stride": _or_none(limits.max_speed) * plan.period,
            "max_error": _or_none(None if plan.experiment.kind == "open-loop" else limits.max_following_error),
            "max_clipped": _or_none(limits.max_saturation_time) / plan.period + 1e-9,
            "max_missed": budget,
            "missed_share": 0.1 if plan.safety.max_missed_ticks is None else 0.0,  # for a recording with no end
            "last": math.nan,
            **encoder_watch(plan)._asdict(),
        }
        self.state = np.array([tuple(values.get(name, 0.0) for name in (*_LIMITS, *_WATCH, *_MEMORY))], _STATE)

    def halt(self, finding: int) -> Halt:
        state, safety = self.state[0], self._plan.safety
        when, seen = (
            f"{state['ticks'] * state['period']:.6g} s",
            f"{state['seen']:.6g} {self._plan.output_unit}".strip(),
        )
        if finding == LATE:
            return Halt(
                f"Stopped at {when}: more than {state['missed'] - 1:.0f} ticks were missed. Lengthen the period, close "
                "other programs, or raise [safety] max_missed_ticks in the rig file."
            )
        pushing = f"the drive was over {state['push']:.3g} V for {2 * state['half_window'] * state['period']:.3g} s"
        what = {
            BAD_READING: "the output is not a finite number. Check the sensor, and that the loop is stable.",
            BAD_DRIVE: "the drive is not a finite number, and was not played. Check that the loop is stable.",
            POSITION: f"the output reached {seen}, past [safety] max_position = {safety.max_position}.",
            SPEED: f"the speed reached {seen}/s, past [safety] max_speed = {safety.max_speed}.",
            FOLLOWING: f"the error was {seen}, past [safety] max_following_error = {safety.max_following_error}.",
            SATURATED: f"the drive stayed clipped past [safety] max_saturation_time = {safety.max_saturation_time}.",
            STALLED: f"{pushing} and the encoder did not move. Check its cable, the amplifier's power, and that the "
            "shaft is free. If friction needs more than that, raise [safety] stall_voltage.",
            REVERSED: f"{pushing} and the encoder ran the other way. It looks reversed: swap its A and B leads, or "
            "change the sign of [encoder] scale.",
        }
        return Trip(f"Tripped at {when}: {what[finding]}")


def _or_none(limit: float | None) -> float:
    return math.inf if limit is None else limit


@per_tick
def _check_output(g: np.void, output: float, desired: float) -> int:
    stride, g["last"] = abs(output - g["last"]), output
    if not math.isfinite(output):
        return BAD_READING
    if abs(output) > g["max_position"]:
        g["seen"] = output
        return POSITION
    if abs(desired - output) > g["max_error"]:
        g["seen"] = abs(desired - output)
        return FOLLOWING
    if stride > g["max_stride"]:
        g["seen"] = stride / g["period"]
        return SPEED
    return SOUND


@per_tick
def _check_motion(g: np.void, output: float, drive: float) -> int:
    """A motor that is pushed one way must move that way or, if it runs the other way, slow down."""
    way = math.copysign(1.0, drive)
    g["pushed"] = way * (max(way * g["pushed"], 0) + 1) if abs(drive) > g["push"] else 0
    halves, within = divmod(abs(g["pushed"]) - 1, g["half_window"])
    if g["pushed"] == 0 or within:
        return SOUND
    way *= g["direction"]
    first, second = way * (g["middle"] - g["earlier"]), way * (output - g["middle"])
    g["earlier"], g["middle"] = g["middle"], output
    if halves < 2 or second > min(first, 0.0):
        return SOUND
    return STALLED if second == 0 else REVERSED


@per_tick
def check(state: GuardState, output: float, desired: float, drive: float, outcome: float, lateness: float) -> int:
    """SOUND if this tick's drive may be played. `outcome` is the law's."""
    g = state[0]
    g["clipped"] = g["clipped"] + 1 if outcome == CLIPPED else 0
    if lateness >= g["period"]:
        # Ticks that catch up come closer than a period, so the motor has had no time to answer them.
        g["missed"], g["pushed"] = g["missed"] + 1, 0
    finding = _check_output(g, output, desired) or _check_motion(g, output, drive)
    if finding:
        return finding
    if outcome == NOT_FINITE:
        return BAD_DRIVE
    if g["clipped"] > g["max_clipped"]:
        return SATURATED
    if g["missed"] > max(g["max_missed"], g["missed_share"] * g["ticks"]):
        return LATE
    g["ticks"] += 1
    return SOUND
