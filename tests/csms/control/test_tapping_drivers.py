"""Drivers who only tap, and room that must not stand idle: over the wire, with the default."""

import random
from dataclasses import replace
from datetime import UTC, datetime, time

import pytest

from csms.config import DEFAULT_MECHANISM
from csms.demo.run import run_demo
from simulators.car import Car
from simulators.chargers.spec import ChargerSpec
from simulators.scenario import Rate, Scenario, Stay, Voice, rotated
from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import amps, plug_in, send_status
from tests.csms.web.test_driver_calls import CARD, Phone

DEFAULT = {"mechanism": DEFAULT_MECHANISM}
TWO_RATES = {"time_of_use": [{"from": "07:00", "price": 0.34}, {"from": "23:00", "price": 0.22}]}
PRICED = ["fair", "quote", "marginal-cost", "msp", "mva", "v2g-policy"]


async def says(charger, state, wh):
    if charger.version == "1.6":
        return await send_status(charger, state)
    info = {"transactionId": charger.transactions[1], "chargingState": state}
    await charger.event("Updated", 1, wh, transactionInfo=info)
    return await charger.park.settle()


@pytest.mark.parametrize("mechanism", PRICED)
@fast
async def test_a_margin_above_the_tariff_does_not_stop_a_car_on_an_empty_site(park, mechanism):
    own = mechanism in ("fair", "quote")
    await park.open(
        site={"mechanism": mechanism},
        prices={"flat": 0.15, "margin": 0 if own else 0.35},
        mechanism={"margin": 0.35} if own else {},
    )
    [charger] = await plug_in(await park.row(1))
    await park.settle(1800)
    assert charger.amps() >= 6
    await charger.stop(2000)
    assert (await park.session(charger))["payment"] == 1.00


@pytest.mark.parametrize("mechanism", PRICED)
@fast
async def test_neither_a_tap_nor_a_request_without_values_pays_for_scarcity(park, mechanism):
    await park.open(site={"mechanism": mechanism, "limit_amps": 16})
    *rivals, silent, asking = await plug_in(await park.row(8))
    for rival in rivals:
        await park.request(rival, hours=2, values=[{"kwh": 20, "price": 0.9}], delay_cost=5)
    await park.request(asking, hours=2, energy_kwh=10)
    await park.settle(3600)
    for charger in (silent, asking):
        await charger.stop(4000)
        assert (await park.session(charger))["payment"] == 1.00


@fast
async def test_prices_that_the_operator_sets_count_and_the_page_shows_the_highest(park):
    tags = [{"id": CARD, "values": [{"kwh": 10, "price": 0.8}]}]
    await park.open(site=DEFAULT, drivers={"prices": [0.6, 0.4]}, tags=tags)
    [charger] = await park.row(1)
    async with Phone(park) as phone:
        assert [(await phone.bay())[key] for key in ("price", "highest_price")] == [0.25, 0.6]
        await charger.start(tag=CARD)
        await phone.prove(CARD)
        assert (await phone.bay())["highest_price"] == 0.8
    assert (await park.session(charger))["promise"]["kwh"] == 10


@fast
async def test_sixteen_cards_within_three_minutes_all_share(park):
    await park.open(site=DEFAULT)
    chargers = await park.row(16)
    for charger in chargers:
        await charger.start()
        await park.settle(11)
    got_kwh = [0.0] * 16
    for _ in range(120):
        await park.settle(60)
        got_kwh = [kwh + a * 0.69 / 60 for kwh, a in zip(got_kwh, amps(chargers), strict=True)]
    assert sum(got_kwh) > 0.9 * 2 * 27.6
    assert min(got_kwh) > 0.6 * sum(got_kwh) / 16
    assert "done" not in {bay["state"] for bay in (await park.get("site"))["bays"]}


@pytest.mark.parametrize("by", ["status", "readings"])
@both_versions
@fast
async def test_the_room_of_a_booked_car_that_is_full_goes_to_the_next(park, version, by):
    await park.open(site=DEFAULT | {"limit_amps": 16})
    first, second = await park.row(2, version)
    await first.start()
    await park.request(first, hours=3, values=[{"kwh": 30, "price": 0.9}])
    await says(first, "Charging", 0)
    await second.start()
    await park.request(second, hours=6, values=[{"kwh": 20, "price": 0.9}])
    await park.settle(600)
    await first.meter(1500, Power_Active_Import=first.amps() * 690)
    if by == "status":
        await says(first, "SuspendedEV", 1500)
    for _ in range(2 if by == "status" else 4):
        await park.settle(60)
        if by == "readings":
            await first.meter(1500, Power_Active_Import=0)
    assert amps([first, second]) == [0, 16]


@both_versions
@fast
async def test_a_car_that_pauses_for_a_moment_or_starts_again_keeps_its_share(park, version):
    await park.open(site=DEFAULT | {"limit_amps": 16})
    first, _ = await plug_in(await park.row(2, version))
    for state, seconds, expected in [
        ("SuspendedEV", 120, 8),
        ("Charging", 600, 8),
        ("SuspendedEV", 30, 8),
        ("Charging", 600, 8),
        ("SuspendedEV", 120, 0),
    ]:
        await says(first, state, 0)
        await park.settle(seconds)
        assert first.amps() == expected, state
    await says(first, "SuspendedEVSE", 0)
    await park.settle(910)
    assert first.amps() >= 6


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_a_full_car_keeps_its_minimum_while_nobody_needs_it(park, mechanism):
    await park.open(site={"mechanism": mechanism, "limit_amps": 20})
    full, other = await park.row(2)
    await full.start()
    for wh, soc in ((0, 99), (600, 100)):
        await full.meter(wh, SoC=soc)
        await park.settle(600)
    assert full.amps() == 6
    await other.start()
    await park.settle(60)
    assert amps([full, other]) == [0, 20]
    await full.meter(600, SoC=95)
    await park.settle(2)
    assert full.amps() >= 6


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@fast
async def test_a_long_stay_with_no_promise_pays_the_posted_price_of_each_hour(park, mechanism):
    await park.open(site={"mechanism": mechanism}, prices=TWO_RATES)
    [charger] = await plug_in(await park.row(1))
    for hour in range(1, 53):
        await park.settle(3599.8)
        await charger.meter(1000 * hour)
    await charger.stop(52_000)
    session = await park.session(charger)
    assert session["payment"] == round(session["cost"], 2) == round(36 * 0.34 + 16 * 0.22, 2)


def three_nights():
    """Twenty bays behind 35 A. Thirteen residents come home each evening, and only tap."""
    rng, monday = random.Random(0), datetime(2026, 3, 2, tzinfo=UTC).timestamp()
    chargers = tuple(
        ChargerSpec(
            id=f"BAY-{n + 1}", version=("1.6", "2.0.1")[n % 2], wiring=rotated(n, 3), max_amps=16
        )
        for n in range(20)
    )
    stays = []
    for night in range(3):
        for n in rng.sample(range(20), 13):
            leaves = monday + (24 * night + rng.uniform(30.5, 32.5)) * 3600
            stays.append(
                Stay(
                    charger=chargers[n].id,
                    tag=f"FLAT-{n}",
                    car=Car(capacity_kwh=60, arrival_kwh=45 - rng.uniform(6, 28), target_kwh=45),
                    arrival=monday + (24 * night + rng.uniform(16.5, 21)) * 3600,
                    departure=leaves,
                    leaves=leaves,
                    voice=Voice.SILENT,
                )
            )
    return Scenario(
        name="Three nights",
        timezone="UTC",
        limit_amps=35,
        tariff=(Rate(time(0), 0.22), Rate(time(7), 0.34), Rate(time(23), 0.22)),
        chargers=chargers,
        stays=tuple(sorted(stays, key=lambda stay: stay.arrival)),
    )


@pytest.mark.parametrize("voice", [Voice.SILENT, Voice.APP])
def test_ordinary_nights_leave_nobody_short_at_the_posted_price_and_raise_no_alert(voice, capfd):
    nights = three_nights()
    nights = replace(nights, stays=tuple(replace(stay, voice=voice) for stay in nights.stays))
    run = run_demo(nights, DEFAULT_MECHANISM)
    assert (run.stayed, run.stayed_and_charged, run.overloads) == (39, 39, 0)
    assert run.payments == pytest.approx(run.cost, rel=0.002)
    assert "alert" not in capfd.readouterr().err


@fast
async def test_the_meter_outranks_a_status_that_is_out_of_date(park):
    await park.open(site=DEFAULT | {"limit_amps": 16})
    first, _ = await plug_in(await park.row(2))
    await says(first, "SuspendedEV", 0)
    for minute in range(1, 11):
        await park.settle(60)
        await first.meter(92 * minute, Power_Active_Import=first.amps() * 690)
    assert first.amps() == 8


@fast
async def test_a_car_with_a_guarantee_that_has_paused_is_soon_offered_power_again(park):
    await park.open(site=DEFAULT | {"limit_amps": 16})
    booked, _ = await plug_in(await park.row(2))
    await park.request(booked, hours=2, values=[{"kwh": 12, "price": 0.9}])
    for state, seconds in (("Charging", 300), ("SuspendedEV", 120)):
        await says(booked, state, 0)
        await park.settle(seconds)
    assert booked.amps() == 0
    await park.settle(260)
    assert booked.amps() >= 6


@fast
async def test_a_newcomer_shares_with_cars_that_still_run_under_the_earlier_default(park):
    await park.open(site={"mechanism": "quote", "limit_amps": 16})
    *old, new = await park.row(3)
    await plug_in(old)
    await park.http.put("/api/v1/site/mechanism", json={"name": DEFAULT_MECHANISM})
    await new.start()
    kwh = 0.0
    for _ in range(120):
        await park.settle(60)
        kwh += new.amps() * 0.69 / 60
    assert kwh > 3
