"""Bring the ledger level with a session's bill, only ever by adding to it."""

from collections.abc import Callable
from decimal import Decimal
from typing import Literal

from csms.site.bus import EventBus
from csms.site.changes import LedgerGrew
from csms.site.records import Journal, LedgerEntry
from csms.site.sessions import Session


class Ledger:
    def __init__(self, journal: Journal, events: EventBus, clock: Callable[[], float]) -> None:
        self._journal = journal
        self._events = events
        self._clock = clock
        self.bookings = 0
        """Rises whenever the ledger grows."""

    def book(self, session: Session) -> None:
        bill = session.bill
        entries: list[tuple[Literal["settlement", "export", "correction"], Decimal]] = []
        if bill.booked is None:
            entries.append(("settlement", bill.payment + bill.export_credit))
            if session.exported.total_wh:
                entries.append(("export", -bill.export_credit))
        elif bill.payment != bill.booked:
            entries.append(("correction", bill.payment - bill.booked))
        for kind, amount in entries:
            self._journal.append(
                LedgerEntry(
                    at=self._clock(),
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
        self._journal.save(session)
        if entries:
            self.bookings += 1
            self._events.publish(LedgerGrew())
