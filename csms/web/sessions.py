"""Sessions, drivers' requests, and the ledger."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Path, Query
from pydantic import BaseModel, Field, field_validator, model_validator

from csms.billing.money import rounded
from csms.config.fields import Amount, Strict, Values, as_blocks
from csms.site.sessions import Request, Session
from csms.store import queries
from csms.web.context import Context, Ctx
from csms.web.paging import Cursor, Limit, Number, Numbered, Page, page, rows_for, utc
from mechanisms.market import Battery
from mechanisms.protocol import exact

router = APIRouter(tags=["sessions"])

LONGEST_STAY_DAYS = 60
MOMENT = "A day of the site's, which is included, or a time in ISO 8601."
SessionId = Annotated[int, Path(ge=0, lt=2**31)]


class BatteryIn(Strict):
    """Lends the battery. `kwh` is what it held when the session began."""

    kwh: Amount
    min_kwh: Amount
    max_kwh: Amount
    discharge_kw: Amount
    wear_cost: Amount = 0
    efficiency: float = Field(1, gt=0, le=1, description="Of a round trip.")

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        if self.min_kwh > self.max_kwh or self.kwh > self.max_kwh:
            raise ValueError("neither kwh nor min_kwh may be above max_kwh")
        return self


class RequestIn(Strict):
    departure: datetime = Field(description="Without an offset, it is the site's local time.")
    energy_kwh: float | None = Field(
        None, ge=-1000, le=1e4, description="Net, over the whole session."
    )
    values: Values | None = None
    delay_cost: Amount | None = None
    battery: BatteryIn | None = None

    @field_validator("departure", mode="before")
    @classmethod
    def _has_a_time(cls, value: object) -> object:
        if not isinstance(value, str) or ":" not in value:
            raise ValueError("give a date and time in ISO 8601, such as 2027-01-04T17:30:00+01:00")
        return value

    @model_validator(mode="after")
    def _fits_the_battery(self) -> Self:
        energy_kwh, battery = self.energy_kwh or 0, self.battery
        if battery is None and energy_kwh < 0:
            raise ValueError("energy_kwh can be negative only with a battery")
        if battery is not None and not -1e-9 <= battery.kwh + energy_kwh <= battery.max_kwh + 1e-9:
            raise ValueError("energy_kwh does not fit the battery")
        return self


class PromiseOut(BaseModel):
    kwh: float = Field(description="Over the whole session.")
    by: datetime
    price: float = Field(description="Of all of it, if the car stays until then.")
    short_kwh: float = Field(
        description="What cannot be delivered as things stand. It is not billed."
    )
    why_price: str
    why_now: str


class SessionOut(Numbered):
    charger: str
    connector: int | None
    state: Literal["active", "ended"]
    tag: str | None
    authorised: bool
    started_at: datetime
    ended_at: datetime | None
    energy_wh: Number
    exported_wh: Number
    soc: float | None
    power_w: float | None
    limit_w: float | None = Field(description="What its charger last agreed to allow.")
    departure: datetime | None = Field(description="The departure that is planned for.")
    remaining_kwh: float | None = Field(description="What it still wants.")
    wish_from: str | None = Field(description="request, car, soc, tag or default.")
    promise: PromiseOut | None = Field(description="Under a mechanism that makes one.")
    payment: Number = Field(description="While it is active: what leaving now would cost.")
    export_credit: Number = Field(description="Earned by discharging; `payment` is net of it.")
    cost: Number = Field(description="What its energy cost the site.")
    currency: str


class LedgerOut(Numbered):
    at: datetime
    session: int
    kind: str
    amount: Number
    currency: str
    energy_wh: Number
    exported_wh: Number


def promise_of(session: Session) -> PromiseOut | None:
    promise = session.promise
    if promise is None or session.report is None:
        return None
    return PromiseOut(
        kwh=round(promise.promised_kwh, 3),
        by=utc(session.report.due_at),
        price=float(rounded(exact(promise.price), session.account.currency)),
        short_kwh=round(promise.short_kwh, 3),
        why_price=promise.why_price,
        why_now=promise.why_now if session.active else "The session has ended.",
    )


def describe(context: Context, session: Session) -> SessionOut:
    wish = context.site.wishes.of(session) if session.active else None
    bill = context.site.billing.bill(session)
    return SessionOut(
        id=session.id,
        charger=session.charger,
        connector=session.connector,
        state="active" if session.active else "ended",
        tag=session.tag,
        authorised=session.authorised,
        started_at=utc(session.started_at),
        ended_at=None if session.ended_at is None else utc(session.ended_at),
        energy_wh=session.imported.total_wh,
        exported_wh=session.exported.total_wh,
        soc=session.soc,
        power_w=session.draw.power_w,
        limit_w=session.draw.limit_w if session.active else None,
        departure=utc(wish.departure) if wish else None,
        remaining_kwh=round(wish.energy_kwh, 3) if wish else None,
        wish_from=wish.source if wish else None,
        promise=promise_of(session),
        payment=bill.payment,
        export_credit=bill.export_credit,
        cost=round(bill.cost, 6),
        currency=session.account.currency,
    )


@router.get("/sessions")
async def list_sessions(
    context: Ctx,
    charger: str | None = None,
    state: Literal["active", "ended"] | None = None,
    tag: str | None = None,
    first: Annotated[str | None, Query(alias="from", description=MOMENT)] = None,
    last: Annotated[str | None, Query(alias="to", description=MOMENT)] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[SessionOut]:
    """Running and ended sessions, newest first. `from` and `to` are of their start."""
    known = context.site.chargers.get(charger) if charger else None
    name, active = known.id if known else charger, None if state is None else state == "active"
    since, until = moment_of(context, "from", first), moment_of(context, "to", last)
    if since is not None and until is not None and since >= until:
        raise HTTPException(422, f"from ({first}) is not before to ({last})")
    found = await context.read(
        lambda db: queries.list_sessions(
            db,
            charger=name,
            active=active,
            tag=tag,
            started_from=since,
            started_before=until,
            before=cursor,
            limit=rows_for(limit),
        )
    )
    running = context.site.sessions.by_id  # These have their readings with them.
    return page([describe(context, running.get(s.id, s) if s.active else s) for s in found], limit)


@router.get("/sessions/{session_id}")
async def get_session(context: Ctx, session_id: SessionId) -> SessionOut:
    return describe(context, await stored_session(context, session_id))


@router.put("/sessions/{session_id}/request")
async def put_request(context: Ctx, session_id: SessionId, body: RequestIn) -> SessionOut:
    """State when the car leaves and what it needs. This replaces any earlier request."""
    site = context.site
    session = site.sessions.by_id.get(session_id)
    if session is None:
        await stored_session(context, session_id)
        raise HTTPException(409, f"session {session_id} has ended")
    departure = body.departure
    if departure.tzinfo is None:
        departure = departure.replace(tzinfo=ZoneInfo(site.config.site.timezone))
    now = utc(site.clock())
    if departure <= now:
        raise HTTPException(422, f"departure is in the past: it is now {now.isoformat()}")
    if (departure - now).days >= LONGEST_STAY_DAYS:
        raise HTTPException(422, f"departure is more than {LONGEST_STAY_DAYS} days away")
    request = Request(
        departure=departure.timestamp(),
        energy_kwh=body.energy_kwh,
        values=as_blocks(body.values),
        delay_cost=body.delay_cost,
        battery=Battery(**body.battery.model_dump()) if body.battery else None,
    )
    await context.transactions.request(session, request)
    return describe(context, session)


@router.get("/ledger")
async def list_ledger(
    context: Ctx,
    session: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[LedgerOut]:
    """Money owed by drivers. An entry is never changed; a correction is a new one."""
    found = await context.read(
        lambda db: queries.list_ledger(db, session=session, before=cursor, limit=rows_for(limit))
    )
    items = [
        LedgerOut(
            id=number,
            at=utc(entry.at),
            session=entry.session,
            kind=entry.kind,
            amount=entry.amount,
            currency=entry.currency,
            energy_wh=entry.imported_wh,
            exported_wh=entry.exported_wh,
        )
        for number, entry in found
    ]
    return page(items, limit)


def moment_of(context: Context, field: str, text: str | None) -> float | None:
    if not text:
        return None
    try:
        # A "+" that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text))
        if field == "to" and len(text) <= len("2027-01-04"):
            moment += timedelta(days=1)
        zone = moment.tzinfo or ZoneInfo(context.site.config.site.timezone)
        return moment.replace(tzinfo=zone).timestamp()
    except (ValueError, OverflowError):
        raise HTTPException(
            422, f"{field}: give a day or a time, such as 2027-01-04 or 2027-01-04T17:30:00Z"
        ) from None


async def stored_session(context: Context, session_id: int) -> Session:
    session = await context.read(lambda db: queries.get_session(db, session_id))
    if session is None:
        raise HTTPException(404, f"there is no session {session_id}")
    return context.site.sessions.by_id.get(session_id, session)
