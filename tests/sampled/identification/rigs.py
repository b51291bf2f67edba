"""Recordings from the simulated rig, which shares no code with the identification."""

import numpy as np
from scipy.signal import tf2ss

from drivers.simulated.truth import LinearPlant, Motor, Truth
from drivers.simulated.world import World

GAIN, POLE, COULOMB, OFFSET = 2000.0, 5.0, 0.3, 0.1
TRUTH = {"gain": GAIN, "pole": POLE, "coulomb_volts": COULOMB, "offset_volts": OFFSET}


def motor(gain=GAIN, pole=POLE, coulomb=COULOMB, offset=OFFSET):
    """With unit resistance, torque constant and inertia, a torque is a voltage."""
    return Motor(1.0, 1.0, pole, 1.0, coulomb_friction=coulomb, load_torque=offset, units_per_radian=gain)


def linear(numerator, denominator):
    a, b, c, d = tf2ss(numerator, denominator)
    return LinearPlant(a, b[:, 0], c[0], d.item())


def noisy(plant, seed=0, noise=1.0, **imperfections):
    return Truth(plant, seed=seed, **{"whole_counts": True, "encoder_noise": noise, **imperfections})


def prbs(count, dwell, seed=0):
    """Random signs, each held for `dwell` samples."""
    return np.repeat(np.random.default_rng([seed, 1]).choice([-1.0, 1.0], count // dwell + 1), dwell)[:count]


def stairs(count, dwell, seed=0):
    """Random levels from -1 to 1, of which the small ones leave a motor stuck."""
    return np.repeat(np.random.default_rng([seed, 2]).uniform(-1, 1, count // dwell + 1), dwell)[:count]


def lead(gain, derivative, period):
    """A proportional-derivative law whose filter is four times faster than its zero."""
    memory, keep = 0.0, np.exp(-4 * period / derivative)

    def law(error):
        nonlocal memory
        drive = gain * (error + 3 * (error - memory))
        memory = keep * memory + (1 - keep) * error
        return drive

    return law


def record(truth, period, signal, law=None, *, lateness=None, compute=None, board=None):
    """Drive and output. `signal` is the drive, or the reference if there is a `law`."""
    world, count = World(truth), len(signal)
    world.count_ticks(period)
    if board:
        world.fit_board(board)
    drive, output = np.empty(count), np.empty(count)
    reads = np.arange(count) * period + (0 if lateness is None else lateness)
    for k in range(count):
        world.advance_to(reads[k])
        output[k] = world.counts(1.0)
        drive[k] = law(signal[k] - output[k]) if law else signal[k]
        if compute is not None:
            world.advance_to(reads[k] + compute[k])
        world.write_dac(drive[k])
    return drive, output
