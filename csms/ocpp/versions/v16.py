"""OCPP 1.6, with its security extension."""

from collections.abc import Mapping, Sequence

from csms.ocpp import lenient
from csms.ocpp.frames import Fault, Json, Refusal
from csms.ocpp.schemas import Schemas
from csms.ocpp.tag_info import id_tag_info
from csms.ocpp.version import (
    CHARGING_STATES,
    ERROR_CODES,
    LIVE_SECONDS,
    STATUSES,
    Ask,
    Handler,
    HandlerContext,
    Reply,
    Version,
    answer,
    capabilities,
    charging_schedule,
    heartbeat,
    logged,
    metered,
    profile_id,
)
from csms.site.chargers import Capabilities
from csms.site.events import Boot, MeterUpdate, Reading, Start, StatusChange, Stop
from csms.site.profiles import Profile
from csms.site.sessions import Session

_UNDATED = "|undated after "
_PURPOSES = {
    "session": "TxProfile",
    "default": "TxDefaultProfile",
    "station": "ChargePointMaxProfile",
}
_CAPABILITY_KEYS = (
    "ChargingScheduleAllowedChargingRateUnit",
    "ChargingScheduleMaxPeriods",
    "ChargeProfileMaxStackLevel",
    "NumberOfConnectors",
)


def boot(context: HandlerContext, payload: Json) -> Json:
    serial = payload.get("chargePointSerialNumber") or payload.get("chargeBoxSerialNumber")
    return context.booted(
        Boot(
            vendor=lenient.text(payload.get("chargePointVendor")),
            model=lenient.text(payload.get("chargePointModel")),
            serial=lenient.text(serial),
            firmware=lenient.text(payload.get("firmwareVersion")),
        )
    )


def status(context: HandlerContext, payload: Json) -> Json:
    connector = lenient.needed_integer(payload, "connectorId")
    found = STATUSES.get(lenient.word(payload.get("status")))
    if found is None:
        raise Refusal(Fault.VALUE if "status" in payload else Fault.MISSING, "no known status")
    if payload.get("timestamp") is not None:
        context.when(payload["timestamp"])  # Statuses go by arrival; this only shows its clock.
    codes = (lenient.text(payload.get(field)) for field in ("errorCode", "vendorErrorCode"))
    error = " ".join(code for code in codes if code not in ("", "NoError", "0"))
    context.transactions.status(
        context.charger, StatusChange(connector=connector, status=found, error=error)
    )
    state = CHARGING_STATES.get(lenient.word(payload["status"]), "suspended by charger")
    context.transactions.charging_state(context.charger, connector, state)
    return {}


def _tag_info(context: HandlerContext, tag: str, session: Session | None = None) -> Json:
    return {"idTagInfo": id_tag_info(context.access.permit(context.charger, tag, session))}


def authorize(context: HandlerContext, payload: Json) -> Json:
    tag = lenient.text(payload.get("idTag"))
    context.access.note_tap(context.charger, tag)
    result = _tag_info(context, tag)
    if context.display and result["idTagInfo"]["status"] == "Accepted":
        context.display.authorised(tag)
    return result


async def start(context: HandlerContext, payload: Json) -> Json:
    at = context.when(payload.get("timestamp"))
    connector = lenient.integer(payload.get("connectorId"))
    if (connector or 0) < 1 and len(context.charger.connectors) == 1:
        connector = 1
    tag = lenient.text(payload.get("idTag"))
    register_wh = context.register(lenient.decimal(payload.get("meterStart")))
    key = f"{connector}|{tag}|{register_wh}|{lenient.text(payload.get('timestamp'))}"
    if lenient.moment(payload.get("timestamp")) is None:
        # Without a clock, two starts can be alike. Only a stop between them tells them apart.
        known = context.charger.connectors.get(connector or 0)
        key += f"{_UNDATED}{known.last_undated if known else 0}"
    session = await context.transactions.start(
        context.charger,
        Start(
            connector=connector,
            key=key,
            tag=tag,
            at=at,
            readings=(Reading(at=at, import_wh=register_wh),),
        ),
    )
    if context.clock() - at <= LIVE_SECONDS:  # It may have gone by its cache, and not asked.
        context.access.note_tap(context.charger, tag)
    return {"transactionId": session.id, **_tag_info(context, tag, session)}


def _transaction(payload: Json) -> str | None:
    number = lenient.integer(payload.get("transactionId"))
    return str(number) if number is not None and number > 0 else None


def meter_values(context: HandlerContext, payload: Json) -> Reply:
    transaction = _transaction(payload)
    connector = (
        lenient.integer(payload.get("connectorId"))
        if transaction
        else lenient.needed_integer(payload, "connectorId")
    )
    if connector == 0:  # The station's own meter.
        transaction = None
    readings, signed = context.meter_values(payload.get("meterValue"))
    return metered(context, MeterUpdate(transaction, connector, readings, signed))


async def stop(context: HandlerContext, payload: Json) -> Json:
    at = context.when(payload.get("timestamp"))
    readings, signed = context.history(payload.get("transactionData"))
    session = await context.transactions.stop(
        context.charger,
        Stop(
            transaction=_transaction(payload),
            at=at,
            reason=lenient.text(payload.get("reason")) or "Local",
            signed=signed,
            readings=readings,
            final=Reading(
                at=at, import_wh=context.register(lenient.decimal(payload.get("meterStop")))
            ),
        ),
    )
    if session and session.connector and _UNDATED in session.key:
        connector = context.charger.connectors[session.connector]
        connector.last_undated = max(connector.last_undated, session.id)
        context.journal.save(context.charger)
        await context.journal.durable()
    tag = lenient.text(payload.get("idTag"))
    return {"idTagInfo": id_tag_info(context.access.standing(context.charger, tag))} if tag else {}


class V16(Version):
    subprotocol = "ocpp1.6"
    schemas = Schemas("v16", "")
    error_codes: Mapping[Fault, str] = ERROR_CODES | {
        Fault.FRAME: "FormationViolation",
        Fault.MESSAGE_TYPE: "ProtocolError",
        Fault.FORMAT: "FormationViolation",
        Fault.MISSING: "OccurenceConstraintViolation",
    }
    routes: Mapping[str, Handler] = {
        "Authorize": authorize,
        "BootNotification": boot,
        "Heartbeat": heartbeat,
        "MeterValues": meter_values,
        "StartTransaction": start,
        "StatusNotification": status,
        "StopTransaction": stop,
        "DataTransfer": answer(status="UnknownVendorId"),
        "DiagnosticsStatusNotification": logged("log upload"),
        "FirmwareStatusNotification": logged("firmware update"),
        "LogStatusNotification": logged("log upload"),
        "SecurityEventNotification": logged("security event", "type"),
        "SignCertificate": answer(status="Rejected"),
        "SignedFirmwareStatusNotification": logged("firmware update"),
    }

    def set_profile(self, profile: Profile, now: float, reserved_ids: int = 0) -> Json:
        variant = profile.variant
        body = {
            "chargingProfileId": profile_id(profile, reserved_ids),
            "stackLevel": variant.stack_level,
            "chargingProfilePurpose": _PURPOSES[variant.purpose],
            "chargingProfileKind": variant.kind.title(),
            "chargingSchedule": charging_schedule(profile, now),
        }
        if variant.purpose == "session":
            body["transactionId"] = profile.session
        connector = 0 if variant.purpose == "station" else profile.connector
        return {"connectorId": connector, "csChargingProfiles": body}

    def clear_profiles(self, profile: Profile | None, reserved_ids: int = 0) -> Json:
        return {} if profile is None else {"id": profile_id(profile, reserved_ids)}

    def trigger_reading(self, connector: int | None) -> Json:
        return {"requestedMessage": "MeterValues"} | (
            {"connectorId": connector} if connector else {}
        )

    async def read_capabilities(self, ask: Ask, *, singly: bool = False) -> Capabilities:
        found = {} if singly else await self._read(ask, _CAPABILITY_KEYS)
        if singly or len(found) == 1:  # It may answer only one key at a time.
            for key in _CAPABILITY_KEYS:
                found |= {} if key.lower() in found else await self._read(ask, [key])
        return capabilities(*(found.get(key.lower()) for key in _CAPABILITY_KEYS))

    async def set_interval(self, ask: Ask, seconds: int) -> bool:
        return await self._write(ask, "MeterValueSampleInterval", str(seconds))

    async def set_measurands(self, ask: Ask, measurands: Sequence[str]) -> bool:
        return await self._write(ask, "MeterValuesSampledData", ",".join(measurands))

    async def _read(self, ask: Ask, keys: Sequence[str]) -> Json:
        result = await ask("GetConfiguration", {"key": list(keys)})
        entries = lenient.records(result.get("configurationKey"))
        return {lenient.word(entry.get("key")): entry.get("value") for entry in entries}

    async def _write(self, ask: Ask, key: str, value: str) -> bool:
        result = await ask("ChangeConfiguration", {"key": key, "value": value})
        return lenient.word(result.get("status")) in ("accepted", "rebootrequired")
