from contextlib import AsyncExitStack, ExitStack
from dataclasses import dataclass, replace
from threading import Lock

import pytest

from drivers.emulators.card.server import CardEmulator
from drivers.nidaq.daq import NiDaq
from drivers.protocols import Clock, Schedule, Wiring
from drivers.simulated.truth import Truth
from drivers.simulated.world import World
from tests.drivers.nidaq.rigs import PLANT, SMALL_WIRING, X_WIRING, SteppedClock


@dataclass
class Emulated:
    card: CardEmulator
    clock: Clock
    wiring: Wiring
    daq: NiDaq = None

    async def start(self, *arguments, **options):
        schedule = await self.daq.configure(Schedule(*arguments, **options), self.clock)
        await self.daq.start()
        return schedule

    def is_safe(self):
        truth = self.card.probe()
        return truth["dac_volts"] == self.wiring.safe_volts and not truth["enabled"]


@pytest.fixture
def emulate():
    """Start a card. Its time passes only by waiting, unless it is given a clock."""
    with ExitStack() as stack:

        def start(profile="pcie-x", clock=None, **changes):
            wiring = replace(SMALL_WIRING if profile == "usb-6009" else X_WIRING, **changes)
            clock = clock or SteppedClock()
            world = World(Truth(PLANT, neutral_volts=wiring.safe_volts))
            card = CardEmulator(world, Lock(), wiring, profile, clock=clock)
            card.start()
            stack.callback(card.stop)
            return Emulated(card, clock, replace(wiring, server=card.address))

        yield start


@pytest.fixture
async def open_rig(emulate):
    """Start a card and open the driver on it."""

    async def close(rig):
        rig.card.inject("clear")
        await rig.daq.close()

    async with AsyncExitStack() as stack:

        async def open_(*arguments, deadline=30.0, **options):
            rig = emulate(*arguments, **options)
            rig.daq = NiDaq(rig.wiring, deadline=deadline)
            stack.push_async_callback(close, rig)
            rig.identity = await rig.daq.open()
            return rig

        yield open_
