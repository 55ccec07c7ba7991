"""Make, list and end guests' codes."""

from typing import Annotated

from fastapi import APIRouter, Query, Request

from csms.services.guest_models import GuestCodeIn, GuestCodeOut, NewGuestCode
from csms.web.access.audit import note
from csms.web.context import Ctx
from csms.web.paging import MAX_PAGE, Limit, Page

router = APIRouter(tags=["guests"])


@router.post("/guest-codes", status_code=201)
async def make_guest_code(context: Ctx, request: Request, body: GuestCodeIn) -> NewGuestCode:
    """Only this answer holds the code. A charger may start with the tag until the end."""
    told = body.model_dump_json(exclude={"name"}, exclude_none=True)
    note(request, told)
    made = await context.services.guests.make(body)
    note(request, f"{made.tag} {told}")
    return made


@router.get("/guest-codes")
async def list_guest_codes(
    context: Ctx,
    active: Annotated[bool | None, Query(description="Only those that work, or do not.")] = None,
    limit: Limit = 100,
    cursor: str = "",
) -> Page[GuestCodeOut]:
    """Newest first. One that ended more than 90 days ago is left out."""
    items, following = await context.services.guests.page(
        active=active, after=cursor, limit=min(limit, MAX_PAGE)
    )
    return Page(items=items, next=following)


@router.get("/guest-codes/{tag}")
async def get_guest_code(context: Ctx, tag: str) -> GuestCodeOut:
    return await context.services.guests.one(tag)


@router.delete("/guest-codes/{tag}", status_code=204)
async def end_guest_code(context: Ctx, tag: str) -> None:
    """End it now, and stop its running sessions. It stays in the list, and its charges stay."""
    await context.services.guests.end(tag)
