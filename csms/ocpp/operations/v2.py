"""The operations in the words of OCPP 2.0.1 and 2.1, which differ only in a tag's length."""

import re
from collections.abc import Sequence

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.operations import wording
from csms.ocpp.operations.calls import Call, call, present, verdict
from csms.ocpp.operations.requests import GetLogs, Message, UpdateFirmware
from csms.ocpp.operations.results import OperationError, Result, Setting
from csms.ocpp.tag_info import id_token_info
from csms.people.card_numbers import card_number, is_car

_NAMED = r"([^.@\[\]]+)(?:\[([^\]]+)\])?"
_KEY = re.compile(rf"{_NAMED}(?:@(\d{{1,4}})(?:/(\d{{1,4}}))?)?\.{_NAMED}")
_CARD_NUMBERS = {"ISO14443": r"[0-9A-F]{8}|[0-9A-F]{14}", "ISO15693": r"[0-9A-F]{16}"}


class Wording2(wording.Wording):
    list_size_key = "LocalAuthListCtrlr.ItemsPerMessage"
    usual_keys = (
        "OCPPCommCtrlr.HeartbeatInterval",
        "SampledDataCtrlr.TxUpdatedInterval",
        "SampledDataCtrlr.TxUpdatedMeasurands",
        "SmartChargingCtrlr.Enabled",
        "SmartChargingCtrlr.RateUnit",
        "SmartChargingCtrlr.PeriodsPerSchedule",
        "SmartChargingCtrlr.ProfileStackLevel",
        "AuthCtrlr.AuthorizeRemoteStart",
        "LocalAuthListCtrlr.Enabled",
        "TxCtrlr.TxStartPoint",
        "TxCtrlr.TxStopPoint",
        "SecurityCtrlr.SecurityProfile",
    )

    def __init__(self, longest_tag: int) -> None:
        self.longest_tag = longest_tag

    def spelled(self, tag: str) -> str:
        return tag

    def start(self, tag: str, connector: int | None, serial: int) -> Call:
        return call(
            "RequestStartTransaction", idToken=_token(tag), evseId=connector, remoteStartId=serial
        )

    def stop(self, transaction: str) -> Call:
        return call("RequestStopTransaction", transactionId=transaction)

    def reset(self, hard: bool) -> Call:
        return call("Reset", type="Immediate" if hard else "OnIdle")

    def unlock(self, connector: int) -> Call:
        return call("UnlockConnector", evseId=connector, connectorId=1)

    def availability(self, status: str, connector: int | None) -> Call:
        return call("ChangeAvailability", operationalStatus=status, evse=_evse(connector))

    def get_config(self, keys: Sequence[str]) -> Call:
        return call("GetVariables", getVariableData=[_variable(key) for key in keys])

    def read_config(self, answer: Json) -> list[Setting]:
        settings = []
        for entry in lenient.records(answer.get("getVariableResult")):
            status = lenient.text(entry.get("attributeStatus"))
            if status.lower() in ("accepted", ""):
                value = wording.setting_value(entry.get("attributeValue"))
                settings.append(Setting(key=_key(entry), value=value))
            else:
                settings.append(Setting(key=_key(entry), problem=status))
        return settings

    def set_config(self, key: str, value: str) -> Call:
        return call("SetVariables", setVariableData=[{**_variable(key), "attributeValue": value}])

    def read_set_config(self, answer: Json) -> Result:
        entry = (lenient.records(answer.get("setVariableResult")) or [{}])[0]
        status = lenient.text(entry.get("attributeStatus"))
        return verdict("SetVariables", status, entry.get("attributeStatusInfo"))

    def trigger(self, message: Message, connector: int | None) -> Call:
        return call(
            "TriggerMessage", requestedMessage=wording.MESSAGES[message], evse=_evse(connector)
        )

    def send_list(self, tags: Sequence[wording.Entry], version: int, update: str) -> Call:
        entries = [present(idToken=_token(t), idTokenInfo=p and id_token_info(p)) for t, p in tags]
        return call(
            "SendLocalList",
            versionNumber=version,
            updateType=update,
            localAuthorizationList=entries or None,
        )

    def reserve(self, tag: str, connector: int | None, expiry: str, serial: int) -> Call:
        return call(
            "ReserveNow", id=serial, idToken=_token(tag), evseId=connector, expiryDateTime=expiry
        )

    def update_firmware(self, request: UpdateFirmware, at: str, serial: int) -> Call:
        return wording.update_firmware("UpdateFirmware", request, at, serial)

    def get_logs(self, request: GetLogs, since: str | None, until: str | None, serial: int) -> Call:
        return wording.get_log(request, since, until, serial)

    def get_schedule(self, connector: int | None, seconds: int, unit: str | None) -> Call:
        return call(
            "GetCompositeSchedule", evseId=connector or 0, duration=seconds, chargingRateUnit=unit
        )


def _evse(connector: int | None) -> Json | None:
    return None if connector is None else {"id": connector}


def _token(tag: str) -> Json:
    """A charger matches a card by its type too, which site.toml leaves to the number's shape."""
    if is_car(tag):
        return {"idToken": card_number(tag).upper(), "type": "MacAddress"}
    kinds = (kind for kind, shape in _CARD_NUMBERS.items() if re.fullmatch(shape, tag.upper()))
    return {"idToken": tag, "type": next(kinds, "Central")}


def _variable(key: str) -> Json:
    found = _KEY.fullmatch(key)
    if found is None:
        raise OperationError(
            "invalid",
            f"{key!r} is no key for an OCPP 2 charger. Write Component.Variable, such as"
            " OCPPCommCtrlr.HeartbeatInterval or EVSE@1.AvailabilityState",
        )
    component, component_instance, evse, plug, variable, instance = found.groups()
    place = evse and present(id=int(evse), connectorId=plug and int(plug))
    return {
        "component": present(name=component, instance=component_instance, evse=place),
        "variable": present(name=variable, instance=instance),
    }


def _key(entry: Json) -> str:
    def named(part: Json) -> str:
        instance = lenient.text(part.get("instance"))
        return lenient.text(part.get("name")) + (instance and f"[{instance}]")

    component = lenient.record(entry.get("component"))
    evse = lenient.record(component.get("evse"))
    place = "/".join(filter(None, (lenient.text(evse.get(f)) for f in ("id", "connectorId"))))
    variable = named(lenient.record(entry.get("variable")))
    return f"{named(component)}{place and '@' + place}.{variable}"
