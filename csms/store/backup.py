"""The backup file: one moment of a database, as a SQLite file at the same schema revision.

Its header's `application_id` marks it, and its `user_version` holds a CRC-32 of all that follows
the header, since SQLite itself does not notice a changed value.
"""

import os
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from csms.site.records import StoreError
from csms.store.database import migrate
from csms.store.engines import create_engine

NOT_DATA = ("alembic_version", "lease")
_SQLITE, _MARK = b"SQLite format 3\0", b"CSMS"
_CHECKSUM_AT, _MARK_AT, _HEADER_BYTES = 60, 68, 100
_BATCH = 2000
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")
_NO_SITE = "it holds no site yet; `csms serve` creates one"


class BackupError(Exception):
    """Something is wrong with the file, not with the site's database."""


def back_up(url: str, schema: str | None, file: Path) -> tuple[int, int]:
    """Returns how many sessions and ledger entries it holds. It takes no lock and no lease."""
    taken = BackupError("it exists already, and is never overwritten; choose another name")
    if os.path.lexists(file):
        raise taken
    with tempfile.TemporaryDirectory(prefix=".csms-backup-", dir=file.parent) as folder:
        draft = Path(folder) / "draft"
        draft.touch(0o600)
        with _errors_as(StoreError), _disposed(create_engine(url, schema)) as source:
            if source.dialect.name == "sqlite":
                _copy_sqlite(Path(source.url.database or ""), draft)
            else:
                _copy_postgresql(source, draft)
            with closing(sqlite3.connect(draft)) as db:
                if not _is_site(db):
                    raise StoreError(_NO_SITE)
                if damage := _damage(db):
                    raise StoreError(f"it is damaged ({damage}); restore an earlier backup")
                db.execute("PRAGMA journal_mode = DELETE")
                count = "SELECT (SELECT count(*) FROM sessions), (SELECT count(*) FROM ledger)"
                sessions, entries = db.execute(count).fetchone()
        _seal(draft)
        try:
            os.link(draft, file)  # Unlike a rename, it fails if the name was taken meanwhile.
        except OSError:
            if os.path.lexists(file):
                raise taken from None
            draft.rename(file)  # FAT and some network shares have no links.
    _sync_folder(file.parent)
    return sessions, entries


@contextmanager
def opened(file: Path) -> Iterator[sa.Engine]:
    """A checked copy at today's schema. The file itself is only read."""
    with file.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        if not header.startswith(_SQLITE):
            raise BackupError("it is no backup; give a file that `csms backup` wrote")
        sealed = header[_MARK_AT:].startswith(_MARK)
        if sealed and not header[_CHECKSUM_AT:].startswith(_checksum(stream)):
            raise BackupError("it is damaged or cut short (wrong checksum); use another copy")
    with tempfile.TemporaryDirectory(prefix="csms-restore-") as folder:
        copy = Path(folder) / "copy"
        with _disposed(_plain_engine(copy)) as engine:
            with _errors_as(BackupError, "it is damaged, or TMPDIR has no room for a copy ({})"):
                _copy_sqlite(file, copy)
                with closing(sqlite3.connect(copy)) as db:
                    if not _is_site(db):
                        raise BackupError(
                            "it is another program's database; give a file that `csms backup` wrote"
                        )
                    if damage := _damage(db):
                        raise BackupError(f"it is damaged ({damage}); use another copy")
                with engine.begin() as connection:
                    try:
                        migrate(connection)
                    except StoreError as error:
                        raise BackupError(str(error)) from error
            yield engine


def copy_rows(source: sa.Connection, target: sa.Connection, tables: list[sa.Table]) -> None:
    """As they are stored, and never all in memory.

    Only booleans are converted: SQLite keeps them as numbers, which PostgreSQL refuses.
    """
    for table in tables:
        if table.name not in NOT_DATA:
            columns = (
                sa.column(column.name, column.type if isinstance(column.type, sa.Boolean) else None)
                for column in table.c
            )
            bare = sa.table(table.name, *columns)
            rows = source.execute(sa.select(bare).execution_options(yield_per=_BATCH))
            for batch in rows.mappings().partitions(_BATCH):
                target.execute(bare.insert(), [dict(row) for row in batch])


def _copy_sqlite(file: Path, copy: Path) -> None:
    """In one step, which is one read transaction. Under WAL it holds up no writer."""
    if not file.is_file():
        raise StoreError(_NO_SITE)
    with (
        closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as source,
        closing(sqlite3.connect(copy)) as target,
    ):
        source.backup(target)


def _copy_postgresql(engine: sa.Engine, copy: Path) -> None:
    snapshot = engine.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)
    with snapshot.begin() as source, _disposed(_plain_engine(copy)) as file, file.begin() as target:
        source.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        if not sa.inspect(source).has_table("alembic_version"):
            raise StoreError(_NO_SITE)
        migrate(target, source.scalar(sa.text("SELECT version_num FROM alembic_version")))
        tables = sa.MetaData()
        tables.reflect(target)
        copy_rows(source, target, tables.sorted_tables)


def _plain_engine(file: Path) -> sa.Engine:
    return sa.create_engine(sa.URL.create("sqlite", database=str(file)), poolclass=sa.NullPool)


def _is_site(db: sqlite3.Connection) -> bool:
    names = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    return names >= {"alembic_version", "chargers", "sessions", "ledger"}


def _damage(db: sqlite3.Connection) -> str | None:
    verdict: str = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    return None if verdict == "ok" else verdict.splitlines()[-1]


def _checksum(stream: BinaryIO) -> bytes:
    stream.seek(_HEADER_BYTES)
    crc = 0
    while chunk := stream.read(2**20):
        crc = zlib.crc32(chunk, crc)
    return crc.to_bytes(4)


def _seal(file: Path) -> None:
    with file.open("r+b") as stream:
        for place, value in ((_CHECKSUM_AT, _checksum(stream)), (_MARK_AT, _MARK)):
            stream.seek(place)
            stream.write(value)
        stream.flush()
        os.fsync(stream.fileno())


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def _disposed(engine: sa.Engine) -> Iterator[sa.Engine]:
    try:
        yield engine
    finally:
        engine.dispose()


@contextmanager
def _errors_as(kind: type[Exception], wording: str = "{}") -> Iterator[None]:
    try:
        yield
    except (SQLAlchemyError, sqlite3.Error) as error:
        cause = getattr(error, "orig", None) or error
        if kind is StoreError and getattr(cause, "sqlite_errorname", "") in _NO_ROOM:
            raise BackupError(f"it could not be written ({cause}); make room for it") from error
        raise kind(wording.format(str(cause).strip())) from error
