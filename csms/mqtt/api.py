"""The services as MQTT sees them: the state to publish, and the commands."""

import json
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import quote

from csms.mqtt.broker import Message
from csms.mqtt.commands import MAX_BYTES
from csms.mqtt.state import State
from csms.services.bay_models import BayOut
from csms.services.catalogue import Services
from csms.services.fields import told
from csms.services.limits import LimitIn
from csms.services.refusals import Invalid, Refusal, TooLarge, parsed
from csms.services.session_models import RequestIn
from csms.site.records import StoreError
from csms.store.access import AuditEntry

_OF_A_STAY = ("energy_kwh", "remaining_kwh", "power_kw", "limit_kw", "soc", "departure")
_OF_A_SESSION = {"id", "departure", "remaining_kwh", "promise", "currency"}
"""These are named one by one, so that no card number or driver's name reaches the broker."""
_MAX_AUDIT_TEXT = 300


class Api:
    def __init__(self, services: Services, clock: Callable[[], float]) -> None:
        self._services = services
        self._clock = clock

    def snapshot(self) -> tuple[State, list[State]]:
        summary, bays = self._services.bays.snapshot()
        return summary.model_dump(), [_bay(bay) for bay in bays]

    async def set_request(self, names: list[str], message: Message) -> State:
        sessions = self._services.sessions

        async def act(notes: list[str]) -> State:
            body = parsed(RequestIn, _json(message))
            notes.append(told(body))
            session_id = sessions.id_at(*names)
            notes.append(f"session={session_id}")
            answer = await sessions.request(session_id, body)
            return {"status": 200, "session": answer.model_dump(mode="json", include=_OF_A_SESSION)}

        return await self._audited(message, act)

    async def set_limit(self, names: list[str], message: Message) -> State:
        limits = self._services.limits

        async def act(notes: list[str]) -> State:
            document = _json(message)
            if document is None:
                await limits.remove(names[0])
                return {"status": 204}
            body = parsed(LimitIn, document)
            notes.append(told(body))
            limit = await limits.put(names[0], body)
            return {"status": 200, "limit": limit.model_dump(mode="json")}

        return await self._audited(message, act)

    async def _audited(
        self, message: Message, act: Callable[[list[str]], Awaitable[State]]
    ) -> State:
        notes: list[str] = []
        result: State = {"status": 500}
        try:
            result = await act(notes)
        except Refusal as error:
            result = {"status": error.status, "detail": error.detail}
        except StoreError as error:
            result = {"status": 503, "detail": f"the database failed: {error}"}
        finally:
            entry = AuditEntry(
                at=self._clock(),
                actor="mqtt",
                address="",
                action=f"MQTT {quote(message.topic, safe='/%')}"[:_MAX_AUDIT_TEXT],
                detail=" ".join(notes)[:_MAX_AUDIT_TEXT],
                status=result["status"],
            )
            await self._services.records.audit(entry)
        return result


def _bay(bay: BayOut) -> State:
    state: State = {"charger": bay.charger, "connector": bay.connector, "state": bay.state}
    if bay.session is None:
        idle = {"power_kw": 0.0, "energy_kwh": 0.0}
        return state | {"session": None} | dict.fromkeys(_OF_A_STAY) | idle
    stay = bay.session.model_dump(mode="json", include=set(_OF_A_STAY))
    return state | {"session": bay.session.id} | stay


def _json(message: Message) -> Any:
    if len(message.payload) > MAX_BYTES:
        raise TooLarge(f"the payload is larger than {MAX_BYTES} bytes")
    try:
        return json.loads(message.payload)
    except (ValueError, RecursionError):
        raise Invalid("the payload is not valid JSON") from None
