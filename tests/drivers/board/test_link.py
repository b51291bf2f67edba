"""The bytes on the line, with pyserial's own serial port class on a pseudo-terminal."""

import asyncio
import os
import select
import sys
import threading
import zlib
from contextlib import contextmanager

import pytest

from drivers.board import link as line
from drivers.board.encoder import SerialEncoder
from drivers.board.link import SerialLink, list_ports
from drivers.board.programmable import ProgrammableBoard
from drivers.errors import DeviceError, SettingError
from tests.drivers.board.emulated import FARADS, PAPER, PATIENT

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def sealed(body):
    return b"%s*%08x\n" % (body, zlib.crc32(body))


HELLO = {sealed(b"$0001 ID"): sealed(b"!0001 0badcafe ID hilbench-board 1 pico-ad5293 e661")}


@contextmanager
def scripted_port(script):
    """A port that answers each request in `script`, and the list of all that it heard."""
    ours, theirs = os.openpty()
    heard, done = [], threading.Event()

    def answer():
        while not done.is_set():
            if select.select([ours], [], [], 0.01)[0]:
                for request in os.read(ours, 4096).splitlines(keepends=True):
                    heard.append(request)
                    os.write(ours, script.get(request, b""))

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        yield SerialLink(os.ttyname(theirs)), heard
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


@needs_pty
async def test_exact_bytes():
    script = HELLO | {
        sealed(b"$0002 SET 973 209"): sealed(b"!0002 0badcafe SET network 1024 0"),
        sealed(b"$0003 COUNT"): sealed(b"!0003 0badcafe COUNT fffffffe"),
        sealed(b"$0004 BYPASS"): sealed(b"!0004 0badcafe BYPASS bypass 1024 0"),
        sealed(b"$0005 GET"): sealed(b"!0005 0badcafe GET bypass 1024 0"),
    }
    with scripted_port(script) as (link, heard):
        board = ProgrammableBoard(link, FARADS, FARADS)
        assert (await board.open())["serial"] == "e661"
        network = await board.configure(PAPER)
        assert (*network.zeros, *network.poles) == pytest.approx((-1e7 / 104990, -1e7 / 4990))
        assert SerialEncoder(link, timeout=PATIENT).count() == -2
        assert await board.configure(None) is None
        assert await board.read_back() is None
        await board.close()
    assert list(dict.fromkeys(heard)) == list(script)


@needs_pty
@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"ERROR potentiometer", "±15 V supply"),
        (b"ERROR request", "Flash the firmware"),
        (b"BYPASS network 1 2", "read 'network', not 'bypass'"),
        (b"BYPASS bypass 1", "answered BYPASS with"),
        (b"BYPASS bypass 1 9999", "answered BYPASS with"),
        (b"GET bypass 1 2", "answered BYPASS with"),
    ],
)
async def test_a_wrong_answer_is_a_plain_error(reply, message):
    with scripted_port(HELLO | {sealed(b"$0002 BYPASS"): sealed(b"!0002 0badcafe " + reply)}) as (link, _):
        board = ProgrammableBoard(link, FARADS, FARADS)
        await board.open()
        with pytest.raises(DeviceError, match=message):
            await board.configure(None)
        await board.close()


@needs_pty
async def test_a_request_is_sent_three_times_and_no_more():
    request = sealed(b"$0002 COUNT")
    with scripted_port(HELLO | {request: sealed(b"!0000 0badcafe ERROR damaged")}) as (link, heard):
        encoder = SerialEncoder(link, timeout=0.5)
        await encoder.open()
        with pytest.raises(DeviceError, match="garbled"):
            encoder.count()
        await encoder.close()
    assert heard.count(request) == 3


@needs_pty
async def test_a_count_does_not_wait_out_a_slow_request_of_the_board():
    with scripted_port(HELLO) as (link, heard):
        await link.open("test")
        slow = asyncio.create_task(asyncio.to_thread(link.ask, "GET", list, 0.6))
        while sealed(b"$0002 GET") not in heard:  # noqa: ASYNC110
            await asyncio.sleep(0.001)
        with pytest.raises(DeviceError, match="busy"):
            SerialEncoder(link, timeout=0.01).count()
        with pytest.raises(DeviceError, match="silent"):
            await slow
        await link.close("test")


@needs_pty
async def test_a_port_is_exclusive():
    with scripted_port(HELLO) as (link, _):
        await link.open("first")
        with pytest.raises(DeviceError, match=r"Cannot open.*no other program holds it"):
            await SerialLink(link.port).open("second")
        await link.close("first")


@needs_pty
async def test_other_firmware_is_refused_and_the_port_is_let_go():
    with scripted_port({sealed(b"$0001 ID"): sealed(b"!0001 0badcafe ID hilbench-board 2 pico 1")}) as (link, _):
        for opener in (link, SerialLink(link.port)):
            with pytest.raises(DeviceError, match="is hilbench-board 2, not hilbench-board 1"):
                await opener.open("test")


async def test_an_echo_is_no_board(monkeypatch):
    monkeypatch.setattr(line, "PATIENT_SECONDS", 0.2)
    with pytest.raises(DeviceError, match="this is the board's port"):
        await SerialLink("loop://").open("test")


async def test_a_port_that_cannot_be(tmp_path):
    for malformed in ("pigeon://loft", "socket://127.0.0.1", "socket://127.0.0.1:x", "socket://127.0.0.1:99999"):
        with pytest.raises(SettingError, match="COMx"):
            await SerialLink(malformed).open("test")
    with pytest.raises(SettingError, match="-1 baud"):
        await SerialLink("loop://", -1).open("test")
    with pytest.raises(DeviceError, match="hilbench devices"):
        await SerialLink(str(tmp_path / "absent")).open("test")


def test_the_ports_are_those_that_pyserial_finds():
    from serial.tools.list_ports import comports

    assert sorted(port["port"] for port in list_ports()) == sorted(port.device for port in comports())
