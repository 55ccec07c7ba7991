"""What a version must supply for the operations: its words, and nothing of their logic."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.operations.calls import Call, call, present
from csms.ocpp.operations.requests import GetLogs, Message, UpdateFirmware
from csms.ocpp.operations.results import Result, Setting
from csms.site.access import Permit

Entry = tuple[str, Permit | None]
"""A tag in a local list. `None` takes it out."""

MESSAGES: Mapping[Message, str] = {
    "boot": "BootNotification",
    "heartbeat": "Heartbeat",
    "status": "StatusNotification",
    "meter-values": "MeterValues",
    "transaction": "TransactionEvent",
    "firmware-status": "FirmwareStatusNotification",
    "log-status": "LogStatusNotification",
}


class Wording(Protocol):
    """A connector of `None` is the whole charger. Times come ready to send."""

    longest_tag: int
    list_size_key: str
    """The setting that says how many tags one message may hold."""
    usual_keys: Sequence[str]
    """What is read if no key is named. With none, the charger is asked for all."""

    def spelled(self, tag: str) -> str:
        """The tag as this version's chargers would show it."""

    def start(self, tag: str, connector: int | None, serial: int) -> Call: ...

    def stop(self, transaction: str) -> Call: ...

    def reset(self, hard: bool) -> Call: ...

    def unlock(self, connector: int) -> Call: ...

    def availability(self, status: str, connector: int | None) -> Call: ...

    def get_config(self, keys: Sequence[str]) -> Call: ...

    def read_config(self, answer: Json) -> list[Setting]: ...

    def set_config(self, key: str, value: str) -> Call: ...

    def read_set_config(self, answer: Json) -> Result: ...

    def trigger(self, message: Message, connector: int | None) -> Call: ...

    def send_list(self, tags: Sequence[Entry], version: int, update: str) -> Call: ...

    def reserve(self, tag: str, connector: int | None, expiry: str, serial: int) -> Call: ...

    def update_firmware(self, request: UpdateFirmware, at: str, serial: int) -> Call: ...

    def get_logs(
        self, request: GetLogs, since: str | None, until: str | None, serial: int
    ) -> Call: ...

    def get_schedule(self, connector: int | None, seconds: int, unit: str | None) -> Call: ...


def get_log(request: GetLogs, since: str | None, until: str | None, serial: int) -> Call:
    """2.x and the security extension of 1.6 spell this alike."""
    return call(
        "GetLog",
        logType="SecurityLog" if request.security else "DiagnosticsLog",
        requestId=serial,
        retries=request.retries,
        log=present(remoteLocation=request.url, oldestTimestamp=since, latestTimestamp=until),
    )


def update_firmware(action: str, request: UpdateFirmware, at: str, serial: int) -> Call:
    """As `get_log`, but for the action's name."""
    firmware = present(
        location=request.url,
        retrieveDateTime=at,
        signingCertificate=request.certificate,
        signature=request.signature,
    )
    return call(action, requestId=serial, retries=request.retries, firmware=firmware)


def setting_value(value: object) -> str | None:
    """Values should be text, but also come as numbers, flags and lists."""
    if isinstance(value, list):
        return ",".join(setting_value(item) or "" for item in value)
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else lenient.text(value, 2500)
