"""The site's own meters: what they read, the known models, and a trial of one before it is saved."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field

from csms.config.fields import Name
from csms.config.meter_models import models
from csms.config.meters import MeterConfig, Source
from csms.feeds import meters as feed
from csms.services.fields import utc
from csms.site.meter_readings import MeterError, Reading
from csms.site.site_meters import Meter
from csms.web.access import audit
from csms.web.context import Ctx
from csms.web.paging import Page
from mechanisms.circuits import LINES

router = APIRouter(tags=["limits"])


class MeterPhaseOut(BaseModel):
    phase: str
    watts: float
    amps: float = Field(description="With the sign of the phase's power.")


class MeterReadingOut(BaseModel):
    """Positive is load, or a solar meter's production. A grid meter's includes the cars."""

    phases: list[MeterPhaseOut]
    kw: float
    by_phase: bool = Field(description="False if one value was spread over the phases.")
    warning: str = Field(description="What is possible, but worth a look. Mostly empty.")


class MeterOut(BaseModel):
    id: str
    measures: Literal["building", "grid", "solar"]
    circuit: str
    source: Source
    fresh: bool
    heard_at: datetime | None
    other_kw: float | None = Field(description="Load that is not the cars'. Solar is negative.")
    reading: MeterReadingOut | None = Field(description="Null while the meter is silent.")
    fault: str = Field(description="Why the last message was no reading. Empty if it was one.")


class MeterModelOut(BaseModel):
    id: str
    make: str
    name: str


class MeterTrialIn(MeterConfig):
    """The keys of `[[meters]]`. It needs no id and no fallback."""

    id: Name = "trial"

    def _check_fallback(self) -> None:
        pass


class MeterTrialOut(BaseModel):
    reading: MeterReadingOut | None
    fault: str = Field(description="Why there is no reading. Empty if there is one.")


def _reading_out(reading: Reading) -> MeterReadingOut:
    return MeterReadingOut(
        phases=[
            MeterPhaseOut(phase=line, watts=round(watts, 1), amps=round(amps, 2))
            for line, watts, amps in zip(LINES, reading.watts, reading.amps, strict=True)
        ],
        kw=round(sum(reading.watts) / 1000, 3),
        by_phase=reading.by_phase,
        warning=reading.warning,
    )


def _meter_out(meter: Meter, now: float) -> MeterOut:
    fresh = meter.is_fresh(now)
    return MeterOut(
        id=meter.config.id,
        measures=meter.config.measures,
        circuit=meter.config.circuit,
        source=meter.config.source,
        fresh=fresh,
        heard_at=None if meter.heard_at is None else utc(meter.heard_at),
        other_kw=round(sum(meter.latest) / 1000, 3) if fresh else None,
        reading=_reading_out(meter.reading) if fresh and meter.reading else None,
        fault=meter.fault,
    )


@router.get("/meters")
async def list_meters(context: Ctx) -> Page[MeterOut]:
    site = context.site
    return Page(items=[_meter_out(meter, site.clock()) for meter in site.headroom.meters.values()])


@router.post("/meters/{meter_id:path}")
async def push_reading(context: Ctx, request: Request, meter_id: str) -> MeterOut:
    """The body is the meter's own payload: a number, or JSON that its `path` points into."""
    headroom = context.site.headroom
    meter = headroom.meters.get(meter_id)
    if meter is None:
        raise HTTPException(404, f"there is no meter {meter_id!r}; add it under Settings")
    if (source := meter.config.source) != "api":
        source_name = f"{source} address" if source in ("modbus", "p1") else source
        raise HTTPException(409, f"meter {meter_id!r} is read from its {source_name}")
    audit.attribute(request, "")  # A reading every few seconds would bury the audit log.
    if fault := feed.take(headroom, meter_id, await request.body()):
        raise HTTPException(422, f"that is no reading: {fault}")
    return _meter_out(meter, context.site.clock())


@router.get("/meter-models")
async def list_meter_models() -> Page[MeterModelOut]:
    """What a Modbus meter's `model` can be."""
    return Page(items=[MeterModelOut(id=m.id, make=m.make, name=m.name) for m in models().values()])


@router.post("/meter-trials")
async def try_meter(context: Ctx, request: Request, body: MeterTrialIn) -> MeterTrialOut:
    """Read a meter once, and save nothing. A meter that gives no reading is answered with 200."""
    audit.note(request, f"{body.source} {body.modbus or body.p1 or ''}".strip())
    try:
        reading = await feed.read_once(body, context.site.config.site.voltage)
    except MeterError as error:
        return MeterTrialOut(reading=None, fault=str(error))
    return MeterTrialOut(reading=_reading_out(reading), fault="")
