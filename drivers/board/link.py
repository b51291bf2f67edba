"""The host's end of the board's serial line: one port, bounded retries, and notice of a reset."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar
from urllib.parse import urlsplit

import serial

from drivers.errors import DeviceError, SettingError
from drivers.firmware.commands import NO_SEQUENCE, PRODUCT, VERSION
from drivers.firmware.frames import REPLY, REQUEST, FrameReader, frame
from drivers.protocols import Identity

Value = TypeVar("Value")

ATTEMPTS = 3
PATIENT_SECONDS = 1.5  # for a request while nothing moves
POLL_SECONDS = 0.002
WRITE_SECONDS = 0.1  # a write waits only when the port's buffer is full, behind a board that has long stopped reading
# Reading this much at once fetches the one urgent reply in a single call. A shorter reply costs one poll more.
COUNT_REPLY_BYTES = len(frame(REPLY, ["0001", "0" * 8, "COUNT", "0" * 8]))

REFUSALS = {
    "potentiometer": "a potentiometer does not answer. Check the board's ±15 V supply and its SPI wiring",
    "request": "it does not know the request. Flash the firmware of this version of hilbench",
}


class SerialLink:
    """A line to the board, at a device path, COMx or socket://HOST:PORT.

    The board and its encoder share one link: the first to open it opens the port, and the last to close it closes it.
    """

    def __init__(self, port: str, baud: int = 115200) -> None:
        self.port, self.baud = port, baud
        self._lock = threading.Lock()
        self._users: set[object] = set()
        self._serial: serial.SerialBase | None = None
        self._reader = FrameReader(REPLY)
        self._sequence = 0
        self._boot: str | None = None
        self._identity: Identity = {}

    async def open(self, user: object) -> Identity:
        """Connect on behalf of `user`, and return what the board says of itself."""
        return await _to_the_end(lambda: self._join(user))

    async def close(self, user: object) -> None:
        await _to_the_end(lambda: self._leave(user))

    def ask(self, request: str, parse: Callable[[list[str]], Value], timeout: float = PATIENT_SECONDS) -> Value:
        """Send `request` and parse the values of its reply. It gives up after `timeout` s, retries included."""
        deadline = time.perf_counter() + timeout
        if not self._lock.acquire(timeout=timeout):
            raise DeviceError(f"The line to the board on {self.port} is busy. Leave the board alone during a run.")
        try:
            return self._ask(request, parse, deadline)
        finally:
            self._lock.release()

    def _join(self, user: object) -> Identity:
        with self._lock:
            if self._serial is None:
                self._serial = _open_port(self.port, self.baud)
                self._reader, self._sequence, self._boot = FrameReader(REPLY), 0, None
                try:
                    self._identity = self._ask("ID", self._identify, time.perf_counter() + PATIENT_SECONDS)
                except DeviceError:
                    self._disconnect()
                    raise
            self._users.add(user)
            return dict(self._identity)

    def _identify(self, values: list[str]) -> Identity:
        product, version, model, serial_number = values
        if (product, version) != (PRODUCT, VERSION):
            raise DeviceError(
                f"The device on {self.port} is {product} {version}, not {PRODUCT} {VERSION}. "
                "Flash the firmware of this version of hilbench."
            )
        return {"driver": "serial", "port": self.port, "model": model, "serial": serial_number, "protocol": version}

    def _leave(self, user: object) -> None:
        with self._lock:
            self._users.discard(user)
            if not self._users:
                self._disconnect()

    def _disconnect(self) -> None:
        port, self._serial = self._serial, None
        if port is None:
            return
        connection = getattr(port, "_socket", None)  # pyserial 3.5 leaks a socket whose other end has gone
        with suppress(OSError):
            port.close()
        if connection is not None:
            connection.close()

    def _ask(self, request: str, parse: Callable[[list[str]], Value], deadline: float) -> Value:
        if self._serial is None:
            raise DeviceError(f"The line to the board on {self.port} is closed. Open the device first.")
        self._sequence = self._sequence % 0xFFFF + 1
        command = request.partition(" ")[0]
        with _losing_port_explained(self.port):
            reply = self._exchange(self._serial, f"{self._sequence:04x}", request, deadline)
        _, boot, answered, *values = reply
        self._check_boot(boot)
        if answered == "ERROR":
            reason = " ".join(values)
            raise DeviceError(f"The board on {self.port} refused {command}: {REFUSALS.get(reason, reason)}.")
        if answered == command:
            with suppress(ValueError):
                return parse(values)
        raise DeviceError(
            f"The board on {self.port} answered {command} with {' '.join(reply[2:])!r}. "
            "Flash the firmware of this version of hilbench."
        )

    def _exchange(self, port: serial.SerialBase, sequence: str, request: str, deadline: float) -> list[str]:
        """A retry keeps its sequence number, so a reply that is merely slow still counts."""
        line = frame(REQUEST, [sequence, request])
        started = retry_at = time.perf_counter()
        allowed, sent, noisy = deadline - started, 0, False
        while True:
            # The clock is read before the port, so that a pause of this process is not blamed on the board.
            now = time.perf_counter()
            if now >= retry_at and sent < ATTEMPTS:
                port.write(line)
                sent, retry_at = sent + 1, now + allowed / ATTEMPTS
            data = port.read(max(1, COUNT_REPLY_BYTES - len(self._reader.unfinished)))
            noisy = noisy or bool(data)
            for words in self._reader.feed(data):
                if words is None or len(words) < 3 or words[0] == NO_SEQUENCE:
                    # Only the first retry is hurried, or one burst of noise could spoil every attempt.
                    retry_at = now if sent == 1 else retry_at
                elif words[0] == sequence:
                    return words
            if now >= deadline:
                raise self._unanswered(request, allowed, noisy)

    def _unanswered(self, request: str, seconds: float, noisy: bool) -> DeviceError:
        waited = f"{request.partition(' ')[0]} in {seconds * 1e3:.0f} ms"
        if noisy:
            return DeviceError(
                f"The line to the board on {self.port} is garbled: no sound reply to {waited}. Check that this is the "
                f"board's port and that it runs at {self.baud} baud, and keep its cable away from the motor's."
            )
        return DeviceError(
            f"The board on {self.port} is silent: no reply to {waited}. Check its power, its cable and its firmware."
        )

    def _check_boot(self, boot: str) -> None:
        if self._boot is None:
            self._boot = boot
        elif boot != self._boot:
            raise DeviceError(
                f"The board on {self.port} was reset, and has lost its count and its setting. "
                "Check its power supply, and start the run again."
            )


async def _to_the_end(work: Callable[[], Value]) -> Value:
    """Run `work` in a thread and see it out even if cancelled, so that a `close` never overtakes its `open`."""
    running = asyncio.ensure_future(asyncio.to_thread(work))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        with suppress(DeviceError):
            await running
        raise


def _open_port(port: str, baud: int) -> serial.SerialBase:
    try:
        if port.startswith("socket://") and urlsplit(port).port is None:  # pyserial's own message for it is obscure
            raise ValueError("it has no port number")
        return serial.serial_for_url(port, baud, timeout=POLL_SECONDS, write_timeout=WRITE_SECONDS, exclusive=True)
    except (ValueError, OverflowError) as error:
        raise SettingError(
            f"Cannot use {port!r} at {baud} baud: {error}. A port is a device path, COMx or socket://HOST:PORT.",
            "board.port",
        ) from error
    except OSError as error:
        raise DeviceError(
            f"Cannot open the board's port {port}: {error}. Check that the board is plugged in, that you may use the "
            "port and that no other program holds it. `hilbench devices` lists the ports."
        ) from error


@contextmanager
def _losing_port_explained(port: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:  # pyserial's own exceptions are OSErrors too
        raise DeviceError(
            f"Lost the board on {port}: {error}. It was unplugged or reset, or another program holds it. "
            "Check its cable and its power, and start again."
        ) from error


def list_ports() -> list[dict[str, str]]:
    """This computer's serial ports. None of them is opened."""
    from serial.tools.list_ports import comports

    return [
        {"port": port.device, "description": port.description, "hardware": port.hwid} for port in sorted(comports())
    ]
