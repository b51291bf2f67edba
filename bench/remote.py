"""A bench that `hilbench serve` runs, from another program or another computer.

run = Remote("motor", broker="mqtts://lab.example").run_blocking("position-step", overrides={"duration": 2})
print(run["verdict"], run["metrics"])
"""

import asyncio
import os
import secrets
import time
from collections.abc import AsyncGenerator, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from bench.service.broker import Broker, Connection, Message, Unreachable, connect, pauses, run_loop
from bench.service.protocol import (
    ID_RULE,
    MQTT_PORT,
    Json,
    checked_name,
    decode,
    encode,
    is_final,
    is_id,
    topic,
)
from bench.stopping import Stop, wait_out
from experiments.errors import BadInput, BenchError, Fault

DEFAULT_BROKER = f"mqtt://127.0.0.1:{MQTT_PORT}"
REMINDER_SECONDS = 5.0  # of silence, after which a request is sent again; its id makes that safe
STATUS_SECONDS = 3.0  # how long a broker may take over its first retained message
QUIET_SECONDS = 0.3  # and over each further one

OnMessage = Callable[[Json], None]


class Remote:
    """Without a `name`, it is the one bench that is online at the broker. Each call has a connection of its own.

    `broker` is by default HILBENCH_BROKER, or else this computer. Credentials come from the environment.
    `patience` is how many seconds the broker or the service may be away in the middle of a call.
    """

    def __init__(self, name: str | None = None, *, broker: str | None = None, patience: float = 60.0) -> None:
        self._name = None if name is None else checked_name(name)
        self._broker = Broker.at(broker or os.environ.get("HILBENCH_BROKER") or DEFAULT_BROKER)
        self._patience = patience

    async def run(
        self,
        experiment: str | Mapping[str, Any],
        *,
        overrides: Mapping[str, Any] | None = None,
        request_id: str | None = None,
        expires_in: float | None = None,
        on_reply: OnMessage | None = None,
        on_samples: OnMessage | None = None,
    ) -> Json:
        """Run a served experiment, or a recording such as {"period": "1 ms", "duration": "2 s"}.

        The result is the run as `--json` prints it, however it ended. A rejection raises `BadInput` if the request is
        at fault, and else `Fault`. The same `request_id` again starts nothing and returns the same. Cancelling aborts.
        """
        request_id = _checked_id(new_id() if request_id is None else request_id)
        request: Json = {"id": request_id, "set": dict(overrides or {})}
        request |= {"experiment": experiment} if isinstance(experiment, str) else {"record": dict(experiment)}
        if expires_in is not None:
            request["expires"] = time.time() + expires_in
        exchange = _Exchange(await self._online(), "request", request, self._patience, on_reply, on_samples)
        try:
            answer = await exchange.final_answer(self._broker)
        except asyncio.CancelledError:
            with suppress(BenchError):
                await self.abort(request_id)
            raise
        if answer["state"] == "rejected":
            raise (BadInput if answer.get("cause") == "invalid" else Fault)(answer["reason"])
        return dict(answer["run"])

    def run_blocking(self, experiment: str | Mapping[str, Any], **options: Any) -> Json:
        """The same without `await`. It needs no event loop and does not mind one. Ctrl-C aborts the run."""
        stop = Stop()

        async def run() -> Json:
            running = asyncio.create_task(self.run(experiment, **options))
            while not (stop.reason or running.done()):
                await asyncio.wait([running], timeout=0.05)
            running.cancel()
            return await running

        with ThreadPoolExecutor(1) as thread:
            return wait_out(thread.submit(run_loop, run()), stop)

    async def abort(self, request_id: str | None = None) -> list[Json]:
        """Stop one request, or the running experiment and the whole queue. The result is their final answers."""
        name = await self._online()
        if request_id is not None:
            ids = [_checked_id(request_id)]
        else:
            status = await self.status()
            ids = [job["id"] for job in [status.get("running"), *status.get("queue", ())] if job]
            async with connect(self._broker) as connection:
                await connection.publish(topic(name, "abort"), encode({}))
        exchanges = (_Exchange(name, "abort", {"id": each}, self._patience) for each in ids)
        return [await exchange.final_answer(self._broker) for exchange in exchanges]

    async def status(self) -> Json:
        """The bench's status, which may be `offline`."""
        name = self._name or await self._online()
        if not (found := await self._statuses(name)):
            known = ", ".join(await self._statuses("+")) or "none"
            raise Fault(f'No bench "{name}" has been at {self._broker}. Those that have: {known}.')
        return found[name]

    async def benches(self) -> list[Json]:
        """The status of every bench at the broker."""
        return list((await self._statuses("+")).values())

    async def watch(self) -> AsyncGenerator[tuple[str, str, Json], None]:
        """Without end: a bench's name, "status", "reply" or "samples", and the message. Without a name, of all.

        The answers that a waiting client's reminders bring about are left out.
        """
        waits, states = None, dict[str, object]()
        while True:
            try:
                async with connect(self._broker) as connection:
                    waits = pauses()
                    for levels in ("status", "reply/+", "samples"):
                        await connection.subscribe(topic(self._name or "+", levels))
                    while True:
                        name, kind, content = _parts(message := await connection.receive())
                        wanted = kind in ("status", "reply", "samples") and self._name in (None, name)
                        if content and wanted and (kind != "reply" or _is_news(states, message.topic, content)):
                            yield name, kind, content
            except Unreachable:
                if waits is None:
                    raise
                await asyncio.sleep(next(waits))

    async def _online(self) -> str:
        if self._name is None:
            online = [status["name"] for status in await self.benches() if status.get("state") != "offline"]
            if not online:
                raise Fault(f"No bench is online at {self._broker}. Start one with `hilbench serve`.")
            if len(online) > 1:
                raise BadInput(f"Several benches are online: {', '.join(online)}. Choose one with --name.")
            self._name = str(online[0])
        elif (await self.status()).get("state") == "offline":
            raise Fault(f'The bench "{self._name}" is offline. Start it with `hilbench serve`.')
        return self._name

    async def _statuses(self, wanted: str) -> dict[str, Json]:
        found: dict[str, Json] = {}
        async with connect(self._broker) as connection:
            await connection.subscribe(topic(wanted, "status"))
            with suppress(TimeoutError):
                async with asyncio.timeout(STATUS_SECONDS) as quiet:
                    while wanted not in found:
                        name, kind, status = _parts(await connection.receive())
                        if status and kind == "status" and wanted in ("+", name):
                            if name not in found:
                                quiet.reschedule(asyncio.get_running_loop().time() + QUIET_SECONDS)
                            found[name] = {**status, "name": name}
        return dict(sorted(found.items()))


class _Exchange:
    """Send a command until its id has a final answer, through restarts of the broker and of the service."""

    def __init__(
        self,
        name: str,
        command: str,
        content: Json,
        patience: float,
        on_reply: OnMessage | None = None,
        on_samples: OnMessage | None = None,
    ) -> None:
        self._name, self._id, self._patience = name, content["id"], patience
        self._on_reply, self._on_samples = on_reply, on_samples
        try:
            self._command = topic(name, command), encode(content)
        except TypeError as error:
            raise BadInput(f"A request is JSON, so its values are numbers, text, lists and tables. {error}.") from None
        self._heard = time.monotonic()
        self._state = None

    async def final_answer(self, broker: Broker) -> Json:
        waits = pauses()
        while True:
            with suppress(Unreachable):
                async with connect(broker) as connection:
                    waits = pauses()
                    return await self._converse(connection)
            self._check_patience()
            await asyncio.sleep(next(waits))

    async def _converse(self, connection: Connection) -> Json:
        for levels in (f"reply/{self._id}", *["samples"] * bool(self._on_samples)):
            await connection.subscribe(topic(self._name, levels))
        while True:
            await connection.publish(*self._command)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(REMINDER_SECONDS, self._patience)):
                    while (answer := self._take(await connection.receive())) is None:
                        pass
                    return answer
            self._check_patience()

    def _take(self, message: Message) -> Json | None:
        name, kind, content = _parts(message)
        if name != self._name or not content or content.get("id") != self._id or message.retained:
            return None
        self._heard = time.monotonic()
        if kind == "samples" and self._on_samples:
            self._on_samples(content)
        if kind == "reply" and content.get("state") != self._state:
            self._state = content.get("state")
            if self._on_reply:
                self._on_reply(content)
        return content if kind == "reply" and is_final(content) else None

    def _check_patience(self) -> None:
        if time.monotonic() - self._heard > self._patience:
            raise Fault(
                f'The bench "{self._name}" has not answered for {self._patience:g} s. The request may still run: '
                f'ask again with its id, "{self._id}", which never runs it twice.'
            )


def new_id() -> str:
    return secrets.token_hex(8)


def _is_news(states: dict[str, object], reply_topic: str, reply: Json) -> bool:
    before = states.pop(reply_topic, None)
    if not is_final(reply):
        states[reply_topic] = reply.get("state")
    return before != reply.get("state")


def _parts(message: Message) -> tuple[str, str, Json | None]:
    _, name, kind, *_ = [*message.topic.split("/"), "", ""]
    return name, kind, decode(message.payload)


def _checked_id(request_id: str) -> str:
    if not is_id(request_id):
        raise BadInput(f"A request's id has {ID_RULE}.")
    return request_id
