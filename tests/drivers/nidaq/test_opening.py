"""What the driver finds out, and what it refuses, before anything moves."""

import json
from ctypes.util import find_library
from dataclasses import replace

import numpy as np
import pytest

from drivers.clocks import VirtualClock
from drivers.errors import DeviceError, SettingError
from drivers.nidaq.daq import NiDaq
from drivers.nidaq.discovery import list_cards
from drivers.protocols import AnalogInput, Schedule, Timing, Wiring


@pytest.mark.parametrize(
    ("profile", "model", "timings", "drive"),
    [
        ("pcie-x", "PCIe-6321", ["clocked", "single-point", "software"], 10),
        ("usb-x", "USB-6341", ["clocked", "software"], 10),
        ("usb-6009", "USB-6009", ["software"], 2.5),
    ],
)
async def test_capabilities_come_from_the_card(open_rig, profile, model, timings, drive):
    rig = await open_rig(profile)
    can = rig.daq.capabilities
    assert rig.identity["model"] == model
    assert list(can.shortest_tick) == timings
    assert (can.min_drive, can.max_drive) == (-drive, drive)
    assert can.shortest_tick[Timing.SOFTWARE] >= (1 / 150 if profile == "usb-6009" else 1e-4)
    for timing, tick in can.shortest_tick.items():
        assert (await rig.daq.configure(Schedule(timing, tick), rig.clock)).period == pytest.approx(tick, rel=1e-3)
    await rig.daq.configure(Schedule(Timing.CLOCKED, can.shortest_listening_tick, steps=0), rig.clock)
    assert rig.card.probe()["peak_drive"] == 0
    assert rig.is_safe()
    (listed,) = json.loads(json.dumps(list_cards(rig.card.address)))
    assert (listed["name"], listed["model"], listed["timings"]) == ("Dev1", model, timings)
    assert listed["outputs"] == ["ao0", "ao1"]


def one_input(**options):
    return {"inputs": (AnalogInput("tacho", **{"channel": "ai0"} | options),)}


@pytest.mark.parametrize(
    ("profile", "changes", "key", "message"),
    [
        ("pcie-x", {"device": "Dev2"}, "daq.device", 'no card "Dev2". There is Dev1.'),
        ("pcie-x", {"output": "ao2"}, "daq.output", 'Dev1 has no channel "ao2". It has ao0 and ao1.'),
        ("pcie-x", {"enable": "port9/line0"}, "daq.enable", "It has port0/line0 to port2/line7."),
        ("pcie-x", {"counter": "ctr4"}, "encoder.counter", "It has ctr0, ctr1, ctr2 and ctr3."),
        ("pcie-x", one_input(channel="ai16"), "daq.inputs.tacho.channel", "It has ai0 to ai15."),
        ("pcie-x", one_input(range_volts=12), "daq.inputs.tacho.range", "±10 V"),
        ("pcie-x", one_input(channel="ai8", terminal="differential"), "daq.inputs.tacho.terminal", "rse and nrse"),
        ("pcie-x", {"inputs": (AnalogInput("a", "ai0"), AnalogInput("b", "AI0"))}, "daq.inputs.b.channel", "already"),
        ("pcie-x", {"watchdog_seconds": 60.0}, "daq.watchdog", "34 s"),
        ("pcie-x", {"watchdog_seconds": 1.0, "enable": None}, "daq.enable", "none is wired"),
        ("usb-6009", {"counter": "ctr0"}, "encoder.counter", "no quadrature counter"),
        ("usb-6009", {"watchdog_seconds": 1.0}, "daq.watchdog", "has no watchdog"),
        ("usb-6009", {"safe_volts": -1.0}, "safety.safe_voltage", "0 to 5 V"),
    ],
)
async def test_wrong_wiring_names_its_key_and_leaves_the_card_free(emulate, profile, changes, key, message):
    rig = emulate(profile)
    daq = NiDaq(replace(rig.wiring, **changes))
    with pytest.raises(SettingError) as caught:
        await daq.open()
    assert caught.value.key == key
    assert message in str(caught.value)
    assert rig.card.probe()["tasks"] == []
    await daq.close()
    await daq.close()


async def test_what_the_card_cannot_do_is_refused_before_anything_moves(open_rig):
    rig = await open_rig("usb-6009")
    for schedule, clock, message in [
        (Schedule(Timing.CLOCKED, 1.0), rig.clock, "no clocked timing"),
        (Schedule(Timing.SINGLE_POINT, 1.0), rig.clock, "Use software timing"),
        (Schedule(Timing.SOFTWARE, np.nan), rig.clock, "a period above 0"),
        (Schedule(Timing.SOFTWARE, 0.005), rig.clock, "a tick of 5 ms"),
        (Schedule(Timing.SOFTWARE, 0.024, steps=2, readings=3), rig.clock, "a tick of 4 ms"),
        (Schedule(Timing.CLOCKED, 1e-5, steps=0), rig.clock, "a tick of 0.01 ms"),
        (Schedule(Timing.SOFTWARE, 1.0, ramp=True), rig.clock, "staircase"),
        (Schedule(Timing.SOFTWARE, 1.0), VirtualClock(), "real time"),
    ]:
        with pytest.raises(SettingError, match=message):
            await rig.daq.configure(schedule, clock)
        with pytest.raises(DeviceError, match="must be configured"):
            await rig.daq.start()
    with pytest.raises(DeviceError, match="not running"):
        rig.daq.exchange(np.ones(1), np.empty((1, 2)))
    assert rig.card.probe()["peak_drive"] == 0
    assert rig.is_safe()


@pytest.mark.parametrize("resource", ["ai", "ao0", "ctr0", "port0/line0", "watchdog"])
async def test_another_programs_reservation_is_reported(emulate, resource):
    rig = emulate(watchdog_seconds=1.0)
    rig.card.inject("reserve", resource=resource)
    daq = NiDaq(rig.wiring)
    with pytest.raises(DeviceError, match=r"Another program holds Dev1.*-50103"):
        await daq.open()
    rig.card.inject("clear")
    await daq.open()
    await daq.close()
    assert rig.card.probe()["tasks"] == []


async def test_a_server_that_has_gone_is_named(emulate):
    rig = emulate()
    rig.card.stop()
    with pytest.raises(DeviceError, match=f"{rig.card.address} is out of reach"):
        await NiDaq(rig.wiring).open()
    with pytest.raises(DeviceError, match="out of reach"):
        list_cards(rig.card.address)


@pytest.mark.skipif(bool(find_library("nidaqmx") or find_library("nicaiu")), reason="NI-DAQmx is installed")
async def test_without_the_ni_driver_the_error_says_what_to_install():
    with pytest.raises(DeviceError, match="nidaqmx installdriver"):
        await NiDaq(Wiring()).open()
    with pytest.raises(DeviceError, match="nidaqmx installdriver"):
        list_cards()
