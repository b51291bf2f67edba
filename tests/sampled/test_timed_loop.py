import numpy as np
import pytest

from sampled import continuous, discrete, respond_in_loop, staircase_hold
from sampled.law import build_law
from sampled.timed_loop import ReplayedLoop


@pytest.mark.parametrize("block", [1, 7, 60])
def test_an_integrator_under_late_ticks_follows_the_recursion_written_out(block):
    random = np.random.default_rng(3)
    lateness, compute = random.uniform(0, 0.05, 60), random.uniform(0, 0.02, 60)
    lateness[20:24] = 0.31, 0.24, 0.17, 0.1  # a stall, and the burst that catches up
    reads = np.arange(60) * 0.1 + lateness
    arrivals, drive, expected = reads + compute + 0.13, [], []
    for read in reads:
        held = np.diff(np.minimum(np.r_[arrivals[: len(drive)], np.inf], read))
        expected.append(held @ drive)
        drive.append(2 * (1 - expected[-1]))

    loop = ReplayedLoop(continuous("1/s", delay=0.13), 0.1, build_law(controller=discrete(2, 0.1)))
    parts = [slice(first, first + block) for first in range(0, 60, block)]
    output = [loop.advance(np.ones(60)[part], np.zeros(60)[part], lateness[part], compute[part]) for part in parts]
    np.testing.assert_allclose(np.concatenate(output), expected, atol=1e-8)


def test_on_time_it_is_the_prediction():
    plant, controller, hold = continuous("3/(s(s+2))", delay=0.03), discrete("2(z-0.8)/z", 0.1), staircase_hold(-0.5, 4)
    ones, zeros = np.ones(50), np.zeros(50)
    replayed = ReplayedLoop(plant, 0.1, build_law(controller=controller, hold=hold)).advance(ones, ones, zeros, zeros)
    predicted = respond_in_loop(plant, controller, ones, hold=hold, disturbance=ones)
    np.testing.assert_allclose(replayed, predicted.output[:, 0], atol=1e-8)
