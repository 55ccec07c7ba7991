"""The cards that may charge."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from csms.config import TagConfig
from csms.config.fields import Strict, ValueBlock
from csms.people.card_numbers import card_number, tag_key
from csms.people.tag_file import TagFileError, read_tags, write_tags
from csms.people.tag_records import Card, CardFields, preferences_of
from csms.people.tags import Source
from csms.services.fields import utc
from csms.web.access.audit import note
from csms.web.context import Context, Ctx
from csms.web.downloads import CsvResponse, download
from csms.web.openapi import may_answer
from csms.web.paging import MAX_PAGE, Limit, Page

router = APIRouter(tags=["tags"])

_FILE_BODY = {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}


class TagOut(BaseModel):
    id: str
    name: str
    blocked: bool
    source: Source = Field(description="A guest has only preferences or a PIN, and no right.")
    has_pin: bool
    departure: str | None
    stay: str | None
    energy_kwh: float | None
    values: list[ValueBlock] | None
    delay_cost: float | None


class PinIn(Strict):
    pin: str | None = Field(description="4 to 12 digits, or null to remove it.")


class RefusedOut(BaseModel):
    id: str
    charger: str
    at: datetime
    count: int


class Imported(BaseModel):
    created: int
    changed: int
    unchanged: int
    ignored_columns: list[str]


async def _known(context: Ctx, tag_id: str) -> TagConfig:
    tag = context.site.tags.get(tag_id)
    if tag is None:
        raise HTTPException(404, f"there is no tag {tag_id!r}")
    return tag


Known = Annotated[TagConfig, Depends(_known)]


def describe(context: Context, tag: TagConfig | Card) -> TagOut:
    return TagOut(
        id=tag.id,
        name=tag.name,
        blocked=tag.blocked,
        source=context.site.tags.source(tag.id),
        has_pin=context.site.tags.has_pin(tag.id),
        **preferences_of(tag).model_dump(),
    )


@router.get("/tags")
async def list_tags(
    context: Ctx,
    q: Annotated[str, Query(description="Part of an id or a name.")] = "",
    blocked: bool | None = None,
    limit: Limit = 100,
    cursor: str = "",
) -> Page[TagOut]:
    """By id."""
    size, part, number = min(limit, MAX_PAGE), tag_key(q), card_number(q)
    found = [
        tag
        for tag in context.site.tags.all()
        if tag_key(tag.id) > cursor
        and blocked in (None, tag.blocked)
        and (
            part in tag.id.casefold()
            or part in tag.name.casefold()
            or number in card_number(tag.id)
        )
    ]
    items = [describe(context, tag) for tag in found[:size]]
    return Page(items=items, next=tag_key(items[-1].id) if len(found) > size else None)


@router.post("/tags", status_code=201)
async def create_tag(context: Ctx, body: Card) -> TagOut:
    """A guest that is added keeps its preferences and its PIN."""
    tags = context.site.tags
    if tags.is_member(body.id):
        raise HTTPException(409, f"there is a tag {body.id!r} already")
    if guest := tags.get(body.id):
        body = Card.changed(guest, body.model_dump(exclude_unset=True, exclude={"id"}))
    return await _put(context, body)


@router.get("/tags.csv", response_class=CsvResponse)
async def export_tags(context: Ctx) -> Response:
    """All but guests, without PINs, in the form that the import reads."""
    return download("tags.csv", write_tags(context.site.tags.members()))


@router.post("/tags.csv", responses=may_answer(415), openapi_extra={"requestBody": _FILE_BODY})
async def import_tags(context: Ctx, request: Request, dry_run: bool = False) -> Imported:
    """Add and change tags from a file, which is the whole body. One fault, and none is taken."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary does")
    data, tags = await request.body(), context.site.tags
    try:
        file = read_tags(data, tags)
    except TagFileError as error:
        raise HTTPException(422, str(error)) from None
    new = [card for card in file.cards if not tags.is_member(card.id)]
    changed = [
        card
        for card in file.cards
        if tags.is_member(card.id) and dict(card) != dict(tags.get(card.id) or {})
    ]
    note(request, "dry run" if dry_run else f"{len(new)} created, {len(changed)} changed")
    if not dry_run:
        for card in (*new, *changed):
            tags.put(card)
        await context.journal.durable()
    return Imported(
        created=len(new),
        changed=len(changed),
        unchanged=len(file.cards) - len(new) - len(changed),
        ignored_columns=file.ignored_columns,
    )


@router.get("/refused-tags")
async def list_refused_tags(context: Ctx) -> Page[RefusedOut]:
    """The last 100 unknown cards that were turned away, newest first."""
    return Page(
        items=[
            RefusedOut(id=card.id, charger=card.charger, at=utc(card.at), count=card.count)
            for card in reversed(context.site.tags.refused.values())
        ]
    )


@router.put("/tags/{tag_id:path}/pin")
async def put_pin(context: Ctx, tag: Known, body: PinIn) -> TagOut:
    try:
        await context.site.tags.set_pin(tag.id, body.pin)
    except ValueError as error:
        raise HTTPException(422, f"pin: {error}") from None
    return describe(context, tag)


@router.get("/tags/{tag_id:path}")
async def get_tag(context: Ctx, tag: Known) -> TagOut:
    return describe(context, tag)


@router.patch("/tags/{tag_id:path}")
async def change_tag(context: Ctx, tag: Known, body: CardFields) -> TagOut:
    """Only the fields that are given. Blocking stops no running session. A guest stays one."""
    card = Card.changed(tag, body.model_dump(exclude_unset=True))
    if not card.blocked and context.site.tags.blocked_by_file(tag.id):
        raise HTTPException(409, f"site.toml blocks {tag.id!r}; unblock it there")
    return await _put(context, card, enrol=context.site.tags.is_member(tag.id))


@router.delete("/tags/{tag_id:path}", status_code=204)
async def delete_tag(context: Ctx, tag: Known) -> None:
    """Its sessions and statements stay."""
    if context.site.tags.source(tag.id) == "site.toml":
        raise HTTPException(409, f"{tag.id!r} is in site.toml; remove it there, or block it")
    context.site.tags.delete(tag.id)
    context.site.access.report_lookalikes()
    await context.journal.durable()


async def _put(context: Context, card: Card, *, enrol: bool = True) -> TagOut:
    context.site.tags.put(card, enrol=enrol)
    await context.journal.durable()
    return describe(context, card)
