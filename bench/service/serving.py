"""Start the service's parts, and stop them in the order that leaves the rig safe and every caller answered."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bench.files import Described, load
from bench.service import arming
from bench.service.admission import Admission
from bench.service.broker import Broker
from bench.service.catalogue import Catalogue
from bench.service.ledger import Ledger
from bench.service.line import Line
from bench.service.link import Link
from bench.service.policy import Policy
from bench.service.protocol import MQTT_PORT, Json, Refusal, checked_name, topic_name
from bench.service.reception import Reception
from bench.service.requests import Request
from bench.service.sockets import LOOPBACK, listen
from bench.service.web.app import make_app
from bench.service.web.guard import token_for
from bench.service.web.server import HTTP_PORT, address_of, serving_http
from bench.service.worker import Worker
from bench.storage import open_store
from db import StoreError
from db.queue import Queue
from experiments.errors import BadInput
from experiments.rig import Rig
from experiments.setup import Options

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """The flags of `hilbench serve`. A port of None is the usual one if that is free, and 0 is any."""

    rig: Described
    experiments: Path | None = None
    name: str | None = None
    broker: str | None = None
    mqtt_port: int | None = None
    http_host: str = LOOPBACK
    http_port: int | None = None
    db: str | None = None
    virtual: bool = False
    policy: Policy = field(default_factory=Policy)


async def serve(settings: Settings, shutdown: asyncio.Event, on_ready: Callable[[Json], None]) -> None:
    """Serve until `shutdown` is set. `on_ready` is told where."""
    try:
        await _serve(settings, shutdown, on_ready)
    except ExceptionGroup as group:
        first: Exception = group
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from None


async def _serve(settings: Settings, shutdown: asyncio.Event, on_ready: Callable[[Json], None]) -> None:
    document = load(settings.rig, "rig")
    rig = Rig.read(document.tables, document.source)
    _check(settings, rig)
    name = topic_name(rig.name) if settings.name is None else checked_name(settings.name)
    broker = Broker.at(settings.broker) if settings.broker else None
    token = token_for(settings.http_host)
    options = Options(realtime=not settings.virtual)
    admission = Admission(document, Catalogue(settings.experiments), settings.policy, options)

    # Each is stopped before those above it.
    async with AsyncExitStack() as stack:
        http = listen(settings.http_host, settings.http_port, usual=HTTP_PORT, flag="--http-port or --http-host")
        stack.enter_context(http)
        stack.enter_context(arming.served(rig))
        store = stack.enter_context(open_store(settings.db))
        queue = Queue.claim(store, name)
        stack.callback(_release, queue)
        line = Line(name, rig, stack.enter_context(closing(Ledger(queue, shutdown))))
        worker = stack.enter_context(closing(Worker(line, admission, store, shutdown)))
        if options.realtime:
            worker.warm_up()
        experiments = await asyncio.to_thread(_rehearse, admission)
        await worker.recover()
        reception = Reception(line, admission)

        link = Link(broker, line, reception) if broker else None
        if link is None and rig.simulated:
            mqtt = stack.enter_context(listen(LOOPBACK, settings.mqtt_port, usual=MQTT_PORT, flag="--mqtt-port"))
            link = await stack.enter_async_context(_embedded_link(mqtt, line, reception))
        page = address_of(http)
        await stack.enter_async_context(serving_http(make_app(line, reception, admission, store, link, token), http))
        if link:
            await stack.enter_async_context(_kept_up(link))
        stack.push_async_callback(reception.close)
        stack.callback(shutdown.set)

        where = {"broker": link and str(link.broker), "embedded": bool(link and not broker), "page": page}
        on_ready({"name": name, "rig": rig.name, "simulated": rig.simulated, "experiments": experiments, **where})
        await worker.work()


def _check(settings: Settings, rig: Rig) -> None:
    if settings.virtual and not rig.simulated:
        raise BadInput("--virtual: a real rig keeps real time. Leave it out.")
    if settings.mqtt_port is not None and (settings.broker or not rig.simulated):
        raise BadInput("--mqtt-port is for the embedded broker, which serves only a simulated rig without --broker.")


def _rehearse(admission: Admission) -> list[str]:
    """Plan each experiment once. The operator hears of mistakes now, and no caller waits for the numerical code."""
    catalogue = admission.catalogue
    for mistake in catalogue.mistakes():
        log.warning("Not served: %s", mistake)
    for name in (described["name"] for described in catalogue.described()):
        try:
            admission.order(Request(id="rehearsal", experiment=name))
        except Refusal as refusal:
            catalogue.note_unsuited(name, refusal)
    return [described["name"] for described in catalogue.described()]


def _release(queue: Queue) -> None:
    with suppress(StoreError):  # the claim lapses by itself
        queue.release()


@asynccontextmanager
async def _embedded_link(listener: socket.socket, line: Line, reception: Reception) -> AsyncIterator[Link]:
    from bench.service.embedded import embedded_broker

    async with embedded_broker(listener) as retains:
        yield Link(Broker(LOOPBACK, listener.getsockname()[1]), line, reception, retains)


@asynccontextmanager
async def _kept_up(link: Link) -> AsyncIterator[None]:
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(link.keep_up())
        await link.tried.wait()
        yield
        link.close()
