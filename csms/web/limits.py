"""Temporary limits, and the site's own meters."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field

from csms.feeds import meters as feed
from csms.services.fields import told, utc
from csms.services.limits import LimitIn, LimitOut
from csms.site.site_meters import Meter
from csms.web.access import audit
from csms.web.context import Ctx
from csms.web.paging import Page

router = APIRouter(tags=["limits"])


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


@router.get("/limits")
async def list_limits(context: Ctx) -> Page[LimitOut]:
    """All that stand or lie ahead, by their start."""
    return Page(items=context.services.limits.standing())


@router.put("/limits/{limit_id}")
async def put_limit(context: Ctx, request: Request, limit_id: str, body: LimitIn) -> LimitOut:
    """Add a temporary limit, or replace the one with this id. The lowest in force holds."""
    audit.note(request, told(body))
    return await context.services.limits.put(limit_id, body)


@router.delete("/limits/{limit_id}", status_code=204)
async def delete_limit(context: Ctx, limit_id: str) -> None:
    await context.services.limits.remove(limit_id)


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
        raise HTTPException(404, f"there is no meter {meter_id!r}; add it under Settings")
    if meter.config.topic or meter.config.url:
        source = "topic" if meter.config.topic else "url"
        raise HTTPException(409, f"meter {meter_id!r} is read from its {source}")
    audit.attribute(request, "")  # A reading every few seconds would bury the audit log.
    if fault := feed.take(headroom, meter_id, await request.body()):
        raise HTTPException(422, f"that is no reading: {fault}")
    return meter_out(meter, context.site.clock())
