"""How often the 95 % intervals of `fit_motor` hold the truth, on the simulated rig.

python -m benchmarks.identification [SEEDS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np

from drivers.simulated.truth import Converter, Motor, Truth
from drivers.simulated.world import World
from sampled.holds import Array
from sampled.identification import fit_motor

GAIN, POLE, COULOMB, OFFSET = 2000.0, 5.0, 0.3, 0.1
PERIOD, SAMPLES, DWELL = 0.01, 600, 20
PARAMETERS = {"gain": GAIN, "pole": POLE, "coulomb_volts": COULOMB, "offset_volts": OFFSET}


@dataclass(frozen=True)
class Case:
    """The encoder always reads whole counts."""

    name: str
    closed: bool
    encoder_noise: float
    dac_noise: float = 0.0


CASES = (
    Case("Open loop, 1 count of noise", False, 1.0),
    Case("Closed loop, 1 count of noise", True, 1.0),
    Case("Closed loop, whole counts alone", True, 0.0),
    Case("Closed loop, 1 count and 0.1 V of noise", True, 1.0, 0.1),
)


def record(case: Case, seed: int) -> tuple[Array, Array]:
    """Random drive levels, or random steps under a proportional-derivative law."""
    # With unit resistance, torque constant and inertia, a torque is a voltage.
    motor = Motor(1.0, 1.0, POLE, 1.0, coulomb_friction=COULOMB, load_torque=OFFSET, units_per_radian=GAIN)
    world = World(
        Truth(motor, seed, Converter(noise=case.dac_noise), whole_counts=True, encoder_noise=case.encoder_noise)
    )
    world.count_ticks(PERIOD)
    levels = np.repeat(np.random.default_rng(seed).uniform(-1, 1, SAMPLES // DWELL), DWELL)
    drive, position = 2 * levels, np.zeros(SAMPLES)
    for k in range(SAMPLES):
        world.advance_to(k * PERIOD)
        position[k] = world.counts(1.0)
        if case.closed:
            drive[k] = 0.03 * (80 * levels[k] - position[k]) - 0.2 * (position[k] - position[max(k - 1, 0)])
        world.write_dac(drive[k])
    return drive, position


def trial(case: Case, seed: int) -> list[tuple[bool, float]]:
    """For each parameter, whether its interval holds the truth, and its error."""
    fit = fit_motor(*record(case, seed), PERIOD)
    return [(getattr(fit, name).holds(truth), getattr(fit, name).value - truth) for name, truth in PARAMETERS.items()]


def main(seeds: int = 200) -> None:
    """Print the coverage of each parameter, and the largest bias in standard deviations of its estimate."""
    print(f"| {seeds} seeds of {SAMPLES} samples | {' | '.join(PARAMETERS)} | Largest bias |")
    print("|---" * (len(PARAMETERS) + 2) + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case in CASES:
            held, errors = np.array(list(pool.map(partial(trial, case), range(seeds), chunksize=10))).T
            coverage = " | ".join(f"{100 * share:.1f} %" for share in held.mean(axis=1))
            print(f"| {case.name} | {coverage} | {np.abs(errors.mean(axis=1) / errors.std(axis=1)).max():.2f} σ |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
