import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
import pytest
import sqlalchemy as sa

from db import Store, Unavailable, schema
from tests.db.examples import new_run, rows

WRITER = """
import sys
from db import Store
from tests.db.examples import new_run, rows
store = Store.open(sys.argv[1])
run_id, done = store.begin_run(new_run()), 0
while True:
    store.append(run_id, done, rows(done, done + 700))
    done += 700
    print(done, flush=True)
"""


def change_runs(store, **values):
    with store.writing() as connection:
        connection.execute(schema.runs.update().values(values))


def stored_status(store):
    with store.reading() as connection:
        return connection.scalar(sa.select(schema.runs.c.status).order_by(schema.runs.c.id.desc()))


def wait_without_reaping(pid):
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.005)


def test_a_killed_writer_loses_no_block_that_it_was_told_is_stored(location):
    moments = random.Random(1)
    for run_id in (1, 2, 3):
        command = [sys.executable, "-c", WRITER, location]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[2]) as writer:
            try:
                first = writer.stdout.readline()
                with Store.open(location) as store:
                    assert store.run(run_id).status == "running"
                time.sleep(moments.uniform(0, 0.05))
            finally:
                writer.kill()
            acknowledged = int((first + writer.stdout.read()).split()[-1])
            wait_without_reaping(writer.pid)
            with Store.open(location) as store:
                stored = store.read(run_id)
                assert len(stored) in (acknowledged, acknowledged + 700)
                np.testing.assert_array_equal(stored, rows(0, len(stored)))
                assert store.run(run_id).status == stored_status(store) == "interrupted"
    if "://" not in location:
        with closing(sqlite3.connect(location)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_reused_pid_does_not_keep_a_run_alive(store):
    store.begin_run(new_run())
    change_runs(store, owner_started=schema.runs.c.owner_started - 60)
    (run,) = store.runs()
    assert run.status == stored_status(store) == "interrupted"
    assert run.finished == run.started


def test_only_another_hosts_run_is_judged_by_its_silence(store):
    run_id = store.begin_run(new_run())
    long_ago = datetime.now(UTC) - timedelta(hours=1)
    change_runs(store, last_written=long_ago)
    assert store.run(run_id).status == "running"
    change_runs(store, owner_host="bench-2", owner_started=-100.0)
    store.append(run_id, 0, rows(0, 1))
    assert store.run(run_id).status == "running"
    change_runs(store, last_written=long_ago)
    assert (store.run(run_id).status, stored_status(store)) == ("interrupted", "interrupted")
    assert "bench-2" in store.run(run_id).reason
    store.finish_run(run_id, "completed")
    assert (store.run(run_id).status, store.run(run_id).reason) == ("completed", "")


def test_a_lock_stops_writers_but_not_readers(store, location):
    run_id = store.begin_run(new_run())
    change_runs(store, owner_started=-100.0)
    with Store.open(location, lock_timeout=0.05) as other:
        with store.writing() as holder:
            holder.execute(schema.runs.update().values(notes="held"))
            assert [(run.status, run.notes) for run in other.runs()] == [("interrupted", "")]
            with pytest.raises(Unavailable, match="locked"):
                other.append(run_id, 0, rows(0, 5))
        other.append(run_id, 0, rows(0, 5))
    np.testing.assert_array_equal(store.read(run_id), rows(0, 5))


def test_a_full_disk_is_named_and_the_block_can_be_stored_later(tmp_path):
    with Store.open(tmp_path / "lab.sqlite") as store:
        run_id = store.begin_run(new_run())
        store.append(run_id, 0, rows(0, 5))
        with store.reading() as connection:  # SQLite answers this limit as it does a full disk
            connection.exec_driver_sql("PRAGMA max_page_count = 60")
        with pytest.raises(Unavailable, match="disk is full"):
            store.append(run_id, 5, rows(5, 20_000))
        assert store.run(run_id).samples == 5
        with store.reading() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 100000")
        store.append(run_id, 5, rows(5, 20_000))
        np.testing.assert_array_equal(store.read(run_id), rows(0, 20_000))


def test_a_lost_connection_is_named_and_then_replaced(postgres_url):
    with Store.open(postgres_url) as store:
        with pytest.raises(Unavailable, match="server is gone"), store.writing() as connection:
            connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")
        assert store.begin_run(new_run()) == 1
