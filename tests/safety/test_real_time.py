"""Real time on a simulated rig, and a store that fails under it."""

import sqlite3
import sys
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest
import sqlalchemy as sa

from bench import Bench, Fault
from bench.files import load
from bench.ordering import make_order
from bench.runner import conduct
from bench.stopping import Stop
from db import Store
from experiments.guard import LATE, SOUND, Guard, check
from experiments.hosts import Hosts
from experiments.plan import make_plan
from experiments.setup import Options
from tests.safety.driven import is_gone
from tests.support import experiment, rig

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it freezes a process with a POSIX signal")
SINE = {"reference": {"shape": "sine", "amplitude": 500, "frequency": 2}, "readings_per_period": 1}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Bench.open(
        rig(safety={"max_missed_ticks": 1000}), db=tmp_path_factory.mktemp("store") / "lab.sqlite"
    ) as bench:
        yield bench


def stall_once(seconds):
    """A progress callback that freezes the loop's process."""
    done_already = []

    def stall(done, total):
        if done > 20 and not done_already:
            loops = [child for child in psutil.Process().children() if not is_gone(child)]
            with ExitStack() as thaw:
                for loop in (child for child in loops if "experiments.hosts" in child.cmdline()):
                    loop.suspend()
                    thaw.callback(loop.resume)
                time.sleep(seconds)
            done_already.append(True)

    return stall


@posix_only
def test_a_stall_hurts_as_on_a_rig_and_the_replay_blames_the_timing(lab):
    run = lab.run_blocking(experiment(**SINE, duration=1.5), realtime=True, on_progress=stall_once(0.08))
    lateness = run.signals(between=True)["lateness"]
    assert (run.status, run.timing["ticks"]) == ("completed", 150)
    assert run.timing["missed"] == np.count_nonzero(lateness >= 0.01) >= 6
    assert run.timing["lateness_p50_us"] == pytest.approx(
        1e6 * np.quantile(lateness, 0.5, method="lower"), rel=0.011, abs=0.02
    )
    assert run.metrics["rms_error"] > 10
    assert run.metrics["replayed_error"] < run.metrics["rms_error"] / 10


@posix_only
def test_a_spent_budget_of_missed_ticks_aborts(lab):
    asked = experiment(**SINE, duration=30, safety={"max_missed_ticks": 12})
    run = lab.run_blocking(asked, realtime=True, on_progress=stall_once(0.2))
    assert (run.status, run.timing["missed"]) == ("aborted", 13)
    assert "more than 12 ticks were missed" in run.reason


@pytest.mark.parametrize("key", ["safety.max_missed_ticks", "rig.safety.max_missed_ticks"])
def test_an_override_cannot_raise_the_default_budget(key):
    documents = load(rig(), "rig"), load(experiment(duration=2), "experiment")
    guard = Guard(make_plan(make_order(*documents, {key: 1000}, Options())))
    findings = [check(guard.state, 0.0, 0.0, 0.0, 0.0, 0.01) for _ in range(21)]
    assert findings == [SOUND] * 20 + [LATE]


def test_a_stop_does_not_wait_out_a_long_period(lab):
    def stop_soon(done, total):
        threading.Timer(0.3, lab.stop).start()

    asked = experiment("open-loop", period=1000, duration=3000, readings_per_period=1, reference={"amplitude": 0.1})
    run = lab.run_blocking(asked, realtime=True, on_progress=stop_soon)
    assert (run.status, run.samples <= 1) == ("aborted", True)


def test_a_triggered_recording_starts_before_the_crossing(folder):
    falling = rig(simulation={"servo": {"gain": 2, "pole": 0, "offset_volts": -1}})  # output = time²
    trigger = {"channel": "encoder", "level": 0.0899, "before": 0.1}
    with Bench.open(falling) as bench:
        run = bench.run_blocking({"kind": "record", "period": 0.01, "duration": 0.3, "trigger": trigger}, realtime=True)
        assert run.status == "completed"
        np.testing.assert_allclose(run.signals()["output"], (0.2 + 0.01 * np.arange(30)) ** 2, rtol=1e-9)


def conduct_in_real_time(store, on_progress):
    described = rig(safety={"max_missed_ticks": 10**6})
    asked = experiment(**SINE, period=0.002, duration=60)
    order, hosts = make_order(load(described, "rig"), load(asked, "experiment"), {}, Options(realtime=True)), Hosts()
    with closing(hosts):
        return conduct(order, store, hosts, Stop(), on_progress=on_progress)


def check_nothing_is_lost(cause, stored_before):
    with Bench.open(db="lab.sqlite") as bench:
        run = bench.get(1)
        assert (run.status, cause in run.reason) == ("aborted", True)
        assert run.samples > stored_before
        np.testing.assert_allclose(
            run.signals()["reference"], 500 * np.sin(4 * np.pi * 0.002 * np.arange(run.samples)), atol=1e-9
        )


def test_a_locked_database_stops_the_run_and_spools_the_rest(folder):
    stored = []
    with (
        Store.open("lab.sqlite", lock_timeout=0.3) as store,
        closing(sqlite3.connect("lab.sqlite", isolation_level=None)) as other,
    ):

        def lock(progress):
            if progress.first > 20 and not other.in_transaction:
                other.execute("begin immediate")
                stored.append(progress.first + len(progress.rows))

        with pytest.raises(Fault, match=r"(?s)locked.*samples are spooled"):
            conduct_in_real_time(store, lock)
    check_nothing_is_lost("locked", stored[0] + 100)
    assert not list((folder / "state" / "spool").iterdir())


def test_a_full_disk_stops_the_run_and_spools_the_rest(folder):
    stored = [0]
    with Store.open("lab.sqlite") as store:
        with store.reading() as connection:
            pages = connection.exec_driver_sql("pragma page_count").scalar()
        # SQLite reports this quota exactly as it reports a full disk.
        sa.event.listen(store.engine, "checkout", lambda raw, *_: raw.execute(f"pragma max_page_count = {pages + 4}"))
        with pytest.raises(Fault, match=r"(?s)full.*samples are spooled"):
            conduct_in_real_time(store, lambda progress: stored.append(progress.first + len(progress.rows)))
    check_nothing_is_lost("full", stored[-1])
