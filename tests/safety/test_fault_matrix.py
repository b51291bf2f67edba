"""Every way out of a run, crossed with feedforward (clocked) and feedback (single point), on the emulated card."""

import signal
import sqlite3
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from bench import Bench, Fault
from tests.emulation import emulated
from tests.safety.driven import EXPERIMENTS, PERIOD, is_driven, is_gone, is_safe, running, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
both_kinds = pytest.mark.parametrize("kind", ["feedback", pytest.param("feedforward", marks=pytest.mark.slow)])


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    with emulated(tmp_path_factory.mktemp("emulator")) as started:
        yield started


@pytest.fixture
def card(emulator, cli):
    yield emulator
    emulator.inject("card", "clear")
    assert cli("stop", "--rig", emulator.rig).status == 0


def drive_for_a_while(card):
    """Return a time by which the run had begun."""
    wait_for(lambda: is_driven(card.probe()))
    began = time.monotonic()
    time.sleep(0.8)
    assert is_driven(card.probe())
    return began


def check_stored(status, reason, *, seconds):
    """The database is sound, and holds the ramp from its start for at least `seconds`."""
    with closing(sqlite3.connect("hilbench.sqlite")) as database:
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
    with Bench.open() as lab:
        run = lab.get(1)
        signals = run.signals()
    assert run.status == status
    assert reason in run.reason
    assert run.samples * PERIOD >= seconds
    np.testing.assert_allclose(signals["reference"], 1000 * PERIOD * np.arange(run.samples))
    assert np.isfinite(signals["output"]).all()
    return run


def is_latched(card, cli):
    return cli("clear", "--rig", card.rig, "--json").json["cleared"] is not None


@pytest.mark.parametrize("kind", EXPERIMENTS)
def test_the_end(card, cli, folder, kind):
    with running(folder, card.rig, kind, "--set", "duration=2") as command:
        drive_for_a_while(card)
        assert command.wait(60) == 0
    assert is_safe(card.probe())
    run = check_stored("completed", "", seconds=2)
    assert (run.samples, run.timing["mode"]) == (40, {"feedforward": "clocked", "feedback": "single-point"}[kind])
    assert not is_latched(card, cli)


@both_kinds
def test_a_trip_latches_until_it_is_cleared(card, cli, folder, kind):
    with running(folder, card.rig, kind, "--set", "safety.max_following_error=100") as command:
        assert command.wait(60) == 3
    assert is_safe(card.probe())
    check_stored("aborted", "max_following_error", seconds=2 * PERIOD)
    refused = cli("run", f"{kind}.toml", "--rig", card.rig)
    assert (refused.status, "hilbench clear" in refused.err, len(cli("runs", "--json").json)) == (3, True, 1)
    assert is_latched(card, cli)
    assert cli("run", f"{kind}.toml", "--rig", card.rig, "--set", "duration=0.2").status == 0


def press_twice(command, card, cli):
    command.send_signal(signal.SIGINT)
    time.sleep(0.02)
    command.send_signal(signal.SIGINT)


def freeze_the_parent(command, card, cli):
    command.suspend()
    wait_for(lambda: is_safe(card.probe()))
    command.resume()


def stop_from_another_terminal(command, card, cli):
    assert cli("stop", "--json").json["stopped"] == 1
    assert is_safe(card.probe())


WAYS_OUT = {
    "device-error": (
        lambda command, card, cli: card.inject("card", "error", code=-200361, call="Read"),
        "failed",
        "-200361",
    ),
    "ctrl-c": (lambda command, card, cli: command.send_signal(signal.SIGINT), "aborted", "Ctrl-C"),
    "ctrl-c-twice": (press_twice, "aborted", "Ctrl-C"),
    "sigterm": (lambda command, card, cli: command.terminate(), "aborted", "SIGTERM"),
    "sigterm-to-the-loop": (lambda command, card, cli: command.children()[0].terminate(), "aborted", "signal"),
    "stop": (stop_from_another_terminal, "aborted", "hilbench stop"),
    "parent-frozen": (freeze_the_parent, "aborted", "died or froze"),
    "loop-killed": (lambda command, card, cli: command.children()[0].kill(), "failed", "process died"),
    "loop-hung": (lambda command, card, cli: command.children()[0].suspend(), "failed", "process hung"),
}


@both_kinds
@pytest.mark.parametrize(
    "way",
    [way if way in ("ctrl-c-twice", "loop-killed") else pytest.param(way, marks=pytest.mark.slow) for way in WAYS_OUT],
)
def test_a_run_that_is_cut_short(card, cli, folder, kind, way):
    act, status, reason = WAYS_OUT[way]
    with running(folder, card.rig, kind) as command:
        began = drive_for_a_while(card)
        lasted = time.monotonic() - began
        act(command, card, cli)
        _, errors = command.communicate(timeout=60)
    assert is_safe(card.probe())
    assert (command.returncode, reason in errors, "Traceback" in errors) == (3, True, False)
    check_stored(status, reason, seconds=lasted - 0.5)
    assert is_latched(card, cli) == way.startswith("loop-")


@both_kinds
def test_an_exception_in_the_calling_program(card, folder, kind):
    def fail(done, total):
        if done > 10:
            assert is_driven(card.probe())
            raise ZeroDivisionError

    with Bench.open(card.rig) as lab, pytest.raises(ZeroDivisionError):
        lab.run_blocking(EXPERIMENTS[kind], on_progress=fail)
    assert is_safe(card.probe())
    check_stored("aborted", "ZeroDivisionError", seconds=10 * PERIOD)


@both_kinds
def test_the_loop_makes_the_rig_safe_when_its_parent_is_killed(card, folder, kind):
    with running(folder, card.rig, kind) as command:
        began = drive_for_a_while(card)
        (loop,), lasted = command.children(), time.monotonic() - began
        command.kill()
        wait_for(lambda: is_gone(loop))
    probe = card.probe()
    assert is_safe(probe)
    assert not probe["watchdog_expired"]
    check_stored("interrupted", "", seconds=lasted - 0.5)


@both_kinds
def test_when_both_die_the_watchdog_disables_and_the_next_start_makes_safe(card, cli, folder, kind):
    with running(folder, card.rig, kind) as command:
        began = drive_for_a_while(card)
        (loop,), lasted = command.children(), time.monotonic() - began
        loop.suspend()
        command.kill()
        loop.kill()
    wait_for(lambda: not card.probe()["enabled"], seconds=5)
    probe = card.probe()
    assert probe["watchdog_expired"]
    assert abs(probe["dac_volts"]) > 0.01
    check_stored("interrupted", "", seconds=lasted - 0.5)

    at_the_start = []
    with Bench.open(card.rig) as lab:
        # A recording writes nothing of its own, so only the opening of the card can have made it safe.
        run = lab.run_blocking(
            {"kind": "record", "period": PERIOD, "duration": 0.2},
            on_progress=lambda *_: at_the_start.append(card.probe()),
        )
    assert run.status == "completed"
    assert is_safe(at_the_start[0])


@pytest.mark.slow
@both_kinds
def test_a_safe_write_that_fails_is_said_loudly(card, cli, folder, kind):
    with running(folder, card.rig, kind, "--json") as command:
        drive_for_a_while(card)
        card.inject("card", "fail-output")
        _, errors = command.communicate(timeout=60)
    assert (command.returncode, errors.count("THE RIG MAY STILL BE DRIVEN")) == (3, 1)
    assert not card.probe()["enabled"]
    check_stored("failed", "THE RIG MAY STILL BE DRIVEN", seconds=0.3)
    assert is_latched(card, cli)


def test_two_programs_cannot_hold_one_rig_and_readers_work_meanwhile(card, cli, folder):
    with running(folder, card.rig, "feedback"):
        drive_for_a_while(card)
        with Bench.open(card.rig) as lab, pytest.raises(Fault, match="Another program holds"):
            lab.run_blocking(EXPERIMENTS["feedback"])
        assert is_driven(card.probe())
        shown = cli("show", 1, "--json").json
        assert (shown["status"], shown["verdict"]) == ("running", None)
        assert cli("export", 1, "--out", "so-far.csv").status == 0
        assert len((folder / "so-far.csv").read_text().splitlines()) > shown["samples"] > 5
