"""A soldered board, known only by its parts."""

from drivers.errors import SettingError
from drivers.protocols import Identity, Network


class FixedBoard:
    """A `Board` that cannot change. `network` is None where the DAC is wired straight to the amplifier."""

    def __init__(self, network: Network | None) -> None:
        self._network = network

    async def open(self) -> Identity:
        return {"driver": "fixed", "wired": "out" if self._network is None else "in"}

    async def close(self) -> None:
        """There is no connection to let go of."""

    async def configure(self, wanted: Network | None) -> Network | None:
        if wanted is None and self._network is not None:
            raise SettingError(
                "The experiment runs without the board, but a soldered board cannot be bypassed. "
                'Wire the DAC straight to the amplifier, and set wired = "bypass".',
                "board.wired",
            )
        if wanted is not None and self._network is None:
            raise SettingError(
                "The experiment needs the board, but this rig has none wired in. "
                'Wire it between the DAC and the amplifier, and set wired = "in".',
                "board.wired",
            )
        return self._network
