"""The one place that prices a session and writes to the ledger."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Protocol

from csms.billing.account import Account
from csms.billing.bill import Bill, for_energy, turning_points, work_out
from csms.billing.blocking import charged_until
from csms.billing.energy import Point, Usage, total_wh
from csms.billing.ledger import LedgerEntry, entries_due
from csms.billing.own_prices import ordinary_price, own_price
from csms.billing.prices import PostedPrices, PriceStep
from mechanisms.settlement import exact

Step = tuple[float, float]
"""A moment, and the kWh that flow from the one before until then. Negative is discharge."""


class Billable(Protocol):
    """What billing needs of a session."""

    id: int
    account: Account

    def usage(self, now: float) -> Usage: ...

    def keep_energy_at(self, moments: Sequence[float]) -> None:
        """Store enough of its readings to tell the energy at these moments, and in all."""


class LedgerJournal(Protocol):
    def append(self, record: LedgerEntry) -> None: ...


class Billing:
    def __init__(
        self,
        prices: PostedPrices,
        journal: LedgerJournal,
        on_entry: Callable[[], None],
        clock: Callable[[], float],
    ) -> None:
        self._prices = prices
        self._journal = journal
        self._on_entry = on_entry
        self._clock = clock
        self.bookings = 0
        """Rises whenever the ledger grows."""

    def open_account(self, currency: str, started_at: float) -> Account:
        self._prices.reach_back(started_at)
        tax_percent = self._prices.between(started_at, started_at)[0].tax_percent
        return Account(
            currency=currency,
            markup=self._prices.markup_since(started_at),
            tax_percent=self._prices.now().tax_percent if tax_percent is None else tax_percent,
        )

    def bill(self, session: Billable) -> Bill:
        """For one that is still running: what leaving now would cost."""
        usage = session.usage(self._clock())
        return work_out(session.account, usage, self._prices_for(session.account, usage))

    def posted_price(self, session: Billable | None = None) -> Decimal:
        """For a kWh now. A session has its group's, and its start's margin and tax."""
        step = self._prices.now()
        return step.posted if session is None else own_price(session.account, step)

    def group_extra(self, session: Billable) -> Decimal:
        """What its group adds to the price of a kWh now. Negative if it takes some off."""
        step = self._prices.now()
        return own_price(session.account, step) - ordinary_price(session.account, step)

    def estimate(self, session: Billable, ahead: Iterable[Step], leaves: float) -> Bill:
        """The bill for energy if this follows the last reading, and the car then leaves."""
        usage = session.usage(self._clock())
        imported, exported = list(usage.imported), list(usage.exported)
        for at, kwh in ahead:
            _extend(imported, at, max(0.0, kwh))
            _extend(exported, at, max(0.0, -kwh))
        usage = replace(usage, imported=imported, exported=exported, ends=leaves)
        return for_energy(session.account, usage, self._prices_for(session.account, usage))

    def hold(self, session: Billable) -> None:
        """Book nothing, but have an ended session keep all that its bill rests on."""
        account, usage = session.account, session.usage(self._clock())
        account.note_full(False, self._clock())
        self._prices.reach_back(usage.span[0])
        account.prices = self._prices_for(account, usage)
        moments = turning_points(account, account.prices)
        if account.full and (charged := charged_until(usage)) is not None:
            moments.append(charged)
        session.keep_energy_at(moments)

    def settle(self, session: Billable) -> Bill:
        """Bring the ledger level with an ended session's bill. The caller saves the session.

        From then on the session holds all that its bill rests on, whatever becomes of the readings.
        """
        account, usage = session.account, session.usage(self._clock())
        self.hold(session)
        bill = work_out(account, usage, account.prices)
        self.book(entries_due(session.id, account, bill, usage, self._clock()))
        return bill

    def book(self, entries: Sequence[LedgerEntry]) -> None:
        """Add what `ledger` has made. The caller saves the session."""
        for entry in entries:
            self._journal.append(entry)
        if entries:
            self.bookings += 1
            self._on_entry()

    def _prices_for(self, account: Account, usage: Usage) -> list[PriceStep]:
        """Those that it was settled at, and the posted ones for any time since."""
        posted = self._prices.between(*usage.span)
        if not account.prices:
            return posted
        known_until, ends = account.prices[-1].starts, usage.span[1]
        return [*account.prices, *(step for step in posted if known_until < step.starts <= ends)]


def _extend(points: list[Point], at: float, kwh: float) -> None:
    wh = total_wh(points) + round(exact(kwh) * 1000, 3)
    if points or wh:
        points += [] if points else [(at, Decimal(0))]
        points.append((max(at, points[-1][0]), wh))
