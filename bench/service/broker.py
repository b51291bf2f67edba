"""A broker's address and credentials, and a connection to it. Only this file knows aiomqtt, whose API is changing."""

import asyncio
import logging
import os
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from random import uniform
from typing import Any, Self, TypeVar
from urllib.parse import unquote, urlsplit

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from bench.service.credentials import secret
from bench.service.protocol import MQTT_PORT
from experiments.errors import BadInput, Fault

KEEPALIVE_SECONDS = 10
LONGEST_PAUSE_SECONDS = 5.0

_PORTS = {"mqtt": MQTT_PORT, "mqtts": 8883}
_WRONG_LOGIN = (4, 5, 134, 135)  # in MQTT 3.1.1 and 5
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL)  # all that it would log is raised too

T = TypeVar("T")


class Unreachable(Fault):
    """The broker is not there, or the connection broke. Trying again may help."""


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def at(cls, url: str) -> Self:
        """With the credentials of the environment. No message quotes the URL, in case it holds a password."""
        try:
            parts = urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")
            host, port = parts.hostname, parts.port or _PORTS[parts.scheme]
            if not host or not host.encode("idna") or parts.scheme not in _PORTS or parts.path.strip("/"):
                raise ValueError
        except (ValueError, KeyError):
            raise BadInput("--broker: write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.") from None
        if parts.password is not None:
            raise BadInput(
                "--broker: every user of this computer can read a command line. "
                "Put the password in HILBENCH_MQTT_PASSWORD, or in a file named by HILBENCH_MQTT_PASSWORD_FILE."
            )
        username = unquote(parts.username or "") or secret("HILBENCH_MQTT_USERNAME")
        return cls(host, port, username, secret("HILBENCH_MQTT_PASSWORD"), _tls() if parts.scheme == "mqtts" else None)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retained: bool


class Connection:
    def __init__(self, client: aiomqtt.Client, broker: Broker, version: int) -> None:
        self._client, self._broker, self._version = client, broker, version

    async def subscribe(self, topic: str, *, see_retain: bool = False) -> None:
        """A broker clears the retain flag of a live message, unless MQTT 5 lets `see_retain` ask it not to."""
        with _explained(self._broker):
            if see_retain and self._version == 5:
                await self._client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
            else:
                await self._client.subscribe(topic, qos=1)

    async def publish(self, topic: str, payload: bytes, *, qos: int = 1, retain: bool = False) -> None:
        with _explained(self._broker):
            await self._client.publish(topic, payload, qos, retain)

    async def receive(self) -> Message:
        """Check its topic: the embedded broker also sends retained messages that nobody asked for."""
        with _explained(self._broker):
            message = await anext(self._client.messages)
        return Message(message.topic.value, message.payload, message.retain)


@asynccontextmanager
async def connect(broker: Broker, *, will: Message | None = None, version: int = 3) -> AsyncIterator[Connection]:
    """The session is clean: a command that was sent while nobody listened must not move a motor days later."""
    if sys.platform == "win32" and not isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop):
        raise BadInput("On Windows, MQTT needs asyncio.SelectorEventLoop. Run on that, or use run_blocking.")
    client = _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        # A service's new connection displaces its own dead one, whose will would otherwise come after `idle`.
        identifier=will.topic if will else f"hilbench-{os.urandom(7).hex()}",
        will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retained) if will else None,
        protocol=aiomqtt.ProtocolVersion.V5 if version == 5 else aiomqtt.ProtocolVersion.V311,
        keepalive=KEEPALIVE_SECONDS,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_SILENT,
    )
    async with AsyncExitStack() as stack:
        stack.callback(_let_go, client)
        with _explained(broker):
            await stack.enter_async_context(client)
            yield Connection(client, broker, version)
            await stack.aclose()


def pauses() -> Iterator[float]:
    """Seconds between tries. They differ a little, so that a lab's benches do not all come back at once."""
    pause = 0.2
    while True:
        yield pause * uniform(0.8, 1.0)
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)


def run_loop(work: Coroutine[Any, Any, T]) -> T:
    """As `asyncio.run`, on the selector loop, which aiomqtt needs and which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


def _let_go(client: aiomqtt.Client) -> None:
    """aiomqtt does not hang up on a broker that never answered, and leaves asyncio to log a broken connection."""
    client._client.disconnect()
    client._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt starts to watch a socket a turn of the loop later, when it may be closed and its number another's."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """paho leaves the socket open when this fails, and the service would gather one at each try."""
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls() -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=os.environ.get("HILBENCH_MQTT_CA_FILE") or None)
    except OSError as error:
        raise BadInput(f"HILBENCH_MQTT_CA_FILE must name a certificate in PEM form: {error.strerror}.") from None
    context.sslsocket_class = _TlsSocket
    return context


@contextmanager
def _explained(broker: Broker) -> Iterator[None]:
    try:
        yield
    except aiomqtt.MqttError as error:
        if type(error).__name__ == "MqttConnectError" and getattr(error, "rc", None) in _WRONG_LOGIN:
            raise BadInput(
                f"The broker at {broker} refused the user name or the password. "
                "Check HILBENCH_MQTT_USERNAME and HILBENCH_MQTT_PASSWORD."
            ) from None
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise BadInput(
                f"The certificate of {broker} is not trusted ({error}). "
                "Name the lab's authority in HILBENCH_MQTT_CA_FILE, and use the host name that the certificate has."
            ) from None
        raise Unreachable(f"The broker at {broker} cannot be reached ({error}).") from None
