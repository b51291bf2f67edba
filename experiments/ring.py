"""The memory between the loop and whoever started it. Neither side takes a lock or makes a system call for it."""

import mmap
from enum import IntEnum

import numpy as np

from drivers.protocols import Array

RING_BYTES = 8 * 2**20
_HEADER_BYTES = 64
_WRITTEN, _TAKEN, STOP, _BEAT = range(4)


class StopCause(IntEnum):
    ASKED = 1
    ORPHANED = 2
    SIGNALLED = 3


class Ring:
    """Rows from one writer to one reader, a flag that stops the loop, and the reader's heartbeat."""

    def __init__(self, memory: mmap.mmap | None = None) -> None:
        memory = memory or mmap.mmap(-1, RING_BYTES)
        self.header = memoryview(memory)[:_HEADER_BYTES].cast("q")
        self._values = np.frombuffer(memory, dtype=float, offset=_HEADER_BYTES)

    def reset(self) -> None:
        for field in (_WRITTEN, _TAKEN, STOP):
            self.header[field] = 0

    @property
    def written(self) -> int:
        return self.header[_WRITTEN]

    @property
    def beats(self) -> int:
        return self.header[_BEAT]

    def beat(self) -> None:
        self.header[_BEAT] += 1

    def stop(self, cause: StopCause) -> None:
        self.header[STOP] = self.header[STOP] or cause

    def put(self, rows: Array) -> bool:
        """Whether there was room. The count moves last, so the reader never sees a row that is half written."""
        slots, written = self._slots(rows.shape[1]), self.header[_WRITTEN]
        if written + len(rows) - self.header[_TAKEN] > len(slots):
            return False
        first = written % len(slots)
        head = min(len(rows), len(slots) - first)
        slots[first : first + head] = rows[:head]
        slots[: len(rows) - head] = rows[head:]
        self.header[_WRITTEN] = written + len(rows)
        return True

    def take(self, width: int) -> Array:
        taken, written = self.header[_TAKEN], self.header[_WRITTEN]
        rows = self._slots(width).take(np.arange(taken, written), axis=0, mode="wrap")
        self.header[_TAKEN] = written
        return rows

    def discard(self) -> None:
        self.header[_TAKEN] = self.header[_WRITTEN]

    def _slots(self, width: int) -> Array:
        return self._values[: len(self._values) // width * width].reshape(-1, width)
