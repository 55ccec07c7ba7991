"""Discharge, OCPP 2.1, DC, wiring, and what can be made to go wrong with a charger."""

import asyncio
from dataclasses import replace
from datetime import datetime

import pytest

from simulators.car import Car, Flow, PilotSignal
from simulators.chargers.profiles import Rules
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.station import Station
from simulators.meter import Circuit, SiteMeter
from tests.simulators.central import START, profile, with_charger

VAN = Car(
    capacity_kwh=60, arrival_kwh=30, target_kwh=48, discharge_kw=7, floor_kwh=20, tells_soc=True
)
VERSIONS = ["1.6", "2.0.1", "2.1"]


async def plugged(charger, departure=None):
    charger.plug(1, VAN, "TAG", departure)
    await asyncio.sleep(1)


async def set_period(central, charger, period, unit="W", purpose="TxDefaultProfile"):
    version, connector = charger.spec.version, int(purpose == "TxDefaultProfile")
    periods = [{"startPeriod": 0, **period}]
    request = profile(
        version,
        0,
        purpose=purpose,
        connector=connector,
        chargingRateUnit=unit,
        chargingSchedulePeriod=periods,
    )
    return (await central.call("SetChargingProfile", request))["status"]


def kw(charger):
    return charger.station.connectors[1].flow.kw(charger.now())


def flow(amps, phases=1, volts=230):
    return Flow(start=0, start_kwh=30, start_kw=amps * phases * volts / 1000, phases=phases)


def test_a_car_discharges_up_to_its_own_power_and_down_to_its_own_floor():
    giving = VAN.flow(0, 30, PilotSignal(-32, 3), 230)
    assert (giving.start_kw, giving.end_kwh) == (-7, 20)
    assert giving.end == pytest.approx(10 / 7 * 3600)
    assert VAN.flow(0, 20, PilotSignal(-32, 3), 230).start_kw == 0
    assert replace(VAN, discharge_kw=0).flow(0, 30, PilotSignal(-32, 3), 230).start_kw == 0


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(("opted_in", "status"), [(True, "Accepted"), (False, "Rejected")])
def test_a_negative_limit_is_rejected_unless_the_charger_has_that_option(version, opted_in, status):
    async def script(central, charger):
        await plugged(charger)
        assert await set_period(central, charger, {"limit": -6900}) == status
        assert kw(charger) == pytest.approx(-6.9 if opted_in else 11.04)

    with_charger(version, script, negative_limits=opted_in)


@pytest.mark.parametrize("version", VERSIONS)
def test_export_has_its_own_register_and_the_stop_reports_it(version):
    async def script(central, charger):
        await set_period(central, charger, {"limit": -6000})
        await plugged(charger)
        await asyncio.sleep(3599)
        reading = charger.station.read(1, charger.now())
        assert (reading.register_wh, reading.export_register_wh) == (500, 6070)
        assert charger.unplug(1) == pytest.approx(-6)
        await asyncio.sleep(1)
        stop = central.payloads("StopTransaction" if version == "1.6" else "TransactionEvent")[-1]
        samples = (stop.get("transactionData") or stop["meterValue"])[0]["sampledValue"]
        values = {sample["measurand"]: float(sample["value"]) for sample in samples}
        assert values["Energy.Active.Export.Register"] == 6070

    with_charger(version, script, negative_limits=True, register_wh=500, export_register_wh=70)


CENTRAL = {"operationMode": "CentralSetpoint"}


@pytest.mark.parametrize(
    ("period", "unit", "expected_kw"),
    [
        ({**CENTRAL, "setpoint": -5000, "dischargeLimit": -7000, "limit": 11000}, "W", -5),
        ({**CENTRAL, "setpoint": 5000}, "W", 5),
        ({**CENTRAL, "setpoint": -30}, "A", -6.9),
        ({"operationMode": "Idle"}, "W", 0),
        ({"limit": 5000, "setpoint": -5000}, "W", None),
        ({"limit": 5000, "dischargeLimit": -5000}, "W", None),
        ({"operationMode": "ChargingOnly"}, "W", None),
        ({"operationMode": "Idle", "limit": 0}, "W", None),
        ({"operationMode": "LocalLoadBalancing"}, "W", None),
        ({**CENTRAL, "dischargeLimit": -5000}, "W", None),
        ({**CENTRAL, "setpoint": -5000, "dischargeLimit": -4000}, "W", None),
        ({**CENTRAL, "setpoint": -2000, "setpoint_L2": -2000, "setpoint_L3": 2000}, "W", None),
    ],
)
def test_a_2_1_period_is_followed_only_with_the_fields_of_its_mode(period, unit, expected_kw):
    async def script(central, charger):
        await plugged(charger)
        status = await set_period(central, charger, period, unit)
        assert status == ("Rejected" if expected_kw is None else "Accepted")
        assert kw(charger) == pytest.approx(11.04 if expected_kw is None else expected_kw)

    with_charger("2.1", script)


@pytest.mark.parametrize("purpose", ["ChargingStationMaxProfile", "PriorityCharging"])
def test_only_transaction_profiles_take_a_setpoint(purpose):
    async def script(central, charger):
        period = {**CENTRAL, "setpoint": -5000}
        assert await set_period(central, charger, period, purpose=purpose) == "Rejected"

    with_charger("2.1", script)


def test_a_two_way_car_states_its_v2x_needs_under_the_right_keys():
    async def script(central, charger):
        await set_period(central, charger, {"limit": 0})
        await plugged(charger, START + 7200)
        needs = central.payloads("NotifyEVChargingNeeds")[0]["chargingNeeds"]
        assert needs["requestedEnergyTransfer"] == "AC_BPT"
        assert needs["v2xChargingParameters"] == {
            "maxChargePower": 11040,
            "maxDischargePower": 7000,
            "evTargetEnergyRequest": 18000,
            "evMaxEnergyRequest": 18000,
            "evMinV2XEnergyRequest": -10000,
        }

    with_charger("2.1", script)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_dc_charger_takes_watts_and_loses_8_percent_each_way(version):
    async def script(central, charger):
        await plugged(charger, START + 7200)
        site_kw = lambda: charger.station.meter.load(charger.now()).kw  # noqa: E731
        assert (kw(charger), site_kw()) == pytest.approx((23, 25))
        assert await set_period(central, charger, {"limit": 10}, "A") == "Rejected"
        await set_period(central, charger, {"limit": 920})
        assert (kw(charger), site_kw()) == pytest.approx((0.92, 1))
        await set_period(central, charger, {"limit": -5000})
        assert (kw(charger), site_kw()) == pytest.approx((-5, -4.6))

    with_charger(version, script, dc_kw=23, negative_limits=True)


def test_a_load_between_two_lines_counts_in_full_on_both():
    meter = SiteMeter(120)
    meter.record("a", flow(30, volts=208), (2, 0), volts=208)
    assert meter.load(0).amps == pytest.approx((30, 0, 30))
    assert meter.load(0).kw == pytest.approx(6.24)


def test_a_load_counts_on_its_circuit_and_every_one_above_it():
    meter = SiteMeter(circuits=[Circuit("deck", limit_amps=30), Circuit("row", "deck", 20)])
    meter.record("a", flow(16), (0,), "row")
    meter.record("b", flow(16), (1,), "row")
    meter.record("c", flow(16), (0,))
    assert meter.overloads == []
    meter.record("d", flow(16), (0,), "deck")
    assert [load.circuit for load in meter.overloads] == ["deck"]


def test_connectors_that_share_a_fuse_can_overload_it():
    meter = SiteMeter()
    station = Station(ChargerSpec(id="A", connectors=2, station_amps=20), Rules.OCPP_1, meter)
    for number, overloaded in ((1, []), (2, ["station A"])):
        station.plug(number, VAN, 0)
        station.switch_on(number, 0)
        station.settle(0)
        assert [load.circuit for load in meter.overloads] == overloaded


def test_discharge_hides_no_overload_and_has_its_own_limit():
    meter = SiteMeter(limit_amps=20, export_limit_kw=4)
    meter.record("a", flow(-16), (0,))
    meter.record("b", flow(25), (0,))
    meter.record("c", flow(-6), (1,))
    assert [load.kw for load in meter.overloads] == pytest.approx([5.75, -5.06])
    assert (meter.energy_kwh(3600), meter.exported_kwh(3600)) == pytest.approx((5.75, 5.06))


@pytest.mark.parametrize(("keep", "after_kw"), [(True, 6.9), (False, 11.04)])
def test_after_a_power_cut_nothing_flows_until_the_boot_is_accepted(keep, after_kw):
    async def script(central, charger):
        await set_period(central, charger, {"limit": 6900})
        await plugged(charger)
        charger.reboot(keep)
        charger.go_offline(600)
        await asyncio.sleep(599)
        assert (kw(charger), charger.online, charger.backlog) == (0, False, 1)
        await asyncio.sleep(5)
        assert [stop["reason"] for stop in central.payloads("StopTransaction")] == ["PowerLoss"]
        assert len(central.payloads("StartTransaction")) == 2
        assert kw(charger) == pytest.approx(after_kw)

    with_charger("1.6", script)


def test_a_fast_clock_shows_in_timestamps_and_brings_a_step_forward():
    async def script(central, charger):
        charger.set_clock(500)
        await plugged(charger)
        stamp = central.payloads("StartTransaction")[0]["timestamp"]
        assert datetime.fromisoformat(stamp).timestamp() == pytest.approx(START + 501, abs=0.1)
        await central.call("SetChargingProfile", profile("1.6", {0: 10, 600: 0}))
        await asyncio.sleep(97)
        assert kw(charger) == pytest.approx(6.9)
        await asyncio.sleep(2)
        assert kw(charger) == 0

    with_charger("1.6", script)


def test_a_charger_can_accept_a_profile_and_ignore_it():
    async def script(central, charger):
        charger.ignore_profiles()
        await plugged(charger)
        assert await set_period(central, charger, {"limit": 0}) == "Accepted"
        assert kw(charger) == pytest.approx(11.04)
        charger.ignore_profiles(False)
        assert kw(charger) == 0

    with_charger("2.0.1", script)
