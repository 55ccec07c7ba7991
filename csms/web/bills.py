"""A session's bill line by line, and the history of the posted price."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from csms.billing.account import Account
from csms.billing.bill import BillLine
from csms.services.fields import Number, utc
from csms.store import queries
from csms.web.context import Ctx
from csms.web.sessions import MOMENT, SessionId, moment_of

router = APIRouter(tags=["sessions"])

MOST_PRICES = 5000
_WORDS = {
    "posted": "Energy at the posted price",
    "agreed": "Energy at the price that the driver agreed to",
    "export": "Credit for energy given back",
    "fixed": "A sum set by the mechanism",
    "ceiling": "Taken off, so that the confirmed price is not exceeded",
    "carried_over": "Energy that an earlier release had priced",
    "blocking": "Fee for keeping the bay when full",
    "adjustment": "Adjusted by the operator",
}


class BillLineOut(BaseModel):
    kind: str = Field(description=", ".join(_WORDS))
    text: str
    start: datetime
    end: datetime
    kwh: Number
    price: Number
    amount: Number = Field(description="Not rounded to the smallest coin.")


class ConfirmationOut(BaseModel):
    at: datetime
    kwh: Number
    price: Number
    by: datetime
    replaced_at: datetime | None = Field(description="When the driver changed plans.")


class BillOut(BaseModel):
    session: int
    currency: str
    lines: list[BillLineOut]
    confirmations: list[ConfirmationOut]
    payment: Number = Field(description="The lines' sum. Those for energy are rounded once.")
    fee: Number = Field(description="The part of `payment` that is for keeping the bay when full.")
    group: str | None = Field(description="Whose terms it is on.")
    tax_percent: Number | None = Field(description="What its prices include, if that is known.")
    booked: Number | None = Field(description="What the ledger holds for it, once it has ended.")
    held: str | None = Field(description="Why it is held, if it is. It is then only likely.")
    cost: Number = Field(description="What its energy cost the site.")


class PriceOut(BaseModel):
    start: datetime
    posted: Number = Field(description="What a kWh costs a driver who has agreed to nothing else.")
    cost: Number = Field(description="What it costs the site.")
    sell: Number


class PricesOut(BaseModel):
    items: list[PriceOut] = Field(description=f"Each holds until the next. At most {MOST_PRICES}.")


@router.get("/sessions/{session_id}/bill")
async def get_bill(context: Ctx, session_id: SessionId) -> BillOut:
    """Worked out afresh from the session's readings and prices."""
    session = await context.services.sessions.find(session_id)
    bill, account = context.site.billing.bill(session), session.account
    lines = [
        BillLineOut(
            kind=line.kind,
            text=_words(line, account),
            start=utc(line.starts),
            end=utc(line.ends),
            kwh=round(line.kwh, 6),
            price=round(line.price, 6),
            amount=round(line.amount, 6),
        )
        for line in bill.lines
    ]
    if account.adjusted:
        lines.append(
            BillLineOut(
                kind="adjustment",
                text=_WORDS["adjustment"],
                start=utc(session.started_at),
                end=utc(session.ended_at or context.site.clock()),
                kwh=Decimal(0),
                price=Decimal(0),
                amount=account.adjusted,
            )
        )
    return BillOut(
        session=session.id,
        currency=bill.currency,
        lines=lines,
        confirmations=[
            ConfirmationOut(
                at=utc(each.at),
                kwh=round(each.kwh, 3),
                price=each.price,
                by=utc(each.by),
                replaced_at=None if each.replaced_at is None else utc(each.replaced_at),
            )
            for each in account.confirmations
        ],
        payment=bill.payment + account.adjusted,
        fee=bill.fee,
        group=account.group.group if account.group else None,
        tax_percent=account.tax_percent,
        booked=None if account.booked is None else account.booked + account.adjusted,
        held=session.doubt,
        cost=round(bill.cost, 6),
    )


def _words(line: BillLine, account: Account) -> str:
    group = account.group
    if line.kind == "posted" and group and (group.price, group.margin) != (None, None):
        return "Energy, free of charge" if group.price == 0 else "Energy at the group's price"
    return _WORDS[line.kind]


@router.get("/prices")
async def list_prices(
    context: Ctx,
    first: Annotated[str | None, Query(alias="from", description=MOMENT)] = None,
    last: Annotated[str | None, Query(alias="to", description=MOMENT)] = None,
) -> PricesOut:
    """The posted price, past and coming. By default, that of the next day."""
    start = moment_of(context, "from", first) or context.site.clock()
    end = moment_of(context, "to", last) or start + 86400
    if start >= end:
        raise HTTPException(422, f"from ({first or 'now'}) is not before to ({last})")
    steps = await context.read(lambda db: queries.list_prices(db, start, end, MOST_PRICES))
    return PricesOut(
        items=[
            PriceOut(start=utc(s.starts), posted=s.posted, cost=s.cost, sell=s.sale) for s in steps
        ]
    )
