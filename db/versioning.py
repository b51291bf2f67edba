"""Tell whose a database is and how old, and bring one of ours up to date."""

import threading
from pathlib import Path

import sqlalchemy as sa

from db.errors import Unusable
from db.schema import metadata

SCRIPTS = Path(__file__).with_name("migrations")

# Read from the file names, because importing Alembic to ask it would slow every command.
REVISIONS = tuple(sorted(script.name[1:5] for script in (SCRIPTS / "versions").glob("v[0-9]*.py")))

# Alembic's table under a name of our own, which is what tells our databases from those of its other users.
version_table = sa.Table("hilbench_version", sa.MetaData(), sa.Column("version_num", sa.String(32), primary_key=True))

_alembic_lock = threading.Lock()  # Alembic keeps the running migration in module globals


def revision_of(connection: sa.Connection, location: str) -> str | None:
    """The database's revision, or None if it is empty. Another program's or a newer one is refused."""
    inspector = sa.inspect(connection)
    names = inspector.get_view_names() + inspector.get_table_names()
    if not names:
        return None
    if version_table.name not in names:
        raise not_ours(location, "it holds another program's tables")
    revision: str | None = connection.scalar(sa.select(version_table))
    if revision is None:
        raise not_ours(location, "it has no format version")
    if revision not in REVISIONS:
        raise Unusable(
            f"{location} was written by a newer hilbench (format {revision}; this one reads up to {REVISIONS[-1]}). "
            "It has not been changed. Upgrade hilbench to open it."
        )
    return revision


def is_current(revision: str | None) -> bool:
    return revision == REVISIONS[-1]


def not_ours(location: str, why: str) -> Unusable:
    return Unusable(f"{location} is not a hilbench database: {why}. It has not been changed. Give --db another one.")


def bring_up_to_date(connection: sa.Connection, location: str) -> None:
    """Create or migrate the tables. The caller holds the lock that keeps other processes from doing the same."""
    revision = revision_of(connection, location)
    if revision is None:
        metadata.create_all(connection)
        version_table.create(connection)
        connection.execute(version_table.insert().values(version_num=REVISIONS[-1]))
    elif not is_current(revision):
        migrate(connection)


def migrate(connection: sa.Connection) -> None:
    """Run the scripts that the database has not yet seen."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    with _alembic_lock:
        command.upgrade(config, "head")
