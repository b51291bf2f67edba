"""From what a user gives as --db to an open database."""

import os
import re
from pathlib import Path

import sqlalchemy as sa

from db.database import Database
from db.errors import Unusable
from db.postgres import PostgresServer
from db.sqlite import SqliteFile

# One slash is enough, since a URL that has been through pathlib has lost the other. One letter is a Windows drive.
_URL = re.compile(r"\s*[A-Za-z][\w+]+:[/\\]|.*://")
_FORMS = "Give a file's path, sqlite:///PATH or postgresql://USER:PASSWORD@HOST:PORT/DATABASE."


def open_database(path_or_url: str | os.PathLike[str], *, create: bool, lock_timeout: float) -> Database:
    text = os.fspath(path_or_url)
    try:
        database = _at_url(text.strip(), lock_timeout) if _URL.match(text) else _at_path(text, lock_timeout)
        try:
            database.prepare(create=create)
        except BaseException:
            database.engine.dispose()
            raise
    except OSError as error:
        raise Unusable(f"{error.filename} cannot be used for the database: {error.strerror}. Check --db.") from None
    return database


def _at_path(text: str, lock_timeout: float) -> Database:
    if text.strip() in ("", ":memory:") or "\0" in text:
        raise Unusable(f"The database needs a place on disk. {_FORMS}")
    return SqliteFile(Path(os.path.realpath(os.path.expanduser(text))), lock_timeout)  # noqa: PTH111 (never raises)


def _at_url(text: str, lock_timeout: float) -> Database:
    # These messages do not quote the URL: in one that is malformed, the password could be anywhere.
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise Unusable(f"The database URL cannot be read. {_FORMS}") from None
    driver = url.drivername.lower()
    if driver in ("sqlite", "sqlite+pysqlite"):
        if url.host or url.query:
            raise Unusable(f"An SQLite URL has three slashes, and no host or options. {_FORMS}")
        return _at_path(url.database or "", lock_timeout)
    if driver not in ("postgresql", "postgres", "postgresql+psycopg"):
        raise Unusable(f"hilbench does not store runs in {driver}. {_FORMS}")
    if text.count("@") > (url.username is not None) + (url.username or "").count("@"):
        raise Unusable("The database URL has a stray @. In a password, write @ as %40 and / as %2F.")
    return PostgresServer(url, lock_timeout)
