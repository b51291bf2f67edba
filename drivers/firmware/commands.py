"""What the board answers to each request. Every command may be repeated without harm, so a host may simply retry.

request: SEQUENCE COMMAND ARGUMENT...
reply:   SEQUENCE BOOT COMMAND VALUE...   or   SEQUENCE BOOT ERROR REASON
"""

from drivers.firmware.frames import REPLY, REQUEST, FrameReader, frame

PRODUCT = "hilbench-board"
VERSION = "1"
MAX_SETTING = 2046  # two potentiometers of 1024 positions
COUNTER_SIZE = 1 << 32
NO_SEQUENCE = "0000"  # answers a request that could not be read

# What the relays give the amplifier. The network inverts and the bypass does not, so a board that fell back to
# the bypass on a reset would turn a loop's feedback positive. It falls back to OFF.
OFF = "off"
BYPASS = "bypass"
NETWORK = "network"

TYPE_CHECKING = False  # MicroPython has no `typing`, and never evaluates an annotation
if TYPE_CHECKING:
    from typing import Protocol

    class Hardware(Protocol):
        """The board's parts. One that does not answer raises OSError."""

        model: str
        serial_number: str

        def write_setting(self, resistor: int, setting: int) -> None:
            """`resistor` is 0 for R1 and 1 for R2."""

        def read_setting(self, resistor: int) -> int: ...

        def write_route(self, route: str) -> None: ...

        def read_route(self) -> str: ...

        def read_count(self) -> int: ...


class Responder:
    """The board's end of the line. `boot` is eight hex digits that differ after each reset."""

    def __init__(self, hardware: "Hardware", boot: str) -> None:
        self._hardware = hardware
        self._boot = boot
        self._reader = FrameReader(REQUEST)

    def feed(self, data: bytes) -> bytes:
        """Act on the requests that `data` completes, and return their replies."""
        return b"".join([self._reply(words) for words in self._reader.feed(data)])

    def _reply(self, words: list[str] | None) -> bytes:
        if words is None or len(words) < 2 or not _is_sequence(words[0]):
            sequence, answer = NO_SEQUENCE, ["ERROR", "damaged"]
        else:
            sequence, answer = words[0], self._answer(words[1], words[2:])
        return frame(REPLY, [sequence, self._boot] + answer)  # noqa: RUF005 (MicroPython cannot unpack in a list)

    def _answer(self, command: str, arguments: list[str]) -> list[str]:
        try:
            return [command] + self._perform(command, arguments)  # noqa: RUF005
        except ValueError:
            return ["ERROR", "request"]
        except OSError:
            self._hardware.write_route(OFF)
            return ["ERROR", "potentiometer"]

    def _perform(self, command: str, arguments: list[str]) -> list[str]:
        hardware = self._hardware
        if len(arguments) != (2 if command == "SET" else 0):
            raise ValueError
        if command == "COUNT":
            return [f"{hardware.read_count() % COUNTER_SIZE:08x}"]
        if command == "ID":
            return [PRODUCT, VERSION, hardware.model, hardware.serial_number]
        if command == "SET":
            for resistor, setting in enumerate([parse_setting(word) for word in arguments]):
                hardware.write_setting(resistor, setting)
            hardware.write_route(NETWORK)
        elif command == "BYPASS":
            hardware.write_route(BYPASS)
        elif command != "GET":
            raise ValueError
        return [hardware.read_route(), str(hardware.read_setting(0)), str(hardware.read_setting(1))]


def _is_sequence(word: str) -> bool:
    return len(word) == len(NO_SEQUENCE) and not word.strip("0123456789abcdef")


def parse_setting(word: str) -> int:
    """A resistor's setting from its decimal digits, or a ValueError."""
    if not word.isdigit() or int(word) > MAX_SETTING:
        raise ValueError(word)
    return int(word)
