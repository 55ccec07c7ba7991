"""OCPP 2.1 words for a simulated charger: those of 2.0.1, with V2X needs and setpoints."""

from ocpp.v21 import call, call_result
from ocpp.v21.enums import Action

from simulators.chargers.link import Json
from simulators.chargers.messages import Visit
from simulators.chargers.profiles import Period, Purpose, Refused
from simulators.chargers.v201 import Link201

# For each operation mode that it supports: the fields that it must have, and those that it may.
_MODES: dict[str, tuple[set[str], set[str]]] = {
    "ChargingOnly": ({"limit"}, set()),
    "CentralSetpoint": ({"setpoint"}, {"limit", "discharge_limit", "setpoint_reactive"}),
    "Idle": (set(), set()),
}
_POWER_FIELDS = ("limit", "discharge_limit", "setpoint")


class Link21(Link201):
    actions = Action
    _call = call
    _call_result = call_result
    _ocpp_version = "2.1"

    def _needs(self, visit: Visit) -> Json:
        car, spec, needs = visit.car, self.charger.spec, super()._needs(visit)
        if not car.discharge_kw:
            return needs
        station, two_way = self.charger.station, "DC_BPT" if spec.dc else "AC_BPT"
        held_kwh = station.connectors[visit.connector].flow.stored_kwh(self.charger.now())
        most_kw = car.most_kw(spec.rating, spec.volts)
        return {
            "requested_energy_transfer": two_way,
            "available_energy_transfer": [two_way, needs["requested_energy_transfer"]],
            "control_mode": "DynamicControl",
            "departure_time": needs["departure_time"],
            # Spelled as on the wire, because the package's conversion garbles some of these.
            "v2xChargingParameters": {
                "maxChargePower": round(most_kw * 1000),
                "maxDischargePower": round(min(most_kw, car.discharge_kw) * 1000),
                "evTargetEnergyRequest": round(self._lacks_kwh(visit) * 1000),
                "evMaxEnergyRequest": round((car.target_kwh - held_kwh) * 1000),
                "evMinV2XEnergyRequest": round((car.floor_kwh - held_kwh) * 1000),
            },
        }

    def _read_period(self, period: Json, purpose: Purpose, unit: str) -> Period:
        mode = period.get("operation_mode", "ChargingOnly")
        if mode not in _MODES:
            raise Refused("UnsupportedParam", f"it has no operation mode {mode}")
        if purpose is Purpose.STATION_MAX and mode != "ChargingOnly":
            raise Refused("InvalidOperationMode", "the station maximum is ChargingOnly")
        needed, optional = _MODES[mode]
        given = {name for name in period if name.startswith(_POWER_FIELDS)}
        if needed - given:
            raise Refused("InvalidSchedule", f"{mode} needs {min(needed - given)}")
        if extra := given - needed - optional:
            raise Refused("InvalidSchedule", f"it takes no {min(extra)} under {mode}")
        if mode == "ChargingOnly":
            return super()._read_period(period, purpose, unit)

        setpoint, phases = float(period.get("setpoint", 0)), period.get("number_phases")
        if not period.get("discharge_limit", setpoint) <= setpoint <= period.get("limit", setpoint):
            raise Refused("InvalidSchedule", "the setpoint lies outside the limits")
        if unit == "A":  # Unlike a limit, a setpoint is the sum over the phases.
            setpoint /= max(1, phases or self.charger.spec.phases)
        return Period(period["start_period"], setpoint, phases)
