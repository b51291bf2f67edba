"""Four AD5293s in a daisy chain, of which each pair in series is one of the board's resistors."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

CHIPS = 4
WORDS = ">4H"

# AD5293 data sheet: a word is two zeros, four bits of command and ten of data.
NOTHING = 0x0000
WRITE_WIPER = 0x0400
READ_WIPER = 0x0800
WRITE_CONTROL = 0x1800
READ_CONTROL = 0x1C00
DATA = 0x03FF
CONTROL_BITS = 0x006
UNLOCKED = 0x002  # the wiper may move, and the 1 % calibration is on


class Potentiometers:
    """`transfer` clocks bytes through the chain within one low pulse of SYNC, and returns those that came out."""

    def __init__(self, transfer: "Callable[[bytes], bytes]") -> None:
        self._transfer = transfer

    def write(self, resistor: int, setting: int) -> None:
        # Equal shares keep both chips away from their lowest codes, which the 1 % tolerance does not cover.
        words = [NOTHING] * CHIPS
        words[2 * resistor] = WRITE_WIPER | setting // 2
        words[2 * resistor + 1] = WRITE_WIPER | (setting + 1) // 2
        self._unlock()
        self._send(words)

    def read(self, resistor: int) -> int:
        # A broken chain reads all ones or all zeros, which are valid codes. It never reads as unlocked.
        self._unlock()
        if any(control & CONTROL_BITS != UNLOCKED for control in self._fetch(READ_CONTROL)):
            raise OSError("a potentiometer does not answer")
        return sum(self._fetch(READ_WIPER)[2 * resistor : 2 * resistor + 2])

    def _unlock(self) -> None:
        self._send([WRITE_CONTROL | UNLOCKED] * CHIPS)

    def _fetch(self, command: int) -> list[int]:
        self._send([command] * CHIPS)
        return [word & DATA for word in self._send([NOTHING] * CHIPS)]

    def _send(self, words: list[int]) -> list[int]:
        """The first word belongs to the chip that is farthest along the chain, both ways."""
        return list(struct.unpack(WORDS, self._transfer(struct.pack(WORDS, *words))))
