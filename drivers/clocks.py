"""The virtual clock and the host's."""

import sys
import time

# A sleep overshoots by about 0.1 ms on Linux and 1 ms on Windows; the rest of the wait is spun.
SPIN_SECONDS = 1.5e-3 if sys.platform == "win32" else 300e-6


class VirtualClock:
    """Time that passes only by waiting: as fast as possible, and the same every time."""

    virtual = True

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def wait_until(self, deadline: float) -> None:
        if deadline > self._now:
            self._now = deadline


class HostClock:
    """This computer's monotonic clock. It sleeps until shortly before a deadline and then spins."""

    virtual = False

    def __init__(self, spin_seconds: float = SPIN_SECONDS) -> None:
        self.spin_seconds = spin_seconds

    now = staticmethod(time.perf_counter)

    def wait_until(self, deadline: float) -> None:
        now = time.perf_counter
        nap = deadline - now() - self.spin_seconds
        if nap > 0:
            time.sleep(nap)
        while now() < deadline:
            pass
