"""Where the performer lives: in a thread for virtual time, and in a process of its own for real time.

The process is a fresh interpreter that runs this module. Unlike one of `multiprocessing`, it does not import the
user's script again, which could start the motor twice. The pickles pass between these two processes only.
"""

import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, Protocol

from experiments.errors import BenchError
from experiments.ring import RING_BYTES, Ring, StopCause


class Host(Protocol):
    """`inbox` gets the performer's messages, and None when it has gone."""

    ring: Ring
    inbox: SimpleQueue[object]

    def send(self, message: object) -> None: ...

    def kill(self) -> None: ...

    def close(self) -> None: ...


class LoopThread:
    def __init__(self) -> None:
        self.ring = Ring()
        self.inbox: SimpleQueue[object] = SimpleQueue()
        self._outbox: SimpleQueue[object] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="hilbench-loop", daemon=True)
        self._thread.start()

    def send(self, message: object) -> None:
        self._outbox.put(message)

    def kill(self) -> None:
        self.ring.stop(StopCause.ASKED)

    def close(self) -> None:
        self.kill()
        self.send(None)
        self.send(None)
        while self._thread.is_alive():
            self.ring.discard()  # or it might wait for room for ever
            self._thread.join(0.01)

    def _serve(self) -> None:
        try:
            from experiments.performer import serve

            serve(self._outbox.get, self.inbox.put, self.ring)
        finally:
            self.inbox.put(None)


class LoopProcess:
    """It can serve one run after another, and ends when its pipe closes, as it does when this process dies."""

    def __init__(self, *, rehearsed: bool = False) -> None:
        self.inbox: SimpleQueue[object] = SimpleQueue()
        # In a session of its own it gets no Ctrl-C, so it is always there to make the rig safe.
        if sys.platform == "win32":
            handle = f"hilbench-{uuid.uuid4().hex}"
            self.ring = Ring(_attach(handle))
            self._process = _spawn(handle, rehearsed, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP)
        else:
            with tempfile.TemporaryFile(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as file:
                file.write(bytes(RING_BYTES))
                file.flush()
                self.ring = Ring(_attach(str(file.fileno())))
                self._process = _spawn(str(file.fileno()), rehearsed, pass_fds=[file.fileno()], start_new_session=True)
        self._reader = _listen(self._process.stdout, self.inbox, lambda: None)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, message: object) -> None:
        _write(self._process.stdin, message)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self.kill()
        self._reader.join()
        self._process.stdout.close()


class Hosts:
    """Lends a host to each run, and keeps a process warm for the next one in real time."""

    def __init__(self) -> None:
        self._idle: list[LoopProcess] = []

    def warm_up(self) -> None:
        if not self._idle:
            self._idle.append(LoopProcess(rehearsed=True))

    @contextmanager
    def lend(self, *, realtime: bool) -> Iterator[Host]:
        host = self._process() if realtime else LoopThread()
        try:
            yield host
        except BaseException as error:
            # A refusal leaves the host waiting for its next plan. After anything else, nobody knows its state.
            self._take_back(host, reusable=isinstance(error, BenchError))
            raise
        self._take_back(host, reusable=True)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _process(self) -> LoopProcess:
        with suppress(IndexError):
            while not (process := self._idle.pop()).alive:
                process.close()
            return process
        return LoopProcess()

    def _take_back(self, host: Host, *, reusable: bool) -> None:
        if reusable and isinstance(host, LoopProcess) and host.alive:
            self._idle.append(host)
        else:
            host.close()


def _spawn(handle: str, rehearsed: bool, **options: Any) -> Any:
    # It gets this process's path. -P keeps the working folder off it, where a user's db.py would hide ours.
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, handle, *["rehearsed"] * rehearsed],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        **options,
    )


def _attach(handle: str) -> mmap.mmap:
    if sys.platform == "win32":
        return mmap.mmap(-1, RING_BYTES, tagname=handle)
    else:  # noqa: RET505 (mypy follows the platform only through an else)
        return mmap.mmap(int(handle), RING_BYTES)


def _write(pipe: IO[bytes], message: object) -> None:
    """If the other side has gone, its inbox says so; nothing is raised on the way to a safe rig."""
    with suppress(OSError, ValueError):
        pipe.write(pickle.dumps(message))
        pipe.flush()


def _listen(pipe: IO[bytes], inbox: SimpleQueue[object], gone: Callable[[], None]) -> threading.Thread:
    def listen() -> None:
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    inbox.put(pickle.load(pipe))  # noqa: S301
        finally:
            gone()
            inbox.put(None)
            inbox.put(None)  # one for a run that awaits its go, and one for the loop that awaits a run

    thread = threading.Thread(target=listen, name="hilbench-pipe", daemon=True)
    thread.start()
    return thread


def _main(handle: str, rehearsed: bool) -> None:
    ring = Ring(_attach(handle))
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: ring.stop(StopCause.SIGNALLED))
    # The messages get the pipes to themselves, so a driver that prints cannot garble them.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    from experiments.performer import rehearse, serve

    if rehearsed:
        rehearse()
    inbox: SimpleQueue[object] = SimpleQueue()
    _listen(source, inbox, lambda: ring.stop(StopCause.ORPHANED))
    serve(inbox.get, lambda message: _write(sink, message), ring)
    os._exit(0)  # the rig is safe and let go; a driver's stray thread must not keep this process alive


if __name__ == "__main__":
    _main(sys.argv[1], "rehearsed" in sys.argv)
