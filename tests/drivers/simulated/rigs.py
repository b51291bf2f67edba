"""Small plants, and ways to run a simulated card, that the simulator's tests share."""

import numpy as np

from drivers.clocks import VirtualClock
from drivers.protocols import Schedule, Timing, Wiring
from drivers.simulated.devices import SimulatedDaq
from drivers.simulated.truth import LinearPlant, Motor

WIRE = LinearPlant(np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0)
INTEGRATOR = LinearPlant(np.zeros((1, 1)), np.ones(1), np.ones(1))


def lag(rate):
    return LinearPlant(np.array([[-rate]]), np.array([abs(rate)]), np.ones(1))


def mass(**more):
    """A motor on which a volt is a torque, and a torque an acceleration."""
    return Motor(resistance=1.0, torque_constant=1.0, back_emf_constant=0.0, inertia=1.0, **more)


def schedule(period, **more):
    return Schedule(Timing.SOFTWARE, period, **more)


async def started(world, plan, wiring=None, clock=None):
    daq = SimulatedDaq(world, wiring or Wiring())
    await daq.open()
    await daq.configure(plan, clock or VirtualClock())
    await daq.start()
    return daq


def exchanged(daq, levels, readings=1, channels=1):
    """Every reading from time zero to the end of the last period, one in a row."""
    rows = np.empty((1 + len(levels) * readings, channels))
    daq.begin(rows[0])
    for row, into in zip(np.array(levels, dtype=float), rows[1:].reshape(-1, readings, channels), strict=True):
        daq.exchange(row, into)
    return rows


async def streamed(daq, levels, block):
    blocks = (levels[start : start + block] for start in range(0, len(levels), block))
    return np.concatenate([readings async for readings in daq.stream(blocks, block)])
