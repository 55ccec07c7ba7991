"""Fill an empty database from a backup, and allow for what the site has done since."""

import secrets
from functools import partial
from pathlib import Path

import orjson
import sqlalchemy as sa
from pydantic import ValidationError

from csms.site import dimming
from csms.site.installed import after_restore
from csms.site.records import StoreError
from csms.store import access, invoices, queries, reports, sign_ins
from csms.store.backup import NOT_DATA, BackupError, copy_rows, opened
from csms.store.database import Database
from csms.store.schema import lease, ledger, sessions
from csms.store.tables import metadata

_IDS_FROM = 1_735_689_600
"""New ids go on from the seconds since 2025, which no site's count of sessions keeps up with. So
they pass all that were given out, also after earlier restores, and fit 31 bits until 2093."""
_LEAST_SKIP = 10_000


async def restore(url: str, schema: str | None, file: Path, now: float) -> tuple[int, int]:
    """All of it or nothing. Returns how many sessions and ledger entries there are."""
    with opened(file) as backup:
        database = Database(url, schema)
        try:
            await database.run(_refuse_data)  # Before opening would migrate it.
            await database.open()
            return await database.run(partial(_fill, backup=backup, now=now))
        finally:
            await database.close()


def _refuse_data(db: sa.Connection) -> None:
    for name in sa.inspect(db).get_table_names():
        ours = name in metadata.tables and name not in NOT_DATA
        if ours and db.scalar(sa.select(1).select_from(sa.table(name)).limit(1)):
            raise StoreError(
                "it has data already; stop its server, and move the file away"
                " or name an empty database or database_schema"
            )


def _fill(db: sa.Connection, backup: sa.Engine, now: float) -> tuple[int, int]:
    shared = db.dialect.name == "postgresql"
    if shared:
        db.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        _take_lease(db)
    _refuse_data(db)
    with backup.connect() as source:
        copy_rows(source, db, metadata.sorted_tables)
    for table in metadata.sorted_tables if shared else ():
        if (column := table.autoincrement_column) is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
            db.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))
    try:
        _allow_for_lost_time(db, now)
    except (ValidationError, orjson.JSONDecodeError) as error:
        raise BackupError("it is damaged (a record cannot be read); use another copy") from error
    counts = [db.scalar(sa.select(sa.func.count()).select_from(t)) or 0 for t in (sessions, ledger)]
    return counts[0], counts[1]


def _take_lease(db: sa.Connection) -> None:
    """A node that starts meanwhile waits for the commit, and a paused one finds its epoch over."""
    free = lease.c.expires_at <= sa.extract("epoch", sa.func.clock_timestamp())
    if not db.scalar(sa.select(free).with_for_update()):
        raise StoreError("a server is using it; stop every node of this site first")
    db.execute(lease.update().values(epoch=lease.c.epoch + 1, holder=None, expires_at=0))


def _allow_for_lost_time(db: sa.Connection, now: float) -> None:
    saved = queries.load(db)
    notes = after_restore(saved.notes, saved.chargers, now) | dimming.after_restore(saved.notes)
    for key, text in notes.items():
        queries.write_note(db, key, text)

    skipped_to = max(saved.last_session_id + _LEAST_SKIP, int(now) - _IDS_FROM)
    queries.write_note(db, queries.SKIPPED_TO, str(skipped_to))

    if "webhook" in saved.notes:
        # The ledger's next ids have been posted before, for other entries.
        state = orjson.loads(saved.notes["webhook"])
        earlier = [*state.get("earlier", ()), (reports.last_entry(db), state["series"])]
        state |= {"series": secrets.token_hex(6), "earlier": earlier}
        queries.write_note(db, "webhook", orjson.dumps(state).decode())

    # Invoices may have gone out since, and their numbers must not be given again.
    numbering = orjson.loads(saved.notes.get(invoices.NUMBERING, "{}")) | {"restored_at": now}
    queries.write_note(db, invoices.NUMBERING, orjson.dumps(numbering).decode())

    for table in (access.logins, sign_ins.sign_ins):  # Some may have been ended since.
        db.execute(table.delete())
