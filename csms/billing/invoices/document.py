"""An invoice or credit note as data. It holds all that it shows, so nothing later can change it.

It is stored as JSON, so a new field needs a default.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from csms.billing.money import rounded

InvoiceKind = Literal["invoice", "credit_note"]
ItemKind = Literal["charging", "blocking_fee", "export", "correction", "adjustment"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Party:
    name: str
    address: str = ""
    email: str = ""
    vat_id: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Item:
    """A ledger entry, or the part of one that is of one kind."""

    entry: int
    session: int
    kind: ItemKind
    day: date
    """On which the session began, in the site's calendar."""
    charger: str
    kwh: Decimal
    amount: Decimal
    """With tax. Positive is owed by the driver."""
    tax_percent: Decimal | None
    """`None` is outside VAT: what the driver earned by giving energy back."""
    reason: str = ""
    guest: bool = False
    """Of a session that a guest of the driver's had."""


@dataclass(frozen=True, slots=True, kw_only=True)
class RateTotal:
    tax_percent: Decimal | None
    net: Decimal
    vat: Decimal
    gross: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Reference:
    number: str
    issued_on: date


@dataclass(frozen=True, slots=True, kw_only=True)
class Invoice:
    serial: int = 0
    """Its place in the site's one series. A draft has 0, and no number."""
    number: str = ""
    kind: InvoiceKind
    month: str
    issued_on: date
    due_on: date | None
    language: str
    wording: dict[str, str] | None = None
    """Its texts in that language as they were at issue, by the English ones. A draft has none."""
    currency: str
    site: str
    seller: Party
    driver: str
    buyer: Party
    payment_details: str
    terms: str
    corrects: tuple[Reference, ...] = ()
    items: tuple[Item, ...]
    rates: tuple[RateTotal, ...]

    @property
    def net(self) -> Decimal:
        return sum((rate.net for rate in self.rates), Decimal(0))

    @property
    def vat(self) -> Decimal:
        return sum((rate.vat for rate in self.rates), Decimal(0))

    @property
    def gross(self) -> Decimal:
        return sum((rate.gross for rate in self.rates), Decimal(0))


def rate_totals(items: Iterable[Item], currency: str) -> tuple[RateTotal, ...]:
    """The VAT that each rate's total includes, rounded once. The highest rate comes first."""
    sums: dict[Decimal | None, Decimal] = {}
    for item in items:
        sums[item.tax_percent] = sums.get(item.tax_percent, Decimal(0)) + item.amount
    totals = []
    for percent in sorted(sums, key=lambda percent: 1 if percent is None else -percent):
        gross, rate = rounded(sums[percent], currency), percent or 0
        vat = rounded(gross * rate / (100 + rate), currency)
        totals.append(RateTotal(tax_percent=percent, net=gross - vat, vat=vat, gross=gross))
    return tuple(totals)
