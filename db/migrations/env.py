"""Alembic runs this file, on the connection and inside the transaction that `db.versioning` hands it."""

from alembic import context

from db.versioning import version_table

context.configure(connection=context.config.attributes["connection"], version_table=version_table.name)
context.run_migrations()
