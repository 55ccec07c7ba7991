"""The ledger's entries. It only ever grows."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal

from csms.billing.account import Account
from csms.billing.bill import Bill
from csms.billing.energy import Usage, total_wh

EntryKind = Literal["settlement", "export", "correction", "adjustment"]

REFUND_REDUCED = "The bill was lowered, so less of it is refunded"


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
    request_key: str | None = None
    """By which an adjustment that is asked for again is known."""
    tax_percent: Decimal | None = None
    """What the amount includes, export credit aside. `None` if that was not recorded."""
    fee: Decimal | None = None
    export_credit: Decimal | None = None
    """Both are the session's totals so far, by which an invoice tells an amount's parts."""


def amounts_due(
    bill: Bill, booked: Decimal | None, *, exported: bool
) -> list[tuple[EntryKind, Decimal]]:
    """What brings the ledger level with a bill, given what it holds for that session so far."""
    if booked is not None:
        return [("correction", bill.payment - booked)] if bill.payment != booked else []
    settlement: tuple[EntryKind, Decimal] = "settlement", bill.payment + bill.export_credit
    return [settlement, ("export", -bill.export_credit)] if exported else [settlement]


def refundable(account: Account) -> Decimal:
    """The most that can still be refunded: what was billed, with the adjustments so far."""
    return max(account.booked or Decimal(0), Decimal(0)) + account.adjusted


def entries_due(
    session: int, account: Account, bill: Bill, usage: Usage, at: float
) -> list[LedgerEntry]:
    """What brings the ledger level with a bill. The account counts them as booked.

    Adjustments stand beside the bill, so a correction leaves them alone. Only a refund that is now
    more than the bill shrinks, or the driver would get the same money back twice.
    """
    imported_wh, exported_wh = total_wh(usage.imported), total_wh(usage.exported)
    due = amounts_due(bill, account.booked, exported=bool(exported_wh))
    if not due and bill.amount == bill.fee and account.booked_wh not in (None, imported_wh):
        due = [("correction", Decimal(0))]  # Free energy still counts, and costs the site.
    account.booked, account.booked_wh = bill.payment, imported_wh
    entries = [
        LedgerEntry(
            at=at,
            session=session,
            kind=kind,
            amount=amount,
            currency=bill.currency,
            imported_wh=imported_wh,
            exported_wh=exported_wh,
            cost=round(bill.cost, 3),
            tax_percent=account.tax_percent,
            fee=bill.fee,
            export_credit=bill.export_credit,
        )
        for kind, amount in due
    ]
    if entries and (excess := -refundable(account)) > 0:
        entries.append(adjustment(account, entries[-1], excess, REFUND_REDUCED, at))
    return entries


def adjustment(
    account: Account,
    last: LedgerEntry,
    amount: Decimal,
    reason: str,
    at: float,
    request_key: str | None = None,
) -> LedgerEntry:
    """Follows a session's `last` entry, and changes only its payment. The account counts it."""
    account.adjusted += amount
    return replace(
        last, at=at, kind="adjustment", amount=amount, reason=reason, request_key=request_key
    )
