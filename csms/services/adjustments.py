"""Correct or refund a bill, as a new entry of the ledger."""

import asyncio
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from csms.billing.ledger import LedgerEntry, adjustment, refundable
from csms.billing.money import rounded
from csms.billing.service import Billing
from csms.services.records import Records
from csms.services.refusals import Conflict, Invalid
from csms.services.session_models import AdjustmentIn, SessionOut
from csms.services.sessions import SessionService
from csms.site.alerts import DAY_SECONDS, Alerts
from csms.site.bus import EventBus
from csms.site.changes import LedgerGrew
from csms.site.records import Journal, StoreError
from csms.site.sessions import Session
from csms.store import queries, reports

REPEAT_SECONDS = 60
"""Without a key, the same adjustment within this time is taken for a second click."""
MOST_ADJUSTMENTS = 200
_RETRY_SECONDS = 5


class AdjustmentService:
    def __init__(
        self,
        *,
        sessions: SessionService,
        billing: Billing,
        records: Records,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._sessions = sessions
        self._billing = billing
        self._records = records
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._booked = asyncio.Event()
        events.subscribe(LedgerGrew, lambda _: self._booked.set())

    async def adjust(self, session_id: int, body: AdjustmentIn) -> SessionOut:
        """Returns once it is durable. Raises `NotFound`, `Conflict` or `Invalid`."""
        async with self._sessions.editing(session_id) as session:
            read = partial(queries.list_ledger, session=session_id, before=None, limit=10**6)
            entries = [entry for _, entry in await self._records.read(read)]
            if not self._is_repeat(entries, body):
                _check(session, entries, body.amount)
                amount = rounded(body.amount, session.account.currency)
                now, last = self._clock(), entries[0]
                self._billing.book(
                    [adjustment(session.account, last, amount, body.reason, now, body.request_key)]
                )
                self._journal.save(session)
                await self._journal.durable()
            return self._sessions.describe(session)

    async def watch(self, after: int) -> None:
        """Tell the operator when a late reading changes a bill that they have adjusted.

        Only they know whether the adjustment was for the same energy.
        """
        while True:
            await self._booked.wait()
            await asyncio.sleep(_RETRY_SECONDS)  # So that it forces no commit of its own.
            self._booked.clear()
            try:
                after, found = await self._records.read(
                    partial(reports.corrected_after_adjustment, after=after)
                )
            except StoreError:
                self._booked.set()
                continue
            for session in found:
                message = (
                    f"A late meter reading changed the bill of session {session}, which you had"
                    " adjusted. Open it under Sessions, and check that the adjustment is still right."
                )
                subject = f"session {session}"
                self._alerts.begin("adjusted bill", subject, message, lasts_seconds=3 * DAY_SECONDS)

    def _is_repeat(self, entries: list[LedgerEntry], body: AdjustmentIn) -> bool:
        def same(entry: LedgerEntry) -> bool:
            return (entry.amount, entry.reason) == (body.amount, body.reason)

        if (key := body.request_key) is None:
            last = next((entry for entry in entries if entry.kind == "adjustment"), None)
            return last is not None and same(last) and self._clock() - last.at < REPEAT_SECONDS
        earlier = next((entry for entry in entries if entry.request_key == key), None)
        if earlier is not None and not same(earlier):
            raise Conflict(
                f"this request has already booked {earlier.amount} {earlier.currency}."
                " Look at the session again before you make another adjustment"
            )
        return earlier is not None


def _check(session: Session, entries: list[LedgerEntry], amount: Decimal) -> None:
    currency = session.account.currency
    if session.active:
        raise Conflict(f"session {session.id} is running. Wait for its end, or close it")
    if session.doubt or not entries:
        raise Conflict(f"the bill of session {session.id} is held. Settle it first")
    if (count := sum(entry.kind == "adjustment" for entry in entries)) >= MOST_ADJUSTMENTS:
        raise Conflict(f"session {session.id} has {count} adjustments, and takes no more")
    if rounded(amount, currency) != amount:
        near = rounded(amount, currency)
        raise Invalid(f"amount: {amount} cannot be paid in {currency}; round it, as in {near}")
    if -amount > (most := rounded(refundable(session.account), currency)):
        raise Conflict(f"that is more than was billed. At most {most} {currency} can be refunded")
