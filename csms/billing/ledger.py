"""The ledger's entries. It only ever grows."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from csms.billing.bill import Bill

EntryKind = Literal["settlement", "export", "correction", "adjustment"]


@dataclass(frozen=True, slots=True, kw_only=True)
class LedgerEntry:
    """Never changed or removed. A session's entries add up to its payment."""

    at: float
    session: int
    kind: EntryKind
    amount: Decimal
    currency: str
    imported_wh: Decimal
    exported_wh: Decimal
    cost: Decimal | None = None
    """What the energy cost the site. Like the energy, it is the session's total so far."""
    reason: str | None = None
    """The operator's, for an adjustment."""


def amounts_due(
    bill: Bill, booked: Decimal | None, *, exported: bool
) -> list[tuple[EntryKind, Decimal]]:
    """What brings the ledger level with a bill, given what it holds for that session so far."""
    if booked is not None:
        return [("correction", bill.payment - booked)] if bill.payment != booked else []
    settlement: tuple[EntryKind, Decimal] = "settlement", bill.payment + bill.export_credit
    return [settlement, ("export", -bill.export_credit)] if exported else [settlement]
