"""Each dimming by the grid operator, and the load that was measured. None is ever deleted."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal

import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.site.dimming import Spell
from csms.store.schema import metadata

dimmings = sa.Table(
    "dimmings",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("started", sa.Double, nullable=False),
    sa.Column("ended", sa.Double),
    sa.Column("state", sa.Text, nullable=False),
)
dimming_samples = sa.Table(
    "dimming_samples",
    metadata,
    sa.Column("dimming", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("limit_w", sa.Double, nullable=False),
    sa.Column("chargers_w", sa.Double),
    sa.Column("unmeasured", sa.Integer, nullable=False),
    sa.Column("allowed_w", sa.Double, nullable=False),
    sa.Column("grid_w", sa.Double),
)
_LARGEST_ID = 2**31 - 1

GapKind = Literal["server_down", "restored", "offline", "no_readings", "contact_unheard"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sample:
    number: int
    at: float
    limit_w: float
    chargers_w: float | None
    """Of the connectors that were measured. `None` if none was, and some should have been."""
    unmeasured: int
    allowed_w: float
    grid_w: float | None


@dataclass(slots=True, kw_only=True)
class Gap:
    kind: GapKind
    charger: str | None = None
    starts: float
    ends: float


@dataclass(slots=True, kw_only=True)
class Entry:
    spell: Spell
    watched_until: float
    samples: int = 0
    before_w: float | None = None
    confirmed_at: float | None = None
    under_at: float | None = None
    peak_w: float | None = None
    peak_after_w: float | None = None
    over_seconds: float = 0.0
    over_later_seconds: float = 0.0
    """The part of that which came after the time to react, or after the load had been under."""
    unmeasured_seconds: float = 0.0
    unbounded: bool = False
    """Later, some load was not measured while the limits that chargers held did not fit."""
    lowest_limit_w: float | None = None
    highest_limit_w: float | None = None
    grid_before_w: float | None = None
    grid_peak_w: float | None = None
    gaps: list[Gap] = field(default_factory=list)
    gaps_left_out: int = 0


_ENTRY = TypeAdapter(Entry)


def put(db: sa.Connection, entry: Entry, new: Sequence[Sample]) -> None:
    """It may be repeated, if it is not known whether the last try was stored."""
    spell, c = entry.spell, dimming_samples.c
    row = {"started": spell.started, "ended": spell.ended}
    values = {**row, "state": _ENTRY.dump_json(entry).decode()}
    if not db.execute(dimmings.update().where(dimmings.c.id == spell.id).values(values)).rowcount:
        db.execute(dimmings.insert().values(id=spell.id, **values))
    if new:
        db.execute(dimming_samples.delete().where(c.dimming == spell.id, c.number >= new[0].number))
        db.execute(dimming_samples.insert(), [{"dimming": spell.id, **asdict(s)} for s in new])


def one(db: sa.Connection, number: int) -> Entry | None:
    if not 0 < number <= _LARGEST_ID:
        return None
    state = db.scalar(sa.select(dimmings.c.state).where(dimmings.c.id == number))
    return None if state is None else _ENTRY.validate_json(state)


def newest(
    db: sa.Connection, before: int | None, limit: int, since: float | None, until: float | None
) -> list[Entry]:
    """Of those that ran at some moment between `since` and `until`."""
    c = dimmings.c
    query = sa.select(c.state).order_by(c.id.desc()).limit(limit)
    if before is not None:
        query = query.where(c.id < min(before, _LARGEST_ID))
    if since is not None:
        query = query.where(c.ended.is_(None) | (c.ended >= since))
    if until is not None:
        query = query.where(c.started < until)
    return [_ENTRY.validate_json(state) for state in db.scalars(query)]


def samples(db: sa.Connection, dimming: int, after: int, limit: int) -> list[Sample]:
    c = dimming_samples.c
    query = (
        sa.select(*(column for column in c if column.name != "dimming"))
        .where(c.dimming == dimming, c.number > min(after, _LARGEST_ID))
        .order_by(c.number)
        .limit(limit)
    )
    return [Sample(**row) for row in db.execute(query).mappings()]
