"""What the database holds of a site's settings, read beside a running server and without writing."""

import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from csms.config import sources
from csms.config.model import ServerConfig
from csms.site.records import StoreError
from csms.store.engines import create_engine
from csms.store.schema import notes

_WANTED = sources.NOTE, sources.CIRCUITS_NOTE


def stored_settings(server: ServerConfig) -> dict[str, str]:
    """The notes that `sources.settle` needs. Raises `StoreError`."""
    engine = create_engine(server.database, server.database_schema)
    try:
        if engine.dialect.name == "sqlite":
            return _from_file(Path(engine.url.database or ":memory:"))
        with engine.connect() as db:
            if not sa.inspect(db).has_table(notes.name):
                return {}
            rows = db.execute(sa.select(notes).where(notes.c.id.in_(_WANTED)))
            return {row.id: row.state for row in rows}
    except (SQLAlchemyError, sqlite3.Error, OSError) as error:
        raise StoreError(str(getattr(error, "orig", None) or error).strip()) from None
    finally:
        engine.dispose()


def _from_file(file: Path) -> dict[str, str]:
    if not file.is_file():
        return {}
    # With no log beside it, no server has it open, and a plain reader would leave one behind.
    how = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?{how}", uri=True)) as db:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'notes'").fetchone():
            return {}
        return dict(db.execute("SELECT id, state FROM notes WHERE id IN (?, ?)", _WANTED))
