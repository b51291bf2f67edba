"""Friction, rails, dead zone and limit, against closed forms and SciPy's integrator with events."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from drivers.protocols import Network
from drivers.simulated.truth import Motor, Shaft, Truth
from drivers.simulated.world import World
from tests.drivers.simulated.rigs import INTEGRATOR, WIRE, exchanged, mass, schedule, started

MOTOR = Motor(2.0, 0.05, 0.04, 2e-4, viscous_friction=1e-4, coulomb_friction=0.01, stiction=0.016)
LEAD = Network((-20.0,), (-100.0,), -5.0)


def driven(truth, *stages):
    """The world after each (volts, until) in turn."""
    world = World(truth)
    for volts, until in stages:
        world.write_dac(volts)
        world.advance_to(until)
    return world


def motion(world):
    return world.signal("output"), world.signal("speed")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("stages", "wanted"),
    [
        ([(1.99, 100)], (0, 0)),  # held by stiction
        ([(3, 2)], (4, 4)),  # slides against Coulomb friction
        ([(3, 2), (1.5, 4)], (13, 5)),  # goes on below the stiction
        ([(3, 2), (0, 600)], (12, 0)),  # coasts to a stop at t = 6
        ([(3, 2), (-1.5, 600)], (7.2, 0)),  # stops, and is not pushed hard enough to turn back
        ([(3, 2), (-3, 5)], (2, -4)),  # turns back at t = 3
    ],
)
def test_a_sliding_mass(stages, wanted, sign):
    world = driven(Truth(mass(coulomb_friction=1.0, stiction=2.0)), *[(sign * volts, end) for volts, end in stages])
    assert motion(world) == pytest.approx(sign * np.array(wanted), rel=1e-11, abs=0)


def test_stiction_is_at_least_the_coulomb_friction():
    assert motion(driven(Truth(mass(coulomb_friction=1.0)), (0.99, 1), (1.0, 600))) == (0, 0)


def test_breakaway_as_the_current_rises():
    world = driven(Truth(mass(inductance=0.1, coulomb_friction=1.0, stiction=2.0)), (3.0, 0.5))
    free = 0.1 * np.log(3)
    assert world.signal("current") == pytest.approx(3 * (1 - np.exp(-5)), rel=1e-12)
    assert world.signal("speed") == pytest.approx(2 * (0.5 - free) + 0.3 * (np.exp(-5) - 1 / 3), rel=1e-11)


def test_the_load_starts_at_its_time():
    assert motion(driven(Truth(mass(load_torque=2.0, load_start=0.3)), (0, 1.3))) == pytest.approx((-1, -2), rel=1e-12)


def test_a_level_and_a_load_at_one_instant_act_together():
    assert motion(driven(Truth(mass(coulomb_friction=0.5, stiction=1.0, load_torque=0.2)), (1.1, 1))) == (0, 0)


def test_a_disabled_amplifier_lets_the_motor_coast():
    world = driven(Truth(mass(coulomb_friction=1.0), amplifier_limit=3.0, dead_zone=0.5), (9, 2))
    world.set_enabled(False)
    world.fit_board(LEAD)
    world.advance_to(10)
    assert (world.enabled, world.signal("current")) == (False, 0)
    assert motion(world) == pytest.approx((12, 0), rel=1e-11)
    world.set_enabled(True)
    world.advance_to(11)
    assert world.enabled
    assert motion(world) == pytest.approx((11, -2), rel=1e-11)


def amplified(truth, volts):
    volts = np.clip(volts, -truth.board_rails, truth.board_rails)
    volts = truth.amplifier_gain * np.sign(volts) * max(abs(volts) - truth.dead_zone, 0)
    return np.clip(volts, -truth.amplifier_limit, truth.amplifier_limit)


@pytest.mark.parametrize("gain", [2.0, -2.0, 0.0])
@pytest.mark.parametrize("rails", [np.inf, 2.0, 0.2])
@pytest.mark.parametrize("limit", [np.inf, 5.0])
@pytest.mark.parametrize("dead_zone", [0.0, 0.5])
def test_the_static_curve(gain, rails, limit, dead_zone):
    truth = Truth(WIRE, amplifier_gain=gain, board_rails=rails, amplifier_limit=limit, dead_zone=dead_zone)
    world = World(truth)
    world.fit_board(Network((), (), 1.0))
    for time, volts in enumerate([9, -9, 0.5, 0.3, -1, 2.5, 9, -0.5, -2, 0], 1):
        world.write_dac(volts)
        world.advance_to(time)
        assert world.signal("output") == pytest.approx(amplified(truth, volts), abs=1e-14)
        assert world.signal("board") == np.clip(volts, -rails, rails)


def test_a_bypassed_board_has_no_rails():
    assert driven(Truth(WIRE, board_rails=1.0), (4, 1)).signal("output") == 4


def test_a_spike_between_two_looks_is_clipped():
    world = World(Truth(INTEGRATOR, board_rails=0.2499))
    world.fit_board(Network((0.0,), (-1e4, -2e4), 1e4))  # a step gives exp(-at) - exp(-2at), which peaks at 0.25
    world.write_dac(1.0)
    world.advance_to(60.0)
    begins, ends = -np.log([0.51, 0.49])
    cut = quad(lambda t: np.exp(-t) - np.exp(-2 * t) - 0.2499, begins, ends)[0]
    assert world.signal("output") == pytest.approx((0.5 - cut) / 1e4, rel=1e-10, abs=0)


def integrated(truth, network, levels, period):
    """Output, speed and current at the end of each period, from the equations of motion."""
    m, shaft = truth.plant, truth.plant.shaft

    def forces(t, x, level):
        lag, angle, speed, amperes, load_angle, load_speed = x
        board = network.gain * (level + (network.poles[0] - network.zeros[0]) * lag) if network else level
        winding = amplified(truth, board) - m.back_emf_constant * speed
        amperes = amperes if m.inductance else winding / m.resistance
        load = m.load_torque * (t >= m.load_start)
        carried = shaft.stiffness * (angle - load_angle) + shaft.damping * (speed - load_speed) if shaft else load
        return m.torque_constant * amperes - m.viscous_friction * speed - carried, winding, amperes, carried - load

    def rates(t, x, level, direction):
        torque, winding, amperes, on_load = forces(t, x, level)
        return [
            network.poles[0] * x[0] + level if network else 0,
            x[2],
            (torque - direction * m.coulomb_friction) / m.inertia if direction else 0,
            (winding - m.resistance * amperes) / m.inductance if m.inductance else 0,
            x[5],
            on_load / shaft.load_inertia if shaft else 0,
        ]

    def change(t, x, level, direction):
        return direction * x[2] + 1e-300 if direction else m.stiction - abs(forces(t, x, level)[0])

    change.terminal, change.direction = True, -1
    options = {"events": change, "rtol": 1e-11, "atol": 1e-13, "max_step": period / 20, "method": "DOP853"}
    x, t, direction, rows = np.zeros(6), 0.0, 0, []
    for k, level in enumerate(levels, 1):
        breaks_free = False
        while t < k * period:
            torque = forces(t, x, level)[0]
            if not direction and (breaks_free or abs(torque) > m.stiction):
                direction = np.sign(torque)
            result = solve_ivp(rates, (t, k * period), x, args=(level, direction), **options)
            t, x, breaks_free = result.t[-1], result.y[:, -1], not direction
            if result.status and direction:
                x[2], direction = 0.0, 0
        rows.append([*(x[4:] if shaft else x[1:3]), forces(t, x, level)[2]])
    return np.array(rows)


@pytest.mark.parametrize(
    ("truth", "network"),
    [
        (Truth(MOTOR), None),
        (Truth(replace(MOTOR, inductance=5e-3, load_torque=0.004, load_start=0.33)), None),
        (Truth(MOTOR, board_rails=4.0, dead_zone=0.3, amplifier_gain=1.5), LEAD),
        (Truth(replace(MOTOR, inductance=5e-3), amplifier_limit=2.0, dead_zone=0.2), LEAD),
        (Truth(replace(MOTOR, shaft=Shaft(2.0, 3e-4, 1e-4), load_torque=0.003), amplifier_limit=1.5), None),
    ],
)
def test_a_motor_that_sticks_slips_and_turns_back(truth, network):
    levels, period = [0.3, 2, -2.5, 0.2, 0, 0.7, 0.1, -1.8, 1.2, 0.5, -0.1, 0, 0], 0.08
    wanted = integrated(truth, network, levels, period)
    world, got = World(truth), []
    world.fit_board(network)
    for k, level in enumerate(levels, 1):
        world.write_dac(level)
        world.advance_to(k * period)
        got.append([*motion(world), world.signal("current")])
    assert wanted[:, 1].min() < 0 < wanted[:, 1].max()
    assert (abs(got - wanted).max(axis=0) < 1e-7 * abs(wanted).max(axis=0)).all()


@pytest.mark.parametrize("seed", range(20))
async def test_the_motion_does_not_depend_on_how_often_it_is_read(seed):
    rng = np.random.default_rng(seed)
    shaft = Shaft(10 ** rng.uniform(0, 2), 2e-4, 1e-3) if seed % 2 else None
    motor = replace(MOTOR, inductance=10 ** rng.uniform(-7, -2), stiction=rng.choice([0, 0.016]), shaft=shaft)
    truth = Truth(motor, delay=rng.uniform(0, 0.1), board_rails=4.0, dead_zone=rng.choice([0, 0.2]))
    levels, runs = rng.normal(0, 1, (30, 2)), []
    for readings in (1, 101):
        world = World(truth)
        world.fit_board(LEAD)
        daq = await started(world, schedule(0.05, readings=readings, ramp=True))
        runs.append(exchanged(daq, levels, readings)[::readings])
    assert abs(runs[0] - runs[1]).max() < 1e-9 * abs(runs[1]).max()


@pytest.mark.parametrize("volts", [0.4, np.nextafter(0.4, 1), np.nextafter(0.4, 0)])
def test_resting_on_a_threshold_does_not_stall_time(volts):
    world = World(Truth(replace(MOTOR, inductance=1e-5, stiction=0.0), board_rails=0.4))
    world.fit_board(Network((), (-77.7,), 77.7))
    world.write_dac(volts)  # in the end exactly at the rails, and at the Coulomb friction
    world.advance_to(600.0)
    assert abs(world.signal("output")) < 1e-9


def test_a_load_that_just_equals_the_friction_does_not_stall_time():
    motor = replace(MOTOR, inductance=1e-7, stiction=0.0, load_torque=0.01, shaft=Shaft(9.6, 7.7e-6, 1e-4))
    world = driven(Truth(motor), (1.0, 0.1), (0.0, 3600.0))
    # The two torques cancel, so viscous friction takes away all speed but what their last bit sustains.
    assert abs(world.signal("speed")) < np.spacing(motor.load_torque) / motor.viscous_friction
