"""Where requests and aborts arrive, by MQTT or HTTP alike."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from bench.service.admission import Admission
from bench.service.line import Job, Line, Ticket
from bench.service.protocol import Json, Refusal, decode, is_id
from bench.service.requests import Request, id_of, read_request
from db import StoreError
from experiments.plan import Order

BURST_SECONDS = 5.0  # this much of the allowed rate may come at once
MAX_IN_HAND = 5000  # beyond this many messages, a flood is not even answered

T = TypeVar("T")
log = logging.getLogger(__name__)


class Reception:
    """Its methods take effect in the order of their calls. The result is None where no true answer can be given.

    That is so while the database fails: the id may have run already, so even a rejection might be a lie.
    """

    def __init__(self, line: Line, admission: Admission) -> None:
        self._line, self._admission, self._policy = line, admission, admission.policy
        self._planner = asyncio.Lock()  # first come, first served
        self._planning = 0
        self._allowance, self._allowed_at = 0.0, -float("inf")
        self._in_hand: set[asyncio.Future[Any]] = set()
        self._open = True

    def request(self, payload: bytes, *, retained: bool = False) -> Awaitable[Json | None]:
        """The request's answer so far. Listeners are told of it too, so it need not be awaited."""
        if (request_id := id_of(payload)) is not None:
            return self._once(request_id, lambda ticket: self._admit(ticket, payload, retained))
        try:
            read_request(payload)
        except Refusal as refusal:
            self._line.tell("reply", answer := refusal.answer(None))
        return _ready(answer)

    def abort(self, payload: bytes) -> list[str]:
        """The ids that were stopped. What cannot be read as naming one request stops all: a stop must not fail."""
        order = decode(payload) or {}
        named = None if order.get("id") is None else str(order["id"])
        if named is not None and not is_id(named):
            return []
        stopped = self._line.stop("Stopped by an abort.", named)
        if named is not None and not stopped:
            self._once(named, _overtaken)
        self._line.stirred.set()
        return [ticket.id for ticket in stopped]

    async def answer_of(self, request_id: str) -> Json | None:
        """The latest answer, if the id is known."""
        if (ticket := self._line.tickets.get(request_id)) and ticket.answer:
            return ticket.answer
        entry = await self._line.ledger.read(lambda queue: queue.find(request_id))
        return entry.answer if entry else None

    async def close(self) -> None:
        self._open = False
        await asyncio.gather(*self._in_hand)

    def _once(self, request_id: str, admit: Callable[[Ticket], Awaitable[Job]]) -> Awaitable[Json | None]:
        if not self._open or len(self._in_hand) >= MAX_IN_HAND:
            return _ready(None)
        if ticket := self._line.tickets.get(request_id):
            return self._in_background(self._repeat(ticket))
        ticket = self._line.tickets[request_id] = Ticket(request_id)
        return self._in_background(self._decide(ticket, admit))

    def _in_background(self, work: Coroutine[Any, Any, T]) -> Awaitable[T]:
        """It goes on when the caller hangs up."""
        self._in_hand.add(task := asyncio.create_task(work))
        task.add_done_callback(self._in_hand.discard)
        return asyncio.shield(task)

    async def _repeat(self, ticket: Ticket) -> Json | None:
        await ticket.decided.wait()
        if ticket.answer:
            self._line.tell("reply", ticket.answer)
        return ticket.answer

    async def _decide(self, ticket: Ticket, admit: Callable[[Ticket], Awaitable[Job]]) -> Json | None:
        line = self._line
        try:
            entry = await line.ledger.read(lambda queue: queue.find(ticket.id))
            if entry and entry.answer:
                del line.tickets[ticket.id]
                line.reply(ticket, entry.answer)
            elif entry and entry.expires:  # its commit went through, though the connection broke
                line.join(Job(ticket, Request.model_validate(entry.request), entry.expires))
            else:
                try:
                    line.join(await admit(ticket))
                except Refusal as refusal:
                    await line.settle(ticket, refusal.answer(ticket.id))
        except StoreError:
            line.tickets.pop(ticket.id, None)
            ticket.decided.set()
        return ticket.answer

    async def _admit(self, ticket: Ticket, payload: bytes, retained: bool) -> Job:
        if retained:
            raise Refusal("invalid", "A retained request never runs. Send it with a new id, and without retain.")
        self._count()
        request = read_request(payload)
        now = datetime.now(UTC)
        expires = min(filter(None, [request.expires, now + timedelta(seconds=self._policy.max_wait)]))
        if expires <= now:
            raise Refusal("expired", f"The request had expired when it came, at {now:%Y-%m-%d %H:%M:%S} UTC.")
        if len(self._line.waiting) + self._planning >= self._policy.max_queue:
            raise Refusal("busy", f"The queue is full, at {self._policy.max_queue}. Send it later, with a new id.")
        self._planning += 1
        try:
            async with self._planner:
                order = await self._planned(request)
                if ticket.stop.reason:
                    raise Refusal("aborted", f"{ticket.stop.reason} It had not started.")
                if obstacle := self._line.obstacle():
                    raise obstacle
                await self._line.ledger.write(lambda queue: queue.add(ticket.id, _stored(request), expires))
        finally:
            self._planning -= 1
        return Job(ticket, request, expires, order)

    async def _planned(self, request: Request) -> Order:
        try:
            return await asyncio.to_thread(self._admission.order, request)
        except Refusal:
            raise
        except Exception:
            log.exception("%s could not be planned.", request.id)
            raise Refusal("invalid", "The request could not be planned. The service's log says why.") from None

    def _count(self) -> None:
        """A token bucket. Repeats are free, since they start nothing."""
        now, rate = time.monotonic(), self._policy.max_rate
        self._allowance = min(max(1.0, BURST_SECONDS * rate), self._allowance + (now - self._allowed_at) * rate)
        self._allowed_at = now
        if self._allowance < 1:
            raise Refusal("busy", f"Too many requests: the limit is {rate:g} a second. Send it later, with a new id.")
        self._allowance -= 1


async def _overtaken(ticket: Ticket) -> Job:
    """An abort may overtake its request, which then must not run."""
    raise Refusal("aborted", f'No request "{ticket.id}" had come when it was aborted. It will not run.')


def _stored(request: Request) -> Json:
    return request.model_dump(exclude={"expires"})


def _ready(answer: Json | None) -> Awaitable[Json | None]:
    future: asyncio.Future[Json | None] = asyncio.get_running_loop().create_future()
    future.set_result(answer)
    return future
