"""The grid operator's dimming, and its log."""

from collections.abc import AsyncIterator
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from csms.services.dimming.models import (
    DimmingOut,
    DimmingStateOut,
    DimmingWithSamples,
    SampleOut,
    TrialIn,
)
from csms.services.dimming.service import Days
from csms.services.fields import told
from csms.web.access import audit
from csms.web.context import Ctx
from csms.web.downloads import CsvResponse
from csms.web.openapi import may_answer
from csms.web.paging import Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["dimming"])

_ANY_JSON: dict[str, Any] = {"requestBody": {"content": {"application/json": {"schema": {}}}}}


async def _days(
    first: Annotated[date | None, Query(alias="from", description="In the site's zone.")] = None,
    last: Annotated[date | None, Query(alias="to", description="That day is included.")] = None,
) -> Days:
    if first and last and last < first:
        raise HTTPException(422, "to is before from")
    return first, last


Between = Annotated[Days, Depends(_days)]


@router.get("/dimming")
async def get_dimming_state(context: Ctx) -> DimmingStateOut:
    return context.services.dimming.state()


@router.post("/dimming/contact", responses=may_answer(409, 422), openapi_extra=_ANY_JSON)
async def set_contact(context: Ctx, request: Request) -> DimmingStateOut:
    """The body is the contact's state: 1 or 0, true or false, on or off, or JSON that holds one."""
    service, payload = context.services.dimming, await request.body()
    before = service.state().closed
    state = await service.hear(payload)
    audit.note(request, "closed" if state.closed else "open")
    if state.closed == before:
        audit.attribute(request, "")  # A heartbeat would bury the audit log.
    return state


@router.post("/dimming/test", responses=may_answer(409))
async def start_dimming_test(context: Ctx, request: Request, body: TrialIn) -> DimmingStateOut:
    """Dim the site for some minutes. The log marks it as a test."""
    audit.note(request, told(body))
    return await context.services.dimming.test(body.minutes)


@router.delete("/dimming/test", responses=may_answer(409))
async def end_dimming_test(context: Ctx) -> DimmingStateOut:
    """It ends no other dimming."""
    return await context.services.dimming.end_test()


@router.get("/dimmings")
async def list_dimmings(
    context: Ctx, days: Between, limit: Limit = 100, cursor: Cursor = None
) -> Page[DimmingOut]:
    """The log, newest first."""
    return page(await context.services.dimming.page(cursor, rows_for(limit), days), limit)


@router.get("/dimmings.csv", response_class=CsvResponse)
async def download_dimmings(context: Ctx, days: Between) -> Response:
    """The log, with a row for each dimming."""
    return _file("dimmings.csv", "text/csv", await context.services.dimming.log_csv(days))


@router.get("/dimmings.json", response_model=list[DimmingWithSamples])
async def download_dimmings_with_samples(context: Ctx, days: Between) -> Response:
    """The log, with every sample."""
    content = await context.services.dimming.log_json(days)
    return _file("dimmings.json", "application/json", content)


@router.get("/dimmings/{dimming_id}")
async def get_dimming(context: Ctx, dimming_id: int) -> DimmingOut:
    return await context.services.dimming.one(dimming_id)


@router.get("/dimmings/{dimming_id}/samples")
async def list_dimming_samples(
    context: Ctx, dimming_id: int, limit: Limit = 100, cursor: Cursor = None
) -> Page[SampleOut]:
    """The load during it, oldest first."""
    service = context.services.dimming
    await service.one(dimming_id)
    return page(await service.samples(dimming_id, cursor or 0, rows_for(limit)), limit)


@router.get("/dimmings/{dimming_id}/samples.csv", response_class=CsvResponse)
async def download_dimming_samples(context: Ctx, dimming_id: int) -> Response:
    content = await context.services.dimming.samples_csv(dimming_id)
    return _file(f"dimming-{dimming_id}.csv", "text/csv", content)


def _file(name: str, kind: str, content: AsyncIterator[bytes]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(content, media_type=kind, headers=headers)
