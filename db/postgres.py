"""A database on a PostgreSQL server, which many benches can share."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from db.database import Database
from db.errors import StoreError, Unavailable, Unusable
from db.versioning import revision_of

_SCHEMA_LOCK = int.from_bytes(b"hilbench")

# Without these, a server that vanishes from the network holds a caller for many minutes.
_PATIENCE = {"connect_timeout": "10", "keepalives_idle": "10", "keepalives_interval": "5", "tcp_user_timeout": "30000"}

# A failure to connect carries no SQLSTATE, so its words are all there is to go by.
_REFUSALS = ("authentication failed", "no password supplied", "does not exist", "pg_hba.conf", "invalid ", "bad value")


class PostgresServer(Database):
    def __init__(self, url: sa.URL, lock_timeout: float) -> None:
        secret_keys = [key for key in url.query if "password" in key.lower()]
        self._secrets = [url.password, *(value for key in secret_keys for value in url.normalized_query[key])]
        self._lock_timeout = lock_timeout
        self.location = url.difference_update_query(secret_keys).render_as_string(hide_password=True)
        try:
            self.engine = sa.create_engine(
                url.set(drivername="postgresql+psycopg", query={**_PATIENCE, **url.query}),
                pool_pre_ping=True,
                max_overflow=-1,
            )
        except ImportError:
            raise Unusable(f"{self.location} needs psycopg. Install it: pip install 'hilbench[postgres]'") from None
        except sa.exc.ArgumentError as error:
            raise Unusable(f"{self.location} is not a valid URL: {self._words(error)}") from None

    def revision(self) -> str | None:
        with self.reading() as connection:
            return revision_of(connection, self.location)

    @contextmanager
    def changing_schema(self) -> Iterator[sa.Connection]:
        with self.writing() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
            yield connection

    def begin_writing(self, connection: sa.Connection, *, wait: bool) -> None:
        milliseconds = max(1, round(1000 * self._lock_timeout)) if wait else 1  # 0 would mean for ever
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = {milliseconds}")

    def explain(self, error: BaseException) -> StoreError:
        state, words = getattr(error, "sqlstate", None), self._words(error)
        if state in ("55P03", "40P01"):
            return self.locked()
        if state == "53100":
            return self.full()
        if state in ("25006", "42501"):
            return self.read_only()
        if state is None and any(refusal in str(error) for refusal in _REFUSALS):
            return Unusable(f"{self.location} was refused ({words}). Check the URL's user, password and database.")
        if state is None or state.startswith(("08", "53", "57")):
            return Unavailable(f"{self.location}: the server is gone or cannot be reached ({words}).")
        return StoreError(f"{self.location}: {words}")

    def _words(self, error: BaseException) -> str:
        words = str(error)
        for secret in filter(None, self._secrets):
            words = words.replace(secret, "***")
        return " ".join(words.partition("\n")[0].split())
