"""Checkups: the doctor's visits, as jobs to start and to poll."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException
from pydantic import Field

from csms.config.fields import Strict
from csms.control.doctor.checkup import Check, Checkup, State
from csms.control.doctor.jobs import CannotBegin
from csms.control.doctor.wiring import wiring_keys, with_connectors
from csms.ocpp.operations.calls import offline
from csms.ocpp.operations.requests import ConnectorNumber
from csms.ocpp.operations.results import OperationError
from csms.services.fields import Numbered, utc
from csms.site.chargers import Charger
from csms.web import chargers
from csms.web.context import Context, Ctx
from csms.web.paging import Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["doctor"])


class CheckupIn(Strict):
    connector: ConnectorNumber | None = Field(None, description="Absent: the first with a car.")


class CheckupOut(Numbered):
    state: State
    started_at: datetime
    charger: chargers.ChargerOut = Field(description="As it is now, with its deviations.")
    connector: int
    checks: list[Check]
    settings_toml: str | None = Field(description="Its block for site.toml, once it is done.")
    wiring_settings: dict[str, Any] | None = Field(
        None,
        description="The keys to change in the charger's settings, for the wiring that was found."
        " A key that is null is to be removed. Null if there is nothing to change.",
    )


async def _kept(context: Ctx, checkup_id: int) -> Checkup:
    if checkup_id not in context.doctor.checkups:
        raise HTTPException(404, f"there is no checkup {checkup_id}; none outlives a restart")
    return context.doctor.checkups[checkup_id]


Kept = Annotated[Checkup, Depends(_kept)]


def describe(context: Context, checkup: Checkup) -> CheckupOut:
    charger = context.site.chargers.get(checkup.charger)
    assert charger is not None
    return CheckupOut(
        id=checkup.id,
        state=checkup.state,
        started_at=utc(checkup.started_at),
        charger=chargers.describe(context, charger),
        connector=checkup.connector,
        checks=list(checkup.checks.values()),
        settings_toml=checkup.settings_toml,
        wiring_settings=_wiring_settings(context, checkup, charger),
    )


def _wiring_settings(context: Context, checkup: Checkup, charger: Charger) -> dict[str, Any] | None:
    given = with_connectors(context.site.chargers.settings(charger.id), charger.connectors)
    if checkup.wiring in (None, tuple(given.stated_wiring(checkup.connector) or ())):
        return None
    return wiring_keys(given, checkup.connector, checkup.wiring or ())


@router.post(
    "/chargers/{charger_id:path}/doctor",
    status_code=202,
)
async def begin_checkup(
    context: Ctx, charger: chargers.Known, body: CheckupIn | None = None
) -> CheckupOut:
    """Try limit, pause, resume and metering. It runs to its end whether or not it is polled."""
    if charger.id not in context.listener.connections:
        raise offline(charger.id)
    try:
        return describe(context, context.doctor.begin(charger, body.connector if body else None))
    except CannotBegin as why:
        raise OperationError("conflict", str(why)) from None


@router.get("/checkups")
async def list_checkups(
    context: Ctx, charger: str = "", limit: Limit = 100, cursor: Cursor = None
) -> Page[CheckupOut]:
    """The latest checkups, newest first."""
    found = [
        checkup
        for checkup in reversed(context.doctor.checkups.values())
        if charger.casefold() in ("", checkup.charger.casefold())
        and (cursor is None or checkup.id < cursor)
    ]
    return page([describe(context, checkup) for checkup in found[: rows_for(limit)]], limit)


@router.get("/checkups/{checkup_id}")
async def get_checkup(context: Ctx, checkup: Kept) -> CheckupOut:
    return describe(context, checkup)


@router.post("/checkups/{checkup_id}/cancel")
async def cancel_checkup(context: Ctx, checkup: Kept) -> CheckupOut:
    """Hand the connector back to the plan at once."""
    context.doctor.cancel(checkup)
    return describe(context, checkup)
