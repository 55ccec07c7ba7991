"""The site's own meters: what they read, the known models, and a trial of one before it is saved."""

from datetime import datetime
from typing import Any, Literal

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field, SecretStr, field_validator, model_validator

from csms.config.fields import Name
from csms.config.meter_models import models
from csms.config.meters import MeterConfig, Source
from csms.config.tables import MASK, keys_of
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
    age_seconds: float | None = Field(description="Of the last reading.")
    other_kw: float | None = Field(description="Load that is not the cars'. Solar is negative.")
    reading: MeterReadingOut | None = Field(description="Null while the meter is silent.")
    fault: str = Field(description="Why the last message was no reading. Empty if it was one.")


class MeterModelOut(BaseModel):
    id: str
    make: str
    name: str


class MeterTrialIn(MeterConfig):
    """The keys of `[[meters]]`. It needs no fallback, and an id only to keep a masked secret."""

    id: Name = "trial"

    @model_validator(mode="before")
    @classmethod
    def _without_defaults(cls, given: Any) -> Any:
        """So that an entry can be sent as the settings show it."""
        if not isinstance(given, dict):
            return given
        known = keys_of(MeterConfig)
        return {
            name: value
            for name, value in given.items()
            if name not in known or value not in (None, known[name].default)
        }

    @field_validator("url", mode="before")
    @classmethod
    def _web_address(cls, url: object) -> object:
        return url if url == MASK else super()._web_address(url)

    def unmasked(self, saved: MeterConfig | None) -> MeterConfig:
        """A saved token goes only to the saved address. Raises `MeterError`."""
        masked = [key for key in ("url", "token") if getattr(self, key) == SecretStr(MASK)]
        kept = {key: getattr(saved, key, None) for key in masked}
        if masked == ["token"] or None in kept.values():
            raise MeterError(f"give its {masked[-1]} again, since no saved one applies")
        return self.model_copy(update=kept)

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
        age_seconds=None if meter.heard_at is None else round(now - meter.heard_at, 1),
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
    config = context.site.config
    saved = next((meter for meter in config.meters if meter.id == body.id), None)
    try:
        reading = await feed.read_once(body.unmasked(saved), config.site.voltage, config.meters)
    except MeterError as error:
        return MeterTrialOut(reading=None, fault=str(error))
    return MeterTrialOut(reading=_reading_out(reading), fault="")
