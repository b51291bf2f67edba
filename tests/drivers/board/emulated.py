"""The board's emulator on a rig that the test moves by hand."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from drivers.emulators.serial_board import BoardEmulator
from drivers.protocols import Network
from drivers.simulated.truth import LinearPlant, Truth
from drivers.simulated.world import World

FARADS = 0.1e-6
PAPER = Network.from_parts(100e3, FARADS, 25.4e3, FARADS)
PATIENT = 5.0  # seconds for a count, where a loaded machine must not fail the test


@dataclass
class Bench:
    world: World
    lock: threading.Lock
    emulator: BoardEmulator

    def drive(self, volts, seconds):
        """Hold the DAC, and return the board's output at the end."""
        with self.lock:
            self.world.write_dac(volts)
            self.world.advance_to(self.world.time + seconds)
            return self.world.signal("board")


@contextmanager
def emulated_board():
    """The plant is an integrator of 1000 counts a volt-second."""
    world = World(Truth(LinearPlant(np.zeros((1, 1)), np.array([1000.0]), np.ones(1))))
    lock = threading.Lock()
    emulator = BoardEmulator(world, lock, lambda: None, c1=FARADS, c2=FARADS, units_per_count=1.0)
    emulator.start()
    try:
        yield Bench(world, lock, emulator)
    finally:
        emulator.stop()
