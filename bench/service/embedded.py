"""A broker inside the service, so that a simulated rig needs nothing else installed."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from amqtt.broker import Broker

from bench.service.broker import Message

_CONFIGURATION = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@asynccontextmanager
async def embedded_broker(listener: socket.socket) -> AsyncIterator[Callable[[Message], bool]]:
    """Serve on the socket. The result tells whether a message was sent as retained, which MQTT 3.1.1 hides."""
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # they log each client that leaves as an error
    broker = Broker(_CONFIGURATION)
    clients: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            await broker.stream_connected(reader, writer, "default")
        except (Exception, asyncio.CancelledError):
            logging.getLogger(__name__).debug("A client was dropped.", exc_info=True)
        finally:
            clients.discard(writer)
            writer.close()

    def retains(message: Message) -> bool:
        kept = broker.retained_messages.get(message.topic)
        return kept is not None and kept.data == message.payload

    await broker.start()
    server = await asyncio.start_server(serve, sock=listener)
    try:
        yield retains
    finally:
        server.close()
        await broker.shutdown()
        for writer in list(clients):
            writer.close()
