"""Connect to SQLite or PostgreSQL, set up so that a commit survives a power cut."""

import sqlite3
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from csms.site.records import StoreError

STALL_SECONDS = 5
"""PostgreSQL ends a transaction that is left open this long, such as a paused node's."""
_HINT = 'write it as "sqlite:///csms.db" or "postgresql://user@host/database"'


def create_engine(url: str, schema: str | None = None) -> sa.Engine:
    """One connection, which only one thread may use."""
    try:
        parsed = sa.make_url(url.replace("postgres://", "postgresql://", 1))
    except (SQLAlchemyError, ValueError):
        raise StoreError(f"no database address; {_HINT}") from None
    if parsed.get_backend_name() == "sqlite":
        engine = sa.create_engine(parsed, poolclass=sa.StaticPool)
        sa.event.listen(engine, "connect", _set_up_sqlite)
        # Not by the "begin" event: with any listener, each statement takes a slower way.
        engine.dialect.do_begin = _begin  # type: ignore[method-assign]
        return engine
    if parsed.get_backend_name() != "postgresql":
        raise StoreError(f"only SQLite and PostgreSQL are supported; {_HINT}")
    if url.count("@") > 1:  # The rest of the password would be taken for the host, and shown.
        raise StoreError('write each "@" in the user or the password as "%40"')
    options = f"-c idle_in_transaction_session_timeout={STALL_SECONDS}s -c synchronous_commit=on"
    arguments = {
        "connect_timeout": STALL_SECONDS,
        "tcp_user_timeout": 2000 * STALL_SECONDS,
        "keepalives_idle": STALL_SECONDS,
        "keepalives_interval": 2,
        "options": options + (f" -c search_path={schema}" if schema else ""),
    }
    try:
        engine = sa.create_engine(
            parsed.set(drivername="postgresql+psycopg"), pool_size=1, connect_args=arguments
        )
    except ImportError:
        raise StoreError('PostgreSQL needs its driver: pip install ".[postgresql]"') from None
    sa.event.listen(engine, "connect", _set_up_postgresql)
    return engine


def _begin(dbapi_connection: Any) -> None:
    dbapi_connection.driver_connection.execute("BEGIN")


def _set_up_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # We begin transactions, so that migrations are atomic too.
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, fsync leaves data in the disk's cache.
    connection.execute("PRAGMA foreign_keys = ON")


def _set_up_postgresql(connection: Any, _: Any) -> None:
    from psycopg.types.string import StrDumperUnknown

    class WithoutNul(StrDumperUnknown):
        """PostgreSQL's text cannot hold NUL, and one refused row would hold up all others."""

        def dump(self, text: str) -> Any:
            return super().dump(text.replace("\0", "\ufffd"))

    connection.adapters.register_dumper(str, WithoutNul)
