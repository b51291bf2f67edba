"""The firmware's protocol, with its potentiometer code on a model of the AD5293 chain."""

import os
import random
import shutil
import struct
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drivers
from drivers.firmware.commands import Responder
from drivers.firmware.frames import LONGEST_FRAME, REPLY, REQUEST, FrameReader, frame
from drivers.firmware.potentiometers import Potentiometers

seeded = settings(derandomize=True, deadline=None)
words = st.lists(st.text("abcXYZ019-", min_size=1, max_size=12), min_size=1, max_size=5)


class Chain:
    """Four AD5293s after their data sheet: locked at mid-scale at first, and answering a read in the next frame."""

    def __init__(self):
        self.wipers, self.controls, self.shifted, self.broken = [512] * 4, [0] * 4, [0] * 4, None

    def __call__(self, sent):
        received, self.shifted = self.shifted, list(struct.unpack(">4H", sent))
        for chip, (command, data) in enumerate(divmod(word, 1024) for word in self.shifted):
            if command == 0b0001 and self.controls[chip] & 0b10:
                self.wipers[chip] = data
            elif command == 0b0110:
                self.controls[chip] = data
            elif command in (0b0010, 0b0111):
                self.shifted[chip] = (self.wipers if command == 0b0010 else self.controls)[chip]
        return self.broken or struct.pack(">4H", *received)


class Parts:
    model, serial_number = "test", "7"

    def __init__(self):
        self.chain, self.route = Chain(), "off"
        potentiometers = Potentiometers(self.chain)
        self.write_setting, self.read_setting = potentiometers.write, potentiometers.read

    def write_route(self, route):
        self.route = route

    def read_route(self):
        return self.route

    def read_count(self):
        return -2


def ask(parts, request):
    (reply,) = FrameReader(REPLY).feed(Responder(parts, "0badcafe").feed(frame(REQUEST, ["0001", request])))
    return " ".join(reply[2:])


def test_the_manuals_example_is_what_the_firmware_says():
    manual = (Path(__file__).parents[3] / "docs" / "board.md").read_text(encoding="utf-8").splitlines()
    requests, replies = ([line.encode() + b"\n" for line in manual if line[:4] == mark + "000"] for mark in "$!")
    parts = Parts()
    parts.model, parts.serial_number = "pico-ad5293", "e6614103e7"
    assert len(requests) == 3
    assert list(map(Responder(parts, "0badcafe").feed, requests)) == replies


def test_each_command():
    parts = Parts()
    assert ask(parts, "GET") == "GET off 1024 1024"
    assert ask(parts, "SET 2046 209") == "SET network 2046 209"
    assert parts.chain.wipers == [1023, 1023, 104, 105]
    assert ask(parts, "BYPASS") == "BYPASS bypass 2046 209"
    assert ask(parts, "COUNT") == "COUNT fffffffe"
    assert ask(parts, "ID") == "ID hilbench-board 1 test 7"


@pytest.mark.parametrize("bad", ["SET 1", "SET 1 2047", "SET 1 -1", "SET 1 1_0", "SET 1 ", "BYPASS 1", "get", ""])
def test_a_bad_request_changes_nothing(bad):
    parts = Parts()
    assert ask(parts, bad) == "ERROR request"
    assert ask(parts, "GET") == "GET off 1024 1024"


@pytest.mark.parametrize("level", [b"\x00", b"\xff"])
def test_a_broken_chain_is_an_error_and_cuts_the_output(level):
    parts = Parts()
    parts.chain.broken = level * 8
    assert ask(parts, "SET 1 2") == "ERROR potentiometer"
    assert parts.route == "off"


@seeded
@given(st.binary(max_size=300), words, st.integers(1, 50))
def test_a_frame_survives_any_noise_before_it_and_any_division(noise, sent, size):
    stream, reader = noise + frame(REPLY, sent), FrameReader(REPLY)
    found = [words for start in range(0, len(stream), size) for words in reader.feed(stream[start : start + size])]
    assert found[-1] == sent
    assert not any(found[:-1])


def test_no_single_wrong_byte_passes():
    sound = frame(REQUEST, ["0002", "SET", "973", "209"])
    for place, original in enumerate(sound):
        for byte in set(range(256)) - {original}:
            assert not any(FrameReader(REQUEST).feed(sound[:place] + bytes([byte]) + sound[place + 1 :]))


def test_an_endless_line_takes_no_more_memory():
    reader = FrameReader(REQUEST)
    assert reader.feed(b"$" + b"x" * 10_000) == []
    assert len(reader.unfinished) == LONGEST_FRAME
    assert reader.feed(b"\n") == [None]


def fuzzed_requests(count):
    """Odd requests with a sound checksum, a third of them then spliced with noise."""
    draw = random.Random(4)
    commands = ["SET", "SET", "GET", "ID", "COUNT", "BYPASS", "ERROR", "é", ""]
    arguments = ["0", "973", "2046", "2047", "-1", "+1", "1e3", "²", "", "*", "$", "!", "\n", "\0", "9" * 60]
    for _ in range(count):
        sequence = draw.choice(["0001"] * 6 + ["", "!!!!", "1" * 70])
        request = frame(REQUEST, [sequence, draw.choice(commands), *draw.choices(arguments, k=draw.randrange(4))])
        cut = draw.randrange(len(request))
        yield request if draw.randrange(3) else request[:cut] + draw.randbytes(draw.randrange(9)) + request[cut + 1 :]


def test_fuzzing_finds_only_clean_replies():
    parts = Parts()
    responder, reader, answers = Responder(parts, "0badcafe"), FrameReader(REPLY), set()
    for request in fuzzed_requests(20_000):
        answers.update(
            reply and " ".join(reply[2 : 3 + (reply[2] == "ERROR")]) for reply in reader.feed(responder.feed(request))
        )
    assert answers == {"ID", "SET", "GET", "BYPASS", "COUNT", "ERROR damaged", "ERROR request"}


ON_MICROPYTHON = """
import sys
from drivers.firmware.commands import Responder
from drivers.firmware.potentiometers import Potentiometers

class Parts:
    model, serial_number = "test", "7"
    settings, route = [1024, 1024], "off"
    def write_setting(self, resistor, setting): self.settings[resistor] = setting
    def read_setting(self, resistor): return self.settings[resistor]
    def write_route(self, route): self.route = route
    def read_route(self): return self.route
    def read_count(self): return -Potentiometers(lambda sent: b"\\x00\\x02" * 4).read(0) // 2

responder = Responder(Parts(), "0badcafe")
while data := sys.stdin.buffer.readline(96):
    sys.stdout.buffer.write(responder.feed(data))
"""


@pytest.mark.skipif(not shutil.which("micropython"), reason="micropython, the Unix port, is not installed")
def test_micropython_answers_as_cpython_does():
    stream = b"".join(fuzzed_requests(3000))
    environment = os.environ | {"MICROPYPATH": str(Path(drivers.__file__).parents[1])}
    run = subprocess.run(["micropython", "-c", ON_MICROPYTHON], input=stream, capture_output=True, env=environment)
    assert run.stdout == Responder(Parts(), "0badcafe").feed(stream), run.stderr
