"""An operator's calls to one charger: checked, sent, logged, and answered without secrets."""

from collections.abc import Sequence
from typing import NamedTuple

import orjson
import structlog

from csms.ocpp import lenient
from csms.ocpp.connection import CallError, Declined, InvalidCall, NotSent, OcppConnection
from csms.ocpp.frames import Json
from csms.ocpp.operations.permission import check_call
from csms.ocpp.operations.results import OperationError, Result
from csms.ocpp.operations.secrecy import secrets_in, without_secrets

log = structlog.get_logger()

_AGREED = {
    "accepted": None,
    "unlocked": None,
    "scheduled": "It will do so once its sessions have ended.",
    "rebootrequired": "It takes effect after a reset.",
    "acceptedcanceled": "An earlier request was cancelled for this one.",
}


class Call(NamedTuple):
    action: str
    payload: Json


def call(action: str, **fields: object) -> Call:
    return Call(action, present(**fields))


def present(**fields: object) -> Json:
    """OCPP has no null: a field without a value is left out."""
    return {name: value for name, value in fields.items() if value is not None}


class OperatorCalls:
    def __init__(self, connection: OcppConnection) -> None:
        self._connection = connection
        self._charger = connection.charger

    async def ask(self, request: Call) -> Json:
        action, name = request.action, self._charger.id
        try:
            payload = orjson.loads(orjson.dumps(request.payload))  # Just what would be sent.
        except orjson.JSONEncodeError as error:
            raise OperationError("invalid", f"the payload cannot be sent: {error}") from None
        sent = list(secrets_in(payload))
        try:
            check_call(self._connection.context.access, self._charger, action, payload)
            try:
                answer: Json = without_secrets(await self._connection.call(action, payload), sent)
            except CallError as error:
                raise self._explained(action, error, sent) from None
        except OperationError as error:
            log.info("operation failed", charger=name, action=action, error=error.code)
            raise
        log.info("operation", charger=name, action=action, status=_status(answer))
        return answer

    async def do(self, request: Call) -> Result:
        return self.read(request.action, await self.ask(request))

    async def do_either(self, first: Call, others: Sequence[Call], other_form: str) -> Result:
        """Some chargers take a call only for a connector, and some only for the whole station."""
        refusal = await self._attempt(first)
        if not others or (isinstance(refusal, Result) and refusal.accepted):
            return _settled(refusal)
        results = []
        for other in others:
            results.append(await self._attempt(other))
            if isinstance(results[0], OperationError):
                return _settled(refusal)
        agreed = [r for r in results if isinstance(r, Result) and r.accepted]
        if not agreed:
            return _settled(refusal)
        notes = [f"It did not take the call as given, so it was sent {other_form}."]
        notes += dict.fromkeys(note for result in agreed for note in result.notes)
        if len(agreed) < len(others):
            notes.append(f"Only {len(agreed)} of {len(others)} connectors agreed.")
            return Result(action=first.action, accepted=False, status="", notes=notes)
        return agreed[0].model_copy(update={"notes": notes})

    def read(self, action: str, answer: Json) -> Result:
        """An answer with no status is a yes only if the action's answer never has one."""
        status, schemas = _status(answer), self._connection.version.schemas
        if not status and schemas.response_faults(action, {"status": "Accepted"}):
            return Result(action=action, accepted=True, status="")
        return verdict(action, status, answer.get("statusInfo"))

    async def _attempt(self, request: Call) -> Result | OperationError:
        try:
            return await self.do(request)
        except OperationError as error:
            if error.code not in ("call-error", "timeout"):
                raise
            return error

    def _explained(self, action: str, error: CallError, sent: list[str]) -> OperationError:
        name, why = self._charger.id, without_secrets(str(error), sent)
        if isinstance(error, InvalidCall):
            return OperationError("invalid", why)
        if isinstance(error, NotSent):
            return offline(name)
        if isinstance(error, Declined):
            message = f"{name!r} answered {action} with an error: {lenient.text(why, 400)}"
            return OperationError("call-error", message)
        return OperationError("timeout", f"{name!r}: {why}. It may still have acted on the call")


def offline(name: str) -> OperationError:
    return OperationError("offline", f"{name!r} is offline, so nothing was sent")


def verdict(action: str, status: str, status_info: object) -> Result:
    info, word = lenient.record(status_info), lenient.word(status)
    reasons = (lenient.text(info.get(field), 512) for field in ("reasonCode", "additionalInfo"))
    notes = [
        ": ".join(filter(None, reasons)),
        _AGREED.get(word) if status else "Its answer has no status.",
    ]
    return Result(
        action=action, accepted=word in _AGREED, status=status, notes=list(filter(None, notes))
    )


def _status(answer: Json) -> str:
    return lenient.text(answer.get("status"))


def _settled(outcome: Result | OperationError) -> Result:
    if isinstance(outcome, OperationError):
        raise outcome
    return outcome
