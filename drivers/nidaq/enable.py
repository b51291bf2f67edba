"""The amplifier's enable line, and the watchdog that guards it."""

from contextlib import suppress
from math import inf
from threading import Event, Lock

from nidaqmx import Task
from nidaqmx.constants import Level
from nidaqmx.errors import DaqError
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from nidaqmx.system.watchdog import WatchdogTask
from nidaqmx.types import DOExpirationState

from drivers.errors import SettingError
from drivers.nidaq.connection import TRANSFER_SECONDS, Connection, abandon, discard
from drivers.nidaq.failures import WATCHDOG_BLOCKS_WRITES, Stopped
from drivers.nidaq.survey import Card, require_channel
from drivers.protocols import Wiring

FEEDS_PER_TIMEOUT = 4


class EnableLine:
    """It has a lock of its own, so that it can drop while another thread is busy with the other tasks."""

    def __init__(self, connection: Connection, card: Card, line: str | None) -> None:
        self._connection, self._card, self._line = connection, card, line
        self._task: Task | None = None
        self._lock = Lock()

    def lift(self, halt: Event) -> None:
        """Go high, unless the run has been halted meanwhile."""
        with self._lock:
            if halt.is_set():
                raise Stopped
            if self._task is not None:
                _write(self._task, high=True)

    def drop(self) -> bool:
        """Go low, replacing a spoilt task. The result is False if an expired watchdog holds the line low."""
        if self._line is None:
            return True
        with self._lock:
            if self._task is not None:
                with suppress(DaqError):
                    return _drop(self._task)
                discard(self._task)
                self._task = None
            require_channel(self._card, self._line, self._card.lines, "daq.enable")
            self._task = self._connection.task("enable")
            self._task.do_channels.add_do_chan(f"{self._card.name}/{self._line}")
            self._task.start()
            return _drop(self._task)

    def close(self) -> None:
        with self._lock:
            discard(self._task)
            self._task = None


def _write(task: Task, *, high: bool) -> None:
    writer = DigitalSingleChannelWriter(task.out_stream, auto_start=False)
    writer.write_one_sample_one_line(high, TRANSFER_SECONDS)


def _drop(task: Task) -> bool:
    try:
        _write(task, high=False)
    except DaqError as error:
        if error.error_code != WATCHDOG_BLOCKS_WRITES:
            raise
        return False
    return True


class Watchdog:
    """The card drops the enable line unless it is fed. With no timeout in the wiring, it is never armed."""

    def __init__(self, connection: Connection, card: Card, wiring: Wiring) -> None:
        self._connection, self._card, self._wiring = connection, card, wiring
        self._task: WatchdogTask | None = None
        self._next_feed = inf
        self.interval = (wiring.watchdog_seconds or inf) / FEEDS_PER_TIMEOUT

    def reset(self) -> None:
        """Disarm it and clear an expiry, be it this program's or an earlier one's. The enable line must be low."""
        if self._wiring.enable is None:
            raise SettingError("The watchdog guards the enable line, and none is wired. Name one.", "daq.enable")
        self._next_feed = inf
        discard(self._task)
        self._task = None
        self._task = task = self._connection.watchdog(self._card.name, self._wiring.watchdog_seconds or 1.0)
        task.cfg_watchdog_do_expir_states([DOExpirationState(f"{self._card.name}/{self._wiring.enable}", Level.LOW)])
        task.clear_expiration()

    def arm(self) -> None:
        if self._task is not None and self._wiring.watchdog_seconds is not None:
            self._task.start()
            self._next_feed = -inf

    def feed(self, now: float) -> None:
        """It costs a call only when one is due."""
        if now >= self._next_feed and self._task is not None:
            self._task.reset_timer()
            self._next_feed = now + self.interval

    def disarm(self) -> None:
        task, self._task = self._task, None
        discard(task)

    def leave_armed(self) -> None:
        """Let it expire: it is the last way to drop a line that cannot be written."""
        if self._task is not None:
            abandon(self._task)
