"""Add, change and remove chargers."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Request

from csms.config import ChargerConfig
from csms.services.chargers import charger_in
from csms.web.access import audit
from csms.web.chargers import ChargerOut, get_charger
from csms.web.context import Ctx

router = APIRouter(tags=["chargers"])

_SCHEMA: dict[str, Any] = ChargerConfig.model_json_schema() | {"required": []}


async def _id_in_path(request: Request, charger_id: str) -> str:
    """So that a mistyped address under a charger is not taken for a new charger."""
    if b"/" in request.scope["raw_path"].partition(b"/chargers/")[2]:
        raise HTTPException(404, "there is no such route; write a slash in a charger's id as %2F")
    return charger_id


ChargerId = Annotated[str, Depends(_id_in_path)]


@router.put(
    "/chargers/{charger_id:path}",
    openapi_extra={"requestBody": {"content": {"application/json": {"schema": _SCHEMA}}}},
)
async def put_charger(
    context: Ctx, request: Request, name: ChargerId, keys: Annotated[dict[str, Any], Body()]
) -> ChargerOut:
    """Add a charger, or replace its settings, with the keys of `[[chargers]]`.

    A key that is left out takes its default, except `password`, which stays; null removes it. The
    change holds, also after a restart, until this charger's entry in site.toml is edited.
    """
    given = charger_in(name, keys)
    told = given.model_dump_json(exclude_unset=True, exclude={"id"})  # It masks the password.
    audit.note(request, told)
    await context.services.chargers.put(name, given)
    return await get_charger(context, name)


@router.delete("/chargers/{charger_id:path}", status_code=204)
async def delete_charger(context: Ctx, name: ChargerId) -> None:
    """Remove a charger: its settings, approval, password and alerts. Its sessions and bills stay.

    One that is connected is first taken to 0 A; the answer is 409 if it has a car and does not
    follow. One that is offline is taken to be switched off. Nothing stays reserved for it.
    """
    await context.services.chargers.remove(name)
