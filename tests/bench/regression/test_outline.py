import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.regression.outline import outline_of

TIME = np.arange(20_000) / 1000
STEP = 1 - np.exp(-3 * TIME) * np.cos(9 * TIME)
walks = st.tuples(st.integers(0, 2**32), st.integers(1, 400), st.integers(2, 50))


def test_a_short_signal_is_kept_whole():
    signal, other = np.array([[0.0, 3, 1, 2], [1, 1, 1, 5]])
    assert outline_of(signal, 4).deviations(other).tolist() == [1, -2, 0, 3]


def test_a_glitch_between_the_points_is_found_where_it_is():
    outline = outline_of(STEP, 200)
    assert len(outline.indices) == 200
    assert outline.widest < 0.001
    for index in np.setdiff1d([37, 1001, 15_555], outline.indices):
        deviations = outline.deviations(STEP - 0.02 * (np.arange(len(STEP)) == index))
        assert deviations.argmin() == index
        assert deviations[index] == pytest.approx(-0.02, abs=0.001)


def test_a_swing_that_shrinks_between_the_points_is_found():
    swing = np.sin(2 * np.pi * np.arange(1001) / 20)
    assert np.abs(outline_of(swing, 2).deviations(0.7 * swing)).max() == pytest.approx(0.3)


@given(walks)
def test_thinning_never_exaggerates_and_hides_no_more_than_it_says(walk):
    seed, length, most = walk
    random = np.random.default_rng(seed)
    signal = random.normal(size=length).cumsum()
    change = random.normal(size=length) * random.choice([0, 0.1, 5]) * (random.random(length) < 0.2)
    outline = outline_of(signal, most)
    found, true = np.abs(outline.deviations(signal + change)).max(), np.abs(change).max()
    assert len(outline.indices) <= most
    assert true - outline.widest - 1e-9 <= found <= true + 1e-9


def test_a_sample_that_is_no_number_is_a_deviation():
    assert outline_of(STEP, 20).deviations(np.where(TIME == 7.001, np.nan, STEP))[7001] == np.inf
