"""Read the ledger together with its sessions."""

from collections.abc import Sequence
from decimal import Decimal

import sqlalchemy as sa

from csms.billing.statements import Line, Sum
from csms.store.queries import tag_is
from csms.store.rows import SESSION
from csms.store.schema import ledger, sessions

_TOTALS = ("imported_wh", "exported_wh", "cost", "fee", "export_credit")
_other, _before = ledger.alias("other"), ledger.alias("before")
_EARLIER = _other.c.session == ledger.c.session, _other.c.id < ledger.c.id
_PREVIOUS = sa.select(sa.func.max(_other.c.id)).where(*_EARLIER).correlate(ledger).scalar_subquery()
_SUMMED = ledger.c.cost.is_not(None) & _PREVIOUS.is_(None)
_LACKS_COST = ledger.c.cost.is_(None) | (_before.c.id.is_not(None) & _before.c.cost.is_(None))
_LINES = (
    sa.select(
        ledger,
        *(sessions.c[name] for name in ("tag", "charger", "started_at", "ended_at")),
        *(sessions.c[name] for name in ("connector", "holder")),
        sa.func.coalesce(sessions.c.driver, sessions.c.host).label("driver"),
        _before.c.id.label("id_before"),
        sa.case((_LACKS_COST, sessions.c.state)).label("state"),
        *(_before.c[name].label(f"{name}_before") for name in _TOTALS),
    )
    .join_from(ledger, sessions, ledger.c.session == sessions.c.id)
    .outerjoin(_before, _before.c.id == _PREVIOUS)
    .order_by(ledger.c.id)
)


def last_entry(db: sa.Connection) -> int:
    return db.scalar(sa.select(sa.func.max(ledger.c.id))) or 0


def count_after(db: sa.Connection, entry: int) -> int:
    return db.scalar(sa.select(sa.func.count()).where(ledger.c.id > entry)) or 0


def corrected_after_adjustment(db: sa.Connection, after: int) -> tuple[int, list[int]]:
    """The last entry, and the adjusted sessions that were corrected since the entry `after`."""
    other = ledger.alias("other")
    adjusted = sa.select(other.c.id).where(
        other.c.session == ledger.c.session, other.c.id < ledger.c.id, other.c.kind == "adjustment"
    )
    query = sa.select(ledger.c.session).where(
        ledger.c.id > after, ledger.c.kind == "correction", ledger.c.amount != 0, adjusted.exists()
    )
    return last_entry(db), list(db.scalars(query))


def lines(
    db: sa.Connection,
    *,
    after: int = 0,
    between: tuple[float, float] | None = None,
    tag_keys: frozenset[str] | None = None,
    among: Sequence[int] | None = None,
    unsummed: bool = False,
    limit: int,
) -> list[Line]:
    """Oldest first, from the entry that follows `after`. `between` leaves out its end.

    With `unsummed`, only those that `sums` leaves out.
    """
    wanted = [ledger.c.id > after]
    if between is not None:  # As an expression, so that the search is by time alone.
        wanted = [ledger.c.id + 0 > after, *_booked(between)]
    if tag_keys is not None:
        wanted.append(ledger.c.session.in_(sa.select(sessions.c.id).where(tag_is(tag_keys))))
    if among is not None:
        wanted.append(ledger.c.id.in_(among))
    if unsummed:
        wanted.append(~_SUMMED)
    order = ledger.c.id if between is None else ledger.c.id + 0
    # The ids come first, so that only those which are given are joined and sorted.
    ids = sa.select(ledger.c.id).where(*wanted).order_by(order).limit(limit).correlate(None)
    return [_line(row) for row in db.execute(_LINES.where(ledger.c.id.in_(ids))).mappings()]


def sums(db: sa.Connection, between: tuple[float, float]) -> dict[str, Sum]:
    """By currency, of the entries that need no other to be read: nearly all. `lines` has the rest."""
    c = ledger.c
    settled = sa.func.count(sa.case((c.kind == "settlement", 1)))
    totals = map(sa.func.sum, (c.imported_wh, c.exported_wh, c.cost, c.amount))
    query = sa.select(c.currency, settled, *totals).where(*_booked(between), _SUMMED)
    return {currency: Sum(*rest) for currency, *rest in db.execute(query.group_by(c.currency))}


def _booked(between: tuple[float, float]) -> list[sa.ColumnElement[bool]]:
    return [ledger.c.at >= between[0], ledger.c.at < between[1]]


def _line(row: sa.RowMapping) -> Line:
    cost, cost_before = row["cost"], row["cost_before"]
    if row["state"] is not None:  # Before schema 003 only the session knew the cost.
        carried = SESSION.validate_json(row["state"]).account.carried_over
        whole = round(carried.whole_cost, 3) if carried else Decimal(0)
        cost = whole if cost is None else cost
        if cost_before is None and row["imported_wh_before"] is not None:
            cost_before = whole
    return Line(
        id=row["id"],
        at=row["at"],
        session=row["session"],
        kind=row["kind"],
        tag=row["tag"],
        charger=row["charger"],
        connector=row["connector"],
        started_at=row["started_at"],
        ended_at=row["ended_at"],
        imported_wh=row["imported_wh"] - (row["imported_wh_before"] or Decimal(0)),
        exported_wh=row["exported_wh"] - (row["exported_wh_before"] or Decimal(0)),
        cost=cost - (cost_before or Decimal(0)),
        amount=row["amount"],
        currency=row["currency"],
        driver=row["driver"],
        holder=row["holder"],
        reason=row["reason"],
        tax_percent=row["tax_percent"],
        fee=_added(row, "fee"),
        export_credit=_added(row, "export_credit"),
        exported_total_wh=row["exported_wh"],
    )


def _added(row: sa.RowMapping, total: str) -> Decimal:
    """Nothing, if this entry or the one before was stored without that total."""
    before = Decimal(0) if row["id_before"] is None else row[f"{total}_before"]
    return Decimal(0) if before is None or row[total] is None else Decimal(row[total] - before)
