"""Sort one driver's ledger entries that are on no document yet into invoices and credit notes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import cast

from csms.billing.guests import is_guest_tag
from csms.billing.invoices.document import InvoiceKind, Item, ItemKind, Reference
from csms.billing.money import rounded
from csms.billing.statements import Line, day_of


@dataclass(frozen=True, slots=True)
class Invoiced:
    """What earlier documents hold of a session."""

    invoices: tuple[Reference, ...]
    tax_percent: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Draft:
    kind: InvoiceKind
    currency: str
    corrects: tuple[Reference, ...]
    lines: Sequence[Line]
    items: tuple[Item, ...]
    tax_percents: dict[int, Decimal]
    """By entry."""


def draw_up(
    lines: Sequence[Line],
    invoiced: Mapping[int, Invoiced],
    *,
    month_starts: float,
    timezone: str,
    usual_tax_percent: Decimal,
) -> list[Draft]:
    """One invoice for each currency, and a credit note for each invoice that is lowered.

    A session's entries stay together, so a credit note never gives back more than was invoiced.
    Sessions that cost nothing are listed in their own month only, and make no document alone.
    """
    by_session = defaultdict(list)
    for line in lines:
        by_session[line.session].append(line)
    documents: dict[tuple[tuple[Reference, ...], str], list[Line]] = defaultdict(list)
    tax_percents = {}
    for session, own in by_session.items():
        if not any(line.amount for line in own) and own[-1].at < month_starts:
            continue
        before = invoiced.get(session)
        lowered = before is not None and sum(line.amount for line in own) < 0
        documents[before.invoices if before and lowered else (), own[0].currency] += own
        percent = before.tax_percent if before else own[0].tax_percent
        tax_percents[session] = usual_tax_percent if percent is None else percent
    return [
        Draft(
            kind="credit_note" if corrects else "invoice",
            currency=currency,
            corrects=corrects,
            lines=own,
            items=tuple(
                item for line in own for item in _items(line, tax_percents[line.session], timezone)
            ),
            tax_percents={line.id: tax_percents[line.session] for line in own},
        )
        for (corrects, currency), own in documents.items()
        if any(line.amount for line in own)
    ]


def _items(line: Line, tax_percent: Decimal, timezone: str) -> Iterator[Item]:
    """They add up to the entry. A blocking fee is taxed as its session's energy is."""
    amount, fee, credit = (
        rounded(part, line.currency) for part in (line.amount, line.fee, line.export_credit)
    )
    item = partial(
        Item,
        entry=line.id,
        session=line.session,
        day=day_of(line.started_at, timezone),
        charger=line.charger,
        guest=is_guest_tag(line.tag),
    )
    if line.kind == "export":
        yield item(
            kind="export", kwh=line.exported_total_wh / 1000, amount=amount, tax_percent=None
        )
        return
    if line.kind != "correction":  # A settlement's credit is an entry of its own.
        credit = Decimal(0)
    yield item(
        kind="charging" if line.kind == "settlement" else cast(ItemKind, line.kind),
        kwh=line.imported_wh / 1000,
        amount=amount - fee + credit,
        tax_percent=tax_percent,
        reason=line.reason or "",
    )
    if fee:
        yield item(kind="blocking_fee", kwh=Decimal(0), amount=fee, tax_percent=tax_percent)
    if credit:
        yield item(kind="export", kwh=line.exported_wh / 1000, amount=-credit, tax_percent=None)
