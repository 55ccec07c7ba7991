"""What makes the suite quick must not change what it checks."""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from csms.store import database
from tests import shortcuts
from tests.sharing_out import LONGEST, longest_first


async def dump_of_a_new_database(path):
    opened = database.Database(f"sqlite:///{path}")
    await opened.open()
    await opened.close()
    with closing(sqlite3.connect(path)) as db:
        return list(db.iterdump())


async def test_a_replayed_or_copied_database_is_the_same_as_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(shortcuts, "_migrations", {})
    first = await dump_of_a_new_database(tmp_path / "first.db")
    monkeypatch.setattr(shortcuts, "_migrate", None)
    assert await dump_of_a_new_database(tmp_path / "second.db") == first
    monkeypatch.setattr(shortcuts, "_migrate", lambda *_: None)
    shortcuts.lay_empty_database(tmp_path / "third.db")
    assert (tmp_path / "third.db").stat().st_size > 0
    assert await dump_of_a_new_database(tmp_path / "third.db") == first
    assert any("TRIGGER" in statement for statement in first)


@pytest.mark.parametrize("workers", [1, 2, 3, 17])
@pytest.mark.parametrize("others", [0, 5, 100])
def test_sharing_out_keeps_every_test_once(workers, others):
    names = [*map(str, range(others)), *LONGEST]
    ordered = longest_first([SimpleNamespace(name=name) for name in names], workers)
    assert sorted(item.name for item in ordered) == sorted(names)
    assert ordered[0].name == LONGEST[0]
