"""Add, approve, change, replace and remove chargers."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Query, Request, Response

from csms.config import ChargerConfig
from csms.services.chargers import charger_in
from csms.web.access import audit
from csms.web.access.guard import Caller
from csms.web.chargers import ChargerOut, Known, get_charger
from csms.web.context import Context, Ctx

router = APIRouter(tags=["chargers"])

_SCHEMA: dict[str, Any] = ChargerConfig.model_json_schema() | {"required": []}
# A reference would not resolve once this stands inside the OpenAPI document.
_SCHEMA["properties"]["meter_keys"]["items"] = _SCHEMA.pop("$defs")["MeterKeyConfig"]
_REPLACEMENT: dict[str, Any] = _SCHEMA | {
    "title": "Replacement",
    "properties": {"by": _SCHEMA["properties"]["id"] | {"title": "By"}, **_SCHEMA["properties"]},
    "required": ["by"],
}
_FREED = {
    "X-Warning": "It was offline and may still be charging a car. Its room now goes to other cars,"
    " so it must be switched off."
}


async def _id_in_path(request: Request, charger_id: str) -> str:
    """So that a mistyped address under a charger is not taken for a new charger."""
    if b"/" in request.scope["raw_path"].partition(b"/chargers/")[2]:
        raise HTTPException(404, "there is no such route; write a slash in a charger's id as %2F")
    return charger_id


ChargerId = Annotated[str, Depends(_id_in_path)]


SwitchedOff = Annotated[
    bool,
    Query(
        description="Your word that the charger is switched off, if it is offline. With `false`,"
        " the answer is 409 for an offline charger that may still be charging a car."
    ),
]


def _body(schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"content": {"application/json": {"schema": schema}}}}


@router.put("/chargers/{charger_id:path}", openapi_extra=_body(_SCHEMA))
async def put_charger(
    context: Ctx,
    request: Request,
    caller: Caller,
    name: ChargerId,
    keys: Annotated[dict[str, Any], Body()],
) -> ChargerOut:
    """Add a charger, or replace its settings, with the keys of `[[chargers]]`.

    A key that is left out takes its default, except `password`, which stays; null removes it. The
    change holds, also after a restart, until this charger's entry in site.toml is edited.
    """
    given = charger_in(name, keys)
    told = given.model_dump_json(exclude_unset=True, exclude={"id"})  # It masks the password.
    audit.note(request, told)
    await context.services.chargers.put(name, given, caller.name)
    return await get_charger(context, name, listed=True)


@router.post("/chargers/{charger_id:path}/approve", openapi_extra=_body(_SCHEMA))
async def approve_charger(
    context: Ctx,
    request: Request,
    caller: Caller,
    charger: Known,
    keys: Annotated[dict[str, Any] | None, Body()] = None,
) -> ChargerOut:
    """Admit a pending charger. It is told when it next sends its BootNotification.

    The body may give keys of `[[chargers]]`. A `password` is sent to the charger, and is asked for
    once the charger has connected with it.
    """
    await context.services.chargers.approve(charger.id, keys or {}, caller.name)
    return await _audited(context, request, charger.id)


@router.post("/chargers/{charger_id:path}/replace", openapi_extra=_body(_REPLACEMENT))
async def replace_charger(
    context: Ctx,
    request: Request,
    response: Response,
    caller: Caller,
    charger_id: str,
    keys: Annotated[dict[str, Any], Body()],
    switched_off: SwitchedOff = True,
) -> ChargerOut:
    """Remove a charger as `DELETE` does, and give its settings to the one named `by`.

    `by` may be the same id, on new hardware. Other keys replace those that it would inherit, and
    null drops one. The answer is the new charger.
    """
    chargers = context.services.chargers
    unseen = chargers.may_charge_unseen(charger_id)
    by = await chargers.replace(charger_id, keys, caller.name, switched_off=switched_off)
    if unseen:
        response.headers.update(_FREED)
    return await _audited(context, request, by)


@router.delete("/chargers/{charger_id:path}", status_code=204)
async def delete_charger(
    context: Ctx,
    response: Response,
    caller: Caller,
    name: ChargerId,
    switched_off: SwitchedOff = True,
) -> None:
    """Remove a charger: its settings, approval, password and alerts. Its sessions and bills stay.

    One that is connected is first taken to 0 A; the answer is 409 if it has a car and does not
    follow. One that is offline is taken to be switched off, and **its room goes to other cars**.
    If it may have been charging, the answer says so in the header `X-Warning`.
    """
    unseen = context.services.chargers.may_charge_unseen(name)
    await context.services.chargers.remove(name, caller.name, switched_off=switched_off)
    if unseen:
        response.headers.update(_FREED)


async def _audited(context: Context, request: Request, name: str) -> ChargerOut:
    """The log gets the settings that came of it, which hold no password."""
    charger = await get_charger(context, name, listed=True)
    if charger.settings:
        audit.note(request, json.dumps(charger.settings, ensure_ascii=False))
    return charger
