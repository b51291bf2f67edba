"""Who is writing a run, and whether they are still there."""

import os
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

SILENCE_LIMIT = timedelta(minutes=15)  # generous, because two hosts' clocks may differ

_START_TOLERANCE_SECONDS = 1.5  # Linux gives its boot time in whole seconds


@dataclass(frozen=True)
class Owner:
    """A process. Its start time tells it from a later one that was given the same pid."""

    host: str
    pid: int
    started: float

    @classmethod
    def this_process(cls) -> "Owner":
        return cls(_this_host(), os.getpid(), _start_time(psutil.Process()))

    def why_gone(self, last_written: datetime) -> str | None:
        """Why this owner's run counts as interrupted, or None if it may still be going on."""
        if self.host == _this_host():
            return None if self._is_alive() else f"its process ({self.pid}) ended before the run did"
        if datetime.now(UTC) - last_written > SILENCE_LIMIT:
            minutes = SILENCE_LIMIT // timedelta(minutes=1)
            return f"nothing came from {self.host.partition(' ')[0]} for more than {minutes} minutes"
        return None

    def _is_alive(self) -> bool:
        try:
            process = psutil.Process(self.pid)
            same = abs(_start_time(process) - self.started) < _START_TOLERANCE_SECONDS
            return same and process.status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return True


def _this_host() -> str:
    """Containers can share a host name without seeing each other's processes, so the pid namespace is part of it."""
    with suppress(OSError):
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def _start_time(process: psutil.Process) -> float:
    """On Linux it is counted from boot, since the date that psutil gives there moves whenever the clock is set."""
    return process.create_time() - (psutil.boot_time() if sys.platform == "linux" else 0.0)
