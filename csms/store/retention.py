"""Thin out and delete old history. Sessions, signed records, the ledger, orphans and the audit log
stay whole. An ended session holds the readings that its bill rests on, and a running or held
one's are not thinned.

A row's age counts from when it was stored, since a charger's clock may say anything. Ids only
rise, so a daily mark of each table's last id dates every row, and no index on time is needed.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import orjson
import sqlalchemy as sa
import structlog

from csms.config import Settings
from csms.config.model import RetentionConfig
from csms.site import held_bills
from csms.site.records import StoreError
from csms.store.database import Database
from csms.store.queries import read_note, write_note
from csms.store.schema import alerts, decisions, profiles, readings, sessions

log = structlog.get_logger()

NOTE = "retention"
FIRST_SWEEP_SECONDS, SWEEP_SECONDS = 3600, 86400 + 60
"""A little over a day, so that a mark is never found a moment short of its age."""
THINNED_SECONDS = 900
BATCH = 1000
"""Rows in one transaction, which is as long as a start or a stop may have to wait."""

_Kept = dict[tuple[str, int | None, bool], tuple[int | None, float]]
"""For each connector, with a register and without: the last kept reading's session and period."""


@dataclass(slots=True)
class _Progress:
    marks: list[tuple[float, dict[str, int]]] = field(default_factory=list)
    thinned: int = 0
    """Readings up to this id have been thinned."""

    def last_id(self, table: sa.Table, stored_by: float) -> int:
        return max((ids[table.name] for at, ids in self.marks if at <= stored_by), default=0)


async def keep_bounded(database: Database, config: Settings, clock: Callable[[], float]) -> None:
    await asyncio.sleep(FIRST_SWEEP_SECONDS)
    while True:
        try:
            await sweep(database, config.retention, clock())
        except StoreError as error:
            log.warning("old history was not removed", cause=str(error))
        except Exception:
            log.exception("retention failed")
        await asyncio.sleep(SWEEP_SECONDS)


async def sweep(database: Database, config: RetentionConfig, now: float) -> None:
    """It can be cut short anywhere; the next one goes on from there."""
    note = await database.run(partial(read_note, key=NOTE))
    progress = _Progress(**orjson.loads(note or "{}"))
    detail, history = now - config.detail, now - config.history
    # Deleting comes first, as it may be what a full disk needs.
    for table, stored_by in (
        (profiles, detail),
        (decisions, detail),
        (readings, history),
        (alerts, history),
    ):
        delete = partial(_delete, table=table, last=progress.last_id(table, stored_by))
        while await database.run(delete):
            pass
    await database.run(partial(_mark, progress=progress, now=now, needed_from=history))
    thin = partial(_thin, progress=progress, last=progress.last_id(readings, detail), kept={})
    while await database.run(thin):
        pass


def _newest(db: sa.Connection, table: sa.Table) -> int:
    return db.scalar(sa.select(sa.func.max(table.c.id))) or 0


def _delete(db: sa.Connection, table: sa.Table, last: int) -> bool:
    last = min(last, _newest(db, table) - 1)  # SQLite would hand out the newest row's id again.
    batch = sa.select(table.c.id).where(table.c.id <= last).order_by(table.c.id).limit(BATCH)
    return db.execute(table.delete().where(table.c.id.in_(batch))).rowcount == BATCH


def _mark(db: sa.Connection, progress: _Progress, now: float, needed_from: float) -> None:
    # The last that is due still dates the newest row of a quiet table.
    due = [mark for mark in progress.marks if mark[0] <= needed_from]
    marks = due[-1:] + [mark for mark in progress.marks if needed_from < mark[0] <= now]
    if not marks or marks[-1][0] <= now - SWEEP_SECONDS / 2:
        tables = readings, profiles, decisions, alerts
        marks.append((now, {str(table.name): _newest(db, table) for table in tables}))
    progress.marks = marks
    write_note(db, NOTE, orjson.dumps(progress).decode())


def _thin(db: sa.Connection, progress: _Progress, last: int, kept: _Kept) -> bool:
    c = readings.c
    running = sa.select(sessions.c.id).where(sessions.c.ended_at.is_(None))
    held = [session for session, _ in orjson.loads(read_note(db, held_bills.NOTE) or "[]")]
    billed = c.role.in_(("begin", "stop")) | c.session.in_(running) | c.session.in_(held)
    query = sa.select(c.id, c.at, c.charger, c.connector, c.session, c.import_wh.is_(None), billed)
    query = query.where(c.id > progress.thinned, c.id <= last, c.id < _newest(db, readings))
    rows = db.execute(query.order_by(c.id).limit(BATCH)).all()
    if not rows:
        return False
    surplus = []
    for number, at, charger, connector, session, no_register, needed in rows:
        source, period = (charger, connector, no_register), (session, at // THINNED_SECONDS)
        if kept.get(source) == period and not needed:
            surplus.append(number)
        kept[source] = period
    db.execute(readings.delete().where(c.id.in_(surplus)))
    progress.thinned = rows[-1].id
    write_note(db, NOTE, orjson.dumps(progress).decode())
    return True
