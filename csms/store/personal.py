"""Find what is stored of one driver, to show it to them or to erase it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import orjson
import sqlalchemy as sa

from csms.billing.ledger import LedgerEntry
from csms.people.directory import ERASED_NAME
from csms.people.records import Tenure
from csms.site.sessions import Session
from csms.store import queries, sign_ins, signed_readings
from csms.store.invoices import invoice_mails, invoiced_entries, invoices, session_payers
from csms.store.outbox import outbox
from csms.store.people import CARDS_NOTE, card_histories, drivers
from csms.store.rows import session_row
from csms.store.schema import alerts, ledger, sessions

_c = sessions.c


def _theirs(driver: str, tenures: Sequence[Tenure]) -> sa.Select[tuple[int]]:
    """The ids of their sessions. Each part of the union has an index."""
    parts = [sa.select(_c.id).where(_c.driver == driver)]
    if tenures:
        keys = frozenset().union(*(tenure.tag_keys for tenure in tenures))
        during = (
            queries.tag_is(tenure.tag_keys)
            & (_c.started_at + 0 >= tenure.since)
            & (sa.true() if tenure.until is None else _c.started_at + 0 < tenure.until)
            for tenure in tenures
        )
        nobodys = sa.func.coalesce(_c.driver, "") == ""
        parts.append(sa.select(_c.id).where(queries.tag_is(keys), nobodys, sa.or_(*during)))
    return sa.select(sa.union_all(*parts).subquery().c.id)


def sessions_of(
    db: sa.Connection, driver: str, tenures: Sequence[Tenure], before: int | None, limit: int
) -> list[Session]:
    """Newest first."""
    ids = _theirs(driver, tenures)
    number = ids.selected_columns.id
    if before is not None:
        ids = ids.where(number < before)
    return _among(db, list(db.scalars(ids.order_by(number.desc()).limit(limit))))


def _among(db: sa.Connection, ids: list[int]) -> list[Session]:
    return queries.list_sessions(
        db, charger=None, active=None, before=None, limit=len(ids), among=ids
    )


def entries_of(db: sa.Connection, session_ids: Sequence[int]) -> list[LedgerEntry]:
    columns = (column for column in ledger.c if column.name != "id")
    query = sa.select(*columns).where(ledger.c.session.in_(session_ids)).order_by(ledger.c.id)
    return [LedgerEntry(**row._asdict()) for row in db.execute(query)]


def mails_to(db: sa.Connection, addresses: Collection[str]) -> list[tuple[float, str, str, str]]:
    """The time, address, subject and state of each."""
    c = outbox.c
    query = sa.select(c.created_at, c.recipient, c.subject, c.state).where(
        c.purpose == "mail", c.folded_recipient.in_([address.lower() for address in addresses])
    )
    return [(at, to, text, state) for at, to, text, state in db.execute(query.order_by(c.id))]


def _payable(driver: str, tenures: Sequence[Tenure]) -> sa.CompoundSelect[Any]:
    chosen = sa.select(session_payers.c.session).where(session_payers.c.driver == driver)
    return sa.union(_theirs(driver, tenures), chosen, sa.select(_c.id).where(_c.host == driver))


def any_among(
    db: sa.Connection, driver: str, tenures: Sequence[Tenure], session_ids: Collection[int]
) -> bool:
    return not set(db.scalars(_payable(driver, tenures))).isdisjoint(session_ids)


def has_uninvoiced(db: sa.Connection, driver: str, tenures: Sequence[Tenure], since: float) -> bool:
    """Whether a session has entries, booked since then and on no document, that do not cancel out."""
    done = sa.select(invoiced_entries.c.entry).where(invoiced_entries.c.entry == ledger.c.id)
    query = (
        sa.select(ledger.c.session)
        .where(ledger.c.session.in_(_payable(driver, tenures)), ledger.c.at + 0 >= since)
        .where(~done.correlate(ledger).exists())
        .group_by(ledger.c.session)
        .having(sa.func.sum(ledger.c.amount) != 0)
    )
    return db.scalar(query.limit(1)) is not None


def invoice_count(db: sa.Connection, driver: str) -> int:
    return db.scalar(sa.select(sa.func.count()).where(invoices.c.driver == driver)) or 0


def erase_sessions(
    db: sa.Connection, driver: str, tenures: Sequence[Tenure], stand_in: str, limit: int
) -> int:
    """Give some of their own and their guests' sessions to the stand-in. Returns how many."""
    found = sessions_of(db, driver, tenures, None, limit)
    for session in found:
        # In OCPP 1.6, the key by which a repeated start is known holds the card.
        key = f"erased {session.id}" if f"|{session.tag}|" in session.key else session.key
        blank = replace(session, tag="", driver=stand_in, holder=ERASED_NAME, key=key)
        blank.signed = session.signed and replace(session.signed, erased=True)
        db.execute(sessions.update().where(_c.id == session.id).values(session_row(blank)))
    # A signed record names the card, and cannot be changed.
    signed_readings.erase(db, [each.id for each in found], [each.tag for each in found])
    ids = list(db.scalars(sa.select(_c.id).where(_c.host == driver).limit(limit)))
    for session in _among(db, ids):
        blank = replace(session, host=stand_in, holder="Guest")
        db.execute(sessions.update().where(_c.id == session.id).values(session_row(blank)))
    return len(found) + len(ids)


def erase_the_rest(
    db: sa.Connection,
    driver: str,
    stand_in: str,
    histories: Collection[str],
    card_numbers: Collection[str],
) -> None:
    db.execute(drivers.delete().where(drivers.c.id == driver))
    db.execute(card_histories.delete().where(card_histories.c.id.in_(histories)))
    sign_ins.remove_all(db, driver)
    payers = session_payers.update().where(session_payers.c.driver == driver)
    db.execute(payers.values(driver=stand_in))
    theirs = sa.select(invoices.c.id).where(invoices.c.driver == driver)
    mails = invoice_mails.update().where(invoice_mails.c.invoice.in_(theirs))
    db.execute(mails.values(address="", problem=None))
    unsent = mails.where(invoice_mails.c.progress == "new")
    db.execute(unsent.values(progress="failed", problem="The driver was erased."))
    about_a_card = alerts.c.kind == "same card number", alerts.c.subject.in_(card_numbers)
    db.execute(alerts.delete().where(*about_a_card))
    if text := queries.read_note(db, CARDS_NOTE):
        note = orjson.loads(text)
        note["shared"] = [number for number in note["shared"] if number not in card_numbers]
        queries.write_note(db, CARDS_NOTE, orjson.dumps(note).decode())
