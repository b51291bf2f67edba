"""What a soldered board and the potentiometers can be."""

import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.board.fixed import FixedBoard
from drivers.board.potentiometers import nearest_network
from drivers.errors import SettingError
from drivers.protocols import Network
from tests.drivers.board.emulated import FARADS, PAPER

seeded = settings(derandomize=True, deadline=None)


async def test_a_fixed_board_reads_back_its_own_network():
    assert await FixedBoard(PAPER).configure(Network((-1,), (-2,), 1)) == PAPER
    assert await FixedBoard(None).configure(None) is None


async def test_a_fixed_board_refuses_what_it_is_not_wired_for():
    with pytest.raises(SettingError, match="cannot be bypassed"):
        await FixedBoard(PAPER).configure(None)
    with pytest.raises(SettingError, match="none wired in"):
        await FixedBoard(None).configure(PAPER)


def test_the_papers_network_is_met_to_a_hundredth_of_a_percent():
    network = nearest_network(Network(PAPER.zeros, PAPER.poles, 7.0), FARADS, FARADS)
    assert (*network.zeros, *network.poles, network.gain) == pytest.approx((-100, -1e7 / 25400, -1), rel=1e-4)


@seeded
@given(st.floats(5e3, 200e3), st.floats(5e3, 200e3))
def test_each_resistor_is_within_half_a_step(r1, r2):
    c1, c2 = 220e-9, 47e-9
    network = nearest_network(Network.from_parts(r1, c1, r2, c2), c1, c2)
    assert (-1 / (network.zeros[0] * c1), -1 / (network.poles[0] * c2)) == pytest.approx((r1, r2), abs=48.83)
    assert network.gain == -c1 / c2
    assert nearest_network(network, c1, c2) == network


@seeded
@given(st.floats(1e-3, 48) | st.floats(2030, 1e8))
def test_the_capacitor_that_an_error_names_fits(rate):
    wanted = Network((-100,), (-rate,), -1)
    with pytest.raises(SettingError, match=r"from -2004 to -48\.829 rad/s with C2 = 0\.1 µF") as refusal:
        nearest_network(wanted, FARADS, FARADS)
    assert refusal.value.key == "board.c2"
    farads = float(re.search(r"Fit (\S+) µF as C2", str(refusal.value))[1]) * 1e-6
    assert nearest_network(wanted, FARADS, farads).poles[0] == pytest.approx(-rate, rel=0.005)


@pytest.mark.parametrize("zeros", [(), (-100, -200), (0,), (5,), (-100 + 1j,), (math.nan,), (-math.inf,), (-5e-324,)])
def test_what_no_setting_gives_is_refused_with_the_reach(zeros):
    with pytest.raises(SettingError, match="from -2004 to"):
        nearest_network(Network(zeros, (-400,), 1), FARADS, FARADS)


@pytest.mark.parametrize("farads", [0, -1e-7, math.nan, math.inf])
def test_a_capacitor_is_positive(farads):
    with pytest.raises(SettingError, match="C1 must be a positive"):
        nearest_network(PAPER, farads, FARADS)
