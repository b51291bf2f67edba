"""The programmable board on a loopback socket: the firmware's own protocol code, with the simulated rig for parts."""

import random
import secrets
import select
import socket
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from operator import index
from typing import Any

from drivers.board.potentiometers import network_at
from drivers.errors import DeviceError
from drivers.firmware.commands import BYPASS, COUNTER_SIZE, NETWORK, OFF, Responder
from drivers.protocols import Network
from drivers.simulated.devices import SimulatedEncoder
from drivers.simulated.world import World

POLL_SECONDS = 0.05  # how soon `stop` is noticed
SEND_SECONDS = 1.0
MIDSCALE = 1024  # where two AD5293s wake up
GROUNDED = Network((), (), 0.0)


class _Parts:
    """The firmware's `Hardware`. Until first routed it leaves the rig's board alone: it may be only an encoder."""

    model = "emulator"
    serial_number = "0"

    def __init__(self, world: World, c1: float, c2: float, units_per_count: float) -> None:
        self._world, self._c1, self._c2 = world, c1, c2
        self._encoder = SimulatedEncoder(world, units_per_count)
        self._settings = [MIDSCALE, MIDSCALE]
        self._route = OFF
        self._count_offset = 0
        self.stuck: set[int] = set()

    def write_setting(self, resistor: int, setting: int) -> None:
        if resistor not in self.stuck:
            self._settings[resistor] = setting

    def read_setting(self, resistor: int) -> int:
        return self._settings[resistor]

    def write_route(self, route: str) -> None:
        self._route = route
        network = network_at((self._settings[0], self._settings[1]), self._c1, self._c2)
        self._world.fit_board({NETWORK: network, BYPASS: None, OFF: GROUNDED}[route])

    def read_route(self) -> str:
        return self._route

    def read_count(self) -> int:
        return self._encoder.count() + self._count_offset

    def preset_count(self, count: int) -> None:
        self._count_offset += count - self.read_count()

    def reset(self) -> None:
        self._settings = [MIDSCALE, MIDSCALE]
        self.preset_count(0)
        if self._route != OFF:
            self.write_route(OFF)


class _Wire:
    """One direction of the line, which spoils the next so many frames."""

    def __init__(self) -> None:
        self._spoil: Callable[[bytes], bytes] = bytes
        self._remaining: float = 0

    def spoil(self, how: Callable[[bytes], bytes], times: int | None) -> None:
        self._spoil, self._remaining = how, float("inf") if times is None else index(times)

    def carry(self, data: bytes) -> bytes:
        return b"".join(map(self._carry_frame, data.splitlines(keepends=True)))

    def _carry_frame(self, frame: bytes) -> bytes:
        self._remaining -= 1
        return self._spoil(frame) if self._remaining >= 0 else frame


class BoardEmulator:
    """Serves one client at a time, as a serial port does. The board keeps its state from one client to the next.

    `lock` guards `world`, and `catch_up`, which is called with it held, brings the world to the present.
    """

    def __init__(
        self,
        world: World,
        lock: AbstractContextManager[Any],
        catch_up: Callable[[], None],
        *,
        c1: float,
        c2: float,
        units_per_count: float,
        port: int = 0,
    ) -> None:
        self._lock, self._catch_up, self._port = lock, catch_up, port
        self._parts = _Parts(world, c1, c2, units_per_count)
        self._firmware = Responder(self._parts, secrets.token_hex(4))
        self._wires = {"request": _Wire(), "reply": _Wire()}
        self._random = random.Random(0)
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def url(self) -> str:
        """The port to give a `SerialLink`, once started."""
        return f"socket://127.0.0.1:{self._port}"

    def start(self) -> None:
        try:
            listener = socket.create_server(("127.0.0.1", self._port))
        except (OSError, OverflowError) as error:
            raise DeviceError(f"Cannot emulate the board on port {self._port}: {error}. Choose another.") from error
        self._port = listener.getsockname()[1]
        self._stopping.clear()
        self._thread = threading.Thread(target=self._serve, args=(listener,), name="board emulator", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """To a client this is a pulled cable. It may be called twice."""
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()

    def inject(self, fault: str, **options: Any) -> None:
        """Make something go wrong.

        garble    flips one bit of a frame
        silence   drops it
        noise     puts `data`, or else random bytes, before it
                  (these three last for `times` frames or until healed; `direction` is "reply" or "request")
        reset     restarts the board, which loses its count and its setting and grounds its output
        wrap      presets the counter to `count`, by default 100 below its wrap
        stuck     keeps `resistor` (1 or 2) at its present setting
        heal      mends the line and the potentiometers
        """
        faults: dict[str, Callable[..., None]] = {
            "garble": lambda **where: self._spoil(self._flip_bit, **where),
            "silence": lambda **where: self._spoil(lambda _: b"", **where),
            "noise": self._add_noise,
            "reset": self._reset,
            "wrap": self._preset_near_wrap,
            "stuck": self._stick,
            "heal": self._heal,
        }
        if fault not in faults:
            raise ValueError(f"The board has no fault {fault!r}. It has {', '.join(faults)}.")
        with self._lock:
            self._catch_up()
            try:
                faults[fault](**options)
            except TypeError as error:
                raise ValueError(f"Bad options for {fault!r}: docs/lab.md lists those that it takes.") from error

    def _spoil(self, how: Callable[[bytes], bytes], times: int | None = None, direction: str = "reply") -> None:
        if direction not in self._wires:
            raise ValueError(f"The direction is 'request' or 'reply', not {direction!r}.")
        self._wires[direction].spoil(how, times)

    def _flip_bit(self, data: bytes) -> bytes:
        garbled = bytearray(data)
        garbled[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
        return bytes(garbled)

    def _add_noise(self, data: bytes | str | None = None, **where: Any) -> None:
        given = data.encode() if isinstance(data, str) else bytes(memoryview(data or b""))
        self._spoil(lambda sound: (self._random.randbytes(40) if data is None else given) + sound, **where)

    def _reset(self) -> None:
        self._parts.reset()
        self._firmware = Responder(self._parts, secrets.token_hex(4))

    def _preset_near_wrap(self, count: int = COUNTER_SIZE - 100) -> None:
        self._parts.preset_count(index(count))

    def _stick(self, resistor: int = 2) -> None:
        if resistor not in (1, 2):
            raise ValueError(f"The resistor is 1 or 2, not {resistor!r}.")
        self._parts.stuck.add(resistor - 1)

    def _heal(self) -> None:
        self._wires = {direction: _Wire() for direction in self._wires}
        self._parts.stuck.clear()

    def _serve(self, listener: socket.socket) -> None:
        with listener:
            while not self._stopping.is_set():
                if select.select([listener], [], [], POLL_SECONDS)[0]:
                    try:
                        with listener.accept()[0] as client:
                            self._converse(client, listener)
                    except (ConnectionError, TimeoutError, DeviceError):
                        continue  # the client was killed or stopped reading, or the plant has run beyond any count

    def _converse(self, client: socket.socket, listener: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(SEND_SECONDS)
        while not self._stopping.is_set():
            ready = select.select([client, listener], [], [], POLL_SECONDS)[0]
            if client in ready:  # first, so that one who has just left does not keep the next one out
                data = client.recv(4096)
                if not data:
                    return
                client.sendall(self._answer(data))
            elif ready:
                listener.accept()[0].close()

    def _answer(self, data: bytes) -> bytes:
        with self._lock:
            self._catch_up()
            return self._wires["reply"].carry(self._firmware.feed(self._wires["request"].carry(data)))
