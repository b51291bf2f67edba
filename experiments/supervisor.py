"""The side of a run that watches the performer, and makes the rig safe if the performer dies or hangs."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from queue import Empty

from drivers.errors import DeviceError, loudly
from drivers.protocols import Array
from experiments import interlock
from experiments.devices import card_driver
from experiments.errors import BenchError, Fault, blame
from experiments.hosts import Host
from experiments.performer import Outcome, Ready, Stopping
from experiments.plan import Plan
from experiments.rig import Rig
from experiments.ring import StopCause

# Each poll is an interrupt for a loop in real time, and takes Python's lock from one in virtual time.
WATCH_SECONDS, FIRST_ROWS_SECONDS, ROWS_SECONDS = 0.02, 0.004, 0.05
OPENING_SECONDS = 120.0  # the first run after an install also compiles the kernels
HANG_SECONDS = 3.0  # beyond two periods
CLOSING_SECONDS = 15.0


class Supervisor:
    """One run: `prepare`, then `start` and `rows` or else `call_off`. `stop_reason` is asked at each poll."""

    def __init__(self, host: Host, stop_reason: Callable[[], str | None]) -> None:
        self._host, self._stop_reason = host, stop_reason
        self._ended = threading.Event()
        self.outcome = Outcome("failed", "The run's supervisor failed.")

    def prepare(self, plan: Plan) -> Ready:
        """Have the devices opened and configured."""
        if not plan.rig.simulated:
            with blame(plan.order.rig_source):
                card_driver(plan.rig)  # imported now, so that a rescue does not have to wait for it
        self._host.ring.reset()
        self._host.send(plan)
        answer = self._next(OPENING_SECONDS)
        if isinstance(answer, Ready):
            return answer
        if isinstance(answer, BenchError):
            raise answer
        self._host.kill()
        raise Fault("The loop's process died or hung while it opened the devices. Check them with `hilbench doctor`.")

    def call_off(self) -> None:
        self._host.send(None)
        if not isinstance(self._next(CLOSING_SECONDS), Outcome):
            self._host.kill()

    def start(self, plan: Plan) -> None:
        self._width = plan.layout.width
        if self._stop_reason():
            self._host.ring.stop(StopCause.ASKED)
        self._host.send(plan)
        threading.Thread(target=self._watch, args=(plan,), name="hilbench-watch", daemon=True).start()

    def rows(self) -> Iterator[Array]:
        """All that the loop records, as it comes. When this ends, so has the run, and `outcome` says how."""
        pause = FIRST_ROWS_SECONDS
        while True:
            ended = self._ended.wait(pause)
            if len(rows := self._host.ring.take(self._width)):
                pause = ROWS_SECONDS
                yield rows
            if ended:
                return

    def _next(self, timeout: float) -> object:
        try:
            return self._host.inbox.get(timeout=timeout)
        except Empty:
            return Empty

    def _watch(self, plan: Plan) -> None:
        """This has a thread to itself, so that a slow store cannot hold up a stop or a rescue."""
        try:
            self.outcome = self._follow(plan)
        finally:
            self._ended.set()

    def _follow(self, plan: Plan) -> Outcome:
        ring, patience = self._host.ring, HANG_SECONDS + 2 * plan.period
        written, left = 0, 2 * patience
        stopping: Outcome | None = None
        while left > 0 or not plan.realtime:
            ring.beat()
            if reason := self._stop_reason():
                ring.stop(StopCause.ASKED)
            before = time.monotonic()
            message = self._next(WATCH_SECONDS)
            # Time for which this process itself was frozen is not held against the loop.
            left -= min(time.monotonic() - before, 0.25)
            if isinstance(message, Outcome):
                return replace(message, reason=reason) if message.asked and reason else message
            if isinstance(message, Stopping):
                stopping, left = message.outcome, CLOSING_SECONDS
            elif message is not Empty:
                return self._take_over(plan, "died", stopping)
            elif ring.written != written and not stopping:
                written, left = ring.written, patience
        return self._take_over(plan, "hung", stopping)

    def _take_over(self, plan: Plan, fate: str, stopping: Outcome | None) -> Outcome:
        self._host.kill()
        outcome = Outcome("failed", f"The loop's process {fate}. {stopping.reason if stopping else ''}".rstrip())
        try:
            make_safe(plan.rig)
        except (BenchError, OSError) as error:
            outcome = outcome.unsafe_because(error)
        with suppress(BenchError, OSError):
            interlock.latch(plan.rig, outcome.reason)
        return outcome


def make_safe(rig: Rig) -> None:
    """Write the safe voltage and drop the enable line of a real rig that nobody holds."""

    async def open_and_close() -> None:
        card = card_driver(rig)(rig.wiring)
        try:
            await card.open()
        finally:
            await card.close()

    if not rig.simulated:
        with interlock.holding(rig, wait=2.0):
            try:
                asyncio.run(open_and_close())
            except DeviceError as error:
                raise Fault(loudly(error)) from error
