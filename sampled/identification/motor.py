"""Fit a DC motor with Coulomb friction and an offset to a recording of its drive and position."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sampled.holds import Array
from sampled.identification.estimation import HeldOut, Mask, estimate, general_warnings, hold_out
from sampled.identification.intervals import Estimate
from sampled.identification.motor_kernel import coast, run_motor
from sampled.identification.observer import observer_gain
from sampled.identification.recording import Recording, prepare, white_noise
from sampled.identification.smoothing import Smoothed, regressions, solve
from sampled.models import Continuous

GAIN, POLE, COULOMB, OFFSET, POSITION, SPEED, EARLIER_DRIVE, DELAY = range(8)

_VAGUE = 0.25  # a margin of this share of the value deserves a warning
_VAGUE_VOLTS = 0.1  # and so does one of this share of the largest drive


@dataclass(frozen=True, eq=False)
class MotorFit:
    """y'' = gain (u(t - delay) - coulomb_volts sign(y') - offset_volts) - pole y', in the recording's units.

    `gain` is in output units per volt and second squared, `pole` in rad/s, and `delay` in seconds (None unless it
    was fitted). Friction always opposes the motion: with a negative gain, read sign(y') as sign(-y'). The values come
    from all the data, and `held_out` from a second fit without that stretch. Each warning names its remedy.
    """

    gain: Estimate
    pole: Estimate
    coulomb_volts: Estimate
    offset_volts: Estimate
    delay: Estimate | None
    held_out: HeldOut | None
    warnings: tuple[str, ...]

    @property
    def model(self) -> Continuous:
        """The linear part, gain / (s (s + pole)), with the delay."""
        return Continuous((), (0.0, -self.pole.value), self.gain.value, self.delay.value if self.delay else 0.0)


def fit_motor(
    drive: ArrayLike, position: ArrayLike, period: float, *, fit_delay: bool = False, time: ArrayLike | None = None
) -> MotorFit:
    """Fit a motor to a run in open or closed loop, which may start anywhere and at any speed.

    `position[k]` is read at kT, or at `time[k]` in seconds, and `drive[k]` is held from then to the next sample.
    Missing positions (NaN) are skipped; a few missing drive values repeat the last one, with a warning. A recording
    with no motion, no drive or under 40 samples raises ModelError. The intervals cover the effect of noise, not of
    what the model leaves out, such as inductance or a breakaway friction above the sliding one.
    """
    recording = prepare(drive, position, period, time)
    free, confounded, remarks = _separable(recording, fit_delay)
    solution = estimate(_guesses(recording, free))
    values, margins = solution.values, solution.margins()
    margins[confounded] = np.inf
    period, volts = recording.period, recording.drive_unit
    gain = Estimate.around(values[GAIN], margins[GAIN], unit=recording.output_unit / volts / period**2)
    pole = Estimate.around(values[POLE], margins[POLE], unit=1 / period)
    coulomb = Estimate.around(values[COULOMB], margins[COULOMB], unit=volts, least=0.0)
    offset = Estimate.around(values[OFFSET], margins[OFFSET], unit=volts)
    delay = Estimate.around(values[DELAY], margins[DELAY], unit=period, least=0.0) if fit_delay else None
    held_out = hold_out(solution, free_running=values[POLE] * len(recording.output) > -4)
    remarks += _doubts(values, margins, confounded)
    remedy = "fit a delay or a transfer function of higher order, and check that the amplifier did not saturate"
    warnings = (*remarks, *general_warnings(recording, held_out, remedy))
    return MotorFit(gain, pole, coulomb, offset, delay, held_out, warnings)


@dataclass(frozen=True, eq=False)
class _Motor:
    recording: Recording
    scale: Array
    free: Mask

    @property
    def least(self) -> Array:
        return np.where(np.isin(np.arange(len(self.free)), [COULOMB, DELAY]), 0.0, -np.inf)

    def observer(self, values: Array, horizon: float) -> Array:
        gained, covered = coast(values[POLE], 1.0)
        transition = np.eye(4)
        transition[:2, 1:3] = [[gained, covered], [np.exp(-values[POLE]), gained]]
        return observer_gain(transition, np.eye(4)[0], horizon)

    def predict(self, values: Array, observer: Array, measured: Array) -> Array:
        return run_motor(*self.recording.timeline.delayed(values[DELAY]), values, observer, measured)


def _separable(recording: Recording, fit_delay: bool) -> tuple[Mask, list[int], list[str]]:
    """The parameters to fit, those that the recording mixes up with each other, and what to say about it."""
    free = np.array([True] * 6 + [fit_delay] * 2)
    if recording.drive_is_constant:
        free[[COULOMB, OFFSET, EARLIER_DRIVE, DELAY]] = False
        remark = (
            "The drive is constant, so the gain cannot be told from friction and offset, which are taken as 0. Use "
            "several drive levels in both directions, such as a PRBS or a chirp."
        )
        return free, [GAIN, COULOMB, OFFSET], [remark]
    position = recording.output[~np.isnan(recording.output)]
    jitter = (2 * np.sqrt(2 * np.log(len(position))) + 1) * white_noise(position) + 2.5 * recording.resolution
    rise, fall = (position - np.minimum.accumulate(position)).max(), (np.maximum.accumulate(position) - position).max()
    if max(rise, fall) <= jitter:
        remark = (
            "The position hardly moves beyond its noise, so the values mean little. Check the sensor, and use a drive "
            "large enough to overcome friction."
        )
        return free, [GAIN, POLE, COULOMB, OFFSET], [remark]
    if min(rise, fall) <= jitter:
        free[OFFSET] = False
        remark = (
            "The motor moves in one direction only, so Coulomb friction cannot be told from an offset. The offset is "
            "taken as 0, and the friction stands for both. Record motion in both directions."
        )
        return free, [COULOMB, OFFSET], [remark]
    return free, [], []


def _guesses(recording: Recording, free: Mask) -> Iterator[tuple[_Motor, Array]]:
    """The inverse model, acceleration against drive, speed and its sign, under several strengths of smoothing."""

    def regress(smoothed: Smoothed) -> tuple[Array, float]:
        _, speed, acceleration = smoothed.output.T
        moving = np.abs(speed) >= 0.05 * np.abs(speed).max()
        columns = np.column_stack([smoothed.drive[:, 0], -speed, -np.sign(speed), -np.ones(len(speed))])
        return solve((columns * free[:4])[moving], acceleration[moving])

    count = len(recording.output)
    for (gain, pole, friction, bias), smoothed in regressions(recording, 2, regress, bool(free[DELAY])):
        gain, pole = gain or 1 / count**2, min(abs(pole), 2.0)
        coulomb, offset = np.clip(friction / abs(gain), 0.01, 0.9) * free[COULOMB], np.clip(bias / gain, -1, 1)
        rate = max(pole, 4 / count)
        speed = max(np.abs(smoothed.output[:, 1]).max(), 1 / count)
        scale = np.array([max(abs(gain), speed * rate / 10), rate, 0.3, 0.3, 1.0, speed, 1.0, max(1, smoothed.width)])
        values = np.array([gain, pole, coulomb, offset, 0.0, 0.0, 0.0, (smoothed.delay + 0.25) * free[DELAY]])
        yield _Motor(recording, scale, free), values


def _doubts(values: Array, margins: Array, confounded: list[int]) -> list[str]:
    sizes = [_VAGUE * abs(values[GAIN]), _VAGUE * abs(values[POLE]), _VAGUE_VOLTS, _VAGUE_VOLTS]
    names = ["gain", "pole", "Coulomb friction", "offset"]
    vague = [name for index, name in enumerate(names) if margins[index] > sizes[index] and index not in confounded]
    doubts = []
    if vague:
        doubts.append(
            f"The recording says little about the {' and the '.join(vague)}: it is too short or too noisy, or the "
            "speed is nearly constant. Record for longer, with speeding up and slowing down in both directions."
        )
    if values[GAIN] < 0 and (margins[GAIN] < -values[GAIN] or confounded == [GAIN, COULOMB, OFFSET]):
        doubts.append(
            "The gain is negative: a positive drive lowers the position. Swap the motor's leads or the encoder's "
            "channels before closing a loop, or give the controller a negative gain too."
        )
    if values[POLE] + margins[POLE] < 0:
        doubts.append(
            "The pole is negative: the speed would grow by itself, which no passive motor does. Check the channels, "
            "and fit a delay or a transfer function."
        )
    return doubts
