"""The API as MQTT sees it: the state to publish, and commands run by the routes' own code."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from typing import Any, TypeVar
from urllib.parse import quote

import structlog
from fastapi import HTTPException
from pydantic import BaseModel, ValidationError

from csms.config import MAIN_CIRCUIT
from csms.mqtt.broker import Message
from csms.mqtt.commands import MAX_BYTES
from csms.mqtt.state import State
from csms.site.records import StoreError
from csms.store import access as store
from csms.web import limits, sessions
from csms.web.bays import BayOut, bays
from csms.web.context import Context

log = structlog.get_logger()

Body = TypeVar("Body", bound=BaseModel)
_OF_A_STAY = ("energy_kwh", "remaining_kwh", "power_kw", "limit_kw", "soc", "departure")
_OF_A_SESSION = {"id", "departure", "remaining_kwh", "promise", "currency"}
"""These are named one by one, so that no card number or driver's name reaches the broker."""
_MAX_AUDIT_TEXT = 300


def snapshot(context: Context) -> tuple[State, list[State]]:
    site, found, view = context.site, bays(context), context.controller.planning.last_view
    other_kw = site.headroom.other_load(MAIN_CIRCUIT).get("total")
    state = {
        "power_kw": round(sum(s.draw.power_w or 0 for s in site.sessions.by_id.values()) / 1000, 2),
        "limit_kw": site.headroom.limit_kw,
        "other_kw": None if other_kw is None else round(other_kw, 2),
        "price": None if view is None else round(float(view.supply.price[0]), 6),
        "currency": site.config.site.currency,
        "sessions": len(site.sessions.by_id),
        "free_bays": sum(bay.state == "free" for bay in found),
        "alerts": len(site.alerts.active),
    }
    return state, [_bay(bay) for bay in found]


def _bay(bay: BayOut) -> State:
    state: State = {"charger": bay.charger, "connector": bay.connector, "state": bay.state}
    if bay.session is None:
        idle = {"power_kw": 0.0, "energy_kwh": 0.0}
        return state | {"session": None} | dict.fromkeys(_OF_A_STAY) | idle
    stay = bay.session.model_dump(mode="json", include=set(_OF_A_STAY))
    return state | {"session": bay.session.id} | stay


async def set_request(context: Context, names: list[str], message: Message) -> State:
    name, connector = names

    async def act(notes: list[str]) -> State:
        body = _parsed(sessions.RequestIn, _json(message), notes)
        charger = context.site.chargers.get(name)
        numbers = {str(number): number for number in charger.connectors} if charger else {}
        if charger is None or connector not in numbers:
            raise HTTPException(404, f"there is no connector {connector!r} on charger {name!r}")
        session = context.site.sessions.by_bay.get((charger.id, numbers[connector]))
        if session is None:
            raise HTTPException(409, "no session runs at this bay")
        notes.append(f"session={session.id}")
        answer = await sessions.put_request(context, session.id, body)
        return {"status": 200, "session": answer.model_dump(mode="json", include=_OF_A_SESSION)}

    return await _audited(context, message, act)


async def set_limit(context: Context, names: list[str], message: Message) -> State:
    async def act(notes: list[str]) -> State:
        document = _json(message)
        if document is None:
            await limits.delete_limit(context, names[0])
            return {"status": 204}
        limit = await limits.set_limit(context, names[0], _parsed(limits.LimitIn, document, notes))
        return {"status": 200, "limit": limit.model_dump(mode="json")}

    return await _audited(context, message, act)


def _json(message: Message) -> Any:
    if len(message.payload) > MAX_BYTES:
        raise HTTPException(413, f"the payload is larger than {MAX_BYTES} bytes")
    try:
        return json.loads(message.payload)
    except (ValueError, RecursionError):
        raise HTTPException(422, "the payload is not valid JSON") from None


def _parsed(model: type[Body], document: Any, notes: list[str]) -> Body:
    try:
        body = model.model_validate(document)
    except ValidationError as error:
        faults = [
            {"loc": ["body", *fault["loc"]], "msg": fault["msg"], "type": fault["type"]}
            for fault in error.errors()[:20]
        ]
        raise HTTPException(422, faults) from None
    notes.append(limits.told(body))
    return body


async def _audited(
    context: Context, message: Message, act: Callable[[list[str]], Awaitable[State]]
) -> State:
    notes: list[str] = []
    result: State = {"status": 500}
    try:
        result = await act(notes)
    except HTTPException as error:
        result = {"status": error.status_code, "detail": error.detail}
    except StoreError as error:
        result = {"status": 503, "detail": f"the database failed: {error}"}
    finally:
        entry = store.AuditEntry(
            at=context.site.clock(),
            actor="mqtt",
            address="",
            action=f"MQTT {quote(message.topic, safe='/%')}"[:_MAX_AUDIT_TEXT],
            detail=" ".join(notes)[:_MAX_AUDIT_TEXT],
            status=result["status"],
        )
        try:
            await context.database.run(lambda db: store.add_audit(db, entry))
        except StoreError as error:
            log.error("audit entry not stored", error=str(error), **asdict(entry))
    return result
