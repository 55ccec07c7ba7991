"""What a session's driver has agreed to, and when. It is stored with the session.

With nothing agreed, energy costs the posted price.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

from csms.billing.groups import GroupTerms
from csms.billing.prices import Markup, PriceStep
from mechanisms.protocol import Terms


@dataclass(slots=True, kw_only=True)
class Agreement:
    """Prices the energy that flows from `since` until the next agreement begins."""

    since: float
    terms: list[tuple[float, Terms | None]] = field(default_factory=list)
    """What is owed if it ends at or after each of these moments. `None` is the posted price."""
    at_most_posted: bool = False
    """The driver has agreed to no surcharge, so the terms count only where they ask less."""

    def terms_at(self, moment: float) -> Terms | None:
        """The first terms also hold for the instant that it took to work them out."""
        stated = [terms for at, terms in self.terms if at <= moment]
        return stated[-1] if stated else self.terms[0][1] if self.terms else None


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    """A promise that the driver accepted: this much net energy in all, for at most this price."""

    at: float
    kwh: Decimal
    price: Decimal
    by: float
    is_ceiling: bool = True
    """False for a lent battery, whose total rests on energy that it has yet to give back."""
    covers_more: bool = True
    """The driver has named a price for further energy too. If not, that costs the posted price."""
    replaced_at: float | None = None
    """When the driver asked for something else."""
    had_kwh: float = 0.0
    """How much of `kwh` the car had had already."""

    def holds_at(self, moment: float) -> bool:
        return self.at < moment and (self.replaced_at is None or moment <= self.replaced_at)


@dataclass(frozen=True, kw_only=True)
class CarriedOver:
    """What had been priced by `at`, in a database from before prices had a history."""

    at: float
    imported_wh: Decimal
    """Under agreements that had ended, with what they came to, credited and cost the site."""
    amount: Decimal
    credit: Decimal
    cost: Decimal
    open_imported_wh: Decimal
    """Under the session's first agreement, with what that was worth at the tariff."""
    open_exported_wh: Decimal
    open_cost: Decimal
    open_earnings: Decimal

    @property
    def whole_cost(self) -> Decimal:
        return self.cost + self.open_cost - self.open_earnings


@dataclass(slots=True, kw_only=True)
class Account:
    currency: str
    markup: Markup | None = None
    """As it was posted at the start. It holds to the end. With none, each step's own counts."""
    group: GroupTerms | None = None
    tax_percent: Decimal | None = None
    """What its prices include. `None` if it was stored without that."""
    agreements: list[Agreement] = field(default_factory=list)
    confirmations: list[Confirmation] = field(default_factory=list)
    full: list[tuple[float, float | None]] = field(default_factory=list)
    """From when to when the car was seen to be full, if its group has a fee for that."""
    carried_over: CarriedOver | None = None
    prices: list[PriceStep] = field(default_factory=list)
    """Once it is settled: the posted prices during the session."""
    booked: Decimal | None = None
    """What the ledger holds for its bill, once it is settled."""
    booked_wh: Decimal | None = None
    """The energy of that bill. `None` also if it was stored without that."""
    adjusted: Decimal = Decimal(0)
    """The sum of the operator's adjustments, which the ledger holds beside `booked`."""

    @property
    def bids(self) -> bool:
        return self.group is None or self.group.bids

    @property
    def fixed_price(self) -> Decimal | None:
        return self.group.price if self.group else None

    @property
    def priority(self) -> int:
        return max(0, self.group.priority) if self.group else 0

    @property
    def is_full(self) -> bool:
        return bool(self.full) and self.full[-1][1] is None

    def note_full(self, full: bool, at: float) -> bool:
        """Whether the car is full from this moment on. False if that changes nothing."""
        if full == self.is_full:
            return False
        if full:
            self.full.append((at, None))
        elif (since := self.full.pop()[0]) < at:
            self.full.append((since, at))
        return True

    def agree(self, since: float, *, at_most_posted: bool = False) -> None:
        """End the present agreement as if the car had left. The next one has no terms yet."""
        agreements = self.agreements
        since = max(since, agreements[-1].since) if agreements else since
        if len(agreements) > 1 and not (agreements[-1].terms or agreements[-2].terms):
            agreements.pop()  # It changed nothing: the posted price held before it too.
        agreements.append(Agreement(since=since, at_most_posted=at_most_posted))

    def forget_unanswered(self) -> None:
        """The present agreement never got its terms, so it does not part the last from the next."""
        if len(self.agreements) > 1 and not self.agreements[-1].terms:
            self.agreements.pop()

    def state_terms(self, at: float, terms: Terms | None) -> bool:
        """The present agreement's terms from now on. False if that changes nothing."""
        stated = self.agreements[-1].terms
        if terms == (stated[-1][1] if stated else None):
            return False
        stated.append((at, terms))
        return True

    def fix_terms(self, terms: Sequence[tuple[float, Terms]], *, continues: bool) -> None:
        """The present agreement's terms for good. If it `continues` the last, the two are one."""
        new = self.agreements[-1]
        if continues and len(self.agreements) > 1 and self.agreements[-2].terms:
            self.agreements.pop()
        stated = self.agreements[-1].terms
        stated[:] = [entry for entry in stated if entry[0] < new.since]
        stated += [(max(at, new.since), owed) for at, owed in terms]

    def still_there(self, at: float) -> None:
        """The car was there at this moment, so terms for leaving earlier can be forgotten."""
        stated = self.agreements[-1].terms if self.agreements else []
        while len(stated) > 1 and stated[1][0] <= at:
            del stated[0]

    def withdraw_confirmations(self, at: float) -> None:
        self.confirmations = [
            replace(c, replaced_at=at) if c.replaced_at is None else c for c in self.confirmations
        ]
