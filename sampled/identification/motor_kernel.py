"""The exact motion of a motor with Coulomb friction, which stops, sticks and reverses between samples."""

import math

import numpy as np

from sampled.compiling import compiled
from sampled.holds import Array
from sampled.timeline import PERIOD_TICKS, Ticks


@compiled
def coast(pole: float, time: float) -> tuple[float, float]:
    """The speed and the distance that a unit acceleration builds from rest in this time."""
    x = pole * time
    distance = 0.5 - x / 6 + x * x / 24 - x**3 / 120 if abs(x) < 1e-3 else (x + math.expm1(-x)) / (x * x)
    return time * (1 - x * distance), time * time * distance


@compiled
def _move(
    speed: float, push: float, friction: float, pole: float, time: float, gained: float, covered: float
) -> tuple[float, float]:
    """The distance, and the speed at the end. `gained` and `covered` are `coast(pole, time)`."""
    distance = 0.0
    if speed != 0:
        rate = push - math.copysign(friction, speed) - pole * speed
        if (speed + rate * gained) * speed > 0:
            return speed * time + rate * covered, speed + rate * gained
        fraction = min(-pole * speed / rate, 1 - 1e-15)
        stop = min(-math.log1p(-fraction) / pole if fraction else -speed / rate, time)
        distance = speed * stop + rate * coast(pole, stop)[1]
        gained, covered = coast(pole, time - stop)
    rate = push - min(max(push, -friction), friction)
    return distance + rate * covered, rate * gained


@compiled
def run_motor(reads: Ticks, writes: Ticks, levels: Array, values: Array, observer: Array, measured: Array) -> Array:
    """The position at each reading of a `Timeline`, corrected after each as `march` does. Time is in periods."""
    gain, pole, coulomb, offset, position, speed, level = values[:7]
    friction, predicted = abs(gain) * coulomb, np.empty(len(reads))
    now, span, read, written, gained, covered = 0, 0, 0, 0, 0.0, 0.0
    while read < len(reads):
        writing = written < len(writes) and writes[written] < reads[read]
        ticks = (writes[written] if writing else reads[read]) - now
        if ticks:
            if ticks != span:
                span = ticks
                gained, covered = coast(pole, span / PERIOD_TICKS)
            distance, speed = _move(
                speed, gain * (level - offset), friction, pole, span / PERIOD_TICKS, gained, covered
            )
            position, now = position + distance, now + ticks
        if writing:
            level = levels[written]
            written += 1
            continue
        predicted[read] = position
        if not np.isnan(measured[read]):
            error = measured[read] - position
            position, speed = position + observer[0] * error, speed + observer[1] * error
        read += 1
    return predicted
