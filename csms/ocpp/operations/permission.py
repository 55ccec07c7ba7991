"""What an operator may not send: it would get round the fuse rule, or the rules on tags."""

import re

import orjson

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.operations.results import OperationError
from csms.site.access import Access
from csms.site.chargers import Charger

_STEERING_ACTIONS = {
    "SetChargingProfile": "sets a charging profile",
    "ClearChargingProfile": "clears charging profiles, which leaves the charger unlimited",
    "UpdateDynamicSchedule": "changes the limit in a charging profile",
    "UsePriorityCharging": "puts a priority profile above the server's",
    "AFRRSignal": "moves the charger's setpoint",
    "SetDERControl": "sets the charger's power by another way than a profile",
    "ClearDERControl": "lifts bounds on the charger's power",
}
_STARTS = ("RemoteStartTransaction", "RequestStartTransaction")
_MUST_STAY_ON = ("enabled", "chargingprofilepersistence")
_PROFILE_WORDS = re.compile(rb"charging_?(profile|schedule)", re.IGNORECASE)


def check_call(access: Access, charger: Charger, action: str, payload: Json) -> None:
    """Raise unless this may go out. Every call of an operator passes here, raw or not."""
    if reason := _steers(action, payload):
        raise OperationError(
            "forbidden",
            f"{action} {reason}. The server alone sets limits, since the fuse rule rests on its"
            " knowing them all. Change the limits under Settings, or the session's request",
        )
    if action in (*_STARTS, "ReserveNow"):
        tag = payload.get("idTag", lenient.record(payload.get("idToken")).get("idToken"))
        if isinstance(tag, str):  # Otherwise the schema refuses it.
            _check_tag(access, charger, tag)


def _steers(action: str, payload: Json) -> str | None:
    if action in _STARTS and "chargingProfile" in payload:
        return "carries a charging profile"
    if action == "DataTransfer" and _PROFILE_WORDS.search(orjson.dumps(payload)):
        return "seems to carry a charging profile"
    if action == "SetVariables":
        for entry in lenient.records(payload.get("setVariableData")):
            component, variable = (
                lenient.word(lenient.record(entry.get(part)).get("name"))
                for part in ("component", "variable")
            )
            vital = component == "smartchargingctrlr" and variable in _MUST_STAY_ON
            if vital and entry.get("attributeValue") != "true":
                return "would let the charger drop its charging profiles"
    return _STEERING_ACTIONS.get(action)


def _check_tag(access: Access, charger: Charger, tag: str) -> None:
    if charger.registration != "accepted":
        reason = f"{charger.id!r} waits for approval. Approve it under Chargers"
    elif (status := access.authorise(charger, tag)) == "blocked":
        reason = f"tag {tag!r} is blocked. Unblock the card, or use another"
    elif status == "ended":
        reason = f"tag {tag!r} has ended. Give it a later end, or use another"
    elif status != "accepted":
        reason = f"tag {tag!r} is unknown, so it would get no power. Add the card first"
    else:
        return
    raise OperationError("forbidden", reason)
