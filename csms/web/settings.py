"""Read, change and undo the site's settings."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Path, Query, Request, Response

from csms.config import Config
from csms.config.tables import LISTS
from csms.services.price_preview import PricePreview, preview
from csms.services.settings_models import Checked, RevisionOut, Sources, Uploaded
from csms.web.access import audit
from csms.web.access.guard import Caller, admin_only
from csms.web.context import Ctx
from csms.web.openapi import may_answer
from csms.web.paging import Cursor, Limit, Page, page, rows_for

router = APIRouter(tags=["settings"])

_SCHEMA = {
    "type": "object",
    "description": "The sections and keys of site.toml.",
    "properties": {
        section: {"type": ["array", "null"], "items": {"type": "object"}}
        if section in LISTS
        else {"type": ["object", "null"]}
        for section in Config.model_fields
    },
}
_JSON = {"content": {"application/json": {"schema": _SCHEMA}}}
_FILE = {"schema": {"type": "string", "format": "binary"}}

Patch = Annotated[dict[str, Any], Body()]
Word = Annotated[str | None, Query(max_length=128, description="As in [prices].")]


class TomlResponse(Response):
    media_type = "application/toml"


@router.get("/settings", responses={200: _JSON})
async def get_settings(context: Ctx) -> dict[str, Any]:
    """Those in force, with the defaults filled in. A secret that is set reads as `********`."""
    return context.services.settings.read()


@router.patch("/settings", responses={200: _JSON}, openapi_extra={"requestBody": _JSON})
async def patch_settings(
    context: Ctx, request: Request, caller: Caller, patch: Patch
) -> dict[str, Any]:
    """Tables merge key by key, null removes a key or a section, and a list replaces that list.

    `********` keeps a secret. The change is in force at once, and can be undone.
    """
    audit.note(request, "")
    told = await context.services.settings.patch(patch, caller.name)
    audit.note(request, "; ".join(told))
    return context.services.settings.read()


@router.post("/settings/check", openapi_extra={"requestBody": _JSON})
async def check_settings(context: Ctx, request: Request, patch: Patch) -> Checked:
    """Answer as `PATCH /settings` would, and add the warnings of `csms check`. Nothing changes."""
    audit.note(request, "dry run")
    return await context.services.settings.check(patch)


@router.get("/settings/changes", responses=may_answer(422))
async def list_changes(
    context: Ctx, cursor: Cursor = None, limit: Limit = 100
) -> Page[RevisionOut]:
    return page(await context.services.settings.changes(cursor, rows_for(limit)), limit)


@router.post("/settings/changes/{change_id}/undo", responses={200: _JSON, **may_answer(422)})
async def undo_change(
    context: Ctx, request: Request, caller: Caller, change_id: Annotated[int, Path(ge=0, lt=2**63)]
) -> dict[str, Any]:
    """Put back what it changed, as a new change. 409 if one of those settings has changed since."""
    told = await context.services.settings.undo(change_id, caller.name)
    audit.note(request, "; ".join(told))
    return context.services.settings.read()


@router.get("/settings/sources")
async def get_sources(context: Ctx) -> Sources:
    """Where the settings in force differ from site.toml."""
    return context.services.settings.sources()


@router.get("/settings.toml", response_class=TomlResponse, dependencies=[Depends(admin_only)])
async def export_settings(context: Ctx) -> Response:
    """All that is in force, as one site.toml. Secrets are left as gaps, or as hashes."""
    headers = {"Content-Disposition": 'attachment; filename="site.toml"'}
    return TomlResponse(context.services.settings.export(), headers=headers)


async def _reading(
    zone: Word = None,
    timezone: Word = None,
    unit: Word = None,
    currency: Word = None,
    columns: Annotated[str | None, Query(max_length=500, description="As in [prices].")] = None,
    stamps: Word = None,
    date_order: Word = None,
    exchange_rate: Annotated[float | None, Query(description="As in [prices].")] = None,
) -> dict[str, Any]:
    given = {
        "zone": zone,
        "timezone": timezone,
        "unit": unit,
        "currency": currency,
        "columns": columns,
        "stamps": stamps,
        "date_order": date_order,
        "exchange_rate": exchange_rate,
    }
    return {key: None if value == "" else value for key, value in given.items()}


Reading = Annotated[dict[str, Any], Depends(_reading)]
_PRICE_FILE = {"requestBody": {"content": {"application/octet-stream": _FILE}}}


async def _file_in(request: Request) -> bytes:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary does")
    return await request.body()


@router.put("/settings/price-file", responses=may_answer(415), openapi_extra=_PRICE_FILE)
async def upload_prices(context: Ctx, request: Request, caller: Caller, keys: Reading) -> Uploaded:
    """Take prices from a file, which is the whole body, and set `[prices] upload`.

    They are laid over earlier uploads, and count from now on.
    """
    data = await _file_in(request)
    taken = await context.services.settings.upload_prices(data, keys, caller.name)
    audit.note(request, f"{taken.periods} prices, {taken.starts:%F %R} to {taken.ends:%F %R} UTC")
    return taken


@router.post("/settings/price-file/check", responses=may_answer(415), openapi_extra=_PRICE_FILE)
async def check_price_file(context: Ctx, request: Request, keys: Reading) -> PricePreview:
    """Show how `PUT /settings/price-file` would read a file. Nothing changes."""
    audit.note(request, "dry run")
    return await preview(await _file_in(request), keys, context.site.config)
