import numpy as np
import pytest

from experiments.metrics import Facts, Stretch, Tally
from tests.support import experiment, rig


def tally(readings, *, block, final=1.0, levels=None, start=0.0, period=0.001):
    readings = readings.reshape(len(readings), -1)
    count = len(readings)
    levels = np.zeros((count, 1)) if levels is None else levels[:, None]
    gathered = Tally(Facts(period, count, True, start, final, 0.0))
    for first in range(0, count, block):
        part = slice(first, first + block)
        whole = (
            np.arange(count, dtype=float),
            np.full(count, final),
            levels,
            readings,
            np.zeros(count),
            np.zeros(count),
        )
        gathered.add(Stretch(*(values[part] for values in whole), np.zeros(0)))
    return gathered.values()


@pytest.mark.parametrize("block", [1, 37, 10_000])
@pytest.mark.parametrize("final", [1.0, -250.0])
def test_a_first_order_step_has_the_textbook_times(block, final):
    time = np.maximum(np.arange(1200) * 0.001 - 0.1, 0)
    metrics = tally(final * -np.expm1(-time / 0.1), block=block, final=final, start=0.1)
    assert metrics["rise_time"] == pytest.approx(0.1 * np.log(9), rel=1e-5)
    assert metrics["settling_time"] == pytest.approx(np.ceil(100 * np.log(50)) / 1000)
    assert metrics["overshoot_percent"] == 0


def test_a_second_order_step_has_the_textbook_overshoot():
    time, damped = np.arange(3000) * 0.001, 10 * np.sqrt(1 - 0.3**2)
    output = 1 - np.exp(-3 * time) * (np.cos(damped * time) + 3 / damped * np.sin(damped * time))
    assert tally(output, block=500)["overshoot_percent"] == pytest.approx(100 * np.exp(-3 * np.pi / damped), rel=1e-4)


@pytest.mark.parametrize("block", [1, 7, 100])
def test_ripple_is_the_departure_from_the_line_between_samples(block):
    line = np.arange(200.0).reshape(50, 4)
    assert tally(line, block=block)["ripple"] == 0
    assert tally(line + np.array([0, 3, 0, -3]), block=block)["ripple"] == pytest.approx(np.sqrt(6))


@pytest.mark.parametrize("block", [1, 7, 100])
def test_ringing_counts_from_the_true_peak_wherever_it_comes(block):
    drive = np.r_[0.001, 0, 0, (-0.5) ** np.arange(47)]
    assert tally(np.ones(50), block=block, levels=drive)["ringing_samples"] == 3 + 7


def test_what_never_happens_has_no_value_and_fails_its_limit(run):
    result = run(rig(), experiment(duration=0.05, limits={"settling_time": {"max": "900 ms"}}))
    assert result.metrics["settling_time"] is None
    assert result.checks == [{"metric": "settling_time", "value": None, "min": None, "max": 0.9, "passed": False}]
    assert result.verdict == "fail"


def test_deadbeat_on_a_double_integrator_overshoots_by_half_between_the_samples(run):
    keys = {"period": 1, "duration": 6, "reference": {"amplitude": 1}}
    metrics = run(rig("1/s^2"), experiment("feedforward", **keys), force=True).metrics
    assert (metrics["overshoot_percent"], metrics["overshoot_between_percent"]) == pytest.approx((0, 50), abs=1e-9)


def test_without_limits_there_is_no_verdict(run):
    assert run(rig(), experiment()).verdict is None
