"""Drivers and their groups."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from csms.people.fields import Id
from csms.services.my_charging.office import EraseIn, ErasureOut, LinkIn, LinkOut
from csms.services.people_models import DriverIn, DriverOut, GroupIn, GroupOut
from csms.web.access.audit import attribute, note
from csms.web.access.guard import Caller, admin_only
from csms.web.context import Ctx
from csms.web.driver.me.data import data_file
from csms.web.paging import MAX_PAGE, Limit, Page

router = APIRouter(tags=["people"])

NewId = Annotated[Id, Path()]


@router.get("/drivers")
async def list_drivers(
    context: Ctx,
    q: Annotated[str, Query(description="Part of a name, an e-mail address or a card.")] = "",
    group: str | None = None,
    left: Annotated[bool, Query(description="Those who have left, in place of the rest.")] = False,
    limit: Limit = 100,
    cursor: str = "",
) -> Page[DriverOut]:
    """By name."""
    items, following = context.services.people.drivers(
        part=q, group=group, left=left, after=cursor, limit=min(limit, MAX_PAGE)
    )
    return Page(items=items, next=following)


@router.post("/drivers", status_code=201)
async def add_driver(context: Ctx, request: Request, body: DriverIn) -> DriverOut:
    """The id is made from the name."""
    _note_driver(request, body)
    return await context.services.people.add_driver(body)


@router.get("/drivers/{driver_id}")
async def get_driver(context: Ctx, driver_id: str) -> DriverOut:
    """Also one who has left."""
    return context.services.people.driver(driver_id)


@router.put("/drivers/{driver_id}")
async def put_driver(context: Ctx, request: Request, driver_id: NewId, body: DriverIn) -> DriverOut:
    """Add or change one. The id of one who has left is taken only with the same name."""
    _note_driver(request, body)
    return await context.services.people.put_driver(driver_id, body)


@router.delete("/drivers/{driver_id}", status_code=204)
async def delete_driver(context: Ctx, driver_id: str) -> None:
    """They have left, and their cards end. Their charges stay, and can still be invoiced."""
    await context.services.people.delete_driver(driver_id)


@router.post("/drivers/{driver_id}/sign-in-links", status_code=201)
async def make_sign_in_link(
    context: Ctx, request: Request, driver_id: str, body: LinkIn
) -> LinkOut:
    """Whoever opens it is signed in to this driver's "My charging". It works once, for a day."""
    note(request, "mailed" if body.send else "shown")
    return await context.services.my_charging.office.link(driver_id, body)


@router.get(
    "/drivers/{driver_id}/data",
    dependencies=[Depends(admin_only)],
    response_model=dict[str, object],
)
async def download_data(context: Ctx, request: Request, caller: Caller, driver_id: str) -> Response:
    """All that is stored of them, as the file that they can download themselves."""
    attribute(request, caller.name)
    return await data_file(context, context.services.my_charging.office.driver(driver_id))


@router.get("/drivers/{driver_id}/erasure")
async def get_erasure(context: Ctx, driver_id: str) -> ErasureOut:
    """What stands in the way of erasing them, and what would be kept."""
    return await context.services.my_charging.office.erasure(driver_id)


@router.post("/drivers/{driver_id}/erasure", status_code=204)
async def erase_driver(context: Ctx, request: Request, driver_id: str, body: EraseIn) -> None:
    """For good. Their sessions stay, with no name or card. The ledger and invoices do not change."""
    note(request, "anyway" if body.anyway else "")
    await context.services.my_charging.office.erase(driver_id, body)


@router.get("/groups")
async def list_groups(context: Ctx) -> Page[GroupOut]:
    """All of them, by name."""
    return Page(items=context.services.people.groups())


@router.post("/groups", status_code=201)
async def add_group(context: Ctx, request: Request, body: GroupIn) -> GroupOut:
    """The id is made from the name."""
    note(request, body.model_dump_json(exclude_defaults=True))
    return await context.services.people.add_group(body)


@router.get("/groups/{group_id}")
async def get_group(context: Ctx, group_id: str) -> GroupOut:
    return context.services.people.group(group_id)


@router.put("/groups/{group_id}")
async def put_group(context: Ctx, request: Request, group_id: NewId, body: GroupIn) -> GroupOut:
    """Add one, or replace its terms. Sessions that have begun keep the terms that they had."""
    note(request, body.model_dump_json(exclude_defaults=True))
    return await context.services.people.put_group(group_id, body)


@router.delete("/groups/{group_id}", status_code=204)
async def delete_group(context: Ctx, group_id: str) -> None:
    """Only one without drivers, so that nobody's price changes by accident."""
    await context.services.people.delete_group(group_id)


def _note_driver(request: Request, body: DriverIn) -> None:
    """Without their addresses, which could not be erased from the log."""
    note(request, body.model_dump_json(include={"name", "group", "tags"}, exclude_none=True))
