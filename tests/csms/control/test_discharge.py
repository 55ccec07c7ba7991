"""Discharge, from the driver's request to the ledger: simulated hardware, and scripted frames."""

import asyncio
from dataclasses import replace

import pytest

from csms.ocpp.versions.v21 import read_needs
from simulators.car import Car
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import fast
from tests.csms.scripted import iso

VAN = Car(capacity_kwh=60, arrival_kwh=40, target_kwh=60, discharge_kw=11, tells_soc=True)
BATTERY = {"kwh": 40, "min_kwh": 20, "max_kwh": 60, "discharge_kw": 6.9, "wear_cost": 0.05}
# The tests begin at 09:00, in the dear hour.
PRICES = {
    "time_of_use": [{"from": "09:00", "price": 0.5, "sell": 0.4}, {"from": "10:00", "price": 0.1}]
}
every_version = pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])


async def open_site(park, opted_in=("BAY-1", "BAY-2"), payments="shared", **site):
    chargers = [{"id": name, "discharge": "negative-limit"} for name in opted_in]
    await park.open(
        site={"mechanism": "v2g-policy", **site},
        mechanism={"payments": payments},
        prices=PRICES,
        chargers=chargers,
    )
    park.meter = SiteMeter(
        limit_amps=park.config.site.limit_amps, export_limit_kw=site.get("export_limit_kw", 1e6)
    )


async def parked(park, version="2.1", name="BAY-1", car=VAN, announces=False, **spec):
    """A simulated charger with a car."""
    spec = {"negative_limits": version != "2.1", "export_register_wh": 7000} | spec
    charger = Charger(
        ChargerSpec(id=name, version=version, **spec), clock=park.clock, meter=park.meter
    )
    charger.name = name
    park.tasks.append(asyncio.create_task(charger.run(f"ws://127.0.0.1:{park.server.ocpp_port}/o")))
    await park.settle(2)
    charger.plug(1, car, f"TAG-{name}", park.clock() + 4 * 3600 if announces else None)
    await park.settle(1)
    return charger


async def lend(park, charger, energy_kwh=0, **battery):
    await park.request(charger, energy_kwh=energy_kwh, battery=BATTERY | battery)
    await park.settle(125)


async def scripted_lender(park, version):
    charger = await park.charger(version=version)
    await charger.start()
    await charger.meter(0, SoC=66, Energy_Active_Export_Register=0)
    await park.request(charger, energy_kwh=0, battery=BATTERY)
    await park.settle(1)
    return charger


def kw(charger):
    return charger.station.connectors[1].flow.kw(charger.now())


def held_kwh(charger):
    return charger.station.connectors[1].flow.stored_kwh(charger.now())


def asked_to_discharge(charger):
    first = charger.profiles[-1].periods[0]
    return first.get("setpoint", first["limit"]) < 0


@every_version
@fast
async def test_a_car_is_discharged_only_while_its_driver_consents(park, version):
    await open_site(park)
    charger = await parked(park, version, announces=True)
    await park.request(charger, energy_kwh=0)
    await park.settle(200)
    assert park.meter.exported_kwh(park.clock()) == 0
    await lend(park, charger)
    assert kw(charger) == pytest.approx(-6.9)
    await park.request(charger, energy_kwh=0)
    await park.settle(1)
    assert kw(charger) >= 0


@every_version
@fast
async def test_a_car_that_tells_no_state_of_charge_is_not_discharged(park, version):
    await open_site(park)
    charger = await parked(park, version, car=replace(VAN, tells_soc=False))
    await lend(park, charger)
    await park.settle(1800)
    assert park.meter.exported_kwh(park.clock()) == 0


@fast
async def test_discharge_stops_once_the_state_of_charge_is_stale_and_resumes_when_fresh(park):
    await open_site(park)
    charger = await parked(park)
    await lend(park, charger)
    assert kw(charger) < 0
    connector = charger.station.connectors[1]
    connector.car = replace(VAN, tells_soc=False)
    await park.settle(181)
    assert kw(charger) >= 0
    connector.car = VAN
    await park.settle(900)
    assert kw(charger) < 0


@pytest.mark.parametrize(
    ("car", "battery"),
    [
        (VAN, {"min_kwh": 38}),
        (replace(VAN, arrival_kwh=39), {"kwh": 55, "min_kwh": 38}),  # The driver is wrong.
        (replace(VAN, floor_kwh=38), {}),  # The car's own needs say more than the driver.
    ],
)
@fast
async def test_discharge_stops_just_above_the_floor(park, car, battery):
    await open_site(park)
    charger = await parked(park, car=car, announces=True)
    charger.station.connectors[1].car = replace(car, floor_kwh=0)  # Only the server can stop it.
    await lend(park, charger, **battery)
    await park.settle(3600)
    assert 38 <= charger.station.connectors[1].lowest_kwh < 38.3


@fast
async def test_the_floor_holds_when_readings_go_on_without_a_state_of_charge(park):
    await open_site(park)
    charger = await parked(park)
    await lend(park, charger, kwh=55, min_kwh=39.5)
    charger.station.connectors[1].car = replace(VAN, tells_soc=False)
    await park.settle(60)
    await lend(park, charger, kwh=55, min_kwh=39.5, discharge_kw=11)
    await park.settle(600)
    assert 39.5 <= charger.station.connectors[1].lowest_kwh < 40


@pytest.mark.parametrize(
    ("site", "most_kw"), [({"export_limit_kw": 10}, 10), ({"limit_amps": 16}, 11.04)]
)
@fast
async def test_all_discharge_together_fits_the_export_limit_and_the_fuse(park, site, most_kw):
    await open_site(park, **site)
    chargers = [await parked(park, "2.1"), await parked(park, "1.6", "BAY-2")]
    for charger in chargers:
        await lend(park, charger)
    await park.settle(3600)
    assert 6.9 <= park.meter.peak_export_kw + 1e-9 <= most_kw + 1e-6
    assert park.meter.overloads == []


@every_version
@fast
async def test_discharge_ends_by_itself_when_the_server_is_gone(park, version):
    await open_site(park)
    charger = await parked(park, version)
    await lend(park, charger)
    charger.go_offline(86400)
    await park.settle(60)
    assert kw(charger) < 0
    await park.settle(750)
    assert kw(charger) == pytest.approx(4.14)


@fast
async def test_a_charger_that_cannot_time_the_end_is_not_discharged(park):
    await open_site(park)
    charger = await parked(park, max_periods=1)
    await lend(park, charger, energy_kwh=5)
    await park.settle(4 * 3600 - 200)
    assert park.meter.exported_kwh(park.clock()) == 0
    assert held_kwh(charger) >= 44.99


@fast
async def test_discharge_never_makes_room_for_another_car(park):
    await open_site(park, limit_amps=20)
    giver = await parked(park)
    taker = await parked(park, "1.6", "BAY-2", car=replace(VAN, max_amps=32, arrival_kwh=0))
    await lend(park, giver)
    await park.request(taker, hours=1, energy_kwh=4)
    await park.settle(400)
    assert kw(giver) < 0 < kw(taker)
    await park.request(taker, hours=1, energy_kwh=40)
    await park.settle(1800)
    assert park.meter.peak_amps == pytest.approx(20)
    assert park.meter.overloads == []


@every_version
@fast
async def test_export_is_metered_and_paid_apart_and_the_car_is_made_whole(park, version):
    await open_site(park, payments="paper")
    charger = await parked(park, version)
    await lend(park, charger, energy_kwh=5)
    await park.settle(4 * 3600 - 125)
    assert charger.unplug(1) >= 4.99
    await park.settle(1)
    session, now = await park.session(charger), park.clock()
    assert session["exported_wh"] > 6000
    assert session["exported_wh"] == pytest.approx(park.meter.exported_kwh(now) * 1000, abs=1)
    assert session["energy_wh"] == pytest.approx(park.meter.energy_kwh(now) * 1000, abs=1)
    amounts = {entry["kind"]: entry["amount"] for entry in await park.items("ledger")}
    assert set(amounts) == {"settlement", "export"}
    # The 90% of the hour's export that is counted on earns 0.40 less 0.10, and the rest its wear.
    reward = 0.3 * 6.21 + 0.05 * (session["exported_wh"] / 1000 - 6.21)
    assert amounts["export"] == pytest.approx(-reward, abs=0.01)
    assert sum(amounts.values()) == pytest.approx(session["payment"])
    assert await park.alerts() == set()


@pytest.mark.parametrize("minutes", [32, 44, 61, 66, 74])
@fast
async def test_a_lender_who_leaves_within_a_slot_is_paid_what_the_site_earned(park, minutes):
    await open_site(park, payments="paper")
    charger = await parked(park)
    await lend(park, charger, energy_kwh=5)
    await park.settle(minutes * 60 - 125)
    charger.unplug(1)
    await park.settle(1)
    session = await park.session(charger)
    # Never more, but for the first minute's charge. Less, as a tenth of the power is not counted on.
    assert session["cost"] - 0.05 <= session["payment"] <= session["cost"] * 0.8 < 0


@pytest.mark.parametrize("minutes", [32, 61, 74, 239])
@fast
async def test_whenever_a_lender_leaves_the_site_has_its_share_of_each_kwh_sold(park, minutes):
    await open_site(park)
    charger = await parked(park)
    await lend(park, charger, energy_kwh=5)
    await park.settle(minutes * 60 - 125)
    charger.unplug(1)
    await park.settle(1)
    session = await park.session(charger)
    share = 0.25 * (0.4 - 0.1) * session["exported_wh"] / 1000
    assert share > 0.2
    assert session["payment"] - session["cost"] == pytest.approx(share, abs=0.05)


@fast
async def test_a_lender_is_not_charged_past_its_need_only_to_sell_the_rest(park):
    await open_site(park)
    charger = await parked(park)
    await lend(park, charger, energy_kwh=5)
    await park.settle(3600)
    at_peak_kwh = park.meter.exported_kwh(park.clock())
    await park.settle(3 * 3600 - 200)
    assert park.meter.exported_kwh(park.clock()) == at_peak_kwh
    assert held_kwh(charger) == pytest.approx(45, abs=0.02)


@fast
async def test_a_driver_who_repeats_a_wish_is_not_taken_for_a_stream_of_newcomers(park):
    await open_site(park, limit_amps=32)
    first = await parked(park)
    await park.request(first, energy_kwh=10)
    second = await parked(park, "1.6", "BAY-2")
    for tenths in range(12):
        await park.request(second, energy_kwh=10 + tenths / 10)
    await park.settle(3000)
    assert park.meter.energy_kwh(park.clock()) < 1  # Both wait for the cheap hours.


@fast
async def test_stated_losses_are_made_good_and_kept_off_the_floor(park):
    await open_site(park)
    charger = await parked(park)
    await lend(park, charger, min_kwh=35, efficiency=0.8)
    await park.settle(4 * 3600 - 200)
    assert park.meter.exported_kwh(park.clock()) == pytest.approx(4, abs=0.1)
    assert park.meter.energy_kwh(park.clock()) == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize(
    "fault", [{"negative_limits": False}, {"car": replace(VAN, discharge_kw=0)}]
)
@fast
async def test_a_charger_or_car_that_will_not_discharge_still_gets_its_charge(park, fault):
    await open_site(park)
    charger = await parked(park, "1.6", **fault)
    await lend(park, charger, energy_kwh=5)
    await park.settle(600)
    assert await park.alerts() == {("no discharge", "BAY-1")}
    await park.settle(4 * 3600 - 725)
    assert charger.unplug(1) == pytest.approx(5, abs=0.1)
    assert charger.tally.profiles_rejected <= 1


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("opted_in", [(), ("BAY-1",)])
@fast
async def test_79_a_negative_limit_is_sent_only_to_a_charger_that_is_opted_in(
    park, version, opted_in
):
    await open_site(park, opted_in)
    charger = await parked(park, version)
    await lend(park, charger)
    assert park.meter.peak_export_kw == pytest.approx(6.9 if opted_in else 0)


@pytest.mark.parametrize("discharge_w", [7000, -7000])
def test_80_discharge_power_is_a_magnitude_and_the_target_keeps_its_sign(discharge_w):
    v2x = {
        "maxChargePower": 11000,
        "maxDischargePower": discharge_w,
        "evTargetEnergyRequest": -2000,
    }
    needs = read_needs({"requestedEnergyTransfer": "DC_BPT", "v2xChargingParameters": v2x})
    assert (needs.discharge_w, needs.max_w, needs.energy_wh) == (7000, 11000, -2000)


@fast
async def test_81_discharge_on_2_1_is_a_central_setpoint_in_watts(park):
    await open_site(park, opted_in=())
    charger = await scripted_lender(park, "2.1")
    giving, after = charger.profiles[-1].periods
    assert charger.profiles[-1].unit == "W"
    assert giving == {
        "startPeriod": 0,
        "operationMode": "CentralSetpoint",
        "setpoint": -6900,
        "dischargeLimit": -6900,
        "limit": 0,
    }
    assert set(after) == {"startPeriod", "limit"}


@fast
async def test_82_v2x_needs_are_never_rejected_and_a_profile_follows_them(park):
    await open_site(park)
    charger = await park.charger(version="2.1")
    needs = {
        "requestedEnergyTransfer": "AC_BPT",
        "departureTime": iso(park.clock() + 3600),
        "v2xChargingParameters": {"maxDischargePower": 7000, "evTargetEnergyRequest": 9000},
    }
    request = {"evseId": 1, "chargingNeeds": needs}
    assert await charger.call("NotifyEVChargingNeeds", request) == {"status": "Processing"}
    await charger.start()
    for _ in range(2):
        before = len(charger.profiles)
        assert await charger.call("NotifyEVChargingNeeds", request) == {"status": "Accepted"}
        await park.settle(1)
        assert [p.purpose for p in charger.profiles[before:]][:1] == ["TxProfile"]


@every_version
@pytest.mark.parametrize(
    "measured", [{"Power_Active_Import": 11000}, {"Power_Active_Export": 11000}]
)
@fast
async def test_83_a_flow_of_the_wrong_direction_or_size_ends_discharge(park, version, measured):
    await open_site(park)
    charger = await scripted_lender(park, version)
    assert asked_to_discharge(charger)
    await park.settle(30)
    await charger.meter(0, SoC=66, **measured)
    await park.settle(2)
    assert ("no discharge", "BAY-1") in await park.alerts()
    assert not asked_to_discharge(charger)


@pytest.mark.parametrize(
    ("offered", "phases"),
    [(["AC_single_phase"], 1), (["AC_single_phase", "AC_three_phase"], 3), ([], None)],
)
def test_a_two_way_cars_phases_come_from_the_other_transfers_that_it_offers(offered, phases):
    body = {"requestedEnergyTransfer": "AC_BPT", "availableEnergyTransfer": ["AC_BPT", *offered]}
    assert read_needs(body).phases == phases
