import pytest

from tests.safety.soak import soak


@pytest.mark.slow
def test_a_short_soak_finds_no_fault(folder):
    seen, faults = soak(folder, runs=8, seed=1)
    assert faults == []
    assert seen["killed while driven"] > 0
