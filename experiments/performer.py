"""The side of a run that owns the devices: open, agree, play, make safe, close. It is a thread or a process.

supervisor            performer
Plan           →      holds the rig, opens and configures the devices
               ←      Ready, or the BenchError that refuses the plan
Plan or None   →      plays it, with the rows going through the ring
               ←      Stopping, as soon as the reason is known
               ←      Outcome, once the rig is safe and let go
"""

import asyncio
import gc
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

from drivers.clocks import SPIN_SECONDS, VirtualClock
from drivers.errors import DeviceError, loudly
from drivers.protocols import Array, Board, Clock, Daq, Identity, Timing
from experiments import interlock
from experiments.devices import devices_of, opened
from experiments.errors import BenchError, Fault, blame
from experiments.experiment import Experiment
from experiments.guard import Halt, Trip
from experiments.loop import Defer, Stopped, TimedLoop
from experiments.negotiation import set_up
from experiments.plan import Order, Plan, make_plan
from experiments.priority import REAL_TIME, undisturbed
from experiments.rig import Rig
from experiments.ring import STOP, Ring, StopCause
from experiments.setup import Setup
from experiments.slack import LOOK_SECONDS, SlackClock

# A supervisor that gives no sign of life for this long, as after Ctrl-Z, can no longer stop the motor.
ORPHAN_SECONDS = 3.0

_STOP_REASONS = {
    StopCause.ASKED: "Stopped.",
    StopCause.ORPHANED: "Stopped, because the program that started the run died or froze.",
    StopCause.SIGNALLED: "Stopped by a signal to the loop's process.",
}


@dataclass(frozen=True)
class Ready:
    setup: Setup
    devices: dict[str, Identity]


@dataclass(frozen=True)
class Outcome:
    status: str  # completed, aborted or failed
    reason: str = ""
    asked: bool = False  # whether the supervisor's stop ended it
    latches: bool = False
    unsafe: bool = False
    priority: str | None = None

    def unsafe_because(self, cause: object) -> "Outcome":
        reason = f"{loudly(cause)} {self.reason}".rstrip()
        return replace(self, status="failed", reason=reason, asked=False, latches=True, unsafe=True)


@dataclass(frozen=True)
class Stopping:
    outcome: Outcome


def rehearse() -> None:
    """Load the compiled code now, so that the first run starts as quickly as the later ones."""
    rig = Rig.read({"plant": {"transfer": "1/s"}}, "")
    experiment = Experiment.read({"kind": "open-loop", "period": 1, "duration": 1, "reference": {"amplitude": 0}}, "")
    plan = make_plan(Order(rig, experiment))
    serve(iter([plan, plan, None]).__next__, lambda _: None, Ring())


def serve(receive: Callable[[], object], send: Callable[[object], None], ring: Ring) -> None:
    """Perform plans until something else arrives."""
    while isinstance(plan := receive(), Plan):
        send(asyncio.run(_Performance(receive, send, ring).perform(plan)))


class _Performance:
    def __init__(self, receive: Callable[[], object], send: Callable[[object], None], ring: Ring) -> None:
        self._receive, self._send, self._ring = receive, send, ring
        self._beats, self._beat_at = -1, 0.0
        self._overflowed = False

    async def perform(self, plan: Plan) -> Outcome | BenchError:
        outcome = None
        try:
            with blame(plan.order.rig_source), interlock.holding(plan.rig):
                clock: Clock = SlackClock() if plan.realtime else VirtualClock()
                devices = devices_of(plan.rig, plan.seed)
                async with opened(devices) as identities:
                    if plan.design:
                        interlock.refuse_if_latched(plan.rig, plan.order.rig_source)
                    self._send(Ready(await set_up(plan, devices, clock), identities))
                    agreed = self._receive()
                    outcome = Outcome("aborted", "Called off.")
                    if isinstance(agreed, Plan):
                        outcome = await self._play(agreed, devices.daq, clock)
                        outcome = await _confirm_board(outcome, plan, agreed, devices.board)
                    if outcome.latches:
                        interlock.latch(plan.rig, outcome.reason)
        except Exception as error:
            if outcome is None:
                return error if isinstance(error, BenchError) else Fault(_describe(error))
            # The rig was made safe, or the outcome says that it was not. Only letting go of it failed.
            if outcome.status == "completed":
                outcome = replace(outcome, reason=f"After the run: {_describe(error)}")
        return outcome

    async def _play(self, plan: Plan, daq: Daq, clock: Clock) -> Outcome:
        """Every way out of the loop passes through `make_safe`."""
        outcome = Outcome("failed", "The loop was interrupted.")
        with undisturbed() if plan.realtime else nullcontext() as priority:
            defer = self._pace(clock, plan, priority) if isinstance(clock, SlackClock) else _at_once
            try:
                loop = TimedLoop(plan, self._ring, self._put if plan.realtime else self._put_patiently)
                self._look_up()
                await daq.start()
                await loop.run(daq, clock, defer)
                outcome = Outcome("completed")
            except Exception as error:
                outcome = self._ended_by(error)
            finally:
                self._send(Stopping(outcome))
                try:
                    await daq.make_safe()
                except Exception as error:
                    outcome = outcome.unsafe_because(_describe(error))
        if isinstance(clock, SlackClock):
            clock.catch_up()
        if self._overflowed and not outcome.unsafe:
            reason = "Stopped, because the store fell so far behind that the last samples had no room and are lost."
            outcome = replace(outcome, status="failed", reason=reason, asked=False)
        return replace(outcome, priority=priority)

    def _pace(self, clock: SlackClock, plan: Plan, priority: str | None) -> Defer:
        """Suit the clock to the plan, and return how the loop gets its chores done."""
        if priority == REAL_TIME:
            # The kernel throttles a real-time thread that never sleeps.
            clock.spin_seconds = min(SPIN_SECONDS, 0.6 * plan.period / plan.setup.schedule.ticks)
        if plan.period > LOOK_SECONDS:
            clock.look_up = self._look_up
        return clock.defer if plan.setup.schedule.timing == Timing.SOFTWARE else _at_once

    def _look_up(self) -> None:
        if self._ring.header[STOP]:
            raise Stopped

    def _ended_by(self, error: Exception) -> Outcome:
        if isinstance(error, Stopped):
            cause = StopCause(self._ring.header[STOP])
            return Outcome("aborted", _STOP_REASONS[cause], asked=cause == StopCause.ASKED)
        if isinstance(error, Halt):
            return Outcome("aborted", str(error), latches=isinstance(error, Trip))
        return Outcome("failed", _describe(error))

    def _put(self, rows: Array) -> None:
        """In real time the loop never waits: with no room for its rows, or nobody watching, it stops."""
        if self._overflowed or not self._ring.put(rows):
            self._overflowed = True
            self._ring.stop(StopCause.ASKED)
        if self._ring.beats != self._beats:
            self._beats, self._beat_at = self._ring.beats, time.monotonic()
        elif time.monotonic() - self._beat_at > ORPHAN_SECONDS:
            self._ring.stop(StopCause.ORPHANED)
        gc.collect(0)

    def _put_patiently(self, rows: Array) -> None:
        """Virtual time stands still while the store catches up."""
        while not self._ring.put(rows):
            time.sleep(0.002)


def _at_once(chore: Callable[[], None]) -> None:
    chore()


async def _confirm_board(outcome: Outcome, asked: Plan, agreed: Plan, board: Board | None) -> Outcome:
    """Nothing reads the board during a run, so a reset shows only when it is asked again."""
    if board is None or asked.design is None or outcome.status != "completed":
        return outcome
    try:
        if await board.configure(asked.setup.network) != agreed.setup.network:
            raise DeviceError("The board reads back another setting than before the run. Check it, and run again.")
    except DeviceError as error:
        return replace(outcome, status="failed", reason=str(error))
    return outcome


def _describe(error: Exception) -> str:
    if isinstance(error, BenchError | DeviceError):
        return str(error)
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"Unexpected {type(error).__name__} in {where.filename}, line {where.lineno}: {error}"
