"""The read path."""

from collections import defaultdict
from typing import Any

import sqlalchemy as sa

from csms.billing.ledger import LedgerEntry
from csms.billing.prices import PriceStep
from csms.people.habits import EndedStay
from csms.site.records import Saved, StoredReading
from csms.site.sessions import Session
from csms.store.people import load_people
from csms.store.rows import CHARGER, PRICE, SESSION, TAG
from csms.store.schema import chargers, ledger, notes, prices, readings, sessions, tags

SKIPPED_TO = "session ids skipped to"
_SESSIONS = sa.select(sessions.c.state, sessions.c.holder)
_RUNNING = sa.select(sessions.c.id).where(sessions.c.ended_at.is_(None)).correlate(None)
_MOST_WALKED = 2000
_RECENT_STAYS = 50_000
_RECENT_PRICES_SECONDS = 100 * 86400
"""Older prices stay stored, but a session reported later than this is priced at the oldest loaded."""


def load(db: sa.Connection) -> Saved:
    active = sa.select(sessions.c.state).where(sessions.c.id.in_(_RUNNING)).order_by(sessions.c.id)
    skipped_to = int(read_note(db, SKIPPED_TO) or 0)
    return Saved(
        chargers=[
            CHARGER.validate_json(state) for state in db.scalars(sa.select(chargers.c.state))
        ],
        sessions=[SESSION.validate_json(state) for state in db.scalars(active)],
        last_session_id=max(skipped_to, db.scalar(sa.select(sa.func.max(sessions.c.id))) or 0),
        skipped_to=skipped_to,
        readings=readings_of(db, _RUNNING),
        stays=_recent_stays(db),
        prices=_recent_prices(db),
        notes={row.id: row.state for row in db.execute(sa.select(notes))},
        tags=[TAG.validate_json(state) for state in db.scalars(sa.select(tags.c.state))],
        people=load_people(db),
    )


def readings_of(
    db: sa.Connection, session_ids: list[int] | sa.Select[tuple[int]]
) -> dict[int, list[StoredReading]]:
    c = readings.c
    query = sa.select(c.session, c.at, c.import_wh, c.export_wh, c.role, c.power_w, c.soc)
    found = defaultdict(list)
    for session, *reading in db.execute(query.where(c.session.in_(session_ids)).order_by(c.id)):
        found[session].append(StoredReading(*reading))
    return dict(found)


def _recent_stays(db: sa.Connection) -> list[EndedStay]:
    c, net_wh = sessions.c, ledger.c.imported_wh - ledger.c.exported_wh
    query = (
        sa.select(c.tag, c.started_at, c.ended_at, net_wh, c.driver)
        .join_from(ledger, sessions, ledger.c.session == c.id)
        .where(ledger.c.kind == "settlement", c.ended_at.is_not(None), c.tag_key != "")
        .order_by(ledger.c.id.desc())
        .limit(_RECENT_STAYS)
    )
    rows = reversed(db.execute(query).all())
    return [EndedStay(tag, start, end, float(wh) / 1000, who) for tag, start, end, wh, who in rows]


def _recent_prices(db: sa.Connection) -> list[PriceStep]:
    newest = db.scalar(sa.select(sa.func.max(prices.c.id))) or 0.0
    # As an expression, or a database may go through all sessions by their start.
    first = sa.func.min(sessions.c.started_at + 0)
    oldest = db.scalar(sa.select(first).where(sessions.c.ended_at.is_(None)))
    return list_prices(db, min(newest - _RECENT_PRICES_SECONDS, oldest or newest), newest + 1)


def list_prices(
    db: sa.Connection, start: float, end: float, limit: int | None = None
) -> list[PriceStep]:
    """The step in force at `start`, and those that begin before `end`."""
    first = db.scalar(sa.select(sa.func.max(prices.c.id)).where(prices.c.id <= start))
    query = sa.select(prices.c.state).where(prices.c.id >= (first or start), prices.c.id < end)
    return [PRICE.validate_json(s) for s in db.scalars(query.order_by(prices.c.id).limit(limit))]


def read_note(db: sa.Connection, key: str) -> str | None:
    state: str | None = db.scalar(sa.select(notes.c.state).where(notes.c.id == key))
    return state


def write_note(db: sa.Connection, key: str, json_text: str) -> None:
    """For the store's own notes. The site's go through the journal."""
    if not db.execute(notes.update().where(notes.c.id == key).values(state=json_text)).rowcount:
        db.execute(notes.insert().values(id=key, state=json_text))


def find_session(
    db: sa.Connection, charger: str, key: str | None, transaction: str | None
) -> Session | None:
    match = sessions.c.start_key == key if key else sessions.c.transaction_id == transaction
    return _one(db, (sessions.c.charger == charger) & match)


def get_session(db: sa.Connection, session_id: int) -> Session | None:
    return _one(db, sessions.c.id == session_id)


def tag_is(tag_keys: frozenset[str]) -> sa.ColumnElement[bool]:
    """Any of a card's spellings. An empty one matches sessions without a card."""
    return sessions.c.tag_key.in_(sorted(tag_keys))


def list_sessions(
    db: sa.Connection,
    *,
    charger: str | None,
    active: bool | None,
    before: int | None,
    limit: int,
    tag_keys: frozenset[str] | None = None,
    driver: str | None = None,
    started_from: float | None = None,
    started_before: float | None = None,
    among: list[int] | None = None,
) -> list[Session]:
    """Newest first."""
    c = sessions.c
    wanted: list[sa.ColumnElement[bool]] = [] if among is None else [c.id.in_(among)]
    if charger is not None:
        wanted.append(c.charger == charger)
    if tag_keys is not None:
        wanted.append(tag_is(tag_keys))
    if driver is not None:
        wanted.append(c.driver == driver)
    if active:
        wanted.append(c.id.in_(_RUNNING))
    by_days = not wanted and (started_from, started_before) != (None, None)
    if active is False:
        wanted.append(c.id.not_in(_RUNNING))

    def search(
        started_at: sa.ColumnElement[float], number: sa.ColumnElement[int], floor: int | None = None
    ) -> sa.Select[Any]:
        """A column that is given as an expression is not searched by its index."""
        ids = sa.select(c.id).where(*wanted).limit(limit)
        ids = ids if started_from is None else ids.where(started_at >= started_from)
        ids = ids if started_before is None else ids.where(started_at < started_before)
        ids = ids if before is None else ids.where(number < before)
        return ids if floor is None else ids.where(number >= floor)

    # The page is chosen from the indexes, so that no other session's state is read or sorted.
    ids = search(c.started_at + 0, c.id).order_by(c.id.desc())
    if by_days:
        last_to_start = search(c.started_at, c.id + 0).order_by(c.started_at.desc())
        if (floor := min(db.scalars(last_to_start), default=None)) is None:
            return []
        # None on the page is older than all of those. If they are recent, walking back is quickest.
        newest = db.scalar(sa.select(sa.func.max(c.id))) or 0
        if min(newest, before or newest) - floor <= _MOST_WALKED:
            ids = search(c.started_at + 0, c.id, floor).order_by(c.id.desc())
        else:
            ids = search(c.started_at, c.id + 0, floor).order_by((c.id + 0).desc())
    page = _SESSIONS.where(c.id.in_(ids)).order_by(c.id.desc())
    return [_session(*row) for row in db.execute(page)]


def list_ledger(
    db: sa.Connection, *, session: int | None, before: int | None, limit: int
) -> list[tuple[int, LedgerEntry]]:
    """Newest first, each with its id."""
    query = sa.select(ledger).order_by(ledger.c.id.desc()).limit(limit)
    if session is not None:
        query = query.where(ledger.c.session == session)
    if before is not None:
        query = query.where(ledger.c.id < before)
    rows = [row._asdict() for row in db.execute(query)]
    return [(row.pop("id"), LedgerEntry(**row)) for row in rows]


def _one(db: sa.Connection, condition: sa.ColumnElement[bool]) -> Session | None:
    row = db.execute(_SESSIONS.where(condition).order_by(sessions.c.id.desc()).limit(1)).first()
    return None if row is None else _session(*row)


def _session(state: str, holder: str | None) -> Session:
    """Older sessions were given their holder in the column alone."""
    session = SESSION.validate_json(state)
    session.holder = holder
    return session
