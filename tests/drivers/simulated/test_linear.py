"""An ideal rig against matrix exponentials in 300-bit arithmetic, at instants that are exact fractions."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import arb, arb_mat, ctx
from scipy import signal

from drivers.protocols import Network
from drivers.simulated.plants import linear_part
from drivers.simulated.truth import LinearPlant, Motor, Shaft, Truth
from drivers.simulated.world import World
from tests.drivers.simulated.rigs import INTEGRATOR, WIRE, exchanged, lag, schedule, started

LEAD = Network((-30.0,), (-240.0,), -8.0)


def in_series(network, plant):
    a, b, c, d = signal.zpk2ss(network.zeros, network.poles, network.gain)
    matrix = np.block([[a, np.zeros((len(a), len(plant.b)))], [np.outer(plant.b, c), plant.a]])
    return LinearPlant(matrix, np.r_[b[:, 0], plant.b * d.item()], np.r_[plant.d * c[0], plant.c], plant.d * d.item())


def exact_readings(plant, plan, levels, delay_periods):
    order = len(plant.b)
    rates = np.zeros((order + 2, order + 2))
    rates[:order, :order], rates[:order, order], rates[order, -1] = plant.a, plant.b, 1
    events = [(Fraction(i, plan.readings), 0, 0, 0) for i in range(len(levels) * plan.readings + 1)]
    for k, row in enumerate(levels):
        rise = row[-1] if plan.ramp else 0.0
        for j in range(plan.steps):
            level = row[j] + rise * j / plan.steps
            events.append((k + Fraction(j, plan.steps) + delay_periods, 1, level, rise / plan.period))

    @cache
    def propagator(span):
        return (arb_mat(rates.tolist()) * (arb(plan.period) * span.numerator / span.denominator)).exp().mid()

    z, now, readings = arb_mat(order + 2, 1), Fraction(0), []
    with ctx.workprec(300):
        for time, is_write, level, slope in sorted(events):
            z, now = propagator(time - now) * z, time
            if is_write:
                z[order, 0], z[order + 1, 0] = level, slope
            else:
                readings.append(float((arb_mat([[*plant.c, plant.d, 0.0]]) * z)[0, 0]))
    return np.array(readings)


async def error_of(plant, plan, delay_periods=Fraction(0), network=None, periods=40):
    """The worst error, as a fraction of full scale."""
    levels = np.random.default_rng(0).uniform(-1, 1, (periods, plan.steps + plan.ramp))
    world = World(Truth(plant, delay=float(delay_periods) * plan.period))
    world.fit_board(network)
    got = exchanged(await started(world, plan), levels, plan.readings)[:, 0]
    linear = linear_part(plant) if isinstance(plant, Motor) else plant
    wanted = exact_readings(in_series(network, linear) if network else linear, plan, levels, delay_periods)
    return abs(got - wanted).max() / abs(wanted).max()


def random_plant(rng, order):
    """In companion form, whose entries span dozens of decades."""
    pairs = rng.integers(order // 2 + 1)
    upper = 10 ** rng.uniform(0, 3, pairs) * np.exp(1j * rng.uniform(1.6, 3.1, pairs))
    real = -(10 ** rng.uniform(-1, 4, order - 2 * pairs)) * rng.choice([1, 1, 1, 0, -1e-4], order - 2 * pairs)
    zeros = rng.normal(0, 100, rng.integers(order + 1))
    a, b, c, d = signal.zpk2ss(zeros, np.r_[upper, upper.conj(), real], 10 ** rng.uniform(0, 8))
    return LinearPlant(a, b[:, 0], c[0], d.item())


@pytest.mark.parametrize("seed", range(48))
async def test_random_plants_holds_and_delays(seed):
    rng = np.random.default_rng(seed)
    steps, readings = rng.integers(1, 6, 2).tolist()
    plan = schedule(10 ** rng.uniform(-4, -1), steps=steps, readings=readings, ramp=rng.random() < 0.3)
    delay = Fraction(int(rng.integers(300)), 97) if rng.random() < 0.7 else Fraction(int(rng.integers(4)))
    network = LEAD if rng.random() < 0.5 else None
    assert await error_of(random_plant(rng, 1 + seed % 12), plan, delay, network) < 1e-11


@pytest.mark.parametrize(
    "plant",
    [
        Motor(1.0, 1e-3, 1e-3, 1e-7, inductance=1e-3, units_per_radian=1e5),
        Motor(1.0, 1e-3, 1e-3, 1e-7, inductance=1e-10),
        Motor(2.0, 0.05, 0.05, 1e-7, inductance=1e-4, shaft=Shaft(50.0, 1e-5, 1e-6)),
        LinearPlant(np.array([[0, 1], [0, -5.3]]), np.array([0, 1.35e5]), np.array([1.0, 0])),
        LinearPlant(np.eye(12, k=1) - np.eye(12), np.eye(12)[-1], np.eye(12)[0]),
    ],
)
@pytest.mark.parametrize("period", [1e-6, 1e-2, 1.0])
async def test_stiff_and_badly_scaled_plants(plant, period):
    assert await error_of(plant, schedule(period, steps=2, readings=3), Fraction(5, 7), LEAD) < 1e-12


async def test_a_board_with_complex_poles():
    notch = Network((-1 + 50j, -1 - 50j), (-40 + 30j, -40 - 30j, -300.0), 300.0)
    assert await error_of(lag(5.0), schedule(0.01, readings=2), network=notch) < 1e-12


@pytest.mark.parametrize(("delay", "late"), [(0.0, 1), (0.05, 1), (0.1, 2), (0.3, 4), (0.7, 8), (3 * 0.1, 4)])
async def test_a_reading_comes_before_the_level_that_arrives_with_it(delay, late):
    levels = np.arange(1.0, 13.0)
    daq = await started(World(Truth(WIRE, delay=delay)), schedule(0.1))
    assert exchanged(daq, levels[:, None])[:, 0].tolist() == [0] * late + levels[: 13 - late].tolist()


async def test_a_fractional_delay_is_as_exact_after_many_periods():
    daq = await started(World(Truth(lag(1000.0), delay=0.25e-3 / 3)), schedule(1e-3))
    levels = np.zeros((20_000, 1))
    levels[-2] = 1.0
    last = [block[-1].item() async for block in daq.stream(iter([levels] * 10), len(levels))]
    assert last == pytest.approx([-np.expm1(-(1 - 0.25 / 3))] * 10, abs=1e-14, rel=0)


def test_irregular_times_and_minutes():
    world = World(Truth(INTEGRATOR, delay=0.4))
    rng = np.random.default_rng(1)
    times, volts = np.cumsum(rng.exponential(1e-3, 2000)), rng.normal(size=2000)
    for time, level in zip(times, volts, strict=True):
        world.advance_to(time)
        world.write_dac(level)
    world.advance_to(600.0)
    world.advance_to(1.0)
    assert world.time == 600.0
    assert world.signal("output") == pytest.approx(volts @ np.diff(times + 0.4, append=600.0), rel=1e-12)
    assert world.signal("speed") == volts[-1]


@pytest.mark.parametrize("limit", [np.inf, 5.0])
def test_an_unstable_plant_rests_until_it_is_touched_and_then_overflows_quietly(limit):
    world = World(Truth(lag(-1e4), amplifier_limit=limit))
    world.advance_to(60.0)
    assert world.signal("output") == 0
    world.write_dac(1.0)
    world.advance_to(1e9)
    assert not np.isfinite(world.signal("output"))
    assert world.dac_volts == 1.0


@pytest.mark.parametrize("inductance", [0.0, 2e-3])
@pytest.mark.parametrize("shaft", [None, Shaft(3.0, 4e-4, 1e-3)])
def test_a_motor_has_the_textbook_transfer_function(inductance, shaft):
    plant = linear_part(Motor(2.0, 0.05, 0.04, 2e-4, inductance, 1e-4, shaft=shaft, units_per_radian=300.0))
    s = 7 + 40j
    coupling = shaft.stiffness + shaft.damping * s if shaft else 1.0
    load = shaft.load_inertia * s**2 if shaft else 0.0
    follows = coupling / (load + coupling)
    mechanics = 2e-4 * s**2 + 1e-4 * s + load * follows
    wanted = 300 * follows * 0.05 / ((2 + inductance * s) * mechanics + 0.05 * 0.04 * s)
    assert plant.c @ np.linalg.solve(s * np.eye(len(plant.b)) - plant.a, plant.b) == pytest.approx(wanted, rel=1e-12)
