"""OCPP 1.6 words for what a simulated charger says and is asked."""

import json
from typing import Any, ClassVar

from ocpp.v16 import ChargePoint, call, call_result
from ocpp.v16.enums import Action

from simulators.chargers import messages
from simulators.chargers.link import MODEL, VENDOR, Json, Link, handles, iso
from simulators.chargers.messages import Answer, Message, Step, Visit
from simulators.chargers.payloads import Spelled
from simulators.chargers.profiles import Rules
from simulators.chargers.settings import EXPORT, samples
from simulators.chargers.station import Reading, State

_STATUSES = {
    State.EMPTY: "Available",
    State.PLUGGED: "Preparing",
    State.CHARGING: "Charging",
    State.HELD: "SuspendedEVSE",
    State.SATISFIED: "SuspendedEV",
}
_REASONS = {
    Step.UNPLUGGED: "EVDisconnected",
    Step.DEAUTHORIZED: "DeAuthorized",
    Step.POWER_LOSS: "PowerLoss",
    Step.LOCAL: "Local",
    Step.REMOTE: "Remote",
    Step.UNLOCKED: "UnlockCommand",
}
_WRITABLE = {
    "MeterValueSampleInterval": "sample_interval_s",
    "MeterValuesSampledData": "measurands",
    "HeartbeatInterval": "heartbeat_interval_s",
}
_COSTS = "org.openchargealliance.costmsg"
_TRIGGERS = ("BootNotification", "Heartbeat", "MeterValues", "StatusNotification")


class Link16(Link, ChargePoint):  # type: ignore[misc]
    rules = Rules.OCPP_1
    actions = Action
    error_spellings: ClassVar = {"FormatViolation": "FormationViolation"}

    async def say(self, message: Message) -> Answer:
        match message:
            case messages.Boot():
                reply = await self.ask(
                    call.BootNotification(charge_point_model=MODEL, charge_point_vendor=VENDOR)
                )
                return Answer(reply.status, reply.interval)
            case messages.Heartbeat():
                await self.ask(call.Heartbeat())
            case messages.Status(connector, state, time, previous):
                ended = state is State.PLUGGED and previous not in (None, State.EMPTY)
                status = "Finishing" if ended else _STATUSES[state]
                status = "Unavailable" if self.charger.unavailable(connector) else status
                await self.ask(call.StatusNotification(connector, "NoError", status, iso(time)))
            case messages.Authorize(visit):
                reply = await self.ask(call.Authorize(visit.tag))
                return _verdict(reply.id_tag_info)
            case messages.AuthorizeStop(_, tag):
                return _verdict((await self.ask(call.Authorize(tag))).id_tag_info)
            case messages.Metered(connector, reading, visit):
                await self._send_reading(connector, reading, visit, "Trigger")
            case messages.TransactionEvent(visit, Step.START, _, reading):
                reply = await self.ask(
                    call.StartTransaction(
                        visit.connector, visit.tag, reading.register_wh, iso(reading.time)
                    )
                )
                visit.transaction_id = str(reply.transaction_id)
                return _verdict(reply.id_tag_info)
            case messages.TransactionEvent(visit, Step.SAMPLE, _, reading):
                await self._send_reading(visit.connector, reading, visit, "Sample.Periodic")
            case messages.TransactionEvent(visit, step, _, reading) if step in _REASONS:
                exports = (EXPORT,) if self.charger.spec.discharges else ()
                await self.ask(
                    call.StopTransaction(
                        reading.register_wh,
                        iso(reading.time),
                        _number(visit),
                        _REASONS[step],
                        id_tag=visit.stopped_by,
                        transaction_data=_meter_value(reading, exports, "Transaction.End"),
                    )
                )
        return Answer()

    async def _send_reading(
        self, connector: int, reading: Reading, visit: Visit | None, context: str
    ) -> None:
        if meter_value := _meter_value(reading, self.charger.settings.measurands, context):
            await self.ask(call.MeterValues(connector, meter_value, visit and _number(visit)))

    def _configuration(self) -> dict[str, str]:
        spec = self.charger.spec
        units = [{"A": "Current", "W": "Power"}[unit] for unit in spec.rate_units]
        values = {key: self.charger.settings.get(name) for key, name in _WRITABLE.items()}
        if display := self.charger.display:
            values["CustomDisplayCostAndPrice"] = "true"
            values["DefaultPrice"] = json.dumps({"priceText": display.idle_text})
        return values | {
            "SupportedFeatureProfiles": "Core,SmartCharging,RemoteTrigger",
            "NumberOfConnectors": str(spec.connectors),
            "ChargeProfileMaxStackLevel": str(spec.max_stack_level),
            "ChargingScheduleAllowedChargingRateUnit": ",".join(units),
            "ChargingScheduleMaxPeriods": str(spec.max_periods),
            "MaxChargingProfilesInstalled": str(spec.max_profiles),
        }

    @handles(Action.get_configuration)
    def on_get_configuration(self, key: list[str] | None = None) -> Any:
        values = self._configuration()
        known = {name.lower(): name for name in values}
        found = [known[name.lower()] for name in key or values if name.lower() in known]
        return call_result.GetConfiguration(
            [
                {"key": k, "readonly": k not in (*_WRITABLE, "DefaultPrice"), "value": values[k]}
                for k in found
            ],
            [name for name in key or () if name.lower() not in known] or None,
        )

    @handles(Action.change_configuration)
    def on_change_configuration(self, key: str, value: str) -> Any:
        name = {name.lower(): name for name in self._configuration()}.get(key.lower())
        if name is None:
            return call_result.ChangeConfiguration("NotSupported")
        if name == "DefaultPrice" and self.charger.display:
            try:
                self.charger.display.store(json.loads(value)["priceText"])
            except (ValueError, KeyError, TypeError):
                return call_result.ChangeConfiguration("Rejected")
            return call_result.ChangeConfiguration("Accepted")
        changed = name in _WRITABLE and self.charger.configure(_WRITABLE[name], value)
        return call_result.ChangeConfiguration("Accepted" if changed else "Rejected")

    @handles(Action.data_transfer)
    def on_data_transfer(self, vendor_id: str, message_id: str = "", data: str = "") -> Any:
        display = self.charger.display
        if display is None or vendor_id != _COSTS:
            return call_result.DataTransfer("UnknownVendorId")
        if message_id not in ("SetUserPrice", "RunningCost", "FinalCost"):
            return call_result.DataTransfer("UnknownMessageId")
        try:
            told = json.loads(data)
            if message_id != "RunningCost":
                display.text = told["priceText"]
            if message_id != "SetUserPrice":
                transaction, cost = str(told["transactionId"]), float(told["cost"])
                display.show_cost(transaction, cost, final=message_id == "FinalCost")
        except (ValueError, KeyError, TypeError):
            return call_result.DataTransfer("Rejected")
        return call_result.DataTransfer("Accepted")

    @handles(Action.set_charging_profile)
    def on_set_charging_profile(self, connector_id: int, cs_charging_profiles: Json) -> Any:
        profile = cs_charging_profiles
        refusal = self.install(
            profile["charging_profile_id"], connector_id, profile, profile["charging_schedule"]
        )
        return call_result.SetChargingProfile("Rejected" if refusal else "Accepted")

    @handles(Action.clear_charging_profile)
    def on_clear_charging_profile(self, **request: Any) -> Any:
        status = self.clear(request.get("id"), request.get("connector_id"), request)
        return call_result.ClearChargingProfile(status)

    @handles(Action.get_composite_schedule)
    def on_get_composite_schedule(
        self, connector_id: int, duration: int, charging_rate_unit: str | None = None
    ) -> Any:
        schedule = self.composite(connector_id, duration, charging_rate_unit)
        if schedule is None:
            return call_result.GetCompositeSchedule("Rejected")
        start = iso(self.charger.own_time())
        return call_result.GetCompositeSchedule("Accepted", connector_id, start, schedule)

    @handles(Action.remote_start_transaction)
    def on_remote_start(self, id_tag: str, connector_id: int | None = None, **_: Any) -> Any:
        status = self.operations.start(id_tag, connector_id)
        return call_result.RemoteStartTransaction(status)

    @handles(Action.remote_stop_transaction)
    def on_remote_stop(self, transaction_id: int) -> Any:
        return call_result.RemoteStopTransaction(self.operations.stop(str(transaction_id)))

    @handles(Action.reset)
    def on_reset(self, type: str) -> Any:
        return call_result.Reset(self.operations.reset())

    @handles(Action.unlock_connector)
    def on_unlock_connector(self, connector_id: int) -> Any:
        status = self.operations.unlock(connector_id, may_stop=True)
        return call_result.UnlockConnector(status or "NotSupported")

    @handles(Action.change_availability)
    def on_change_availability(self, connector_id: int, type: str) -> Any:
        status = self.operations.set_available(connector_id, type == "Operative")
        return call_result.ChangeAvailability(status)

    @handles(Action.trigger_message)
    def on_trigger_message(self, requested_message: str, connector_id: int | None = None) -> Any:
        if requested_message not in _TRIGGERS:
            return call_result.TriggerMessage("NotImplemented")
        sent = self.charger.trigger(requested_message, connector_id)
        return call_result.TriggerMessage("Accepted" if sent else "Rejected")


def _verdict(info: Json) -> Answer:
    return Answer(info["status"], group=info.get("parent_id_tag"))


def _meter_value(reading: Reading, measurands: tuple[str, ...], context: str) -> list[Json] | None:
    values = []
    for measurand, unit, value, phase in samples(reading, measurands):
        sample = {"value": str(value), "context": context, "measurand": measurand}
        if phase:
            sample["phase"] = phase
        sample["unit"] = unit
        values.append(sample)
    return Spelled([{"timestamp": iso(reading.time), "sampledValue": values}]) if values else None


def _number(visit: Visit) -> int:
    """The transaction's id, or -1 if the server never gave it one."""
    return int(visit.transaction_id or -1)
