"""The board with digital potentiometers and a bypass relay."""

import asyncio

from drivers.board.link import SerialLink
from drivers.board.potentiometers import nearest_settings, network_at
from drivers.errors import DeviceError
from drivers.firmware.commands import BYPASS, NETWORK, parse_setting
from drivers.protocols import Identity, Network


class ProgrammableBoard:
    """A `Board` on a serial line. `c1` and `c2` are the capacitors that are fitted, in farads."""

    def __init__(self, link: SerialLink, c1: float, c2: float) -> None:
        self._link, self._c1, self._c2 = link, c1, c2

    async def open(self) -> Identity:
        return await self._link.open(self)

    async def close(self) -> None:
        await self._link.close(self)

    async def configure(self, wanted: Network | None) -> Network | None:
        if wanted is None:
            return await self._ask_state("BYPASS", (BYPASS,))
        r1, r2 = nearest_settings(wanted, self._c1, self._c2)
        return await self._ask_state(f"SET {r1} {r2}", (NETWORK,))

    async def read_back(self) -> Network | None:
        """What the board is now, changing nothing. After a run, this raises if the board was reset meanwhile."""
        return await self._ask_state("GET", (BYPASS, NETWORK))

    async def _ask_state(self, request: str, expected: tuple[str, ...]) -> Network | None:
        route, settings = await asyncio.to_thread(self._link.ask, request, _parse_state)
        if route not in expected:
            raise DeviceError(
                f"The relays of the board on {self._link.port} read {route!r}, not {' or '.join(map(repr, expected))}. "
                "If the board has been configured, check the relays and their 5 V supply."
            )
        return network_at(settings, self._c1, self._c2) if route == NETWORK else None


def _parse_state(values: list[str]) -> tuple[str, tuple[int, int]]:
    route, r1, r2 = values
    return route, (parse_setting(r1), parse_setting(r2))
