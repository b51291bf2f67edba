import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from db import Store, Unavailable, Unusable, schema, versioning
from tests.db.examples import new_run, rows


def snapshot(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def execute(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def newer(path):
    Store.open(path).close()
    execute(path, "UPDATE hilbench_version SET version_num = '9999'")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (newer, "newer hilbench"),
        (lambda path: execute(path, "CREATE TABLE runs (id)"), "another program"),
        (lambda path: execute(path, "PRAGMA journal_mode=WAL; CREATE TABLE alembic_version (v)"), "another program"),
        (lambda path: path.write_bytes(b"time,y\n" * 1000), "not an SQLite file"),
        (lambda path: path.write_bytes(b"\n"), "not an SQLite file"),
        (lambda path: path.mkdir(), "directory"),
    ],
)
def test_what_is_not_ours_to_change_is_refused_untouched(tmp_path, make, message):
    make(tmp_path / "file")
    before = snapshot(tmp_path)
    with pytest.raises(Unusable, match=message):
        Store.open(tmp_path / "file")
    assert snapshot(tmp_path) == before


def test_a_crashed_programs_log_is_not_folded_into_its_file(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.executescript("PRAGMA journal_mode=WAL; CREATE TABLE theirs (x)")
        (crashed := tmp_path / "crashed").mkdir()
        for name in ("other.db", "other.db-wal"):
            shutil.copy(tmp_path / name, crashed)
    before = snapshot(crashed)
    with pytest.raises(Unusable, match="another program"):
        Store.open(crashed / "other.db")
    assert {name: snapshot(crashed)[name] for name in before} == before


def test_a_newer_database_is_refused_on_any_server(location):
    with Store.open(location) as store, store.writing() as connection:
        connection.execute(versioning.version_table.update().values(version_num="9999"))
    with pytest.raises(Unusable, match="newer hilbench"):
        Store.open(location)


def test_a_missing_database_is_made_only_if_asked_for(location, tmp_path):
    with pytest.raises(Unusable, match="no hilbench database"):
        Store.open(location, create=False)
    assert snapshot(tmp_path) == {}


def test_odd_paths_and_sqlite_urls_reach_the_same_file(tmp_path):
    path = tmp_path / "new folder" / "100% ω#1.sqlite"
    with Store.open(path) as store:
        store.begin_run(new_run())
    assert list(snapshot(path.parent)) == [path.name]
    with Store.open(sa.URL.create("sqlite", database=str(path)).render_as_string()) as store, store.reading() as c:
        assert len(store.runs()) == 1
        assert [c.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")] == ["wal", 2]
    with pytest.raises(Unusable, match="cannot be used"):
        Store.open(path / "below-a-file.sqlite")


def test_the_migrations_build_the_declared_schema(location):
    def described(connection):
        inspector = sa.inspect(connection)
        return {name: inspector.get_pk_constraint(name) for name in schema.metadata.tables}

    with Store.open(location) as store:
        with store.writing() as connection:
            declared = described(connection)
            schema.metadata.drop_all(connection)
            versioning.version_table.drop(connection)
            versioning.migrate(connection)
            context = MigrationContext.configure(connection, opts={"version_table": versioning.version_table.name})
            assert compare_metadata(context, schema.metadata) == []
            assert described(connection) == declared
            assert context.get_current_revision() == versioning.REVISIONS[-1]
        first = store.begin_run(new_run())
        with store.writing() as connection:
            connection.execute(schema.runs.delete())
        assert store.begin_run(new_run()) > first


def test_the_scripts_are_named_for_their_revisions():
    scripts = ScriptDirectory(str(versioning.SCRIPTS)).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == versioning.REVISIONS


@pytest.mark.parametrize("fails", [False, True])
def test_an_older_database_is_migrated_wholly_or_not_at_all(location, tmp_path, monkeypatch, fails):
    with Store.open(location) as store:
        store.append(store.begin_run(new_run()), 0, rows(0, 3))
    scripts = shutil.copytree(versioning.SCRIPTS, tmp_path / "scripts")
    (scripts / "versions" / "v9000_later.py").write_text(
        f"from alembic import op\nrevision, down_revision = '9000', '{versioning.REVISIONS[-1]}'\n"
        f"def upgrade():\n    op.execute('CREATE TABLE later (x INTEGER)')\n    assert {not fails}\n",
        encoding="utf-8",
    )
    monkeypatch.setattr(versioning, "SCRIPTS", scripts)
    monkeypatch.setattr(versioning, "REVISIONS", (*versioning.REVISIONS, "9000"))
    if fails:
        with pytest.raises(AssertionError):
            Store.open(location)
        monkeypatch.undo()
    with Store.open(location) as store:
        assert sa.inspect(store.engine).has_table("later") is not fails
        np.testing.assert_array_equal(store.read(1), rows(0, 3))


def test_processes_that_create_one_database_at_once_all_succeed_without_alembic(location):
    code = (
        "import sys, db\n"
        "print(flush=True); input()\n"
        "with db.Store.open(sys.argv[1]) as store:\n"
        "    print(store.begin_run(db.NewRun('a', 'b', 1.0, (db.Channel('x'),))), 'alembic' in sys.modules)"
    )
    command = [sys.executable, "-c", code, location]
    racers = [subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        print(file=racer.stdin, flush=True)
    assert sorted(racer.communicate()[0] for racer in racers) == ["1 False\n", "2 False\n", "3 False\n"]


def test_a_read_only_database_is_read_and_left_alone(tmp_path, monkeypatch):
    with Store.open(tmp_path / "lab.sqlite") as store:
        store.append(store.begin_run(new_run()), 0, rows(0, 3))
    execute(tmp_path / "lab.sqlite", "UPDATE runs SET owner_started = -100")
    before = snapshot(tmp_path)
    monkeypatch.setattr(os, "access", lambda *_: False)  # file modes do not stop root
    with Store.open(tmp_path / "lab.sqlite") as store:
        np.testing.assert_array_equal(store.read(1), rows(0, 3))
        assert [run.status for run in store.runs(status="interrupted")] == ["interrupted"]
        assert store.runs(status="running") == []
        with pytest.raises(Unusable, match="read-only"):
            store.begin_run(new_run())
    assert snapshot(tmp_path) == before


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.mark.parametrize(
    ("form", "error"),
    [
        ("postgresql://lab:{secret}@127.0.0.1:{port}/runs", (Unavailable, Unusable)),  # the latter without psycopg
        ("postgresql://lab@127.0.0.1:{port}/runs?password={secret}", (Unavailable, Unusable)),
        ("postgresql://lab:a@{secret}@127.0.0.1:{port}/runs", Unusable),
        ("postgresql://lab:{secret}@127.0.0.1:port/runs", Unusable),
        ("postgresql://lab:{secret}/runs", Unusable),
        ("postgresql:/lab:{secret}@127.0.0.1/runs", Unusable),
        ("://lab:{secret}@127.0.0.1/runs", Unusable),
        ("mysql://lab:{secret}@127.0.0.1:{port}/runs", Unusable),
        ("sqlite://lab:{secret}@127.0.0.1/runs", Unusable),
        ("sqlite://", Unusable),
    ],
)
def test_a_bad_url_is_refused_without_its_password(form, error, closed_port):
    url = form.format(secret="s3cret", port=closed_port)
    with pytest.raises(error) as raised:
        Store.open(url)
    assert "s3cret" not in "".join(traceback.format_exception(raised.value))


def test_a_server_that_turns_us_away_is_unusable(postgres_url):
    url = sa.make_url(postgres_url).set(username="nobody_here", password="s3cret")
    with pytest.raises(Unusable, match="refused") as raised:
        Store.open(url.render_as_string(hide_password=False))
    assert "s3cret" not in str(raised.value)
