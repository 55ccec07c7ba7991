"""Temporary limits, and the site's own meters."""

import re
from datetime import datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field, field_validator

from csms.config import MAIN_CIRCUIT
from csms.config.fields import Amount, Name, Strict
from csms.feeds import meters as feed
from csms.site.headroom import LEAD_SECONDS, TemporaryLimit
from csms.site.site_meters import Meter
from csms.web.access import audit
from csms.web.context import Context, Ctx
from csms.web.paging import Page, utc

router = APIRouter(tags=["limits"])

FURTHEST_YEARS = 10


class LimitIn(Strict):
    """On what the chargers behind a circuit draw together. Give `amps` or `kw`."""

    circuit: Name = MAIN_CIRCUIT
    amps: Amount | None = Field(None, description="On each phase.")
    kw: Amount | None = None
    starts: datetime | None = Field(None, description="Now, if absent.")
    ends: datetime | None = Field(None, description="If absent, it stands until it is deleted.")

    @field_validator("starts", "ends", mode="before")
    @classmethod
    def _has_a_time(cls, value: object) -> object:
        if value is not None and not (isinstance(value, str) and ":" in value):
            raise ValueError("give a date and time in ISO 8601, such as 2027-01-04T17:30:00+01:00")
        return value


class LimitOut(BaseModel):
    id: str
    circuit: str
    amps: float | None
    kw: float | None
    starts: datetime
    ends: datetime | None
    in_force: bool


class MeterOut(BaseModel):
    id: str
    measures: Literal["building", "grid", "solar"]
    circuit: str
    fresh: bool
    heard_at: datetime | None
    other_kw: float | None = Field(description="Load that is not the cars'. Solar is negative.")
    fault: str = Field(description="Why the last message was no reading. Empty if it was one.")


def meter_out(meter: Meter, now: float) -> MeterOut:
    return MeterOut(
        id=meter.config.id,
        measures=meter.config.measures,
        circuit=meter.config.circuit,
        fresh=meter.is_fresh(now),
        heard_at=None if meter.heard_at is None else utc(meter.heard_at),
        other_kw=round(sum(meter.latest) / 1000, 3) if meter.is_fresh(now) else None,
        fault=meter.fault,
    )


def _limit_out(limit: TemporaryLimit, now: float) -> LimitOut:
    return LimitOut(
        id=limit.id,
        circuit=limit.circuit,
        amps=limit.amps,
        kw=limit.kw,
        starts=utc(limit.starts),
        ends=None if limit.ends is None else utc(limit.ends),
        in_force=limit.starts - LEAD_SECONDS <= now,
    )


def _seconds(context: Context, field: str, moment: datetime) -> float:
    site = context.site
    moment = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(site.config.site.timezone))
    if abs(moment - utc(site.clock())) > timedelta(days=366 * FURTHEST_YEARS):
        raise HTTPException(422, f"{field} is more than {FURTHEST_YEARS} years from now")
    return moment.timestamp()


async def set_limit(context: Context, limit_id: str, body: LimitIn) -> LimitOut:
    site, now = context.site, context.site.clock()
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", limit_id):
        raise HTTPException(
            422, "a limit's id is a letter or digit, then up to 63 more or any of _ . -"
        )
    if body.circuit not in site.chargers.wiring.circuits:
        known = ", ".join(site.chargers.wiring.circuits)
        raise HTTPException(422, f"no circuit is called {body.circuit!r}; there is {known}")
    limit = TemporaryLimit(
        id=limit_id,
        circuit=body.circuit,
        amps=body.amps,
        kw=body.kw,
        starts=now if body.starts is None else _seconds(context, "starts", body.starts),
        ends=None if body.ends is None else _seconds(context, "ends", body.ends),
    )
    try:
        site.headroom.set_limit(limit)
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    await context.journal.durable()
    return _limit_out(limit, now)


def told(body: BaseModel) -> str:
    """For the audit log."""
    fields = body.model_dump(mode="json", exclude_none=True, exclude={"values", "battery"})
    return " ".join(f"{key}={value!r}" for key, value in fields.items())


@router.get("/limits")
async def list_limits(context: Ctx) -> Page[LimitOut]:
    """All that stand or lie ahead, by their start."""
    site = context.site
    limits = sorted(site.headroom.temporary.values(), key=lambda limit: (limit.starts, limit.id))
    return Page(items=[_limit_out(limit, site.clock()) for limit in limits])


@router.put("/limits/{limit_id}")
async def put_limit(context: Ctx, request: Request, limit_id: str, body: LimitIn) -> LimitOut:
    """Add a temporary limit, or replace the one with this id. The lowest in force holds."""
    audit.note(request, told(body))
    return await set_limit(context, limit_id, body)


@router.delete("/limits/{limit_id}", status_code=204)
async def delete_limit(context: Ctx, limit_id: str) -> None:
    found = context.site.headroom.remove_limit(limit_id)
    await context.journal.durable()
    if not found:
        raise HTTPException(404, f"there is no limit {limit_id!r}; it may have ended")


@router.get("/meters")
async def list_meters(context: Ctx) -> Page[MeterOut]:
    site = context.site
    return Page(items=[meter_out(meter, site.clock()) for meter in site.headroom.meters.values()])


@router.post("/meters/{meter_id:path}")
async def push_reading(context: Ctx, request: Request, meter_id: str) -> MeterOut:
    """The body is the meter's own payload: a number, or JSON that its `path` points into."""
    headroom = context.site.headroom
    meter = headroom.meters.get(meter_id)
    if meter is None:
        raise HTTPException(404, f"there is no meter {meter_id!r}; list it under [[meters]]")
    if meter.config.topic or meter.config.url:
        source = "topic" if meter.config.topic else "url"
        raise HTTPException(409, f"meter {meter_id!r} is read from its {source}")
    audit.attribute(request, "")  # A reading every few seconds would bury the audit log.
    if fault := feed.take(headroom, meter_id, await request.body()):
        raise HTTPException(422, f"that is no reading: {fault}")
    return meter_out(meter, context.site.clock())
