"""Runs, with their descriptions, tags and blocks of samples, and the queues of the benches."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", _ID, nullable=False),
        *_required(sa.Text(), "name", "kind", "rig_name", "status", "reason", "notes", "search_text", "owner_host"),
        *_required(sa.Text(), "metrics", "timing", "checks"),
        *_required(sa.Double(), "period", "owner_started"),
        *_required(sa.DateTime(), "started", "last_written"),
        *_required(sa.BigInteger(), "samples", "owner_pid"),
        *_required(sa.Integer(), "row_width"),
        sa.Column("verdict", sa.Text),
        sa.Column("finished", sa.DateTime),
        sa.Column("group_name", sa.Text),
        sa.Column("group_index", sa.BigInteger),
        sa.PrimaryKeyConstraint("id", name="pk_runs"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_runs_status", "runs", ["status", "id"])
    op.create_index("ix_runs_verdict", "runs", ["verdict", "id"])
    op.create_index("ix_runs_group", "runs", ["group_name", "id"])
    _create_part_of_run(
        "descriptions",
        sa.Column("seed", sa.BigInteger),
        *_required(sa.Text(), "channels", "versions", "devices", "setup", "rig", "experiment"),
    )
    _create_part_of_run("tags", *_required(sa.Integer(), "position"), *_required(sa.Text(), "tag"), key=("position",))
    op.create_index("ix_tags_tag", "tags", ["tag", "run_id"], unique=True)
    _create_part_of_run(
        "blocks", *_required(sa.BigInteger(), "first_row"), *_required(sa.LargeBinary(), "data"), key=("first_row",)
    )
    _create_queues()


def _create_queues() -> None:
    op.create_table(
        "benches",
        *_required(sa.Text(), "name", "claim", "owner_host"),
        *_required(sa.DateTime(), "renewed"),
        *_required(sa.BigInteger(), "owner_pid"),
        *_required(sa.Double(), "owner_started"),
        sa.PrimaryKeyConstraint("name", name="pk_benches"),
    )
    op.create_table(
        "requests",
        sa.Column("position", _ID, nullable=False),
        *_required(sa.Text(), "bench", "id", "stage", "request", "answer"),
        *_required(sa.DateTime(), "received"),
        sa.Column("expires", sa.DateTime),
        sa.PrimaryKeyConstraint("position", name="pk_requests"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_requests_id", "requests", ["bench", "id"], unique=True)
    op.create_index("ix_requests_stage", "requests", ["bench", "stage", "position"])


def _required(kind: sa.types.TypeEngine[Any], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _create_part_of_run(table: str, *columns: sa.Column[Any], key: tuple[str, ...] = ()) -> None:
    op.create_table(
        table,
        sa.Column("run_id", _ID, nullable=False),
        *columns,
        sa.PrimaryKeyConstraint("run_id", *key, name=f"pk_{table}"),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=f"fk_{table}_run_id", ondelete="CASCADE"),
    )
