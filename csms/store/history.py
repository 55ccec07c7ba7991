"""Load, uptime and what cars were denied, as they are stored. None of it is ever thinned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from csms.store.schema import metadata, prices, readings, sessions

QUARTER_SECONDS = 900
SPELL_SECONDS = 7 * 86400
"""No spell crosses a multiple of this, so those of any period are found by their start."""
LONGEST_STAY_SECONDS = 35 * 86400
_RESUMED_SECONDS = 600

Condition = Literal["up", "offline", "faulted", "unavailable"]


@dataclass
class Load:
    """A circuit over some time. Sums are in watt-seconds and amp-seconds, so loads can be added."""

    seconds: float = 0
    """For which the server watched it."""
    measured_seconds: float = 0
    partial_seconds: float = 0
    """Of the measured ones, those in which some car's draw was not known."""
    metered_seconds: float = 0
    """In which the other load was known."""
    full_seconds: float = 0
    over_seconds: float = 0
    cars_ws: float = 0
    cars_l1_as: float = 0
    cars_l2_as: float = 0
    cars_l3_as: float = 0
    other_ws: float = 0
    other_l1_as: float = 0
    other_l2_as: float = 0
    other_l3_as: float = 0
    peak_w: float | None = None
    peak_amps: float | None = None
    limit_w: float | None = None
    """The highest that was set, so that a peak from before a cut does not look like an overload."""
    limit_amps: float | None = None
    temporary_w: float | None = None
    """The lowest temporary limit on the chargers."""
    temporary_amps: float | None = None

    def add(self, other: "Load", times: float = 1) -> None:
        """With `times`, the other load lasts that much longer."""
        mine, theirs = vars(self), vars(other)
        for name in _SUMS:
            mine[name] += theirs[name] * times
        for name, pick in _EXTREMES.items():
            if (value := theirs[name]) is not None and value != mine[name]:
                mine[name] = value if mine[name] is None else pick(mine[name], value)


_SUMS = [field.name for field in fields(Load) if field.default == 0]
_EXTREMES = {
    field.name: min if field.name.startswith("temporary") else max
    for field in fields(Load)
    if field.default is None
}


class Spell(NamedTuple):
    """A time in which the server saw a charger in one condition."""

    starts: float
    charger: str
    ends: float
    condition: Condition
    error: str


@dataclass(slots=True)
class Withheld:
    """The most that a car could have taken on top of what it was offered, by cause."""

    limit_kwh: float = 0
    plan_kwh: float = 0
    """While its circuits had room."""
    fault_kwh: float = 0
    fault_at: float = 0
    """When its charger was last seen faulted, while the car was not known to be full."""

    def add(self, other: "Withheld") -> None:
        self.limit_kwh += other.limit_kwh
        self.plan_kwh += other.plan_kwh
        self.fault_kwh += other.fault_kwh
        self.fault_at = max(self.fault_at, other.fault_at)


class Ended(NamedTuple):
    id: int
    ended_at: float
    state: str
    withheld: Withheld | None
    resumed: bool
    """The same card began another session there at once, as after a charger's restart."""


loads = sa.Table(
    "loads",
    metadata,
    sa.Column("at", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("circuit", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Double, nullable=False) for name in _SUMS),
    *(sa.Column(name, sa.Double) for name in _EXTREMES),
)
spells = sa.Table(
    "spells",
    metadata,
    sa.Column("starts", sa.Double, primary_key=True, autoincrement=False),
    sa.Column("charger", sa.Text, primary_key=True),
    sa.Column("ends", sa.Double, nullable=False),
    sa.Column("condition", sa.Text, nullable=False),
    sa.Column("error", sa.Text, nullable=False),
)
withheld = sa.Table(
    "withheld",
    metadata,
    sa.Column("session", sa.Integer, primary_key=True, autoincrement=False),
    *(sa.Column(field.name, sa.Double, nullable=False) for field in fields(Withheld)),
)
_LOADS_AT = loads.select().where(loads.c.at.in_(sa.bindparam("keys")))
_WITHHELD_OF = withheld.select().where(withheld.c.session.in_(sa.bindparam("keys")))


def record(
    db: sa.Connection,
    more_load: Mapping[tuple[int, str], Load],
    more_withheld: Mapping[int, Withheld],
    seen: Sequence[Spell],
) -> None:
    """Add to the stored sums, and replace the spells with the same start."""
    if more_load:
        found = db.execute(_LOADS_AT, {"keys": list({at for at, _ in more_load})})
        known = {(at, circuit): Load(*rest) for at, circuit, *rest in found}
        rows = []
        for key, more in more_load.items():
            (load := known.get(key) or Load()).add(more)
            rows.append((*key, *map(_short, vars(load).values())))
        _put(db, loads, rows)
    if more_withheld:
        found = db.execute(_WITHHELD_OF, {"keys": list(more_withheld)})
        before = {number: Withheld(*rest) for number, *rest in found}
        rows = []
        for number, further in more_withheld.items():
            (whole := before.get(number) or Withheld()).add(further)
            rows.append((number, whole.limit_kwh, whole.plan_kwh, whole.fault_kwh, whole.fault_at))
        _put(db, withheld, rows)
    if seen:
        _put(db, spells, seen)


def _short(value: float | None) -> float | None:
    """SQLite stores a whole number in few bytes."""
    return value if value is None else round(value, 0 if abs(value) >= 5000 else 2)


def _put(db: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    db.exec_driver_sql(_upsert(table, db.dialect.name), list(rows))


@cache
def _upsert(table: sa.Table, dialect: str) -> str:
    """SQLAlchemy would compile its own anew for each use."""
    names = ", ".join(f'"{c.name}"' for c in table.c)
    marks = ", ".join("?" if dialect == "sqlite" else "%s" for _ in table.c)
    key = ", ".join(f'"{c.name}"' for c in table.primary_key)
    changes = ", ".join(f'"{c.name}" = excluded."{c.name}"' for c in table.c if not c.primary_key)
    return (
        f"INSERT INTO {table.name} ({names}) VALUES ({marks})"
        f" ON CONFLICT ({key}) DO UPDATE SET {changes}"
    )


def recorded_since(db: sa.Connection) -> int | None:
    first: int | None = db.scalar(sa.select(sa.func.min(loads.c.at)))
    return first


def circuits_between(db: sa.Connection, start: float, end: float) -> list[str]:
    return list(db.scalars(sa.select(loads.c.circuit).distinct().where(_within(start, end))))


def loads_between(db: sa.Connection, circuit: str, start: float, end: float) -> dict[int, Load]:
    query = loads.select().where(_within(start, end), loads.c.circuit == circuit)
    return {at: Load(*rest) for at, _, *rest in db.execute(query.order_by(loads.c.at))}


def _within(start: float, end: float) -> sa.ColumnElement[bool]:
    return (loads.c.at >= int(start)) & (loads.c.at < int(end))


def spells_between(
    db: sa.Connection, start: float, end: float, after: Spell | None, limit: int
) -> list[Spell]:
    """Those that touch the period, by their start."""
    c = spells.c
    first = start // SPELL_SECONDS * SPELL_SECONDS if after is None else after.starts
    query = spells.select().where(c.starts >= first, c.starts < end, c.ends > start)
    if after is not None:
        query = query.where((c.starts > after.starts) | (c.charger > after.charger))
    return [Spell(*row) for row in db.execute(query.order_by(c.starts, c.charger).limit(limit))]


def ended_between(
    db: sa.Connection, start: float, end: float, after: Ended | None, limit: int
) -> list[Ended]:
    """By their end."""
    c, later = sessions.c, sessions.alias("later").c
    # As expressions, or a database would choose the index of charger or card, and read years.
    resumed = sa.exists().where(
        later.started_at.between(c.ended_at - 1, c.ended_at + _RESUMED_SECONDS),
        later.id != c.id,
        later.charger + "" == c.charger,
        later.tag_key + "" == c.tag_key,
        later.tag_key != "",
        later.connector == c.connector,
    )
    query = (
        sa.select(c.id, c.ended_at, c.state, resumed, *list(withheld.c)[1:])
        .outerjoin(withheld, withheld.c.session == c.id)
        .where(c.ended_at >= (start if after is None else after.ended_at), c.ended_at < end)
    )
    if after is not None:
        query = query.where((c.ended_at > after.ended_at) | (c.id > after.id))
    rows = db.execute(query.order_by(c.ended_at, c.id).limit(limit))
    return [
        Ended(number, at, state, None if rest[0] is None else Withheld(*rest), bool(again))
        for number, at, state, again, *rest in rows
    ]


def sessions_during(db: sa.Connection, start: float, end: float) -> list[tuple[int, str]]:
    """The id and the charger of each."""
    c = sessions.c
    query = sa.select(c.id, c.charger).where(
        c.started_at >= start - LONGEST_STAY_SECONDS,
        c.started_at < end,
        sa.func.coalesce(c.ended_at, end) > start,
    )
    return [(number, charger) for number, charger in db.execute(query)]


def session_states(db: sa.Connection, ids: Sequence[int]) -> list[str]:
    return list(db.scalars(sa.select(sessions.c.state).where(sessions.c.id.in_(ids))))


def registers_of(db: sa.Connection, ids: Sequence[int]) -> dict[int, list[tuple[float, float]]]:
    """Each session's readings of imported Wh, by their time."""
    c = readings.c
    query = sa.select(c.session, c.at, sa.type_coerce(c.import_wh, sa.BigInteger))
    found: dict[int, list[tuple[float, float]]] = {}
    for number, at, value in db.execute(query.where(c.session.in_(ids), c.import_wh.is_not(None))):
        found.setdefault(number, []).append((at, value / 1000))
    return {number: sorted(points) for number, points in found.items()}


def price_states(db: sa.Connection, start: float, end: float) -> list[str]:
    """The steps that were in force at any time of the period, in order."""
    first = db.scalar(sa.select(sa.func.max(prices.c.id)).where(prices.c.id <= start))
    query = sa.select(prices.c.state).where(prices.c.id >= (first or start), prices.c.id < end)
    return list(db.scalars(query.order_by(prices.c.id)))
