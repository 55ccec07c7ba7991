"""The cards that may charge."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from csms.config.fields import Strict
from csms.services.fields import utc
from csms.services.people_models import (
    CardChange,
    HolderIn,
    Imported,
    NewCard,
    Replacement,
    TagOut,
    TapOut,
)
from csms.web.access.audit import note
from csms.web.context import Ctx
from csms.web.downloads import CsvResponse, download
from csms.web.openapi import may_answer
from csms.web.paging import MAX_PAGE, Limit, Page

router = APIRouter(tags=["tags"])

_FILE_BODY = {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}


class PinIn(Strict):
    pin: str | None = Field(description="4 to 12 digits, or null to remove it.")


class RefusedOut(BaseModel):
    id: str
    charger: str
    at: datetime
    count: int


async def _known(context: Ctx, tag_id: str) -> TagOut:
    return context.services.people.cards.get(tag_id)


Known = Annotated[TagOut, Depends(_known)]


@router.get("/tags")
async def list_tags(
    context: Ctx,
    q: Annotated[str, Query(description="Part of an id or a name.")] = "",
    id: Annotated[str | None, Query(description="One card, in any spelling.")] = None,
    blocked: bool | None = None,
    driver: Annotated[str | None, Query(description="A driver's id.")] = None,
    limit: Limit = 100,
    cursor: str = "",
) -> Page[TagOut]:
    """By id."""
    items, following = context.services.people.cards.find(
        part=q, only=id, blocked=blocked, driver=driver, after=cursor, limit=min(limit, MAX_PAGE)
    )
    return Page(items=items, next=following)


@router.post("/tags", status_code=201)
async def create_tag(context: Ctx, request: Request, body: NewCard) -> TagOut:
    """A guest that is added keeps its preferences and its PIN."""
    if body.driver or body.ends:
        note(request, body.model_dump_json(exclude_defaults=True))
    return await context.services.people.cards.add(body)


@router.get("/tags.csv", response_class=CsvResponse)
async def export_tags(context: Ctx) -> Response:
    """All but guests, without PINs, in the form that the import reads."""
    return download("tags.csv", await context.services.people.cards.export())


@router.post("/tags.csv", responses=may_answer(415), openapi_extra={"requestBody": _FILE_BODY})
async def import_tags(context: Ctx, request: Request, dry_run: bool = False) -> Imported:
    """Add and change tags from a file, which is the whole body. One fault, and none is taken."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary does")
    done = await context.services.people.cards.import_file(await request.body(), dry_run=dry_run)
    note(request, "dry run" if dry_run else f"{done.created} created, {done.changed} changed")
    return done


@router.get("/refused-tags")
async def list_refused_tags(context: Ctx) -> Page[RefusedOut]:
    """The last 100 unknown cards that were turned away, newest first."""
    return Page(
        items=[
            RefusedOut(id=card.id, charger=card.charger, at=utc(card.at), count=card.count)
            for card in reversed(context.site.tags.refused.values())
        ]
    )


@router.get("/taps")
async def list_taps(
    context: Ctx, after: Annotated[int, Query(description="The `number` of a tap.")] = 0
) -> Page[TapOut]:
    """The last 100 cards and cars that chargers have shown, known or not, newest first."""
    return Page(items=context.services.people.cards.taps(after))


@router.put("/tags/{tag_id:path}/pin")
async def put_pin(context: Ctx, tag: Known, body: PinIn) -> TagOut:
    return await context.services.people.cards.set_pin(tag.id, body.pin)


@router.put("/tags/{tag_id:path}/driver")
async def put_holder(context: Ctx, request: Request, tag: Known, body: HolderIn) -> TagOut:
    """Old charges stay where they are. A card that changes hands loses its PIN and preferences."""
    note(request, body.model_dump_json(exclude_unset=True))
    return await context.services.people.cards.set_holder(tag.id, body)


@router.post("/tags/{tag_id:path}/replace")
async def replace_tag(context: Ctx, request: Request, tag: Known, body: Replacement) -> TagOut:
    """Block it, and answer with a new card that has its driver, PIN, preferences and end."""
    note(request, body.model_dump_json())
    return await context.services.people.cards.replace(tag.id, body.by)


@router.get("/tags/{tag_id:path}")
async def get_tag(tag: Known) -> TagOut:
    return tag


@router.patch("/tags/{tag_id:path}")
async def change_tag(context: Ctx, request: Request, tag: Known, body: CardChange) -> TagOut:
    """Only the fields that are given. Blocking stops no running session. A guest stays one."""
    if "ends" in body.model_fields_set:
        note(request, body.model_dump_json(exclude_unset=True))
    return await context.services.people.cards.change(tag.id, body)


@router.delete("/tags/{tag_id:path}", status_code=204)
async def delete_tag(context: Ctx, tag: Known) -> None:
    """Its sessions and statements stay."""
    await context.services.people.cards.delete(tag.id)
