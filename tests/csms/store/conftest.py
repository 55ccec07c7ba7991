from uuid import uuid4

import pytest

from tests.csms.store.stores import sqlite_at


@pytest.fixture(params=["to sqlite", "to postgresql"])
def target(request, tmp_path):
    """`[server]` settings for a second empty database, of each kind."""
    if request.param == "to sqlite":
        return sqlite_at(tmp_path / "target.db")
    url = request.getfixturevalue("postgres_url")
    return {"database": url, "database_schema": f"target_{uuid4().hex}"}
