"""OCPP 2.0.1 words for what a simulated charger says and is asked. A connector is an EVSE."""

import uuid
from typing import Any

from ocpp.v201 import ChargePoint, call, call_result
from ocpp.v201.enums import Action

from simulators.chargers import messages
from simulators.chargers.link import MODEL, VENDOR, Json, Link, handles, iso
from simulators.chargers.messages import Answer, Message, Step, Visit
from simulators.chargers.payloads import Spelled
from simulators.chargers.profiles import Rules
from simulators.chargers.settings import samples
from simulators.chargers.station import Reading, State

_BATTERY_VOLTS = 400
_CHARGING_STATES = {
    State.CHARGING: "Charging",
    State.HELD: "SuspendedEVSE",
    State.SATISFIED: "SuspendedEV",
}
# For each step: the event's type, its trigger, and the context of its reading.
_EVENTS = {
    Step.START: ("Started", "Authorized", "Transaction.Begin"),
    Step.SAMPLE: ("Updated", "MeterValuePeriodic", "Sample.Periodic"),
    Step.STATE: ("Updated", "ChargingStateChanged", None),
    Step.UNPLUGGED: ("Ended", "EVCommunicationLost", "Transaction.End"),
    Step.DEAUTHORIZED: ("Ended", "Deauthorized", "Transaction.End"),
    Step.LOCAL: ("Ended", "StopAuthorized", "Transaction.End"),
    Step.REMOTE: ("Ended", "RemoteStop", "Transaction.End"),
    Step.POWER_LOSS: ("Ended", "AbnormalCondition", "Transaction.End"),
}
_ENDINGS = {
    Step.UNPLUGGED: {"charging_state": "Idle", "stopped_reason": "EVDisconnected"},
    Step.DEAUTHORIZED: {"charging_state": "EVConnected", "stopped_reason": "DeAuthorized"},
    Step.LOCAL: {"charging_state": "EVConnected", "stopped_reason": "Local"},
    Step.REMOTE: {"charging_state": "EVConnected", "stopped_reason": "Remote"},
    Step.POWER_LOSS: {"charging_state": "EVConnected", "stopped_reason": "PowerLoss"},
}
_WRITABLE = {
    ("sampleddatactrlr", "txupdatedinterval"): "sample_interval_s",
    ("sampleddatactrlr", "txupdatedmeasurands"): "measurands",
    ("sampleddatactrlr", "txstartedmeasurands"): "start_measurands",
    ("sampleddatactrlr", "txendedmeasurands"): "end_measurands",
    ("ocppcommctrlr", "heartbeatinterval"): "heartbeat_interval_s",
}
_IDLE_TEXT = ("tariffcostctrlr", "tarifffallbackmessage")
_TRIGGERS = (
    "BootNotification",
    "Heartbeat",
    "MeterValues",
    "StatusNotification",
    "TransactionEvent",
)


class Link201(Link, ChargePoint):  # type: ignore[misc]
    rules = Rules.OCPP_2
    actions = Action

    async def say(self, message: Message) -> Answer:
        match message:
            case messages.Boot(triggered):
                station = {"model": MODEL, "vendor_name": VENDOR}
                reason = "Triggered" if triggered else "PowerUp"
                reply = await self.ask(call.BootNotification(station, reason))
                return Answer(reply.status, reply.interval)
            case messages.Heartbeat():
                await self.ask(call.Heartbeat())
            case messages.Status(connector, state, time, previous) if connector:
                if self.charger.unavailable(connector):
                    await self.ask(call.StatusNotification(iso(time), "Unavailable", connector, 1))
                elif previous is None or State.EMPTY in (state, previous):
                    status = "Available" if state is State.EMPTY else "Occupied"
                    await self.ask(call.StatusNotification(iso(time), status, connector, 1))
            case messages.Authorize(visit):
                reply = await self.ask(call.Authorize(_token(visit.tag)))
                self._show(reply.id_token_info.get("personal_message"))
                return _verdict(reply.id_token_info)
            case messages.AuthorizeStop(_, tag):
                return _verdict((await self.ask(call.Authorize(_token(tag)))).id_token_info)
            case messages.Needs(visit):
                await self.ask(call.NotifyEVChargingNeeds(self._needs(visit), visit.connector))
            case messages.Metered(connector, reading):
                if values := self._meter_value(reading, "Trigger"):
                    await self.ask(call.MeterValues(connector, values))
            case messages.TransactionEvent(visit):
                reply = await self.ask(self._event(message))
                visit.events += 1
                self._show(reply.updated_personal_message)
                if self.charger.display and reply.total_cost is not None:
                    cost, ended = float(reply.total_cost), message.step in _ENDINGS
                    self.charger.display.show_cost(str(visit.transaction_id), cost, final=ended)
                return _verdict(reply.id_token_info or {})
        return Answer()

    def _show(self, message: Json | None) -> None:
        if message and self.charger.display:
            self.charger.display.text = message["content"]

    def _event(self, event: messages.TransactionEvent) -> Any:
        visit, starts = event.visit, event.step is Step.START
        visit.transaction_id = visit.transaction_id or str(uuid.uuid4())
        kind, trigger, context = _EVENTS[event.step]
        if event.triggered:
            trigger = context = "Trigger"
        info = _ENDINGS.get(event.step) or {"charging_state": _CHARGING_STATES[event.state]}
        if starts and visit.remote_start_id is not None:
            trigger, remote = "RemoteStart", {"remote_start_id": visit.remote_start_id}
        else:
            remote = {}
        tag = visit.tag if starts else visit.stopped_by if event.step is Step.LOCAL else None
        return call.TransactionEvent(
            event_type=kind,
            timestamp=iso(event.reading.time),
            trigger_reason=trigger,
            seq_no=visit.events,
            transaction_info={"transaction_id": visit.transaction_id, **info, **remote},
            meter_value=self._meter_value(event.reading, context) if context else None,
            offline=event.offline or None,
            evse={"id": visit.connector, "connector_id": 1} if starts else None,
            id_token=_token(tag) if tag else None,
        )

    def _meter_value(self, reading: Reading, context: str) -> list[Json] | None:
        settings = self.charger.settings
        measurands = {
            "Transaction.Begin": settings.start_measurands,
            "Transaction.End": settings.end_measurands,
        }.get(context, settings.measurands)
        values = []
        for measurand, unit, value, phase in samples(reading, measurands):
            sample: Json = {"value": value, "context": context, "measurand": measurand}
            if phase:
                sample["phase"] = phase
            sample["unitOfMeasure"] = {"unit": unit}
            values.append(sample)
        if not values:
            return None
        return Spelled([{"timestamp": iso(reading.time), "sampledValue": values}])

    def _lacks_kwh(self, visit: Visit) -> float:
        """Negative if the car holds more than its driver needs."""
        connector = self.charger.station.connectors[visit.connector]
        return visit.car.demand_kwh - connector.taken_kwh(self.charger.now())

    def _needs(self, visit: Visit) -> Json:
        car, spec = visit.car, self.charger.spec
        departure = visit.departure and iso(visit.departure + self.charger.clock_offset_s)
        energy_wh = max(0, round(self._lacks_kwh(visit) * 1000))
        if spec.dc:
            return {
                "requested_energy_transfer": "DC",
                "departure_time": departure,
                "dc_charging_parameters": {
                    "energy_amount": energy_wh,
                    "ev_max_current": round(car.dc_kw * 1000 / _BATTERY_VOLTS),
                    "ev_max_voltage": _BATTERY_VOLTS,
                    "ev_max_power": round(car.dc_kw * 1000),
                    "ev_energy_capacity": round(car.capacity_kwh * 1000),
                },
            }
        three_phase = min(car.phases, spec.phases) == 3
        return {
            "requested_energy_transfer": "AC_three_phase" if three_phase else "AC_single_phase",
            "departure_time": departure,
            "ac_charging_parameters": {
                "energy_amount": energy_wh,
                "ev_min_current": round(car.min_amps),
                "ev_max_current": round(car.max_amps),
                "ev_max_voltage": round(spec.volts * 3**0.5 if three_phase else spec.volts),
            },
        }

    def _variables(self) -> dict[tuple[str, str], str]:
        spec = self.charger.spec
        values = {key: self.charger.settings.get(name) for key, name in _WRITABLE.items()}
        if display := self.charger.display:
            values["tariffcostctrlr", "enabled"] = values["tariffcostctrlr", "available"] = "true"
            values[_IDLE_TEXT] = display.idle_text
        return values | {
            ("smartchargingctrlr", "enabled"): "true",
            ("smartchargingctrlr", "available"): "true",
            ("smartchargingctrlr", "acphaseswitchingsupported"): "false",
            ("smartchargingctrlr", "profilestacklevel"): str(spec.max_stack_level),
            ("smartchargingctrlr", "rateunit"): ",".join(spec.rate_units),
            ("smartchargingctrlr", "periodsperschedule"): str(spec.max_periods),
            ("smartchargingctrlr", "entries"): str(len(self.charger.station.profiles.installed)),
            ("chargingstation", "supplyphases"): str(spec.phases),
        }

    def _look_up(self, item: Json) -> tuple[tuple[str, str], Json]:
        """A variable's key, and the start of the result for it."""
        key = item["component"]["name"].lower(), item["variable"]["name"].lower()
        variables = self._variables()
        if key in variables:
            actual = item.get("attribute_type", "Actual") == "Actual"
            status = "Accepted" if actual else "NotSupportedAttributeType"
        else:
            known = any(component == key[0] for component, _ in variables)
            status = "UnknownVariable" if known else "UnknownComponent"
        echo = {name: item.get(name) for name in ("component", "variable", "attribute_type")}
        return key, {"attribute_status": status, **echo}

    @handles(Action.get_variables)
    def on_get_variables(self, get_variable_data: list[Json], **_: Any) -> Any:
        results = [self._look_up(item) for item in get_variable_data]
        for key, result in results:
            if result["attribute_status"] == "Accepted":
                result["attribute_value"] = self._variables()[key]
        return call_result.GetVariables([result for _key, result in results])

    @handles(Action.set_variables)
    def on_set_variables(self, set_variable_data: list[Json], **_: Any) -> Any:
        results = []
        for item in set_variable_data:
            key, result = self._look_up(item)
            known = result["attribute_status"] == "Accepted"
            if known and key == _IDLE_TEXT and self.charger.display:
                self.charger.display.store(item["attribute_value"])
            elif known and not (
                key in _WRITABLE and self.charger.configure(_WRITABLE[key], item["attribute_value"])
            ):
                result["attribute_status"] = "Rejected"
            results.append(result)
        return call_result.SetVariables(results)

    @handles(Action.cost_updated)
    def on_cost_updated(self, total_cost: float, transaction_id: str, **_: Any) -> Any:
        running = any(v.transaction_id == transaction_id for v in self.charger.running())
        if self.charger.display and running:
            self.charger.display.show_cost(transaction_id, float(total_cost), final=False)
        return call_result.CostUpdated()

    @handles(Action.set_charging_profile)
    def on_set_charging_profile(self, evse_id: int, charging_profile: Json, **_: Any) -> Any:
        profile = charging_profile  # Further schedules are choices for a car; it takes the first.
        refusal = self.install(profile["id"], evse_id, profile, profile["charging_schedule"][0])
        if refusal:
            why = {"reason_code": refusal.code, "additional_info": str(refusal)}
            return call_result.SetChargingProfile("Rejected", why)
        return call_result.SetChargingProfile("Accepted")

    @handles(Action.clear_charging_profile)
    def on_clear_charging_profile(self, **request: Any) -> Any:
        criteria = request.get("charging_profile_criteria", {})
        status = self.clear(request.get("charging_profile_id"), criteria.get("evse_id"), criteria)
        return call_result.ClearChargingProfile(status)

    @handles(Action.get_composite_schedule)
    def on_get_composite_schedule(
        self, evse_id: int, duration: int, charging_rate_unit: str | None = None, **_: Any
    ) -> Any:
        schedule = self.composite(evse_id, duration, charging_rate_unit)
        if schedule is None:
            return call_result.GetCompositeSchedule("Rejected")
        schedule |= {"evse_id": evse_id, "schedule_start": iso(self.charger.own_time())}
        return call_result.GetCompositeSchedule("Accepted", schedule=schedule)

    @handles(Action.request_start_transaction)
    def on_request_start(self, id_token: Json, remote_start_id: int, **request: Any) -> Any:
        tag, evse = id_token["id_token"], request.get("evse_id")
        status = self.operations.start(tag, evse, remote_start_id)
        return call_result.RequestStartTransaction(status)

    @handles(Action.request_stop_transaction)
    def on_request_stop(self, transaction_id: str, **_: Any) -> Any:
        return call_result.RequestStopTransaction(self.operations.stop(transaction_id))

    @handles(Action.reset)
    def on_reset(self, type: str, evse_id: int | None = None, **_: Any) -> Any:
        if evse_id or type == "ImmediateAndResume":
            return call_result.Reset("Rejected")
        return call_result.Reset(self.operations.reset(when_idle=type == "OnIdle"))

    @handles(Action.unlock_connector)
    def on_unlock_connector(self, evse_id: int, **_: Any) -> Any:
        status = self.operations.unlock(evse_id, may_stop=False)
        return call_result.UnlockConnector(status or "UnknownConnector")

    @handles(Action.change_availability)
    def on_change_availability(self, operational_status: str, **request: Any) -> Any:
        evse, available = request.get("evse", {}).get("id", 0), operational_status == "Operative"
        status = self.operations.set_available(evse, available)
        return call_result.ChangeAvailability(status)

    @handles(Action.trigger_message)
    def on_trigger_message(self, requested_message: str, evse: Json | None = None, **_: Any) -> Any:
        if requested_message not in _TRIGGERS:
            return call_result.TriggerMessage("NotImplemented")
        needless = requested_message == "BootNotification" and self.charger.accepted
        sent = not needless and self.charger.trigger(requested_message, (evse or {}).get("id"))
        return call_result.TriggerMessage("Accepted" if sent else "Rejected")


def _token(tag: str) -> Json:
    return {"id_token": tag, "type": "ISO14443"}


def _verdict(info: Json) -> Answer:
    group = info.get("group_id_token", {}).get("id_token")
    return Answer(info.get("status", "Accepted"), group=group)
