"""Find runs, and notice on the way those that nobody is writing any more."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import sqlalchemy as sa

from db.database import Database
from db.errors import StoreError
from db.owners import Owner
from db.records import RunSummary
from db.schema import runs, tags

_PAGE = 500  # ids in one query, well under SQLite's limit on parameters

_SUMMARY = sa.select(
    *(runs.c[field.name] for field in fields(RunSummary) if field.name in runs.c), runs.c.group_name.label("group")
)
_OWNERS = sa.select(runs.c.id, runs.c.last_written, runs.c.owner_host, runs.c.owner_pid, runs.c.owner_started).where(
    runs.c.status == "running"
)
_TAGS = (
    sa.select(tags.c.run_id, tags.c.tag)
    .where(tags.c.run_id.in_(sa.bindparam("ids", expanding=True)))
    .order_by(tags.c.run_id, tags.c.position)
)

Changes = dict[int, dict[str, Any]]


@dataclass(frozen=True)
class Filter:
    """What a run must match. None matches every run."""

    id: int | None = None
    before: int | None = None
    search: str = ""
    tag: str | None = None
    status: str | None = None
    verdict: str | None = None
    group: str | None = None


def search_text(parts: Iterable[str | None]) -> str:
    """What a search looks through."""
    return "\n".join(filter(None, parts)).casefold()


def tags_of(connection: sa.Connection, ids: Sequence[int]) -> dict[int, tuple[str, ...]]:
    found: dict[int, list[str]] = defaultdict(list)
    for start in range(0, len(ids), _PAGE):
        for run_id, tag in connection.execute(_TAGS, {"ids": ids[start : start + _PAGE]}):
            found[run_id].append(tag)
    return {run_id: tuple(found[run_id]) for run_id in ids}


def summaries(database: Database, wanted: Filter, limit: int | None) -> list[RunSummary]:
    """The runs that match, newest first."""
    unstored = _interrupt_abandoned(database)
    with database.reading() as connection:
        rows = connection.execute(_query(wanted, list(unstored)).limit(limit)).mappings().all()
        tagged = tags_of(connection, [row["id"] for row in rows])
    found = []
    for row in rows:
        change = unstored.get(row["id"], {}) if row["status"] == "running" else {}
        found.append(RunSummary(**{**row, **change}, tags=tagged[row["id"]]))
    return found


def _query(wanted: Filter, abandoned: list[int]) -> sa.Select[Any]:
    query, order = _SUMMARY, runs.c.id
    if wanted.tag is not None:
        # Ordering by the tag's own index saves sorting every run that has it.
        query, order = query.join(tags).where(tags.c.tag == wanted.tag), tags.c.run_id
    if wanted.before is not None:
        query = query.where(order < wanted.before)
    status: sa.ColumnElement[str] = runs.c.status
    if abandoned:
        status = sa.case((runs.c.id.in_(abandoned) & (status == "running"), "interrupted"), else_=status)
    for column, value in (
        (runs.c.id, wanted.id),
        (status, wanted.status),
        (runs.c.verdict, wanted.verdict),
        (runs.c.group_name, wanted.group),
    ):
        if value is not None:
            query = query.where(column == value)
    for word in wanted.search.casefold().split():
        query = query.where(runs.c.search_text.contains(word, autoescape=True))
    return query.order_by(order.desc())


def _interrupt_abandoned(database: Database) -> Changes:
    """Mark the runs whose owners are gone. Returns the changes that a read-only or locked database did not take."""
    with database.reading() as connection:
        running = connection.execute(_OWNERS).all()
    changes: Changes = {}
    for run_id, last_written, *owner in running:
        if reason := Owner(*owner).why_gone(last_written):
            changes[run_id] = {"status": "interrupted", "reason": reason, "finished": last_written}
    if changes:
        with suppress(StoreError):
            with database.writing(wait=False) as connection:
                for run_id, change in changes.items():
                    # The owner may have finished the run, and ended, since it was read above.
                    still_running = (runs.c.id == run_id) & (runs.c.status == "running")
                    connection.execute(runs.update().where(still_running).values(change))
            return {}
    return changes
