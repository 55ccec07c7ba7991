"""Current that flows outside the server's books, and room that they hold for nothing."""

import asyncio

import pytest

from tests.csms.control.test_discharge import BATTERY, PRICES
from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import (
    LINES,
    all_versions,
    amps,
    charging,
    described,
    draws,
    plug_in,
    send_samples,
    send_status,
)
from tests.csms.scripted import iso

HUNGRY = {"energy_kwh": 900, "stay": "2d"}


@pytest.mark.parametrize(
    "measured", [{"Current_Import": {"L1": 16}}, {"Power_Active_Import": 11_040}]
)
@fast
async def test_a_transaction_that_outlives_a_reboot_and_available_still_counts(park, measured):
    await park.open(site={"limit_amps": 16})
    first, second = await park.row(2)
    await first.start()
    await first.boot()
    await send_status(first, "Available")
    await park.settle(10)
    await first.meter(30, **measured)
    await second.start()
    await park.settle(70)
    assert amps([first, second]) == [8, 8]


async def shows_current(charger, kind, wh):
    current = {"value": "16", "measurand": "Current.Import", "phase": "L1"}
    if kind == "old id":
        await charger.meter(wh, Current_Import={"L1": 16})
    else:
        await send_samples(charger, current if kind == "no id" else {"value": str(wh)})


@both_versions
@pytest.mark.parametrize("kind", ["old id", "no id", "register alone"])
@pytest.mark.parametrize("ends", ["at 0 A", "in silence"])
@fast
async def test_current_after_a_stop_counts_until_it_ends(park, version, kind, ends):
    await park.open(site={"limit_amps": 16})
    first, second = await park.row(2, version)
    await first.start()
    await first.stop(0)
    for wh in (184, 368):
        await park.settle(60)
        await shows_current(first, kind, wh)
    await second.start()
    assert second.amps() == 0
    assert ("ignoring limits", "BAY-1") in await park.alerts()
    if ends == "at 0 A":
        await draws(first, 0)
    else:
        await park.settle(300)
    await park.settle(5)
    assert second.amps() == 16
    assert await park.alerts() == set()
    assert (await described(first))["form"]["purpose"] == "session"


@pytest.mark.parametrize(("few", "up_to"), [(LINES[:2], 6), (LINES[:1], 6), (LINES[:1], 10)])
@fast
async def test_a_raise_reserves_the_phases_that_a_car_may_add(park, few, up_to):
    listed = [{"id": "CAR", "wiring": list(LINES)}]
    listed += [{"id": line, "phases": 1, "wiring": [line]} for line in ("L1", "L3")]
    await park.open(site={"limit_amps": 2 * up_to}, drivers=HUNGRY, chargers=listed)
    car, on_l1, on_l3 = await plug_in([await park.charger(name) for name in ("CAR", "L1", "L3")])
    worst, force = [], park.server.context.controller.force
    force(("CAR", 1), up_to)
    force(("L1", 1), 6)
    force(("L3", 1), up_to)
    park.profile_applied = lambda: worst.append(on_l3.amps() + car.amps() * (car.amps() > up_to))
    await park.settle(70)
    await draws(car, up_to, few, readings=3)
    force(("L3", 1), None)
    await park.settle(65)
    force(("CAR", 1), None)
    assert amps([car, on_l3]) == [up_to, 2 * up_to]
    await on_l1.stop(0)
    for _ in range(5):
        await draws(car, car.amps(), LINES if car.amps() > up_to else few)
    assert max(worst) == 2 * up_to


@fast
async def test_a_one_phase_car_seen_at_a_low_current_still_gets_its_whole_phase(park):
    listed = [{"id": "CAR", "wiring": list(LINES)}]
    listed += [{"id": line, "phases": 1, "wiring": [line]} for line in ("L1", "L3")]
    await park.open(site={"limit_amps": 24}, drivers=HUNGRY, chargers=listed)
    car, on_l1, on_l3 = await plug_in([await park.charger(name) for name in ("CAR", "L1", "L3")])
    park.server.context.controller.force(("CAR", 1), 8)
    await park.settle(70)
    await draws(car, 8, ["L1"], readings=3)
    park.server.context.controller.force(("CAR", 1), None)
    await on_l1.stop(0)
    for _ in range(20):
        await draws(car, car.amps(), ["L1"])
    assert amps([car, on_l3]) == [24, 24]


async def lender(park, limit_amps):
    listed = [{"id": "BAY-1", "discharge": "negative-limit"}]
    site = {"mechanism": "v2g-policy", "limit_amps": limit_amps}
    await park.open(site=site, prices=PRICES, chargers=listed)
    charger, other = await plug_in(await park.row(2, "2.0.1"))
    await park.request(other, hours=1, energy_kwh=30)
    await charger.meter(0, SoC=66, Energy_Active_Export_Register=0)
    await park.request(charger, energy_kwh=0, battery=BATTERY)
    await park.settle(5)
    return charger, other


@fast
async def test_a_negative_limit_reserves_the_rating_until_export_is_measured(park):
    charger, other = await lender(park, 40)
    assert charger.amps() < 0
    assert other.amps() <= 8
    await park.settle(60)
    await charger.meter(0, SoC=66, Energy_Active_Export_Register=100, Power_Active_Export=6900)
    await park.settle(70)
    assert charger.amps() < 0
    assert other.amps() == 32


@fast
async def test_no_negative_limit_is_tried_where_the_rating_would_not_fit(park):
    charger, _ = await lender(park, 16)
    assert min(p.limit(park.clock()) for p in charger.profiles) == 0
    assert ("no discharge", "BAY-1") in await park.alerts()


@all_versions
@pytest.mark.parametrize("told_by", ["meter", "stop"])
@pytest.mark.parametrize(("kw", "alerts"), [(13.8, False), (22, True)])
@fast
async def test_a_register_reveals_what_flowed_while_the_server_was_away(
    park, version, told_by, kw, alerts
):
    charger = await charging(park, version, site={"limit_amps": 20})
    await park.settle(60)
    await charger.meter(230)
    await park.close()
    await park.settle(120)
    await park.open(**park.sections)
    await park.connect(charger)
    await getattr(charger, told_by)(230 + round(kw * 1000 / 30))
    assert (("limit was exceeded", "BAY-1") in await park.alerts()) == alerts
    if alerts and (version, told_by) == ("1.6", "stop"):
        await park.settle(86400 + 120)
        assert await park.alerts() == set()


@all_versions
@fast
async def test_a_session_that_a_reboot_has_lost_is_closed_and_the_form_kept(park, version):
    await park.open(site={"limit_amps": 16})
    first, second = await park.row(2, version)
    await first.start()
    form = (await described(first))["form"]
    first.end_transaction()
    first.accepts = lambda profile: profile.purpose != "TxProfile"
    await first.boot()
    await send_status(first, "Preparing" if version == "1.6" else "Occupied")
    await second.start()
    await park.settle(200)
    assert (await park.session(first))["state"] == "ended"
    assert amps([first, second]) == [0, 16]
    assert (await described(first))["form"] == form


@pytest.mark.parametrize("mechanism", ["equal-share", "fair"])
@fast
async def test_chargers_that_come_back_during_a_plan_are_not_paused_by_it(park, mechanism):
    await park.open(site={"limit_amps": 200, "mechanism": mechanism}, drivers=HUNGRY)
    chargers = await plug_in(await park.row(6))
    await park.settle(400)
    plan = park.planner.plan

    async def slow_plan(*arguments):
        await asyncio.sleep(1)
        return await plan(*arguments)

    park.planner.plan = slow_plan
    for charger in chargers:
        await charger.socket.close()
        charger.calls.clear()
    for charger in chargers:
        await park.connect(charger)
    await park.settle(70)
    sent = [p for charger in chargers for p in charger.profiles if p.purpose == "TxProfile"]
    assert {p.periods[0]["limit"] for p in sent} == {32}


@both_versions
@pytest.mark.parametrize("least", [8, 13])
@fast
async def test_a_car_that_takes_nothing_at_a_low_limit_is_offered_more(park, version, least):
    await park.open(site={"limit_amps": 16}, drivers=HUNGRY)
    car, other = await park.row(2, version)
    await park.request((await plug_in([other]))[0], energy_kwh=900)
    park.server.context.controller.force(("BAY-1", 1), 6)
    await car.start()
    await draws(car, 0, readings=7)
    park.server.context.controller.force(("BAY-1", 1), None)
    await other.stop(0)
    await park.settle(65)
    assert car.amps() >= least
    await draws(car, car.amps(), readings=2)
    await other.start(wh=1)
    offered = []
    for _ in range(120):
        await draws(car, car.amps() * (car.amps() >= least))
        offered.append(car.amps())
    assert 6 not in offered
    assert max(offered[60:]) >= least


@pytest.mark.parametrize(
    ("version", "stated"),
    [
        (
            "2.0.1",
            {
                "acChargingParameters": {
                    "energyAmount": 50_000,
                    "evMinCurrent": 10,
                    "evMaxCurrent": 32,
                    "evMaxVoltage": 400,
                }
            },
        ),
        (
            "2.1",
            {"v2xChargingParameters": {"evTargetEnergyRequest": 50_000, "minChargePower": 6900}},
        ),
    ],
)
@fast
async def test_a_car_is_offered_its_stated_minimum_or_nothing(park, version, stated):
    await park.open(site={"limit_amps": 16}, drivers=HUNGRY)
    car, _ = await plug_in(await park.row(2, version))
    needs = {
        "requestedEnergyTransfer": "AC_three_phase",
        "departureTime": iso(park.clock() + 86400),
    }
    await car.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs | stated})
    await park.settle(5)
    sent = len(car.profiles) - 1
    await park.settle(3600)
    limits = {period["limit"] for p in car.profiles[sent:] for period in p.periods} - {0}
    assert min(limits) >= 10


@fast
async def test_a_session_that_has_power_and_sends_no_readings_raises_an_alert(park):
    charger = await charging(park, drivers=HUNGRY)
    await park.settle(1900)
    assert await park.alerts() == {("silent session", "BAY-1/1")}
    await charger.meter(9000)
    assert await park.alerts() == set()
    await send_status(charger, "SuspendedEV")
    await park.settle(3600)
    assert await park.alerts() == set()
