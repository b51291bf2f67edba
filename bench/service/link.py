"""The service's side of MQTT. Runs never depend on it: it reconnects, and then delivers what it missed."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from bench.service.broker import Broker, Connection, Message, Unreachable, connect, pauses
from bench.service.line import Kind, Line
from bench.service.protocol import NO_ID, Json, encode, is_final, topic
from bench.service.reception import Reception
from db import StoreError
from db.queue import Queue
from experiments.errors import BadInput, BenchError

GRACE_SECONDS = 2.0  # callers lost the same broker, and need a moment to subscribe again
FAREWELL_SECONDS = 5.0
MAX_UNSENT = 20_000

log = logging.getLogger(__name__)


class Link:
    """`tried` is set once the first try to connect is over. `retains` comes with the embedded broker."""

    def __init__(
        self, broker: Broker, line: Line, reception: Reception, retains: Callable[[Message], bool] | None = None
    ) -> None:
        self.broker, self._line, self._reception, self._retains = broker, line, reception, retains
        self._offline = Message(topic(line.name, "status"), encode({"state": "offline", "name": line.name}), True)
        self._outbox: asyncio.Queue[tuple[Kind, Json]] | None = None
        self._version = 3  # of MQTT, until the broker has shown that it knows 5
        self._delivered: set[str] = set()
        self._closing = asyncio.Event()
        self.tried = asyncio.Event()
        line.listeners.append(self._post)

    @property
    def connected(self) -> bool:
        return self._outbox is not None

    async def keep_up(self) -> None:
        """Until `close`. A login or a certificate that is refused at the very start is raised."""
        waits, complaint = pauses(), ""
        while not self._closing.is_set():
            try:
                await self._session()
            except BenchError as error:
                if isinstance(error, BadInput) and not self.tried.is_set():
                    raise
                if self.connected:
                    waits, complaint = pauses(), ""
                if str(error) != complaint:
                    log.warning("%s Runs go on, and the service keeps trying.", complaint := str(error))
            self._outbox = None
            self.tried.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(next(waits)):
                    await self._closing.wait()

    def close(self) -> None:
        self._closing.set()

    async def _session(self) -> None:
        if self._version == 3 and self._retains is None:
            # Asked without a will, which an older broker would misread and then wait for the rest of.
            with suppress(Unreachable):
                async with connect(self.broker, version=5):
                    self._version = 5
        async with connect(self.broker, will=self._offline, version=self._version) as connection:
            await connection.subscribe(topic(self._line.name, "abort"))
            await connection.subscribe(topic(self._line.name, "request"), see_retain=True)
            await connection.publish(self._offline.topic, encode(announced := self._line.status), retain=True)
            self._outbox = outbox = asyncio.Queue[tuple[Kind, Json]]()
            if self._line.status != announced:
                self._post("status", self._line.status)
            if self.tried.is_set():
                log.info("Connected to %s.", self.broker)
            self.tried.set()
            try:
                async with asyncio.TaskGroup() as tasks:
                    listening = tasks.create_task(self._listen(connection))
                    sending = tasks.create_task(self._send_all(connection, outbox, tasks))
                    delivering = tasks.create_task(self._deliver_late())
                    await self._closing.wait()
                    listening.cancel()
                    delivering.cancel()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(FAREWELL_SECONDS):
                            await outbox.join()
                    sending.cancel()
            except* Unreachable as errors:
                raise errors.exceptions[0] from None
            await connection.publish(self._offline.topic, self._offline.payload, retain=True)
            await self._note_delivered()

    async def _listen(self, connection: Connection) -> None:
        while True:
            message = await connection.receive()
            if message.topic == topic(self._line.name, "abort") and not message.retained:
                self._reception.abort(message.payload)
            elif message.topic == topic(self._line.name, "request") and message.payload:  # empty clears a retained one
                retained = message.retained or bool(self._retains and self._retains(message))
                self._reception.request(message.payload, retained=retained)

    def _post(self, kind: Kind, message: Json) -> None:
        if self._outbox is not None and (self._outbox.qsize() < MAX_UNSENT or kind == "status" or "run" in message):
            self._outbox.put_nowait((kind, message))

    async def _send_all(
        self, connection: Connection, outbox: asyncio.Queue[tuple[Kind, Json]], tasks: asyncio.TaskGroup
    ) -> None:
        """In order, without waiting for each acknowledgement. Fewer are under way than a broker allows by default."""
        window = asyncio.Semaphore(16)

        async def send(kind: Kind, message: Json) -> None:
            levels = (kind, message["id"] or NO_ID) if kind == "reply" else (kind,)
            where = topic(self._line.name, *levels)
            await connection.publish(where, encode(message), qos=int(kind != "samples"), retain=kind == "status")
            if is_final(message) and message["id"]:
                self._delivered.add(message["id"])
            window.release()
            outbox.task_done()

        while True:
            await window.acquire()
            tasks.create_task(send(*await outbox.get()))

    async def _deliver_late(self) -> None:
        """Send the final answers that the broker never acknowledged, and from then on note those that it does."""
        missed = None
        while True:
            with suppress(StoreError):
                await self._note_delivered()
                if missed is None:
                    missed = await self._line.ledger.read(Queue.undelivered)
            await asyncio.sleep(GRACE_SECONDS)
            while missed:
                if (entry := missed.pop(0)).answer and entry.id not in self._delivered:
                    self._post("reply", entry.answer)

    async def _note_delivered(self) -> None:
        if delivered := set(self._delivered):
            with suppress(StoreError):
                await self._line.ledger.write(lambda queue: queue.mark_delivered(delivered))
                self._delivered -= delivered
