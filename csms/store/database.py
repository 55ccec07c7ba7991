"""Open a database, bring its schema up to date, and run work on it off the event loop."""

import asyncio
import sqlite3
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from csms.site.records import StoreError
from csms.store import leases
from csms.store.engines import create_engine

T = TypeVar("T")

_MIGRATION_LOCK = 0x63736D73
_ONE_MIGRATION = threading.Lock()
"""Alembic keeps its context in module globals, and each site opens on a thread of its own."""


class Database:
    """All work runs in order on one thread, each piece in a transaction of its own.

    With an `epoch`, every transaction first checks that the site's lease still has it.
    """

    def __init__(self, url: str, schema: str | None = None, epoch: int | None = None) -> None:
        self._engine = create_engine(url, schema)
        self._schema, self._epoch = schema, epoch
        self._claim: sqlite3.Connection | None = None
        self._connection: sa.Connection | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._lost: str | None = None
        self.shared = self._engine.dialect.name == "postgresql"
        """Several nodes can use it, one at a time, by its lease."""
        self.lost = asyncio.Event()
        """The epoch is over, or a commit's fate is unknown. Only a new epoch can go on."""

    async def open(self) -> None:
        await self.run(self._open)

    async def run(self, work: Callable[[sa.Connection], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._run, work)
        finally:
            if self._lost:
                self.lost.set()

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._close)
        self._thread.shutdown()

    def _run(self, work: Callable[[sa.Connection], T]) -> T:
        if self._lost:
            raise StoreError(self._lost)
        try:
            return self._transact(work)
        except (SQLAlchemyError, sqlite3.Error) as error:
            cause = str(getattr(error, "orig", None) or error).strip()
            cut_off = isinstance(error, DBAPIError) and error.connection_invalidated
            if cut_off and self._epoch is not None:
                self._lost = cause
            raise StoreError(cause) from error

    def _transact(self, work: Callable[[sa.Connection], T]) -> T:
        """The connection is kept from one to the next, unless anything goes wrong."""
        connection = self._connection = self._connection or self._engine.connect()
        try:
            with connection.begin():
                if self._epoch is not None and not leases.holds(connection, self._epoch):
                    self._lost = "another node controls the site now"
                    raise StoreError(self._lost)
                return work(connection)
        except BaseException:
            self._connection = None
            connection.close()
            raise

    def _open(self, connection: sa.Connection) -> None:
        if self.shared:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            if self._schema and not sa.inspect(connection).has_schema(self._schema):
                connection.execute(sa.schema.CreateSchema(self._schema))
            # Loading the migrations may take a while on a busy machine.
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '60s'")
        elif (file := self._engine.url.database) not in (None, "", ":memory:"):
            self._claim = _claim(f"{file}-lock")
        migrate(connection)

    def _close(self) -> None:
        if self._connection:
            self._connection.close()
        self._engine.dispose()
        if self._claim:
            self._claim.close()


def migrate(connection: sa.Connection, revision: str = "head") -> None:
    from csms.store.migrations.fresh import made_current  # It needs every table, and some need us.

    if revision == "head" and made_current(connection):
        return

    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    try:
        with _ONE_MIGRATION:
            command.upgrade(config, revision)
    except CommandError as error:
        raise StoreError(f"a later release wrote it; upgrade carpark-csms ({error})") from error


def _claim(file: str) -> sqlite3.Connection:
    """Two servers on one site would each hand out the whole limit. The lock dies with the process."""
    lock = sqlite3.connect(file, timeout=0, isolation_level=None)
    try:
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        lock.close()
        raise StoreError("another server is using it; stop that one first") from None
    return lock
