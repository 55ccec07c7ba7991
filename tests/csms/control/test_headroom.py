"""Other load, solar and temporary limits, fed straight to the site."""

import asyncio

import pytest

from csms.site.headroom import TemporaryLimit
from tests.csms.park import fast

HOUSE = {"id": "house", "unit": "kW", "fallback_amps": 12}


class Feed:
    """Sends each meter's value every ten seconds. `None` is silence."""

    def __init__(self, park, **values):
        self.park, self.values = park, values
        park.tasks.append(asyncio.create_task(self._run()))

    async def set(self, **values):
        self.values |= values
        self._send()
        await self.park.settle()

    def _send(self):
        for name, value in self.values.items():
            if value is not None:
                self.park.server.context.site.headroom.measure(name, value)

    async def _run(self):
        while True:
            self._send()
            await asyncio.sleep(10)


async def charging(park, count, **values):
    feed, chargers = Feed(park, **values), await park.row(count)
    for charger in chargers:
        await charger.start()
    await park.settle(120)
    return feed, chargers


@fast
async def test_load_takes_room_at_once_and_gives_it_back_after_a_minute(park):
    await park.open(meters=[HOUSE])
    feed, chargers = await charging(park, 2, house=0)
    assert [c.amps() for c in chargers] == [20, 20]
    await feed.set(house=13.8)
    assert [c.amps() for c in chargers] == [10, 10]
    await feed.set(house=0)
    await park.settle(45)
    assert [c.amps() for c in chargers] == [10, 10]
    await park.settle(30)
    assert [c.amps() for c in chargers] == [20, 20]


@pytest.mark.parametrize("max_periods", [1, 2])
@fast
async def test_no_schedule_stays_above_the_fallback_once_the_server_is_gone(park, max_periods):
    await park.open(meters=[HOUSE], chargers=[{"id": "BAY-1", "max_periods": max_periods}])
    _, chargers = await charging(park, 2, house=0)
    assert sum(c.amps() for c in chargers) > 30
    assert sum(c.amps(at=park.clock() + 720) for c in chargers) == 12


@fast
async def test_a_silent_meter_brings_its_fallback_and_an_alert(park):
    await park.open(meters=[HOUSE])
    feed, [charger] = await charging(park, 1, house=1)
    await feed.set(house=None)
    await park.settle(31)
    assert (charger.amps(), await park.alerts()) == (12, {("meter", "house")})
    await feed.set(house=1)
    assert (charger.amps(), await park.alerts()) == (32, set())


@fast
async def test_the_busiest_phase_binds_and_solar_offsets_load_but_lifts_no_limit(park):
    await park.open(meters=[HOUSE | {"unit": "A"}, {"id": "roof", "measures": "solar", "sign": -1}])
    feed, chargers = await charging(park, 2, house=[5, 28, 0], roof=0)
    assert [c.amps() for c in chargers] == [6, 6]
    assert (await park.get("site"))["plan"][4]["kw"] == pytest.approx(12 * 0.69)
    await feed.set(roof=-69_000)
    await park.settle(120)
    assert [c.amps() for c in chargers] == [20, 20]


@fast
async def test_a_grid_meter_is_not_charged_for_the_cars_twice(park):
    await park.open(meters=[HOUSE | {"measures": "grid", "unit": "A"}])
    feed, [charger] = await charging(park, 1, house=20)
    assert charger.amps() == 20
    await charger.meter(400, Power_Active_Import=20 * 690)
    await feed.set(house=40)
    assert charger.amps() == 20
    await feed.set(house=48)
    assert charger.amps() == 12


@pytest.mark.parametrize("reports", [True, False])
@fast
async def test_a_car_that_a_grid_meter_sees_before_its_charger_reports_is_not_cut(park, reports):
    await park.open(meters=[HOUSE | {"measures": "grid", "unit": "A"}])
    feed, [charger] = Feed(park, house=20), await park.row(1)
    await charger.start()
    car_amps, limits = 0, []
    for step in range(1, 121):
        building = 20 if step <= 60 else 28
        await feed.set(house=building + car_amps)
        limits.append(charger.amps())
        if step % 3 == 0:  # The car lags behind its limit.
            car_amps = charger.amps()
        if reports and step % 20 == 0:
            await charger.meter(step * 7, Power_Active_Import=car_amps * 690)
        await park.settle(2.8)
    assert limits == [20] * 60 + [12] * 60


@fast
async def test_a_silent_meter_on_a_lower_circuit_keeps_room_on_those_above(park):
    hall = HOUSE | {"circuit": "hall", "unit": "A", "fallback_amps": 5}
    await park.open(circuits=[{"id": "hall", "limit_amps": 25}], meters=[hall])
    feed, [charger] = await charging(park, 1, house=10)
    assert (charger.amps(), charger.amps(at=park.clock() + 720)) == (30, 20)
    await feed.set(house=None)
    await park.settle(31)
    assert charger.amps() == 20


@fast
async def test_a_temporary_limit_is_planned_for_kept_and_survives_a_restart(park):
    await park.open(drivers={"energy_kwh": 200})
    _, [charger] = await charging(park, 1)
    starts = park.clock() + 3600
    limit = TemporaryLimit(id="grid", kw=6.9, starts=starts, ends=starts + 1800)
    park.server.context.site.headroom.set_limit(limit)
    await park.restart()
    await park.connect(charger, boot=False)
    await park.settle(10)
    assert park.planner.views[-1].supply.limit_kw[3:8] == pytest.approx([27.6, 6.9, 6.9, 6.9, 27.6])
    for moment, amps in ((-60, 32), (-1, 10), (1799, 10), (1802, 32)):
        await park.settle(starts + moment - park.clock())
        assert charger.amps() == amps


@fast
async def test_yesterdays_spare_solar_is_waited_for_and_sold_at_the_selling_price(park):
    roof = {"id": "roof", "measures": "solar", "unit": "kW", "stale_after": "10m"}
    await park.open(site={"mechanism": "quote"}, prices={"flat": 0.3, "sell": 0.05}, meters=[roof])
    for step in range(288):
        park.server.context.site.headroom.measure("roof", 20 if 36 <= step < 60 else 0)
        await park.settle(300)
    [charger] = await park.row(1)
    await charger.start()
    await park.request(charger, hours=8, energy_kwh=10)
    for minute in (1, 2):
        await park.settle(60)
        await charger.meter(368 * minute, Current_Import=dict.fromkeys(("L1", "L2", "L3"), 32))
    assert charger.amps() == 0
    promise = (await park.session(charger))["promise"]
    assert promise["price"] == pytest.approx(0.5, abs=0.01)
    assert "cheaper hours" in promise["why_now"]


@fast
async def test_power_above_the_months_peak_costs_more_until_that_peak_has_been_paid_for(park):
    await park.open(prices={"flat": 0.25, "demand_charge": 10, "demand_floor_kw": 10})

    def kw_at_tariff():
        supply = park.planner.views[-1].supply
        assert supply.marginal_costs[1][-1] == 0.5
        return supply.marginal_costs[1].count(0.25) * supply.unit_kw

    await charging(park, 1)
    assert kw_at_tariff() == pytest.approx(10, abs=0.6)
    await park.settle(2700)
    await park.restart()
    await park.settle()
    assert kw_at_tariff() == pytest.approx(22.08, abs=0.6)
