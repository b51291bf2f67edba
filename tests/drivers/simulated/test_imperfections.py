"""Converters, the encoder and the board's parts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from drivers.errors import SettingError
from drivers.protocols import AnalogInput, Network
from drivers.simulated.truth import Converter, LinearPlant, Shaft, Truth
from drivers.simulated.world import World
from tests.drivers.simulated.rigs import INTEGRATOR, WIRE, mass

OUTPUT = AnalogInput("y", "ai0", "output")
LEAD = Network.from_parts(1e4, 1e-6, 1e4, 1e-7)


def holding(volts, plant=WIRE, **truth):
    world = World(Truth(plant, **truth))
    world.write_dac(volts)
    world.advance_to(1.0)
    return world


@pytest.mark.parametrize(("volts", "pin"), [(0, 0), (0.6, 0), (0.7, 1.25), (-3, -2.5), (10, 8.75), (-99, -10)])
def test_bits_and_range(volts, pin):
    converter = Converter(4, -10, 10)
    world = holding(volts, dac=replace(converter, offset=0.25))
    assert world.dac_volts == world.signal("drive") == world.signal("output") == pin + 0.25
    assert holding(volts - 0.25, adc=replace(converter, offset=0.25)).read_adc(OUTPUT) == pin


def test_the_codes_of_the_adc_span_the_chosen_range():
    narrow = replace(OUTPUT, range_volts=1.0)
    assert holding(0.3, adc=Converter(4, -10, 10)).read_adc(narrow) == 0.25
    assert holding(3.0, adc=Converter(4, -10, 10)).read_adc(narrow) == 0.875
    assert holding(-3.0).read_adc(narrow) == -1.0


@pytest.mark.parametrize(
    ("signal", "volts"), [("output", 0.125), ("speed", 0.5), ("current", 0.5), ("drive", 3), ("board", 3), ("none", 0)]
)
def test_what_is_on_the_pin(signal, volts):
    assert holding(3.0, mass()).read_adc(AnalogInput("x", "ai0", signal, scale=4, offset=1)) == pytest.approx(volts)


def test_the_pin_is_ahead_of_the_delay():
    world = holding(2.0, delay=1.5)
    assert (world.dac_volts, world.signal("board")) == (2, 0)


def test_the_rig_rests_at_the_neutral_voltage():
    world = World(Truth(INTEGRATOR, neutral_volts=2.5))
    world.advance_to(1.0)
    assert (world.dac_volts, world.signal("output")) == (2.5, 0)
    assert holding(2.0, INTEGRATOR, neutral_volts=2.5).signal("output") == -0.5


def noise_of(seed, count):
    world = World(Truth(INTEGRATOR, seed, Converter(noise=0.1), Converter(noise=0.2), encoder_noise=3.0))
    rows = []
    for _ in range(count):
        world.write_dac(0.0)
        rows.append([world.dac_volts / 0.1, world.read_adc(OUTPUT) / 0.2, world.counts(1.0) / 3])
    return np.array(rows)


def test_noise_is_white_gaussian_and_independent():
    noise = noise_of(0, 5000)
    assert (stats.kstest(noise, "norm").pvalue > 1e-3).all()
    assert np.corrcoef(np.c_[noise[1:], noise[:-1]].T) == pytest.approx(np.eye(6), abs=0.06)


def test_noise_comes_from_the_seed():
    assert (noise_of(7, 10) == noise_of(7, 10)).all()
    assert not np.isin(noise_of(7, 10), noise_of(8, 10)).any()


@pytest.mark.parametrize(("angle", "counts"), [(0.24, 0), (-0.24, 0), (0.26, 1), (-0.26, -1), (5.1, 10)])
def test_whole_counts(angle, counts):
    assert holding(angle, whole_counts=True).counts(0.5) == counts
    assert holding(angle, whole_counts=True).counts(-0.5) == -counts
    assert holding(angle).counts(0.5) == 2 * angle


@pytest.mark.parametrize("gain", [-1.0, 0.0])
def test_a_reversed_or_dead_encoder(gain):
    assert holding(3.0, encoder_gain=gain).counts(1.0) == 3 * gain


def test_the_board_is_built_from_parts_within_their_tolerance():
    boards = [World(Truth(WIRE, seed, board_tolerance=0.05)).fit_board(LEAD) for seed in range(30)]
    stretches = np.array([[-100 / board.zeros[0], -1000 / board.poles[0]] for board in boards])
    gains = np.array([board.gain / LEAD.gain for board in boards])
    assert 0.95**2 < stretches.min() < 0.96 < 1.04 < stretches.max() < 1.05**2
    for ratio in (gains, gains / stretches[:, 0] * stretches[:, 1]):  # C1/C2 and R2/R1
        assert 0.95 / 1.05 < ratio.min() < 0.97 < 1.03 < ratio.max() < 1.05 / 0.95


def test_the_board_that_is_returned_is_the_one_that_acts():
    world = World(Truth(WIRE, board_tolerance=0.1))
    board = world.fit_board(LEAD)
    assert world.fit_board(None) is None
    assert world.fit_board(LEAD) == board != LEAD
    world.write_dac(1.0)
    world.advance_to(1e-3)
    ratio = board.zeros[0] / board.poles[0]
    assert world.signal("board") == pytest.approx(board.gain * (ratio + (1 - ratio) * np.exp(board.poles[0] * 1e-3)))


def test_a_complex_pair_stays_a_pair():
    poles = World(Truth(WIRE, board_tolerance=0.1)).fit_board(Network((), (-1 + 2j, -5, -1 - 2j), 1.0)).poles
    assert poles[0] == poles[2].conjugate() != -1 + 2j


@pytest.mark.parametrize(("inverts", "gains"), [(None, [2, -2]), (True, [-2, -2]), (False, [2, 2])])
def test_inversion(inverts, gains):
    world = World(Truth(WIRE, board_inverts=inverts))
    assert [world.fit_board(Network((), (), gain)).gain for gain in (2.0, -2.0)] == gains


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (Truth(WIRE, delay=-1.0), "delay"),
        (Truth(WIRE, dac=Converter(12)), "needs a range"),
        (Truth(WIRE, dac=Converter(None, 1, -1)), "empty"),
        (Truth(replace(mass(), inertia=0.0)), "inertia"),
        (Truth(replace(mass(), resistance=0.0)), "resistance"),
        (Truth(mass(shaft=Shaft(1.0, 0.0))), "load inertia"),
        (Truth(mass(viscous_friction=np.nan)), "finite"),
        (Truth(LinearPlant(np.array([[np.inf]]), np.ones(1), np.ones(1))), "finite"),
    ],
)
def test_an_impossible_rig_is_refused(truth, words):
    with pytest.raises(SettingError, match=words):
        World(truth)


@pytest.mark.parametrize("network", [Network((-1.0,), (), 1.0), Network((), (np.nan,), 1.0)])
def test_an_impossible_board_is_refused_and_the_old_one_stays(network):
    world = holding(1.0)
    with pytest.raises(SettingError, match="board"):
        world.fit_board(network)
    assert world.signal("output") == 1.0
