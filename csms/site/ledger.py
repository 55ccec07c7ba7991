"""Bring the ledger level with a session's bill, only ever by adding to it."""

from decimal import Decimal
from typing import Literal

from csms.site.records import LedgerEntry
from csms.site.sessions import Session
from csms.site.site import Site


def book(site: Site, session: Session) -> None:
    bill = session.bill
    entries: list[tuple[Literal["settlement", "export", "correction"], Decimal]] = []
    if bill.booked is None:
        entries.append(("settlement", bill.payment + bill.export_credit))
        if session.exported.total_wh:
            entries.append(("export", -bill.export_credit))
    elif bill.payment != bill.booked:
        entries.append(("correction", bill.payment - bill.booked))
    for kind, amount in entries:
        site.journal.append(
            LedgerEntry(
                at=site.clock(),
                session=session.id,
                kind=kind,
                amount=amount,
                currency=bill.currency,
                imported_wh=session.imported.total_wh,
                exported_wh=session.exported.total_wh,
                cost=round(bill.cost, 3),
            )
        )
    bill.booked = bill.payment
    site.journal.save(session)
    if entries:
        site.bookings += 1
        site.on_booked()
