"""Open a database, bring its schema up to date, and run work on it off the event loop."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.exc import SQLAlchemyError

from csms.site.records import StoreError
from csms.site.tags import tag_key

T = TypeVar("T")


class Database:
    """All work runs in order on one thread, each piece in a transaction of its own."""

    def __init__(self, url: str) -> None:
        try:
            parsed = sa.make_url(url)
            if parsed.get_backend_name() != "sqlite":
                raise StoreError('only SQLite is supported; write it as "sqlite:///csms.db"')
            self._engine = sa.create_engine(parsed, poolclass=sa.StaticPool)
        except SQLAlchemyError:
            raise StoreError('no database address; write it as "sqlite:///csms.db"') from None
        self._file = None if parsed.database in (None, "", ":memory:") else parsed.database
        self._claim: sqlite3.Connection | None = None
        sa.event.listen(self._engine, "connect", _set_up_sqlite)
        sa.event.listen(
            self._engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN")
        )
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")

    async def open(self) -> None:
        await self.run(self._open)

    async def run(self, work: Callable[[sa.Connection], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._run, work)

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._close)
        self._thread.shutdown()

    def _run(self, work: Callable[[sa.Connection], T]) -> T:
        try:
            with self._engine.begin() as connection:
                return work(connection)
        except (SQLAlchemyError, sqlite3.Error) as error:
            raise StoreError(str(getattr(error, "orig", None) or error)) from error

    def _open(self, connection: sa.Connection) -> None:
        if self._file:
            self._claim = _claim(self._file)
        migrate(connection)

    def _close(self) -> None:
        self._engine.dispose()
        if self._claim:
            self._claim.close()


def migrate(connection: sa.Connection, revision: str = "head") -> None:
    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    try:
        command.upgrade(config, revision)
    except CommandError as error:
        raise StoreError(f"a later release wrote it; upgrade carpark-csms ({error})") from error


def _claim(file: str) -> sqlite3.Connection:
    """Two servers on one site would each hand out the whole limit. The lock dies with the process."""
    lock = sqlite3.connect(f"{file}-lock", timeout=0, isolation_level=None)
    try:
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        lock.close()
        raise StoreError("another server is using it; stop that one first") from None
    return lock


def _set_up_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # We begin transactions, so that migrations are atomic too.
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.create_function("tag_key", 1, tag_key, deterministic=True)
