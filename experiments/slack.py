"""The host's clock, with the loop's chores done in the slack before a deadline."""

from collections.abc import Callable

from drivers.clocks import HostClock


class SlackClock(HostClock):
    """A chore between a reading and its drive would delay the drive. At the next wait, the drive is already out."""

    def __init__(self) -> None:
        super().__init__()
        self._chore: Callable[[], None] | None = None

    def defer(self, chore: Callable[[], None]) -> None:
        self.catch_up()
        self._chore = chore

    def catch_up(self) -> None:
        chore, self._chore = self._chore, None
        if chore:
            chore()

    def wait_until(self, deadline: float) -> None:
        if self._chore:
            self.catch_up()
        super().wait_until(deadline)
