"""Callers who wait for the disk together share a commit."""

import asyncio

import pytest

from csms.site.records import StoreError
from csms.store import queries
from csms.store.database import Database
from csms.store.journal import SqlJournal


@pytest.mark.parametrize("first_fails", [False, True])
async def test_a_caller_waits_for_its_own_changes_and_for_no_later_ones(tmp_path, first_fails):
    database = Database(f"sqlite:///{tmp_path / 'csms.db'}")
    await database.open()
    journal, run, commits = SqlJournal(database), database.run, []

    async def counted(work):
        commits.append(work)
        journal.note("busy", str(len(commits)))  # There is always something new.
        if first_fails and len(commits) == 1:
            raise StoreError("the disk is full")
        return await run(work)

    async def store(key):
        journal.note(key, "1")
        await journal.durable()
        return await run(lambda db: queries.read_note(db, key))

    database.run = counted
    first, *others = await asyncio.gather(*map(store, "abcdefgh"), return_exceptions=True)
    assert isinstance(first, StoreError) if first_fails else first == "1"
    assert others == ["1"] * 7
    assert len(commits) == 1 + first_fails
    database.run = run
    await journal.close()
    await database.close()
