"""Listening sockets, opened before anything else starts, so that a port in use is a plain error."""

import socket
from contextlib import suppress

from experiments.errors import BadInput

LOOPBACK = "127.0.0.1"


def listen(host: str, port: int | None, *, usual: int, flag: str) -> socket.socket:
    """Without a `port`, the usual one if it is free and else any. Port 0 is any."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with suppress(OSError):
            return _without_delay(socket.create_server((host, usual), family=family))
    try:
        return _without_delay(socket.create_server((host, port or 0), family=family))
    except (OSError, UnicodeError, TypeError) as error:
        why = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise BadInput(f"Cannot listen on {host}, port {port or usual}: {why}. Choose another with {flag}.") from None


def _without_delay(server: socket.socket) -> socket.socket:
    """Connections inherit this. Nagle's algorithm would hold each small answer for 40 ms."""
    server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return server
