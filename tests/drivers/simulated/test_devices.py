"""The twins, through the protocols."""

import asyncio
import subprocess
import sys
from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest

from drivers.clocks import HostClock, VirtualClock
from drivers.errors import DeviceError, SettingError
from drivers.protocols import AnalogInput, Network, Timing, Wiring
from drivers.simulated.devices import SimulatedBoard, SimulatedDaq, SimulatedEncoder
from drivers.simulated.truth import Converter, Truth
from drivers.simulated.world import World
from tests.drivers.simulated.rigs import INTEGRATOR, WIRE, exchanged, lag, mass, schedule, started, streamed

PIN = AnalogInput("pin", "ai0", "drive")
TACHO = AnalogInput("tacho", "ai1", "speed", scale=3.0, offset=0.5)
NOISY = Truth(
    mass(coulomb_friction=0.1),
    dac=Converter(12, -10, 10, noise=0.01),
    adc=Converter(16, -10, 10, noise=0.01),
    delay=0.123,
    encoder_noise=0.3,
)


class LateClock(VirtualClock):
    """A real clock that overshoots the deadlines, in turn, by the given seconds."""

    virtual = False

    def __init__(self, *lateness):
        super().__init__()
        self._lateness = iter(lateness)

    def wait_until(self, deadline):
        super().wait_until(deadline + next(self._lateness, 0.0))


def test_capabilities():
    can = SimulatedDaq(World(Truth(WIRE, dac=Converter(12, 0, 5))), Wiring(safe_volts=2.0)).capabilities
    assert list(can.shortest_tick.items()) == [(Timing.SOFTWARE, 0), (Timing.CLOCKED, 0)]
    assert (can.min_drive, can.max_drive, can.ramps) == (-2, 3, True)


async def test_a_reading_is_the_position_and_then_each_input_in_its_unit():
    wiring = Wiring(inputs=(replace(PIN, scale=2.0, offset=1.0), TACHO), units_per_count=-0.3, safe_volts=2.5)
    daq = await started(World(Truth(mass(), whole_counts=True, neutral_volts=2.5)), schedule(1.0), wiring)
    assert exchanged(daq, [[2.0]], channels=3) == pytest.approx(np.array([[0, 6, 0], [0.9, 10, 2]]))


async def test_a_card_with_nothing_to_read_still_drives():
    world = World(Truth(INTEGRATOR))
    daq = await started(world, schedule(0.5), Wiring(counter=None))
    daq.begin(np.empty(0))
    daq.exchange(np.array([3.0]), np.empty((1, 0)))
    assert world.signal("output") == 1.5


async def test_arrays_of_any_layout_and_type():
    daq = await started(World(Truth(WIRE)), schedule(1.0, steps=2, readings=2))
    store = np.zeros((4, 3))
    daq.begin(store[0, :1])
    daq.exchange(np.array([1, 9, 2])[::2], store[1::2, 1:2])
    assert store[:, 1].tolist() == [0, 1, 0, 2]


@pytest.mark.parametrize("block", [1, 7, 50])
async def test_a_stream_has_the_bits_of_exchanges_whatever_the_block(block):
    plan, wiring = schedule(0.1, steps=2, readings=3), Wiring(inputs=(PIN, TACHO))
    levels = np.random.default_rng(0).normal(size=(50, 2))
    wanted = exchanged(await started(World(NOISY), plan, wiring), levels, 3, 3)
    got = await streamed(await started(World(NOISY), replace(plan, timing=Timing.CLOCKED), wiring), levels, block)
    assert got.shape == (50, 3, 3)
    assert got.tobytes() == wanted[:-1].tobytes()


async def test_the_virtual_clock_and_the_world_move_together_over_two_runs():
    world, clock = World(Truth(INTEGRATOR, delay=0.25)), VirtualClock()
    clock.wait_until(100.0)
    daq = await started(world, schedule(0.1), clock=clock)
    exchanged(daq, np.ones((10, 1)))
    assert (clock.now(), world.time) == pytest.approx((101, 1))
    await daq.make_safe()
    clock.wait_until(101.1)
    await daq.configure(schedule(0.03), clock)
    await daq.start()
    second = await streamed(daq, np.zeros((10, 1)), 4)
    assert (clock.now(), world.time) == pytest.approx((101.4, 1.4))
    assert second.ravel() == pytest.approx(np.minimum(0.03 * np.arange(10), 0.15))  # what the delay still held


async def test_making_safe_often_loses_no_delayed_level():
    daq = await started(World(Truth(WIRE, delay=3.0)), schedule(1.0))
    for _ in range(40):
        await daq.make_safe()
        await daq.start()
        assert exchanged(daq, np.arange(1.0, 6)[:, None])[4:, 0].tolist() == [1, 2]


async def test_safe_after_open_and_after_a_run():
    world = World(Truth(INTEGRATOR))
    daq = SimulatedDaq(world, Wiring(safe_volts=2.5))
    await daq.open()
    await daq.configure(schedule(0.1, ramp=True), VirtualClock())
    assert (world.dac_volts, world.enabled) == (2.5, False)
    await daq.start()
    exchanged(daq, [[1.0, 0.5]])
    assert (world.dac_volts, world.enabled) == (4.0, True)
    await daq.close()
    await daq.close()
    world.advance_to(9.0)
    assert (world.dac_volts, world.enabled) == (2.5, False)
    with pytest.raises(DeviceError, match="not running"):
        daq.exchange(np.ones(2), np.empty((1, 1)))


async def test_a_ramp_stays_within_the_range():
    daq = await started(World(Truth(WIRE, dac=Converter(None, -5, 5))), schedule(1.0, readings=2, ramp=True))
    assert exchanged(daq, [[4.0, 3.0]], 2).max() == 5


async def test_a_late_tick_holds_the_level_for_longer():
    daq = await started(World(Truth(INTEGRATOR)), schedule(1.0), clock=LateClock(0.25))
    reading = np.empty((1, 1))
    daq.begin(reading[0])
    assert (daq.exchange(np.array([2.0]), reading), reading.item()) == (0.25, 2.5)
    assert (daq.exchange(np.array([-2.0]), reading), reading.item()) == (0.0, 1.0)


@pytest.mark.parametrize("ramp", [False, True])
async def test_a_punctual_real_clock_gives_what_the_virtual_one_does(ramp):
    plan, levels = schedule(0.1, steps=3, readings=2, ramp=ramp), np.random.default_rng(0).normal(size=(20, 3 + ramp))
    real, virtual = [
        exchanged(await started(World(Truth(lag(5.0), delay=0.07)), plan, clock=clock), levels, 2)
        for clock in (LateClock(), VirtualClock())
    ]
    assert real == pytest.approx(virtual, abs=1e-12)


async def test_a_stop_within_a_period_is_final():
    world, clock = World(Truth(WIRE)), LateClock()
    daq = await started(world, schedule(1.0, steps=2), clock=clock)
    loop = asyncio.get_running_loop()
    clock.wait_until = lambda _: asyncio.run_coroutine_threadsafe(daq.make_safe(), loop).result()
    with pytest.raises(DeviceError, match="made safe"):
        await asyncio.to_thread(exchanged, daq, [[1.0, 2.0]])
    assert world.dac_volts == 0


async def test_a_stream_in_real_time_is_exact_takes_its_time_and_lets_others_run():
    plan, levels, clock = schedule(0.01), np.ones((20, 1)), HostClock()
    wanted = await streamed(await started(World(NOISY), plan), levels, 20)
    world = World(NOISY)
    daq = await started(world, plan, clock=clock)
    began, turns = clock.now(), 0
    task = asyncio.create_task(streamed(daq, levels, 20))
    while not task.done():
        turns += 1
        await asyncio.sleep(0)
    assert clock.now() - began >= 0.2
    assert turns > 2
    assert (task.result() == wanted).all()
    assert abs(world.dac_volts) < 0.1


@pytest.mark.parametrize("clock", [VirtualClock, HostClock])
async def test_listening(clock):
    world = World(Truth(mass(load_torque=-2.0)))
    daq = await started(world, schedule(0.002, steps=0, readings=2), Wiring(inputs=(PIN,)), clock())
    got = (await streamed(daq, np.empty((5, 0)), 2)).reshape(10, 2)
    assert got == pytest.approx(np.c_[(1e-3 * np.arange(10)) ** 2, np.zeros(10)])
    assert not world.enabled


@pytest.mark.parametrize("clock", [VirtualClock, HostClock])
@pytest.mark.parametrize("blocks", [0, 2])
async def test_making_safe_ends_a_stream(clock, blocks):
    world = World(Truth(WIRE))
    daq = await started(world, schedule(0.001), clock=clock())
    stream = daq.stream(repeat(np.ones((3, 1))), 3)
    for _ in range(blocks):
        await anext(stream)
    await daq.make_safe()
    assert [block async for block in stream] == []
    assert world.dac_volts == 0


async def test_a_stream_that_fails_ends_on_the_safe_voltage():
    world = World(Truth(WIRE))
    daq = await started(world, schedule(0.1))
    with pytest.raises(DeviceError, match=r"shape \(periods, 1\)"):
        _ = [block async for block in daq.stream(iter([np.ones((3, 1)), np.ones((3, 2))]), 3)]
    assert (world.time, world.dac_volts) == pytest.approx((0.3, 0))


async def test_calls_out_of_order_and_settings_out_of_reach_are_refused():
    world = World(Truth(WIRE, dac=Converter(None, 0, 5)))
    with pytest.raises(SettingError, match="safe voltage"):
        await SimulatedDaq(world, Wiring(safe_volts=-1.0)).open()
    daq = SimulatedDaq(world, Wiring())
    with pytest.raises(DeviceError, match="configured"):
        await daq.start()
    for plan in (schedule(0.0), schedule(1.0, readings=0), replace(schedule(1.0), timing=Timing.SINGLE_POINT)):
        with pytest.raises(SettingError):
            await daq.configure(plan, VirtualClock())
    daq = await started(world, schedule(1.0))
    with pytest.raises(DeviceError, match="begin"):
        daq.exchange(np.ones(1), np.empty((1, 1)))
    with pytest.raises(DeviceError, match="running"):
        await daq.configure(schedule(1.0), VirtualClock())


async def test_the_encoder_counts_whole_counts_until_the_plant_runs_away():
    world = World(Truth(lag(-1.0)))
    encoder = SimulatedEncoder(world, -0.01)
    await encoder.open()
    world.write_dac(1.0)
    world.advance_to(1.0)
    assert encoder.count() == -172
    world.advance_to(1e4)
    with pytest.raises(DeviceError, match="run away"):
        encoder.count()


async def test_the_board_reads_back_its_nominal_parts():
    world = World(Truth(WIRE, board_tolerance=0.05))
    board = SimulatedBoard(world, lambda wanted: replace(wanted, gain=round(wanted.gain)))
    assert await board.configure(Network((-10.0,), (-10.0,), -2.2)) == Network((-10.0,), (-10.0,), -2)
    world.write_dac(1.0)
    world.advance_to(9.0)
    assert 1e-6 < abs(world.signal("output") / -2 - 1) < 0.11
    assert await board.configure(None) is None
    assert world.signal("output") == 1


NOTHING_LOADS_LATE = """
import asyncio, sys
from numba.core import event
from drivers.clocks import HostClock, VirtualClock
from drivers.simulated.truth import Truth
from drivers.simulated.world import World
from tests.drivers.simulated.rigs import exchanged, mass, schedule, started

for clock in VirtualClock(), HostClock():
    daq = asyncio.run(started(World(Truth(mass(stiction=0.1))), schedule(1e-3), clock=clock))
    with event.install_recorder("numba:compiler_lock") as compiling:
        exchanged(daq, [[1.0]])
        asyncio.run(daq.make_safe())
    assert not compiling.buffer
assert "sampled" not in sys.modules
"""


def test_nothing_is_compiled_or_loaded_after_configure(request):
    subprocess.run([sys.executable, "-c", NOTHING_LOADS_LATE], cwd=request.config.rootpath, check=True)
