"""The ledger entries that are on no invoice yet, and who is to pay them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial

import sqlalchemy as sa

from csms.billing.invoices.document import Reference
from csms.billing.invoices.drafting import Invoiced
from csms.store import invoices as stored
from csms.store.invoices import invoiced_entries, invoices, session_payers
from csms.store.queries import tag_is
from csms.store.schema import ledger, sessions

_PAYER = sa.func.coalesce(session_payers.c.driver, sessions.c.driver, sessions.c.host)
_WITH_PAYERS = ledger.join(sessions).outerjoin(session_payers)
_OPEN = ~sa.exists().where(invoiced_entries.c.entry == ledger.c.id).correlate(ledger)
_AT = ledger.c.at + 0
"""As an expression, or SQLite would search each window by time, through the whole ledger."""


@dataclass(slots=True)
class Driverless:
    """Sessions without a driver that share a card, its name then, and any chosen payer."""

    tag_key: str
    holder: str | None
    payer: str | None
    currency: str
    tag: str | None
    sessions: int
    first_at: float
    last_at: float
    amount: Decimal


def open_ids(db: sa.Connection, after: int, through: int, since: float) -> Sequence[int]:
    """Of the entries with an id in (`after`, `through`] that were booked from `since` on."""
    wanted = ledger.c.id > after, ledger.c.id <= through, since <= _AT
    # The range is said again, or PostgreSQL would read all invoiced entries each time.
    done = sa.select(invoiced_entries.c.entry).where(
        invoiced_entries.c.entry.between(after, through), invoiced_entries.c.entry == ledger.c.id
    )
    query = sa.select(ledger.c.id).where(*wanted, ~done.exists())
    return db.scalars(query.order_by(ledger.c.id)).all()


def still_open(db: sa.Connection, ids: Sequence[int]) -> Sequence[int]:
    entry = invoiced_entries.c.entry
    done = set(db.scalars(sa.select(entry).where(entry.in_(list(ids)))))
    return [each for each in ids if each not in done]


def _open_in(window: Sequence[int], until: float) -> list[sa.ColumnElement[bool]]:
    """A window is the rising ids of some entries."""
    is_whole = window[-1] - window[0] < len(window)
    among = (
        ledger.c.id.between(window[0], window[-1]) if is_whole else ledger.c.id.in_(list(window))
    )
    return [among, until > _AT, _OPEN]


def _never_invoiced() -> sa.ColumnElement[bool]:
    other = ledger.alias("other")
    done = sa.select(other.c.id).join(invoiced_entries, invoiced_entries.c.entry == other.c.id)
    return ~done.where(other.c.session == sessions.c.id).correlate(sessions).exists()


def payers(
    db: sa.Connection, window: Sequence[int], until: float, month_starts: float, driver: str | None
) -> dict[int, str]:
    """Who pays each open entry. Sessions of earlier months that cost nothing are left out."""
    other = ledger.alias("other")
    costs = sa.select(other.c.id).where(other.c.session == ledger.c.session, other.c.amount != 0)
    whose = _PAYER.is_not(None) if driver is None else _PAYER.in_([driver])
    query = (
        sa.select(ledger.c.id, _PAYER)
        .select_from(_WITH_PAYERS)
        .where(*_open_in(window, until), whose)
        .where((month_starts <= _AT) | costs.correlate(ledger).exists())
        .order_by(ledger.c.id)
    )
    return {entry: payer for entry, payer in db.execute(query)}  # noqa: C416


def invoiced(db: sa.Connection, session_ids: Sequence[int]) -> dict[int, Invoiced]:
    query = (
        sa.select(ledger.c.session, invoices.c.id, invoiced_entries.c.tax_percent)
        .select_from(ledger.join(invoiced_entries).join(invoices))
        .where(ledger.c.session.in_(session_ids), invoices.c.kind == "invoice")
        .distinct()
        .order_by(invoices.c.id)
    )
    references, percents = defaultdict(list), {}
    read = cache(partial(stored.get, db))
    for session, serial, percent in db.execute(query).all():
        percents[session] = percent
        invoice = read(serial)
        assert invoice is not None
        references[session].append(Reference(number=invoice.number, issued_on=invoice.issued_on))
    return {n: Invoiced(tuple(found), percents[n]) for n, found in references.items()}


def driverless(db: sa.Connection, window: Sequence[int], until: float) -> list[Driverless]:
    groups = sessions.c.tag_key, sessions.c.holder, session_payers.c.driver, ledger.c.currency
    query = (
        sa.select(
            *groups,
            sa.func.max(sessions.c.tag),
            sa.func.count(sa.case((ledger.c.kind == "settlement", 1))),
            sa.func.min(sessions.c.started_at),
            sa.func.max(sessions.c.started_at),
            sa.func.sum(ledger.c.amount),
        )
        .select_from(_WITH_PAYERS)
        # As an expression, or SQLite would walk all sessions without a driver for each window.
        .where(
            *_open_in(window, until),
            sa.func.coalesce(sessions.c.driver, "") == "",
            _never_invoiced(),
        )
        .where(sessions.c.guest.is_not(True))
        .group_by(*groups)
    )
    return [Driverless(*row) for row in db.execute(query)]


def assign(
    db: sa.Connection,
    *,
    tag_keys: frozenset[str],
    holder: str,
    started: tuple[float, float],
    payer: str | None,
) -> int:
    """Choose who pays for ended sessions that have no driver and no invoice. Returns how many."""
    chosen = sa.select(sessions.c.id).where(
        tag_is(tag_keys),
        sa.func.coalesce(sessions.c.holder, "") == holder,
        sa.func.coalesce(sessions.c.driver, "") == "",
        sessions.c.guest.is_not(True),
        sessions.c.started_at >= started[0],
        sessions.c.started_at < started[1],
        sessions.c.ended_at.is_not(None),
        _never_invoiced(),
    )
    count = db.scalar(sa.select(sa.func.count()).select_from(chosen.subquery())) or 0
    db.execute(session_payers.delete().where(session_payers.c.session.in_(chosen)))
    if payer is not None:
        rows = chosen.add_columns(sa.literal(payer, sa.Text))
        db.execute(session_payers.insert().from_select(["session", "driver"], rows))
    return count


def changed_since(db: sa.Connection, session_ids: Sequence[int], moment: float) -> set[int]:
    """Those of them with an amount that was booked since then."""
    later = ledger.c.session.in_(session_ids), moment <= _AT, ledger.c.amount != 0
    return set(db.scalars(sa.select(ledger.c.session).where(*later)))


def drivers_of(db: sa.Connection, session_ids: Sequence[int]) -> list[str | None]:
    payer = sa.func.coalesce(sessions.c.driver, sessions.c.host)
    return list(db.scalars(sa.select(payer).where(sessions.c.id.in_(session_ids))))
