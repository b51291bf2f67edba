"""Every test that takes `location` or `store` runs on SQLite, and on PostgreSQL if HILBENCH_TEST_POSTGRES is a URL."""

import os
import secrets

import pytest
import sqlalchemy as sa

from db import Store


@pytest.fixture
def postgres_url():
    """A schema of its own on the test server, dropped afterwards."""
    if not (given := os.environ.get("HILBENCH_TEST_POSTGRES")):
        pytest.skip("HILBENCH_TEST_POSTGRES does not name a PostgreSQL server")
    url, schema = sa.make_url(given), f"test_{secrets.token_hex(6)}"
    engine = sa.create_engine(url.set(drivername="postgresql+psycopg"), poolclass=sa.NullPool)
    with engine.begin() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {schema}")
    yield url.update_query_dict({"options": f"-csearch_path={schema}"}).render_as_string(hide_password=False)
    with engine.begin() as connection:
        connection.exec_driver_sql(f"DROP SCHEMA {schema} CASCADE")


@pytest.fixture(params=["sqlite", *(["postgres"] if os.environ.get("HILBENCH_TEST_POSTGRES") else [])])
def location(request, tmp_path):
    return str(tmp_path / "lab.sqlite") if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def store(location):
    with Store.open(location) as opened:
        yield opened
