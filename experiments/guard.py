"""The checks of every tick, which stop a run that has gone wrong in a way that the plan could not foresee."""

import math

from experiments.plan import Plan
from experiments.rig import ENCODER
from experiments.safety import Safety
from sampled.kernels import NOT_FINITE

# Unless the rig says otherwise, this share of its voltage limit is taken to overcome friction.
STALL_SHARE = 0.05
STALL_COUNTS = 20
STALL_SECONDS = 0.1


class Halt(Exception):
    """The run ends early, for this reason."""


class Trip(Halt):
    """A safety limit ends it, and a real rig stays latched."""


class Guard:
    """`check` is on the hot path, so it makes a few comparisons and leaves the wording to the moment of a trip."""

    def __init__(self, plan: Plan) -> None:
        limits = plan.safety if plan.design else Safety()
        tracks = plan.experiment.kind != "open-loop"
        self._period, self._unit = plan.period, plan.output_unit
        self._max_position = _bound(limits.max_position)
        self._max_stride = _bound(limits.max_speed) * plan.period
        self._max_error = _bound(limits.max_following_error if tracks else None)
        self._max_clipped = _bound(limits.max_saturation_time) / plan.period + 1e-9
        self._budget = plan.safety.max_missed_ticks
        self._samples = plan.experiment.samples
        self._push, self._direction, self._half_window = _encoder_watch(plan)
        self._last = math.nan
        self._ticks = self._clipped = self._missed = self._pushed = 0
        self._marks = (0.0, 0.0)

    def check(self, output: float, desired: float, drive: float, outcome: int, lateness: float) -> None:
        """Raise if this tick's drive must not be played. `outcome` is the law's."""
        if not (abs(output) <= self._max_position and abs(desired - output) <= self._max_error) or (
            abs(output - self._last) > self._max_stride
        ):
            raise self._trip(self._breach(output, desired))
        self._last = output
        if outcome:
            self._count_clipped(outcome)
        else:
            self._clipped = 0
        if drive > self._push:
            self._count_pushed(max(self._pushed, 0) + 1, output)
        elif drive < -self._push:
            self._count_pushed(min(self._pushed, 0) - 1, output)
        else:
            self._pushed = 0
        if lateness >= self._period:
            self._count_missed()
        self._ticks += 1

    def _trip(self, what: str) -> Trip:
        return Trip(f"Tripped at {self._ticks * self._period:.6g} s: {what}")

    def _breach(self, output: float, desired: float) -> str:
        if not math.isfinite(output + desired):
            return "the output is not a finite number. Check the sensor, and that the loop is stable."
        if abs(output) > self._max_position:
            what, key, limit = f"the output reached {output:.6g} {self._unit}", "max_position", self._max_position
        elif abs(desired - output) > self._max_error:
            what = f"the output was {abs(desired - output):.6g} {self._unit} from where it should be"
            key, limit = "max_following_error", self._max_error
        else:
            what = f"the speed reached {abs(output - self._last) / self._period:.6g} {self._unit}/s"
            key, limit = "max_speed", self._max_stride / self._period
        return f"{what.rstrip()}, past [safety] {key} = {limit:g}."

    def _count_clipped(self, outcome: int) -> None:
        if outcome == NOT_FINITE:
            raise self._trip("the drive is not a finite number, and was not played. Check that the loop is stable.")
        self._clipped += 1
        if self._clipped > self._max_clipped:
            limit = self._max_clipped * self._period
            raise self._trip(f"the drive stayed clipped for longer than [safety] max_saturation_time = {limit:.4g} s.")

    def _count_pushed(self, pushed: int, output: float) -> None:
        """A motor that is pushed one way must move that way or, if it runs the other way, slow down."""
        self._pushed = pushed
        halves, within = divmod(abs(pushed) - 1, self._half_window)
        if within:
            return
        earlier, middle = self._marks
        self._marks = (middle, output)
        way = math.copysign(1.0, pushed) * self._direction
        first, second = way * (middle - earlier), way * (output - middle)
        if halves < 2 or second > min(first, 0.0):
            return
        pushing = f"the drive was over {self._push:.3g} V for {2 * self._half_window * self._period:.3g} s"
        if second == 0:
            raise self._trip(
                f"{pushing} and the encoder did not move. Check its cable, the amplifier's power, and that the shaft "
                "is free. If friction needs more than that, raise [safety] stall_voltage."
            )
        raise self._trip(
            f"{pushing} and the encoder ran the other way. It looks reversed: swap its A and B leads, or change the "
            "sign of [encoder] scale."
        )

    def _count_missed(self) -> None:
        self._missed += 1
        budget = max((self._samples or self._ticks) // 10, 10) if self._budget is None else self._budget
        if self._missed > budget:
            raise Halt(
                f"Stopped at {self._ticks * self._period:.6g} s: more than {budget} ticks were missed. Lengthen the "
                "period, close other programs, or raise [safety] max_missed_ticks in the rig file."
            )


def _bound(limit: float | None) -> float:
    """No limit is the largest finite one, so that an infinite or missing reading still fails the comparison."""
    return math.nextafter(math.inf, 0) if limit is None else limit


def _encoder_watch(plan: Plan) -> tuple[float, float, int]:
    """The drive that must move the motor, the sign of that motion, and half the ticks that it may take to show.

    Only a plant that behaves as a motor is watched. One that swings back, or falls over, may rightly run against
    its drive.
    """
    unwatched = math.inf, 1.0, 1
    if plan.design is None or not plan.safety.watch_encoder or plan.rig.plant.sensor != ENCODER:
        return unwatched
    plant = plan.design.plant.minimal()
    integrators = plant.poles.count(0)
    lags = [pole for pole in plant.poles if pole != 0]
    if integrators not in (1, 2) or any(root.real >= 0 for root in (*lags, *plant.zeros)):
        return unwatched
    gain = plant.gain * (math.prod(-zero for zero in plant.zeros) / math.prod(-pole for pole in lags)).real
    push = (plan.safety.stall_voltage or STALL_SHARE * plan.rig.safety.max_voltage) / abs(plan.design.board_gain)

    # The mechanical lag only delays the speed, not the acceleration; every other lag delays both.
    times = sorted(-1 / pole.real for pole in lags if pole.imag == 0)
    mechanical = times.pop() if times and integrators == 1 else 0.0
    settling = plant.delay + sum(times) + sum(-1 / pole.real for pole in lags if pole.imag > 0)
    reach = STALL_COUNTS * abs(plan.rig.encoder.scale) / (abs(gain) * push)
    moving = reach + math.sqrt(2 * reach * mechanical) if integrators == 1 else math.sqrt(2 * reach)
    half_window = max(STALL_SECONDS / 2, 3 * settling + moving, 2 * plan.period) / plan.period
    return push, math.copysign(1.0, gain), math.ceil(min(half_window, 1e15))
