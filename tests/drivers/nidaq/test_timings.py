"""Each timing, through the real client, against the exact theory."""

import asyncio
import tracemalloc
from itertools import repeat
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drivers.clocks import HostClock
from drivers.protocols import AnalogInput, Timing
from tests.drivers.nidaq.rigs import (
    COUNT,
    X_VOLTS,
    X_WIRING,
    exact_output,
    exchange_all,
    in_blocks,
    some_levels,
)

PERIOD = 0.6  # long enough for the round trip that a loaded machine measures; it takes no real time
SHAPES = [(1, 1), (2, 3)]


def assert_follows(readings, held, tick, stride):
    """`held` is the level on the pin during each tick, and there is a reading at every `stride`-th."""
    output = exact_output(held, tick)[::stride][: len(readings)]
    assert np.ptp(output) > 1000 * COUNT
    assert_allclose(readings[:, 0], output, rtol=0, atol=COUNT * 0.51)
    assert_allclose(readings[:, 1], output, rtol=0, atol=X_VOLTS * 1.01)  # half a step, scaled by 2
    assert_allclose(readings[:, 2], np.append(0, held)[::stride][: len(readings)], rtol=0, atol=1e-12)


async def stream_all(daq, levels, block):
    return np.concatenate([readings async for readings in daq.stream(in_blocks(levels, block), block)])


@pytest.mark.parametrize(("steps", "readings"), SHAPES)
async def test_clocked_run_is_exact_and_ends_safe(open_rig, steps, readings):
    rig = await open_rig("usb-x")
    schedule = await rig.start(Timing.CLOCKED, 0.0123457, steps, readings)
    tick = round(1e8 * 0.0123457 / schedule.ticks) / 1e8
    assert (schedule.period, schedule.delay) == (pytest.approx(tick * schedule.ticks, rel=1e-12), 0)
    levels = some_levels(257, steps)
    got = await stream_all(rig.daq, levels, 20)
    assert got.shape == (257, readings, 3)
    assert_follows(got.reshape(-1, 3), levels.repeat(schedule.ticks // steps), tick, schedule.ticks // readings)
    assert rig.is_safe()


async def test_clocked_run_in_real_time_is_exact_and_leaves_the_event_loop_free(open_rig):
    rig = await open_rig(clock=HostClock())
    await rig.start(Timing.CLOCKED, 1e-3)
    levels, turns = some_levels(600, 1), 0
    run = asyncio.create_task(stream_all(rig.daq, levels, 600))
    while not run.done():
        await asyncio.sleep(0.001)
        turns += 1
    assert turns > 20
    assert_follows(run.result()[:, 0], levels[:, 0], 1e-3, 1)


@pytest.mark.parametrize(("steps", "readings"), SHAPES)
@pytest.mark.parametrize("timing", [Timing.SINGLE_POINT, Timing.SOFTWARE])
async def test_exchange_is_exact(open_rig, timing, steps, readings):
    rig = await open_rig()
    schedule = await rig.start(timing, PERIOD, steps, readings)
    tick, levels = PERIOD / schedule.ticks, some_levels(6, steps)
    got, lateness = exchange_all(rig.daq, schedule, levels, 3)
    held = levels.repeat(schedule.ticks // steps)
    if timing is Timing.SINGLE_POINT:
        assert schedule.delay == pytest.approx(tick)
        held = np.append(0, held[:-1])
    else:
        assert 0 < schedule.delay < rig.daq.capabilities.shortest_tick[timing]
    assert_follows(got, held, tick, schedule.ticks // readings)
    assert lateness.max() < 1e-6


async def test_single_point_in_real_time_is_exact_until_a_tick_is_late(open_rig):
    rig = await open_rig(clock=HostClock())
    period = max(0.05, 2 * rig.daq.capabilities.shortest_tick[Timing.SINGLE_POINT])
    schedule = await rig.start(Timing.SINGLE_POINT, period)
    levels = some_levels(12, 1)
    got, lateness = await asyncio.to_thread(exchange_all, rig.daq, schedule, levels, 3)
    prompt = np.append(True, np.maximum.accumulate(lateness) < period / 2)
    held = np.append(0, levels[:-1])
    assert_allclose(got[prompt, 0], exact_output(held, schedule.period)[prompt], rtol=0, atol=COUNT * 0.51)


@pytest.mark.parametrize("pause", [1.2, 2.7, 4.0])
async def test_missed_edges_are_reported_and_the_run_keeps_its_time_axis(open_rig, pause):
    rig = await open_rig()
    await rig.start(Timing.SINGLE_POINT, PERIOD)
    rig.daq.begin(np.empty(3))
    start, got, lateness = rig.clock.now(), np.empty((10, 1, 3)), []
    for k in range(10):
        if k == 2:
            rig.clock.skip(pause * PERIOD)
        lateness.append(rig.daq.exchange(np.array([320 * X_VOLTS]), got[k]) / PERIOD)
    assert lateness[2] == pytest.approx(max(1, pause - 1), abs=1e-3)
    assert max(lateness[:2] + lateness[7:]) < 1e-3
    assert rig.clock.now() - start == pytest.approx(10 * PERIOD)
    output = exact_output([0] + [320 * X_VOLTS] * 9, PERIOD)[1:]
    assert_allclose(got[7:, 0, 0], output[7:], rtol=0, atol=COUNT)
    assert_allclose(got[7:, 0, 1], output[7:], rtol=0, atol=X_VOLTS * 1.01)


@pytest.mark.parametrize("pace", [0.9999, 1.0001])
async def test_drift_between_the_clocks_is_not_taken_for_lateness(open_rig, pace):
    rig = await open_rig()
    true = rig.clock
    rig.clock = SimpleNamespace(
        virtual=False, now=lambda: true.now() * pace, wait_until=lambda deadline: true.wait_until(deadline / pace)
    )
    schedule = await rig.start(Timing.SINGLE_POINT, PERIOD)
    _, lateness = exchange_all(rig.daq, schedule, np.zeros((20, 1)), 3)
    assert lateness.max() < 1e-5  # unfollowed, the drift would come to 1.2 ms


async def test_feedback_on_the_usb_6009_about_a_mid_range_safe_voltage(open_rig):
    rig = await open_rig("usb-6009")
    await rig.start(Timing.SOFTWARE, 0.25)
    reading = np.empty((1, 2))
    rig.daq.begin(reading[0])
    for _ in range(25):
        rig.daq.exchange(np.array([0.2 * (3 - reading[0, 0])]), reading)
    assert rig.card.probe()["output"] == pytest.approx(3, abs=5 / 4096 / 0.2)  # one DAC step of drive
    assert reading[0, 1] == pytest.approx(2.5, abs=0.003)
    await rig.daq.make_safe()
    assert rig.is_safe()


async def test_a_card_with_nothing_to_read_still_drives(open_rig):
    rig = await open_rig("usb-6009", inputs=())
    await rig.start(Timing.SOFTWARE, PERIOD)
    rig.daq.begin(np.empty(0))
    rig.daq.exchange(np.array([-1.25]), np.empty((1, 0)))
    assert rig.card.probe()["dac_volts"] == 1.25


@pytest.mark.parametrize("timing", Timing)
@pytest.mark.parametrize(("preset", "units"), [(2**32 - 100, COUNT), (2**31 - 100, COUNT), (100, -COUNT)])
async def test_position_runs_on_through_a_wrap_of_the_counter(open_rig, timing, preset, units):
    rig = await open_rig(inputs=(), units_per_count=units)
    rig.card.inject("counter", count=preset)
    schedule = await rig.start(timing, PERIOD)
    levels = np.full((4, 1), 1.25)
    if timing is Timing.CLOCKED:
        got = (await stream_all(rig.daq, levels, 1))[:, 0]
    else:
        got = exchange_all(rig.daq, schedule, levels, 1)[0][:4]
    held = [0 if timing is Timing.SINGLE_POINT else 1.25, 1.25, 1.25]
    assert_allclose(got[:, 0], exact_output(held, PERIOD), rtol=0, atol=COUNT * 0.51)


@pytest.mark.parametrize(
    ("profile", "inputs", "expected"),
    [("usb-6009", X_WIRING.inputs, [0, 2.5]), ("pcie-x", X_WIRING.inputs, [0, 0, 0]), ("usb-x", (), [0])],
)
async def test_listening_moves_nothing(open_rig, profile, inputs, expected):
    rig = await open_rig(profile, inputs=inputs)
    await rig.start(Timing.CLOCKED, 0.002, steps=0, readings=2)
    assert rig.is_safe()
    got = await stream_all(rig.daq, np.empty((130, 0)), 50)
    assert_allclose(got, np.broadcast_to(expected, (130, 2, len(expected))), atol=1e-12)
    assert rig.card.probe()["peak_drive"] == 0


async def test_inputs_are_scaled_and_keep_their_range(open_rig):
    wired = AnalogInput("pin", "ai3", "drive", scale=-4.0, offset=7.0, range_volts=1.0, terminal="differential")
    rig = await open_rig(counter=None, inputs=(wired,))
    await rig.start(Timing.CLOCKED, 0.01)
    got = await stream_all(rig.daq, np.array([[0.625], [5.0], [0.0]]), 2)
    assert_allclose(got.ravel(), [7, 7 - 4 * 0.625, 7 - 4 * 1.0])


async def test_one_card_serves_one_timing_after_another(open_rig):
    rig = await open_rig(inputs=X_WIRING.inputs[1:], counter=None, watchdog_seconds=5.0)
    for timing in [*Timing, *Timing]:
        schedule = await rig.start(timing, PERIOD)
        levels = np.full((3, 1), 1.25)
        if timing is Timing.CLOCKED:
            got = await stream_all(rig.daq, levels, 2)
        else:
            got, _ = exchange_all(rig.daq, schedule, levels, 1)
        assert (got.flat[0], got.flat[-1]) == (0, 1.25)


async def test_an_endless_stream_draws_little_ahead_and_keeps_nothing(open_rig):
    rig = await open_rig(inputs=())
    await rig.start(Timing.CLOCKED, 0.01)
    drawn, held = [0], []

    def drive():
        for block in repeat(np.zeros((100, 1))):
            drawn[0] += 1
            yield block

    stream = rig.daq.stream(drive(), 100)
    tracemalloc.start()
    try:
        for read in range(1, 13):
            await anext(stream)
            assert drawn[0] - read <= 3
            if read % 6 == 0:
                only_arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
                held.append(sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces(only_arrays).traces))
    finally:
        tracemalloc.stop()
        await stream.aclose()
    assert held[1] <= held[0] + 1600  # two blocks
    assert rig.is_safe()
