import numpy as np
import pytest
from scipy.signal import chirp, cont2discrete

from sampled.errors import ModelError
from sampled.identification import measure_response
from tests.sampled.identification.rigs import lead, linear, noisy, prbs, record

TIME = np.arange(4000) * 0.01


def errors(measured, numerator, denominator):
    top, bottom, _ = cont2discrete((numerator, denominator), 0.01)
    z = np.exp(0.01j * measured.omega)
    return measured.response * np.polyval(bottom, z) / np.polyval(top[0], z) - 1


@pytest.mark.parametrize("plant", [([1e5], [1, 5, 0]), ([1e5], [1, 0, 0]), ([4e6], [1, 4, 900])])
@pytest.mark.parametrize(
    "drive", [prbs(4000, 2) + 0.3, chirp(TIME, 0.1, 40, 20, "logarithmic"), chirp(TIME, 0, 40, 20)]
)
def test_the_response_is_right_wherever_it_is_coherent(plant, drive):
    measured = measure_response(*record(noisy(linear(*plant)), 0.01, drive), 0.01)
    trusted = measured.coherence > 0.99
    assert measured.omega[trusted].min() < 3
    assert measured.omega[trusted].max() > 50
    assert np.median(abs(errors(measured, *plant)[trusted])) < 0.01
    assert abs(errors(measured, *plant)[trusted]).max() < 0.15


def test_coherence_is_low_where_there_is_only_noise():
    measured = measure_response(prbs(4000, 1), np.random.default_rng(0).normal(size=4000), 0.01)
    assert measured.coherence.mean() < 0.15


def test_the_reference_removes_the_bias_of_a_closed_loop():
    plant, reference = ([2000], [1, 5, 0]), 10 * prbs(60_000, 3)
    run = record(noisy(linear(*plant), noise=10.0), 0.01, reference, lead(0.05, 0.1, 0.01))

    def bias(measured):
        return abs(errors(measured, *plant)[(measured.omega > 2) & (measured.omega < 15)].mean())

    assert bias(measure_response(*run, 0.01, reference=reference)) < 0.06
    assert bias(measure_response(*run, 0.01)) > 0.15


def test_a_step_is_refused():
    with pytest.raises(ModelError, match="chirp or a PRBS"):
        measure_response(np.ones(100), np.arange(100), 0.01)
