"""What the page says will happen if a driver does nothing, against what simulated cars then get."""

from contextlib import asynccontextmanager

import pytest

from csms.people.habits import EndedStay
from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import fast
from tests.csms.web.test_driver_calls import CARD, Phone

RATES = {"time_of_use": [{"from": "00:00", "price": 0.40}, {"from": "10:00", "price": 0.15}]}
STEP_SECONDS = 300


def needing(kwh, **traits):
    return Car(capacity_kwh=60, arrival_kwh=10, target_kwh=10 + kwh, **traits)


@asynccontextmanager
async def arriving(park, car, others=(), **sections):
    """The car comes last, and its driver looks once its meter has been read."""
    await park.open(server={"meter_interval": "2m"}, **sections)
    meter = SiteMeter()
    specs = [ChargerSpec(id=f"BAY-{n}") for n in range(1, len(others) + 2)]
    own, *rest = chargers = [Charger(spec, clock=park.clock, meter=meter) for spec in specs]
    url = f"ws://127.0.0.1:{park.server.ocpp_port}"
    async with connected(chargers, url, patience_s=1), Phone(park) as phone:
        await park.settle(30)
        for n, (charger, other) in enumerate(zip(rest, others, strict=True)):
            charger.plug(1, other, f"OTHER-{n}")
        await park.settle(30)
        own.plug(1, car, CARD)
        await park.settle(270)
        await phone.prove(CARD)
        yield own, phone


async def comes_true(park, charger, kwh):
    """When the car had all but a trickle of so much, and what it was billed on leaving then."""
    bay = charger.station.connectors[1]
    for _ in range(86400 // STEP_SECONDS):
        if bay.taken_kwh(park.clock()) >= kwh - 0.15:
            break
        await park.settle(STEP_SECONDS)
    else:
        pytest.fail("the car was never full")
    at = park.clock()
    charger.unplug(1)
    await park.settle(60)
    return at, (await park.items("sessions", charger="BAY-1"))[0]["payment"]


def check(forecast, looked_at, at, payment, close=True):
    """In time, but for the step of looking. Within a tenth in price, and, if it is `close`,
    not half as long again. A car that is taken to be served last may be done much sooner."""
    assert at <= forecast["at"] + STEP_SECONDS
    assert not close or forecast["at"] - looked_at <= 1.5 * (at - looked_at) + 900
    assert forecast["price"] == pytest.approx(payment, rel=0.1)


@pytest.mark.parametrize(
    ("mechanism", "others", "prices"),
    [
        ("fair", 0, RATES),
        ("fair", 3, RATES),
        ("fair", 2, {"flat": 0.25}),
        ("equal-share", 3, RATES),
        ("quote", 0, RATES),
        ("quote", 2, {"flat": 0.25}),
        ("fcfs", 2, RATES),
        ("marginal-cost", 1, RATES),
    ],
)
@fast
async def test_a_car_that_needs_the_guessed_amount_is_full_by_the_time_and_at_the_price(
    park, mechanism, others, prices
):
    site = {"mechanism": mechanism, "limit_amps": 20}
    sections = {"site": site, "prices": prices, "drivers": {"energy_kwh": 12}}
    async with arriving(park, needing(12), [needing(12)] * others, **sections) as (own, phone):
        forecast, now = (await phone.bay())["forecast"], park.clock()
        assert forecast["headline"].startswith("If it needs 12 kWh: probably full by")
        assert "We cannot tell how much your car needs" in forecast["note"]
        last = others and mechanism not in ("fair", "equal-share")
        check(forecast, now, *await comes_true(park, own, 12), close=not last)


@pytest.mark.parametrize("traits", [{"phases": 1}, {"max_amps": 10}, {"max_amps": 32}])
@fast
async def test_a_slow_or_fast_car_is_forecast_at_its_measured_speed(park, traits):
    sections = {"site": {"mechanism": "fair"}, "prices": RATES, "drivers": {"energy_kwh": 12}}
    async with arriving(park, needing(12, **traits), **sections) as (own, phone):
        forecast, now = (await phone.bay())["forecast"], park.clock()
        check(forecast, now, *await comes_true(park, own, 12))


@fast
async def test_a_car_that_tells_its_state_of_charge_is_given_time_to_taper(park):
    car = Car(capacity_kwh=60, arrival_kwh=36, target_kwh=60, tells_soc=True)
    async with arriving(park, car, site={"mechanism": "fair"}, prices=RATES) as (own, phone):
        forecast, now = (await phone.bay())["forecast"], park.clock()
        assert forecast["headline"].startswith("Probably full by")
        assert "takes your battery to hold 60 kWh" in forecast["note"]
        check(forecast, now, *await comes_true(park, own, 24))


@fast
async def test_a_regular_is_forecast_by_habit_also_when_the_car_waits_for_the_cheap_rate(park):
    sections = {"site": {"mechanism": "fair"}, "prices": RATES}
    async with arriving(park, needing(9), **sections) as (own, phone):
        habits, today = park.server.context.site.habits, park.clock()
        for days, kwh in enumerate([8, 9, 9, 10, 9, 8, 10], start=1):
            came = today - 7 * days * 86400
            habits.record(EndedStay(CARD, came, came + 8 * 3600, kwh))
        own.unplug(1)
        await park.settle(30)
        own.plug(1, needing(9), CARD)
        await park.settle(1700)
        state, now = await phone.bay(), park.clock()
        assert state["session"]["activity"] == "waiting"
        assert "what your car usually takes" in state["forecast"]["note"]
        check(state["forecast"], now, *await comes_true(park, own, 9))


@fast
async def test_a_car_that_cannot_have_its_amount_in_time_is_told_how_much_it_gets(park):
    tags = [{"id": CARD, "energy_kwh": 30, "departure": "11:00"}]
    sections = {"site": {"mechanism": "fair", "limit_amps": 16}, "prices": RATES, "tags": tags}
    async with arriving(park, needing(35), [needing(35)], **sections) as (own, phone):
        forecast = (await phone.bay())["forecast"]
        assert forecast["headline"].startswith("Probably only")
        await park.settle(forecast["at"] - park.clock())
        assert forecast["kwh"] == pytest.approx(own.unplug(1), rel=0.15)


@fast
async def test_a_limit_below_the_price_is_named_and_no_energy_is_forecast(park):
    tags = [{"id": CARD, "values": [{"kwh": 10, "price": 0.1}]}]
    async with arriving(park, needing(10), site={"mechanism": "fair"}, tags=tags) as (own, phone):
        forecast = (await phone.bay())["forecast"]
        assert forecast["outcome"] == "nothing"
        assert "the limit of €0.10 that is set for you" in forecast["note"]
        await park.settle(3600)
        assert own.unplug(1) < 0.5


@fast
async def test_a_car_that_outruns_the_guess_or_stops_short_of_it_is_promised_no_time(park):
    sections = {"site": {"mechanism": "fair"}, "drivers": {"energy_kwh": 3}}
    async with arriving(park, needing(6), **sections) as (_, phone):
        await park.settle(1200)
        assert (await phone.bay())["forecast"]["outcome"] == "open"
        await park.settle(1200)
        forecast = (await phone.bay())["forecast"]
        assert (forecast["outcome"], forecast["price"]) == ("idle", 1.5)
