"""The board and the encoder, through the real pyserial, against the emulator."""

import asyncio
import socket
import struct
import time

import pytest

from drivers.board.encoder import SerialEncoder
from drivers.board.link import SerialLink
from drivers.board.potentiometers import nearest_network
from drivers.board.programmable import ProgrammableBoard
from drivers.emulators.serial_board import BoardEmulator
from drivers.errors import DeviceError
from tests.drivers.board.emulated import FARADS, PAPER, PATIENT, emulated_board


@pytest.fixture
def bench():
    with emulated_board() as bench:
        yield bench


@pytest.fixture
def link(bench):
    return SerialLink(bench.emulator.url)


@pytest.fixture
async def board(link):
    board = ProgrammableBoard(link, FARADS, FARADS)
    await board.open()
    yield board
    await board.close()


@pytest.fixture
async def encoder(link):
    encoder = SerialEncoder(link, timeout=PATIENT)
    await encoder.open()
    yield encoder
    await encoder.close()


async def test_the_setting_and_the_bypass_reach_the_rig(bench, board):
    assert await board.configure(PAPER) == nearest_network(PAPER, FARADS, FARADS) == await board.read_back()
    assert bench.drive(2.0, 1.0) == pytest.approx(-2.0 * 25.4 / 100, rel=1e-3)
    assert await board.configure(None) is None
    assert bench.drive(2.0, 1.0) == pytest.approx(2.0)


async def test_a_stuck_potentiometer_is_reported_as_it_is(bench, board):
    bench.emulator.inject("stuck", resistor=2)
    network = await board.configure(PAPER)
    assert network.poles[0] == pytest.approx(-1 / ((4990 + 100e3) * FARADS))
    assert bench.drive(1.0, 1.0) == pytest.approx(network.gain * network.zeros[0] / network.poles[0])
    bench.emulator.inject("heal")
    assert (await board.configure(PAPER)).poles[0] == pytest.approx(PAPER.poles[0], rel=1e-3)


async def test_wraps_are_undone_both_ways(bench, encoder):
    for preset in (2**32 - 100, 2**31 - 100):
        bench.emulator.inject("wrap", count=preset)
        origin = encoder.count()
        bench.drive(1.0, 0.25)
        assert encoder.count() - origin == 250
        bench.drive(-1.0, 0.75)
        assert encoder.count() - origin == -500


async def test_a_passing_fault_of_the_line_costs_no_count(bench, link, encoder):
    faults = [("garble", {}), ("silence", {}), ("noise", {}), ("noise", {"data": b"!$\xff\n!00$00"})]
    for moved, ((fault, options), direction) in enumerate((f, d) for f in faults for d in ("request", "reply")):
        bench.emulator.inject(fault, times=1, direction=direction, **options)
        assert SerialEncoder(link, timeout=1.2).count() == 100 * moved
        bench.drive(1.0, 0.1)
        assert encoder.count() == 100 * (moved + 1)


@pytest.mark.parametrize(("fault", "word"), [("garble", "garbled"), ("silence", "silent")])
async def test_a_lasting_fault_is_an_error_and_the_line_recovers(bench, link, encoder, fault, word):
    bench.emulator.inject(fault)
    with pytest.raises(DeviceError, match=f"{word}: no .*reply to COUNT in 500 ms"):
        SerialEncoder(link, timeout=0.5).count()
    bench.emulator.inject("heal")
    bench.drive(1.0, 0.1)
    assert encoder.count() == 100


async def test_replies_that_come_too_late_are_not_taken_for_the_next(bench, link, encoder):
    with bench.lock, pytest.raises(DeviceError, match="silent"):
        SerialEncoder(link, timeout=0.05).count()
    await asyncio.sleep(0.05)
    bench.drive(1.0, 0.1)
    assert encoder.count() == 100


async def test_a_reset_is_an_error_and_cuts_the_drive_until_the_link_is_opened_again(bench, board, encoder):
    await board.configure(PAPER)
    bench.drive(1.0, 1.0)
    bench.emulator.inject("reset")
    assert bench.drive(1.0, 1.0) == 0
    for _ in range(2):
        with pytest.raises(DeviceError, match="was reset"):
            encoder.count()
    with pytest.raises(DeviceError, match="was reset"):
        await board.read_back()
    await board.close()
    await encoder.close()
    await encoder.open()
    await board.open()
    assert encoder.count() == 0
    with pytest.raises(DeviceError, match="read 'off'"):
        await board.read_back()


async def test_an_encoder_alone_leaves_a_soldered_board_in_place(bench, encoder):
    with bench.lock:
        bench.world.fit_board(PAPER)
    encoder.count()
    bench.emulator.inject("reset")
    assert bench.drive(1.0, 1.0) == pytest.approx(-0.254)


async def test_the_last_user_closes_the_port_and_nobody_else_gets_it(bench, board, encoder):
    await board.close()
    await board.close()
    with pytest.raises(DeviceError, match="another program holds it"):
        await SerialEncoder(SerialLink(bench.emulator.url)).open()
    assert encoder.count() == 0
    await encoder.close()
    with pytest.raises(DeviceError, match="closed"):
        encoder.count()


async def test_a_pulled_cable(bench, encoder):
    bench.emulator.stop()
    with pytest.raises(DeviceError, match="unplugged"):
        encoder.count()
    await encoder.close()
    with pytest.raises(DeviceError, match="Cannot open"):
        await encoder.open()


async def test_a_client_that_was_killed_in_mid_request_makes_way(bench, link):
    with socket.create_connection(("127.0.0.1", int(link.port.rpartition(":")[2]))) as killed:
        killed.sendall(b"$0001 SET 12")
        killed.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert (await link.open("next"))["model"] == "emulator"
    await link.close("next")


async def test_waiting_for_the_board_leaves_the_event_loop_free(bench, board):
    bench.emulator.inject("silence")
    waiting = asyncio.create_task(board.configure(None))
    await asyncio.sleep(0.01)
    assert not waiting.done()
    bench.emulator.inject("heal")
    assert await waiting is None


async def test_a_cancelled_open_does_not_keep_the_port(link):
    encoder = SerialEncoder(link)
    opening = asyncio.create_task(encoder.open())
    await asyncio.sleep(0)
    opening.cancel()
    with pytest.raises(asyncio.CancelledError):
        await opening
    await encoder.close()
    with pytest.raises(DeviceError, match="closed"):
        encoder.count()


async def test_the_world_is_brought_to_the_present_under_the_lock(bench):
    def catch_up():
        assert bench.lock.locked()
        bench.world.advance_to(time.perf_counter() - began)

    bench.drive(1.0, 0.0)
    began = time.perf_counter()
    emulator = BoardEmulator(bench.world, bench.lock, catch_up, c1=FARADS, c2=FARADS, units_per_count=-0.001)
    emulator.start()
    encoder = SerialEncoder(SerialLink(emulator.url), timeout=PATIENT)
    try:
        await encoder.open()
        before, seconds, after = time.perf_counter(), -encoder.count() / 1e6, time.perf_counter()
    finally:
        await encoder.close()
        emulator.stop()
    assert before - began - 1e-6 <= seconds <= after - began + 1e-6


def test_the_emulator_explains_a_wrong_fault_and_a_taken_port(bench):
    with pytest.raises(ValueError, match="garble, silence"):
        bench.emulator.inject("smoke")
    taken = int(bench.emulator.url.rpartition(":")[2])
    with pytest.raises(DeviceError, match="Choose another"):
        BoardEmulator(bench.world, bench.lock, print, c1=FARADS, c2=FARADS, units_per_count=1, port=taken).start()
