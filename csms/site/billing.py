"""What a session owes: metered energy, in exact arithmetic, under the terms that it was given."""

from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Decimal
from typing import Protocol

from mechanisms.market import Car
from mechanisms.protocol import Explanation, Terms, exact

_ZERO = Decimal(0)
# ISO 4217: every other currency has two decimals.
_WHOLE = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"
_THOUSANDTHS = "BHD IQD JOD KWD LYD OMR TND"


class Tariff(Protocol):
    """The mean price of a kWh between two moments."""

    version: int
    """Changes whenever any price does."""

    def buy(self, start: float, end: float) -> Decimal: ...
    def sell(self, start: float, end: float) -> Decimal: ...


def rounded(amount: Decimal, currency: str) -> Decimal:
    """To the currency's smallest coin, half up."""
    places = 0 if currency in _WHOLE.split() else 3 if currency in _THOUSANDTHS.split() else 2
    # The first rounding removes what dividing by a mean price leaves in the 28th digit.
    return round(amount, 12).quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP) + 0


@dataclass(kw_only=True)
class Leg:
    """A stretch of a session under one report to the mechanism, and so under one set of terms."""

    car: Car | None = None
    terms: Terms | None = None
    promise: Explanation | None = None
    mechanism: str | None = None
    opened_at: float = 0.0
    due_at: float = 0.0
    """When its report's last slot ends."""
    imported_wh: Decimal = _ZERO
    exported_wh: Decimal = _ZERO
    import_cost: Decimal = _ZERO
    """What its energy cost the site at the tariff."""
    export_earnings: Decimal = _ZERO

    def amount(self) -> Decimal:
        if self.terms is None:
            return self.import_cost - self.export_earnings
        imported_kwh = self.imported_wh / 1000
        tariff = self.import_cost / imported_kwh if imported_kwh else _ZERO
        return self.terms.payment(imported_kwh, self.exported_wh / 1000, tariff)

    def export_credit(self) -> Decimal:
        """The part of `amount` that is paid for discharging."""
        if self.terms is None:
            return self.export_earnings
        return self.exported_wh / 1000 * exact(self.terms.export_reward)


@dataclass(kw_only=True)
class Bill:
    currency: str
    leg: Leg = field(default_factory=Leg)
    legs: int = 0
    """How many came before `leg`."""
    last_metered: Leg | None = None
    """The latest of those in which energy was taken."""
    earlier_amount: Decimal = _ZERO
    earlier_cost: Decimal = _ZERO
    earlier_credit: Decimal = _ZERO
    booked: Decimal | None = None
    """The sum of this session's ledger entries, once it has any."""

    @property
    def payment(self) -> Decimal:
        return rounded(self.earlier_amount + self.leg.amount(), self.currency)

    @property
    def export_credit(self) -> Decimal:
        """What discharging has earned the driver. `payment` is net of it."""
        return rounded(self.earlier_credit + self.leg.export_credit(), self.currency)

    @property
    def cost(self) -> Decimal:
        """What the energy cost the site."""
        return self.earlier_cost + self.leg.import_cost - self.leg.export_earnings

    def add_import(self, wh: Decimal, price: Decimal) -> None:
        """Negative `wh` corrects a spike, which is taken back from the leg that was billed for it."""
        leg, last = self.leg, self.last_metered
        if last is not None and (back_wh := min(last.imported_wh, -wh - leg.imported_wh)) > 0:
            amount, cost = last.amount(), last.import_cost * back_wh / last.imported_wh
            last.imported_wh -= back_wh
            last.import_cost -= cost
            self.earlier_amount += last.amount() - amount
            self.earlier_cost -= cost
            wh += back_wh
        leg.imported_wh += wh
        leg.import_cost += wh * price / 1000

    def open_leg(self, car: Car, mechanism: str, now: float, due_at: float) -> None:
        """Settle the present leg as if the car had left, and start one under a new report."""
        self.earlier_amount += self.leg.amount()
        self.earlier_cost = self.cost
        self.earlier_credit += self.leg.export_credit()
        self.legs += 1
        if self.leg.imported_wh > 0:
            self.last_metered = self.leg
        self.leg = Leg(car=car, mechanism=mechanism, opened_at=now, due_at=due_at)
