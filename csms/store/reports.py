"""Read the ledger together with its sessions."""

from collections.abc import Sequence
from decimal import Decimal

import sqlalchemy as sa

from csms.billing.statements import Line
from csms.store.queries import tag_is
from csms.store.rows import SESSION
from csms.store.schema import ledger, sessions

_TOTALS = ("imported_wh", "exported_wh", "cost", "fee", "export_credit")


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
    limit: int,
) -> list[Line]:
    """Oldest first, from the entry that follows `after`. `between` leaves out its end."""
    other, before = ledger.alias("other"), ledger.alias("before")
    previous = (
        sa.select(sa.func.max(other.c.id))
        .where(other.c.session == ledger.c.session, other.c.id < ledger.c.id)
        .correlate(ledger)
        .scalar_subquery()
    )
    lacks_cost = ledger.c.cost.is_(None) | (before.c.id.is_not(None) & before.c.cost.is_(None))
    query = (
        sa.select(
            ledger,
            *(sessions.c[name] for name in ("tag", "charger", "started_at", "ended_at")),
            *(sessions.c[name] for name in ("connector", "holder")),
            sa.func.coalesce(sessions.c.driver, sessions.c.host).label("driver"),
            before.c.id.label("id_before"),
            sa.case((lacks_cost, sessions.c.state)).label("state"),
            *(before.c[name].label(f"{name}_before") for name in _TOTALS),
        )
        .join_from(ledger, sessions, ledger.c.session == sessions.c.id)
        .outerjoin(before, before.c.id == previous)
        .where(ledger.c.id > after)
        .order_by(ledger.c.id)
        .limit(limit)
    )
    if between is not None:
        query = query.where(ledger.c.at >= between[0], ledger.c.at < between[1])
    if tag_keys is not None:
        query = query.where(tag_is(tag_keys))
    if among is not None:
        query = query.where(ledger.c.id.in_(among))
    return [_line(row) for row in db.execute(query).mappings()]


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
