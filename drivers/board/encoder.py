"""The board's quadrature counter, for a card that has none."""

from drivers.board.link import SerialLink
from drivers.errors import SettingError
from drivers.firmware.commands import COUNTER_SIZE
from drivers.protocols import Identity


class SerialEncoder:
    """An `Encoder` on a serial line.

    The motor keeps its last voltage while `count` waits, so that call gives up after `timeout` seconds in all.
    """

    def __init__(self, link: SerialLink, *, timeout: float = 0.1) -> None:
        self._link, self._timeout = link, timeout
        self._count = 0

    async def open(self) -> Identity:
        try:
            return await self._link.open(self)
        except SettingError as error:
            raise SettingError(str(error), "encoder.port") from error

    async def close(self) -> None:
        await self._link.close(self)

    def count(self) -> int:
        register = self._link.ask("COUNT", _parse_register, self._timeout)
        half = COUNTER_SIZE // 2
        self._count += (register - self._count + half) % COUNTER_SIZE - half
        return self._count


def _parse_register(values: list[str]) -> int:
    (digits,) = values
    return int(digits, 16)
