"""What the site did on past days."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from csms.config import MAIN_CIRCUIT
from csms.formats.spreadsheet import Cell, write_csv
from csms.services.history.models import (
    ChargerUptime,
    LoadHistory,
    LoadStep,
    Outage,
    Outages,
    ShortStay,
    ShortStays,
    Uptime,
    WhatIf,
    WhatIfIn,
)
from csms.services.history.periods import Period
from csms.web.access import audit
from csms.web.context import Context, Ctx
from csms.web.downloads import CsvResponse, download
from csms.web.openapi import may_answer
from csms.web.paging import MAX_PAGE, Cursor, Limit

router = APIRouter(tags=["history"])


async def _period(
    context: Ctx,
    period: Annotated[
        str | None, Query(description="A day, YYYY-MM-DD, or a month, YYYY-MM. Default: today.")
    ] = None,
) -> Period:
    return context.services.history.period(period)


When = Annotated[Period, Depends(_period)]


@router.get("/history/load", responses=may_answer(404))
async def get_load(context: Ctx, period: When, circuit: str = MAIN_CIRCUIT) -> LoadHistory:
    """A circuit's load against the limit that it had then, up to now."""
    return await context.services.history.load(period, circuit)


@router.get("/history/load.csv", response_class=CsvResponse, responses=may_answer(404))
async def export_load(context: Ctx, period: When, circuit: str = MAIN_CIRCUIT) -> Response:
    """Every quarter of an hour, also of a month."""
    found = await context.services.history.load(period, circuit, quarters=True)
    return await _csv(context, f"load-{period.name}.csv", LoadStep, found.steps)


@router.get("/history/short")
async def list_short(
    context: Ctx, period: When, limit: Limit = 100, cursor: Cursor = None
) -> ShortStays:
    """The sessions that ended while their car still wanted energy, and why."""
    return await context.services.history.short(period, min(limit, MAX_PAGE), cursor or 0)


@router.get("/history/short.csv", response_class=CsvResponse)
async def export_short(context: Ctx, period: When) -> Response:
    found = await context.services.history.short(period)
    return await _csv(context, f"left-short-{period.name}.csv", ShortStay, found.items)


@router.get("/history/uptime")
async def get_uptime(context: Ctx, period: When) -> Uptime:
    """Time in which the server was down counts neither for a charger nor against it."""
    return await context.services.history.uptime(period)


@router.get("/history/uptime.csv", response_class=CsvResponse)
async def export_uptime(context: Ctx, period: When) -> Response:
    found = await context.services.history.uptime(period)
    return await _csv(context, f"uptime-{period.name}.csv", ChargerUptime, found.items)


@router.get("/history/outages")
async def list_outages(
    context: Ctx,
    period: When,
    charger: str | None = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Outages:
    history = context.services.history
    return await history.outages(period, charger, min(limit, MAX_PAGE), cursor or 0)


@router.get("/history/outages.csv", response_class=CsvResponse)
async def export_outages(context: Ctx, period: When, charger: str | None = None) -> Response:
    found = await context.services.history.outages(period, charger)
    return await _csv(context, f"outages-{period.name}.csv", Outage, found.items)


@router.get("/history/what-if")
async def get_what_if(context: Ctx) -> WhatIf:
    """The replay that is running, or else the last."""
    return context.services.history.what_if.status()


@router.post("/history/what-if", status_code=202)
async def start_what_if(context: Ctx, request: Request, body: WhatIfIn) -> WhatIf:
    """Replay a period's sessions behind smaller and larger grid connections. Poll for the result."""
    audit.note(request, f"period={body.period!r}")
    history = context.services.history
    return await history.start_what_if(history.period(body.period))


@router.delete("/history/what-if")
async def cancel_what_if(context: Ctx) -> WhatIf:
    """Stop the replay, if one is running."""
    return await context.services.history.what_if.cancel()


async def _csv(
    context: Context, name: str, model: type[BaseModel], items: Sequence[BaseModel]
) -> Response:
    zone, columns = ZoneInfo(context.site.config.site.timezone), list(model.model_fields)

    def cell(value: Cell | datetime | float) -> Cell:
        if isinstance(value, datetime):
            return value.astimezone(zone).isoformat(" ")
        return Decimal(repr(value)) if isinstance(value, float) else value

    rows = ([cell(getattr(item, column)) for column in columns] for item in items)
    return download(name, await asyncio.to_thread(write_csv, columns, rows))
