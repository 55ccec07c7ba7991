"""OCPP 2.0.1. What it calls an EVSE is a connector here: a place where one car can charge."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from csms.ocpp import lenient
from csms.ocpp.frames import Fault, Json, Refusal
from csms.ocpp.schemas import Schemas
from csms.ocpp.tag_info import id_token_info
from csms.ocpp.version import (
    CHARGING_STATES,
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
from csms.ocpp.versions.ev_schedule import ev_schedule
from csms.people.card_numbers import as_car
from csms.site.access import Permit
from csms.site.chargers import Capabilities
from csms.site.events import Boot, MeterUpdate, Needs, Start, StatusChange, Stop
from csms.site.profiles import Profile
from csms.site.sessions import Session

_PURPOSES = {
    "session": "TxProfile",
    "default": "TxDefaultProfile",
    "station": "ChargingStationMaxProfile",
}
_PHASES = {"ac_single_phase": 1, "ac_two_phase": 2, "ac_three_phase": 3}
_PLUGGED_IN = ("charging", "evconnected", "suspendedev", "suspendedevse")
_LARGEST_BATTERY_WH = 2_000_000
_CAPABILITY_VARIABLES = ("RateUnit", "PeriodsPerSchedule", "ProfileStackLevel")


def boot(context: HandlerContext, payload: Json) -> Json:
    station = lenient.record(payload.get("chargingStation"))
    return context.booted(
        Boot(
            vendor=lenient.text(station.get("vendorName")),
            model=lenient.text(station.get("model")),
            serial=lenient.text(station.get("serialNumber")),
            firmware=lenient.text(station.get("firmwareVersion")),
        )
    )


def status(context: HandlerContext, payload: Json) -> Json:
    connector = lenient.needed_integer(payload, "evseId")
    found = STATUSES.get(lenient.word(payload.get("connectorStatus")))
    if found is None:
        raise Refusal(
            Fault.VALUE if "connectorStatus" in payload else Fault.MISSING,
            "no known connectorStatus",
        )
    context.when(payload.get("timestamp"))  # Statuses go by arrival; this only shows its clock.
    change = StatusChange(connector=connector, status=found, conclusive=False)
    context.transactions.status(context.charger, change)
    return {}


def notify_event(context: HandlerContext, payload: Json) -> Json:
    """A status may come as a change of a variable, in place of a StatusNotification."""
    for event in lenient.records(payload.get("eventData")):
        component = lenient.record(event.get("component"))
        variable = lenient.word(lenient.record(event.get("variable")).get("name"))
        found = STATUSES.get(lenient.word(event.get("actualValue")))
        place = lenient.word(component.get("name"))
        connector = 0 if place == "chargingstation" else _evse(component)
        ours = place in ("chargingstation", "evse", "connector")
        if ours and variable == "availabilitystate" and found and connector is not None:
            change = StatusChange(connector=connector, status=found, conclusive=False)
            context.transactions.status(context.charger, change)
    return {}


def _evse(holder: Json) -> int | None:
    evse = holder.get("evse", holder.get("evseId"))
    return lenient.integer(evse.get("id") if isinstance(evse, dict) else evse) or None


def _tag(payload: Json) -> str | None:
    """Empty for a token of type NoAuthorization, as from a start button. `None` for no token."""
    if (token := payload.get("idToken")) is None:
        return None
    if lenient.word(lenient.record(token).get("type")) == "noauthorization":
        return ""
    return lenient.text(token.get("idToken") if isinstance(token, dict) else token, 255) or None


def _note_tap(context: HandlerContext, payload: Json) -> None:
    tag, kind = _tag(payload), lenient.word(lenient.record(payload.get("idToken")).get("type"))
    context.access.note_tap(context.charger, as_car(tag) if tag and kind == "macaddress" else tag)


def _token_info(context: HandlerContext, tag: str | None, session: Session | None = None) -> Json:
    permit = context.access.permit(context.charger, tag, session)
    if tag == "" and context.charger.registration == "accepted":
        permit = Permit(
            "accepted"
        )  # C02.FR.02. Whether the car gets power is still up to the site.
    return {"idTokenInfo": id_token_info(permit)}


def authorize(context: HandlerContext, payload: Json) -> Json:
    _note_tap(context, payload)
    tag = _tag(payload)
    result = _token_info(context, tag)
    accepted = result["idTokenInfo"]["status"] == "Accepted"
    if tag and accepted and context.display and (message := context.display.authorised(tag)):
        result["idTokenInfo"]["personalMessage"] = message
    return result


def meter_values(context: HandlerContext, payload: Json) -> Reply:
    connector = lenient.needed_integer(payload, "evseId")
    readings, signed = context.meter_values(payload.get("meterValue"))
    return metered(context, MeterUpdate(None, connector, readings, signed))


def transaction_event(context: HandlerContext, payload: Json) -> Reply:
    event = _TransactionEvent(context, payload)
    if event.kind not in ("started", "ended") and (
        session := context.transactions.progress_at_once(context.charger, event.update)
    ):
        return event.completed(event.follow(session), session)
    return event.handle()


class _TransactionEvent:
    def __init__(self, context: HandlerContext, payload: Json) -> None:
        self._context, self._payload = context, payload
        self._info = info = lenient.record(payload.get("transactionInfo"))
        self.kind = lenient.word(payload.get("eventType"))
        self._current = current = not lenient.flag(payload.get("offline"))
        self._at = at = context.when(payload.get("timestamp"), current)
        values = payload.get("meterValue")
        ended = self.kind == "ended"
        readings, signed = (
            context.history(values) if ended else context.meter_values(values, current)
        )
        self._state = lenient.word(info.get("chargingState"))
        connector = _evse(payload)
        if connector is None and self._state in _PLUGGED_IN:
            connector = 1 if len(context.charger.connectors) == 1 else None
        transaction = lenient.text(info.get("transactionId")) or None
        self.update = MeterUpdate(transaction, connector, readings, signed, _tag(payload), at)

    async def handle(self) -> Json:
        """Whatever it says, by way of the database."""
        charger, transactions, update = (
            self._context.charger,
            self._context.transactions,
            self.update,
        )
        session = None
        # If the start was lost, the first event that names the EVSE stands in for it.
        if update.transaction and (
            self.kind == "started"
            or (update.connector and not await transactions.knows(charger, update.transaction))
        ):
            session = await transactions.start(charger, self._start())
        elif self.kind != "ended":
            session = await transactions.progress(charger, update)
        result = self.follow(session)
        if self.kind == "ended":
            session = await transactions.stop(charger, self._stop())
        return result if session is None else self.completed(result, session)

    def follow(self, session: Session | None) -> Json:
        """Take in the car's state and the card. Returns the answer to that card."""
        context, tag = self._context, self.update.tag
        state = CHARGING_STATES.get(self._state)
        if state and self._current and session and session.active and session.connector:
            context.transactions.charging_state(context.charger, session.connector, state)
        if self._payload.get("idToken") is None:
            return {}
        if self._current and self.kind != "ended":  # It may have gone by its cache, and not asked.
            _note_tap(context, self._payload)
        own = self.kind == "started" and session is not None and session.tag == tag
        return _token_info(context, tag, session if own else None)

    def completed(self, result: Json, session: Session) -> Json:
        context = self._context
        if context.display and (self.kind == "ended" or (self._current and session.active)):
            result |= context.display.event(session)
        _follow_seq_no(context, session, lenient.integer(self._payload.get("seqNo")))
        return result

    def _start(self) -> Start:
        update, stamp = self.update, lenient.text(self._payload.get("timestamp"))
        return Start(
            connector=update.connector,
            key=f"{update.transaction}|{stamp}",  # Some chargers reuse ids.
            transaction=update.transaction,
            tag=update.tag,
            at=self._at,
            readings=update.readings[:1] if self.kind == "ended" else update.readings,
            signed=update.signed,
        )

    def _stop(self) -> Stop:
        readings = self.update.readings
        final = next((r for r in reversed(readings) if r.import_wh is not None), None)
        return Stop(
            transaction=self.update.transaction,
            at=self._at,
            reason=lenient.text(self._info.get("stoppedReason")) or "Local",
            readings=tuple(reading for reading in readings if reading is not final),
            final=final,
            signed=self.update.signed,
        )


def _follow_seq_no(context: HandlerContext, session: Session, seq_no: int | None) -> None:
    """Some stations count all their events together, so a gap is asked about, and no more."""
    last = session.seq_no
    if seq_no is not None and 0 <= seq_no < 2**31:
        session.seq_no = max(seq_no, last or 0)
        if last is not None and seq_no > last + 1:
            context.chargers.skipped_events(context.charger, session)


def read_needs(needs: Json) -> Needs:
    ac = lenient.record(needs.get("acChargingParameters"))
    dc = lenient.record(needs.get("dcChargingParameters"))
    dc_w = (lenient.positive(dc.get("evMaxCurrent")) or 0) * (
        lenient.positive(dc.get("evMaxVoltage")) or 0
    )
    return Needs(
        departure=lenient.moment(needs.get("departureTime")),
        energy_wh=lenient.positive((ac or dc).get("energyAmount")),
        max_amps=lenient.positive(ac.get("evMaxCurrent")),
        min_amps=lenient.positive(ac.get("evMinCurrent")),
        max_w=lenient.positive(dc.get("evMaxPower")) or dc_w or None,
        phases=_PHASES.get(lenient.word(needs.get("requestedEnergyTransfer"))),
        soc=lenient.percentage(dc.get("stateOfCharge")),
        capacity_wh=lenient.positive(dc.get("evEnergyCapacity")),
    )


def charging_needs(
    context: HandlerContext, payload: Json, read: Callable[[Json], Needs] = read_needs
) -> Json:
    connector = lenient.needed_integer(payload, "evseId")
    needs = read(lenient.record(payload.get("chargingNeeds")))
    absurd = ("energy_wh", "capacity_wh", "floor_wh")
    unknown: Json = {f: None for f in absurd if abs(getattr(needs, f) or 0) > _LARGEST_BATTERY_WH}
    needs = replace(needs, **unknown)
    session = context.transactions.car_needs(context.charger, connector, needs)
    # Never Rejected, which ends the session on some chargers.
    return {"status": "Accepted" if session else "Processing"}


class V201(Version):
    subprotocol = "ocpp2.0.1"
    schemas = Schemas("v201", "Request")
    capability_variables: tuple[tuple[str, str], ...] = (
        *(("SmartChargingCtrlr", name) for name in _CAPABILITY_VARIABLES),
        ("ChargingStation", "SupplyPhases"),
    )
    routes: Mapping[str, Handler] = {
        "Authorize": authorize,
        "BootNotification": boot,
        "Heartbeat": heartbeat,
        "MeterValues": meter_values,
        "NotifyEVChargingNeeds": charging_needs,
        "NotifyEvent": notify_event,
        "StatusNotification": status,
        "TransactionEvent": transaction_event,
        "ClearedChargingLimit": answer(),
        "DataTransfer": answer(status="UnknownVendorId"),
        "FirmwareStatusNotification": logged("firmware update"),
        "Get15118EVCertificate": answer(status="Failed", exiResponse=""),
        "GetCertificateStatus": answer(status="Failed"),
        "LogStatusNotification": logged("log upload"),
        "NotifyChargingLimit": answer(),
        "NotifyCustomerInformation": answer(),
        "NotifyDisplayMessages": answer(),
        "NotifyEVChargingSchedule": ev_schedule,
        "NotifyMonitoringReport": answer(),
        "NotifyReport": answer(),
        "PublishFirmwareStatusNotification": answer(),
        "ReportChargingProfiles": answer(),
        "ReservationStatusUpdate": answer(),
        "SecurityEventNotification": logged("security event", "type"),
        "SignCertificate": answer(status="Rejected"),
    }

    def set_profile(self, profile: Profile, now: float, reserved_ids: int = 0) -> Json:
        variant, number = profile.variant, profile_id(profile, reserved_ids)
        schedule = {"id": number, **charging_schedule(profile, now)}
        body = {
            "id": number,
            "stackLevel": variant.stack_level,
            "chargingProfilePurpose": _PURPOSES[variant.purpose],
            "chargingProfileKind": variant.kind.title(),
            "chargingSchedule": [schedule],
        }
        if variant.purpose == "session":
            body["transactionId"] = profile.transaction
        return {
            "evseId": 0 if variant.purpose == "station" else profile.connector,
            "chargingProfile": body,
        }

    def clear_profiles(self, profile: Profile | None, reserved_ids: int = 0) -> Json:
        if profile is None:
            # Some criterion is required, and foreign defaults are what can override ours.
            return {"chargingProfileCriteria": {"chargingProfilePurpose": "TxDefaultProfile"}}
        return {"chargingProfileId": profile_id(profile, reserved_ids)}

    def trigger_reading(self, connector: int | None) -> Json:
        return {"requestedMessage": "MeterValues"} | (
            {"evse": {"id": connector}} if connector else {}
        )

    async def read_capabilities(self, ask: Ask, *, singly: bool = False) -> Capabilities:
        wanted = [_variable(*names) for names in self.capability_variables]
        entries = []
        for batch in [[one] for one in wanted] if singly else [wanted]:
            result = await ask("GetVariables", {"getVariableData": batch})
            entries += lenient.records(result.get("getVariableResult"))
        found = {
            lenient.word(lenient.record(entry.get("variable")).get("name")): entry.get(
                "attributeValue"
            )
            for entry in entries
            if lenient.word(entry.get("attributeStatus")) == "accepted"
        }

        def whole(name: str, most: int) -> int | None:
            number = lenient.integer(found.get(name))
            return number if number is not None and 0 < number <= most else None

        return replace(
            capabilities(*(found.get(name.lower()) for name in _CAPABILITY_VARIABLES)),
            supply_phases=whole("supplyphases", 3),
            max_external_id=whole("maxexternalconstraintsid", 2**31 - 1000),
            update_seconds=whole("updateratelimit", 86400),
        )

    async def transaction_is_over(self, ask: Ask, transaction: str) -> bool:
        result = await ask("GetTransactionStatus", {"transactionId": transaction})
        return result.get("ongoingIndicator") is False and result.get("messagesInQueue") is False

    async def set_interval(self, ask: Ask, seconds: int) -> bool:
        return await self._write(ask, "SampledDataCtrlr", "TxUpdatedInterval", str(seconds))

    async def set_measurands(self, ask: Ask, measurands: Sequence[str]) -> bool:
        return await self._write(
            ask, "SampledDataCtrlr", "TxUpdatedMeasurands", ",".join(measurands)
        )

    async def set_start_and_end_measurands(self, ask: Ask, measurands: Sequence[str]) -> bool:
        taken = [
            await self._write(ask, "SampledDataCtrlr", name, ",".join(measurands))
            for name in ("TxStartedMeasurands", "TxEndedMeasurands")
        ]
        return all(taken)

    async def _write(self, ask: Ask, component: str, name: str, value: str) -> bool:
        data = {**_variable(component, name), "attributeValue": value}
        result = await ask("SetVariables", {"setVariableData": [data]})
        statuses = [
            e.get("attributeStatus") for e in lenient.records(result.get("setVariableResult"))
        ]
        return any(lenient.word(status) in ("accepted", "rebootrequired") for status in statuses)


def _variable(component: str, name: str) -> Json:
    return {"component": {"name": component}, "variable": {"name": name}}
