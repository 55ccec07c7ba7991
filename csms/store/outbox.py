"""Messages that wait to be sent, as they are stored."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, fields
from typing import Any

import sqlalchemy as sa

from csms.site.messages import MAIL, Backlog, Message, OutboxFull, State
from csms.store import queries
from csms.store.database import Database
from csms.store.schema import metadata

MOST_WAITING, MOST_WAITING_BYTES = 10_000, 200 * 2**20
MOST_KEPT, KEPT_SECONDS = 100_000, 400 * 86400
"""Of messages that are done. A key is known for as long as its row is kept."""
_BATCH = 500

_TEXTS = ("key", "purpose", "channel", "recipient", "folded_recipient", "subject", "state", "error")
outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    *(sa.Column(name, sa.Text, nullable=False) for name in _TEXTS),
    *(sa.Column(name, sa.Double, nullable=False) for name in ("created_at", "next_at")),
    *(sa.Column(name, sa.Double) for name in ("expires_at", "done_at")),
    *(sa.Column(name, sa.Integer, nullable=False) for name in ("attempts", "size")),
    sa.Column("body", sa.Text),  # Last, so that SQLite reads the others without passing it.
    sa.Index("outbox_by_key", "key", unique=True),
    sa.Index("outbox_by_state", "state", "id"),
    sa.Index("outbox_by_recipient", "folded_recipient"),
    sqlite_autoincrement=True,
)
_c = outbox.c
_NAMES = [field.name for field in fields(Message)]
_HEADS = sa.select(*(_c[name] for name in _NAMES))
_WAITING = _c.state == "waiting"
_NO_BODY = {"body": None, "size": 0}


def _message(row: sa.Row[Any]) -> Message:
    return Message(**dict(zip(_NAMES, row, strict=False)))


def _insert(db: sa.Connection, message: Message, body: str | None) -> None:
    row = asdict(message) | {"body": body, "size": len(body or "")}
    del row["id"]
    db.execute(outbox.insert().values(**row, folded_recipient=message.recipient.lower()))


def _drop(db: sa.Connection, which: sa.ColumnElement[bool], why: str, now: float) -> None:
    dropped = {"state": "dropped", "error": why, "done_at": now, **_NO_BODY}
    db.execute(outbox.update().where(_WAITING, which).values(dropped))


def listed(db: sa.Connection, state: State | None, before: int | None, limit: int) -> list[Message]:
    """Newest first."""
    query = _HEADS.order_by(_c.id.desc()).limit(limit)
    if state is not None:
        query = query.where(_c.state == state)
    if before is not None:
        query = query.where(_c.id < min(before, 2**31 - 1))
    return [_message(row) for row in db.execute(query)]


class SqlMessageStore:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    async def add(self, message: Message, body: str | None) -> None:
        def work(db: sa.Connection) -> None:
            if db.scalar(sa.select(_c.id).where(_c.key == message.key)) is not None:
                return
            if body is not None:
                totals = sa.select(sa.func.count(), sa.func.sum(_c.size)).where(_WAITING)
                count, size = db.execute(totals).one()
                if count >= MOST_WAITING or (size or 0) + len(body) > MOST_WAITING_BYTES:
                    raise OutboxFull(f"the outbox is full, with {count} messages; see Notices")
            _insert(db, message, body)

        await self._run(work)

    async def find(self, keys: Collection[str]) -> dict[str, Message]:
        def work(db: sa.Connection) -> dict[str, Message]:
            wanted = list(keys)
            return {
                row.key: _message(row)
                for at in range(0, len(wanted), _BATCH)
                for row in db.execute(_HEADS.where(_c.key.in_(wanted[at : at + _BATCH])))
            }

        return await self._run(work)

    async def next_due(self, channel: str, now: float) -> tuple[Message, str] | None:
        """Notices, and mail that expires, do not queue behind a month's invoices."""
        can_wait = sa.and_(_c.purpose == "mail", _c.expires_at.is_(None))
        first = (
            sa.select(_c.id)
            .where(_WAITING, _c.channel == channel, _c.next_at <= now)
            .where(sa.or_(_c.expires_at.is_(None), _c.expires_at > now))
            .order_by(can_wait, _c.next_at, _c.id)
            .limit(1)
        )
        query = _HEADS.add_columns(_c.body).where(_c.id == first.scalar_subquery())
        row = await self._run(lambda db: db.execute(query).first())
        return None if row is None else (_message(row), row.body)

    async def update(self, message: Message) -> None:
        names = ("state", "next_at", "attempts", "error", "done_at")
        values = {name: getattr(message, name) for name in names}
        if message.state != "waiting":
            values |= _NO_BODY
        change = outbox.update().where(_WAITING, _c.key == message.key).values(values)
        await self._run(lambda db: db.execute(change))

    async def hurry(self) -> None:
        change = outbox.update().where(_WAITING, _c.next_at > 0).values(next_at=0)
        await self._run(lambda db: db.execute(change))

    async def backlog(
        self, now: float, recipients: Collection[tuple[str, str]]
    ) -> dict[str, Backlog]:
        def work(db: sa.Connection) -> dict[str, Backlog]:
            notices = db.execute(_HEADS.where(_WAITING, _c.purpose == "notice")).all()
            if gone := [n.id for n in notices if (n.channel, n.recipient) not in recipients]:
                _drop(db, _c.id.in_(gone), "The recipient was removed.", now)
            expired = _c.expires_at <= now
            if db.scalar(sa.select(_c.id).where(_WAITING, expired).limit(1)) is not None:
                _drop(db, expired, "It expired before it could be sent.", now)
            failed_id = sa.case((_c.error != "", _c.id))
            least = map(sa.func.min, (_c.created_at, _c.next_at, _c.expires_at, failed_id))
            query = sa.select(_c.channel, sa.func.count(), *least).where(_WAITING)
            return {
                channel: Backlog(
                    count=count,
                    oldest_at=oldest_at,
                    next_at=next_at,
                    expires_at=expires_at,
                    failed=failed and _message(db.execute(_HEADS.where(_c.id == failed)).one()),
                )
                for channel, count, oldest_at, next_at, expires_at, failed in db.execute(
                    query.group_by(_c.channel)
                ).all()
            }

        return await self._run(work)

    async def last_notices(
        self, recipients: Collection[tuple[str, str]]
    ) -> dict[tuple[str, str], Message]:
        def work(db: sa.Connection) -> dict[tuple[str, str], Message]:
            tried = _HEADS.where(_c.purpose != "mail", _c.attempts > 0, _c.state != "dropped")
            latest = tried.order_by(_c.done_at.desc().nulls_first()).limit(1)
            found = {}
            for channel, name in recipients:
                theirs = latest.where(_c.folded_recipient == name.lower(), _c.channel == channel)
                if row := db.execute(theirs).first():
                    found[channel, name] = _message(row)
            return found

        return await self._run(work) if recipients else {}

    async def waiting_notices(self) -> list[tuple[Message, str]]:
        query = _HEADS.add_columns(_c.body).where(_WAITING, _c.purpose == "notice").order_by(_c.id)
        rows = await self._run(lambda db: db.execute(query).all())
        return [(_message(row), row.body) for row in rows]

    async def replace_notices(
        self, old_keys: Collection[str], new: Sequence[tuple[Message, str]], note: tuple[str, str]
    ) -> None:
        def work(db: sa.Connection) -> None:
            if old_keys:
                db.execute(outbox.delete().where(_WAITING, _c.key.in_(old_keys)))
            for message, body in new:
                _insert(db, message, body)
            queries.write_note(db, *note)

        await self._run(work)

    async def forget(self, address: str, now: float) -> None:
        """Keys stay, so that nothing is sent a second time."""

        def work(db: sa.Connection) -> None:
            theirs = sa.and_(_c.channel == MAIL, _c.folded_recipient == address.lower())
            _drop(db, theirs, "", now)
            blank = dict.fromkeys(("recipient", "folded_recipient", "subject", "error"), "")
            db.execute(outbox.update().where(theirs).values(blank))

        await self._run(work)

    async def prune(self, now: float) -> None:
        def work(db: sa.Connection) -> int:
            last = db.scalar(sa.select(sa.func.max(_c.id))) or 0
            oldest = sa.select(_c.id).where(~_WAITING).order_by(_c.id).limit(_BATCH)
            surplus = sa.or_(_c.done_at < now - KEPT_SECONDS, _c.id <= last - MOST_KEPT)
            return db.execute(outbox.delete().where(_c.id.in_(oldest), surplus)).rowcount

        while await self._run(work) == _BATCH:
            pass
