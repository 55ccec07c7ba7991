"""Chargers, and alerts about them and the site."""

from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query
from pydantic import BaseModel, Field

from csms.ocpp.transcript import Kind, transcript
from csms.services.fields import Numbered, utc
from csms.site.chargers import Charger
from csms.site.profiles import ProfileVariant
from csms.web.context import Context, Ctx
from csms.web.paging import MAX_PAGE, Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["chargers"])


class ConnectorOut(BaseModel):
    connector: int
    status: str | None
    error: str
    session: int | None
    reserved_amps: int | None = Field(description="The most that it could draw, now or later.")


class ChargerOut(BaseModel):
    id: str
    standing: str = Field(description="accepted or pending.")
    online: bool
    protocol: str
    vendor: str
    model: str
    serial: str
    firmware: str
    status: str | None
    error: str
    form: ProfileVariant | None = Field(description="The form in which it takes its limits.")
    distrusted: bool = Field(
        description="It was measured above its limit, so its rating is reserved."
    )
    clock_skew_seconds: float | None = Field(description="How far its clock is ahead.")
    connectors: list[ConnectorOut]
    deviations: dict[str, int] = Field(description="Its departures from OCPP, counted by kind.")
    settings: dict[str, Any] = Field(
        description="The keys of `[[chargers]]` that are stated for it, without its password."
    )
    settings_from: Literal["file", "api"] | None = Field(description="null if it is not listed.")
    has_password: bool
    password_awaited: bool = Field(
        description="It has yet to use the password of its approval, and is let in without."
    )
    may_charge_unseen: bool = Field(
        description="It is offline, and holds a limit under which a car could be charging."
    )


class FrameOut(Numbered):
    at: datetime
    direction: Literal["in", "out"] = Field(description="`in` is from the charger.")
    kind: Kind
    action: str | None = Field(description="Of the call, also for its answer.")
    text: str
    cut: bool = Field(description="It was longer than the 4 KiB that are kept.")


class AlertOut(BaseModel):
    since: datetime
    kind: str
    subject: str
    message: str


async def _known(context: Ctx, charger_id: str) -> Charger:
    charger = context.site.chargers.get(charger_id)
    if charger is None:
        raise HTTPException(404, f"no charger {charger_id!r} has connected yet")
    return charger


Known = Annotated[Charger, Depends(_known)]


def describe(context: Context, charger: Charger) -> ChargerOut:
    site, connectors = context.site, []
    counted = context.controller.guard.counted_connectors(charger)
    listed = site.chargers.is_listed(charger.id)
    by_api = site.settings.overrides.has("chargers", charger.id)
    for number, connector in sorted(charger.connectors.items()):
        bay = charger.id, number
        session = context.site.sessions.by_bay.get(bay)
        connectors.append(
            ConnectorOut(
                connector=number,
                status=connector.status,
                error=connector.error,
                session=session.id if session else None,
                reserved_amps=context.controller.guard.peak_amps(bay)
                if number in counted
                else None,
            )
        )
    return ChargerOut(
        id=charger.id,
        standing=charger.registration,
        online=charger.id in context.listener.connections,
        protocol=charger.protocol,
        vendor=charger.boot.vendor,
        model=charger.boot.model,
        serial=charger.boot.serial,
        firmware=charger.boot.firmware,
        status=charger.status,
        error=charger.error,
        form=charger.variant,
        distrusted=site.installed.of(charger).ignores_limits,
        clock_skew_seconds=charger.clock.skew,
        connectors=connectors,
        deviations=charger.violations,
        settings=site.chargers.settings(charger.id).model_dump(
            exclude_unset=True, exclude={"password"}
        )
        if listed
        else {},
        settings_from=None if not listed else "api" if by_api else "file",
        has_password=context.listener.gate.passwords.is_set(charger.id),
        password_awaited=context.listener.gate.passwords.is_awaited(charger.id),
        may_charge_unseen=context.services.chargers.may_charge_unseen(charger.id),
    )


def expected(context: Context, *, from_file: bool) -> dict[str, Charger]:
    """Stand-ins for those that are listed and have yet to connect, by folded id."""
    site = context.site
    return {
        entry.id.casefold(): Charger(id=entry.id, registration="accepted")
        for entry in site.chargers.listed
        if site.chargers.get(entry.id) is None
        if from_file or site.settings.overrides.has("chargers", entry.id)
    }


Listed = Annotated[bool, Query(description="Also those of site.toml that have never connected.")]


@router.get("/chargers")
async def list_chargers(
    context: Ctx, limit: Limit = 100, cursor: str = "", listed: Listed = False
) -> Page[ChargerOut]:
    """Every charger that has connected or was added through the API, and is not removed, by id."""
    size = min(limit, MAX_PAGE)
    known = (*context.site.chargers, *expected(context, from_file=listed).values())
    found = sorted((c for c in known if c.id > cursor), key=lambda c: c.id)
    items = [describe(context, charger) for charger in found[:size]]
    return Page(items=items, next=items[-1].id if len(found) > size else None)


@router.get("/chargers/{charger_id:path}/log")
async def get_log(
    context: Ctx, charger: Known, limit: Limit = 100, cursor: Cursor = None
) -> Page[FrameOut]:
    """Its latest OCPP frames, newest first, with secrets hidden. None outlives a restart."""
    password = context.site.chargers.settings(charger.id).password
    entries = transcript(
        context.site.frame_logs.frames(charger.id),
        [password.get_secret_value()] if password else [],
    )
    found = [e for e in reversed(entries) if cursor is None or e.frame.number < cursor]
    items = [
        FrameOut(
            id=entry.frame.number,
            at=utc(entry.frame.at),
            direction="out" if entry.frame.sent else "in",
            kind=entry.kind,
            action=entry.action,
            text=entry.text,
            cut=entry.frame.cut,
        )
        for entry in found[: rows_for(limit)]
    ]
    return page(items, limit)


@router.get("/chargers/{charger_id:path}")
async def get_charger(context: Ctx, charger_id: str, listed: Listed = False) -> ChargerOut:
    charger = expected(context, from_file=listed).get(charger_id.casefold())
    return describe(context, charger or await _known(context, charger_id))


@router.get("/alerts")
async def list_alerts(context: Ctx) -> Page[AlertOut]:
    """What needs the operator now, newest first."""
    alerts = reversed(context.site.alerts.active.values())
    return Page(
        items=[
            AlertOut(since=utc(a.at), kind=a.kind, subject=a.subject, message=a.message)
            for a in alerts
        ]
    )
