"""The operations in the words of OCPP 1.6 and its security extension."""

from collections.abc import Sequence

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.operations import wording
from csms.ocpp.operations.calls import Call, call, present, verdict
from csms.ocpp.operations.requests import GetLogs, Message, UpdateFirmware
from csms.ocpp.operations.results import OperationError, Result, Setting
from csms.ocpp.tag_info import id_tag_info
from csms.people.card_numbers import as_car, is_car

_MESSAGES = {**wording.MESSAGES, "log-status": "DiagnosticsStatusNotification"}


class Wording16(wording.Wording):
    longest_tag = 20
    list_size_key = "SendLocalListMaxLength"
    usual_keys = ()

    def spelled(self, tag: str) -> str:
        return as_car(tag) if is_car(tag) else tag

    def start(self, tag: str, connector: int | None, serial: int) -> Call:
        return call("RemoteStartTransaction", idTag=tag, connectorId=connector)

    def stop(self, transaction: str) -> Call:
        return call("RemoteStopTransaction", transactionId=lenient.integer(transaction))

    def reset(self, hard: bool) -> Call:
        return call("Reset", type="Hard" if hard else "Soft")

    def unlock(self, connector: int) -> Call:
        return call("UnlockConnector", connectorId=connector)

    def availability(self, status: str, connector: int | None) -> Call:
        return call("ChangeAvailability", type=status, connectorId=connector or 0)

    def get_config(self, keys: Sequence[str]) -> Call:
        return call("GetConfiguration", key=list(keys) or None)

    def read_config(self, answer: Json) -> list[Setting]:
        known = [
            Setting(
                key=lenient.text(entry.get("key")),
                value=wording.setting_value(entry.get("value")),
                readonly=lenient.flag(entry["readonly"]) if "readonly" in entry else None,
            )
            for entry in lenient.records(answer.get("configurationKey"))
        ]
        unknown = answer.get("unknownKey")
        return known + [
            Setting(key=lenient.text(key), problem="UnknownKey")
            for key in (unknown if isinstance(unknown, list) else [unknown])
        ]

    def set_config(self, key: str, value: str) -> Call:
        return call("ChangeConfiguration", key=key, value=value)

    def read_set_config(self, answer: Json) -> Result:
        return verdict("ChangeConfiguration", lenient.text(answer.get("status")), None)

    def trigger(self, message: Message, connector: int | None) -> Call:
        if message == "transaction":
            raise OperationError("invalid", "OCPP 1.6 has no such message; trigger meter-values")
        return call("TriggerMessage", requestedMessage=_MESSAGES[message], connectorId=connector)

    def send_list(self, tags: Sequence[wording.Entry], version: int, update: str) -> Call:
        entries = [present(idTag=tag, idTagInfo=p and id_tag_info(p)) for tag, p in tags]
        return call(
            "SendLocalList", listVersion=version, updateType=update, localAuthorizationList=entries
        )

    def reserve(self, tag: str, connector: int | None, expiry: str, serial: int) -> Call:
        return call(
            "ReserveNow",
            reservationId=serial,
            idTag=tag,
            connectorId=connector or 0,
            expiryDate=expiry,
        )

    def update_firmware(self, request: UpdateFirmware, at: str, serial: int) -> Call:
        if request.signature is not None:
            return wording.update_firmware("SignedUpdateFirmware", request, at, serial)
        return call(
            "UpdateFirmware", location=request.url, retrieveDate=at, retries=request.retries
        )

    def get_logs(self, request: GetLogs, since: str | None, until: str | None, serial: int) -> Call:
        if request.security:
            return wording.get_log(request, since, until, serial)
        return call(
            "GetDiagnostics",
            location=request.url,
            startTime=since,
            stopTime=until,
            retries=request.retries,
        )

    def get_schedule(self, connector: int | None, seconds: int, unit: str | None) -> Call:
        return call(
            "GetCompositeSchedule",
            connectorId=connector or 0,
            duration=seconds,
            chargingRateUnit=unit,
        )
