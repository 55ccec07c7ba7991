"""A car that takes nothing may not be full: it may wait for its timer, or need more current."""

import pytest

from tests.csms.park import fast

TWO_RATES = {"time_of_use": [{"from": "07:00", "price": 0.22}, {"from": "12:00", "price": 0.34}]}


class Car:
    def __init__(self, charger, *, waits_minutes=0, least_amps=6):
        self.charger, self.least_amps = charger, least_amps
        self.starts_at = charger.park.clock() + 60 * waits_minutes
        self.wh, self.status = 0, None

    async def report_status(self):
        limit, awake = self.charger.amps(), self.charger.park.clock() >= self.starts_at
        amps = limit if awake and limit >= self.least_amps else 0
        status = "Charging" if amps else "SuspendedEV" if limit else "SuspendedEVSE"
        if status != self.status:
            self.status, payload = status, {"connectorId": 1, "errorCode": "NoError"}
            await self.charger.call("StatusNotification", {**payload, "status": status})
        return amps

    async def minute(self):
        amps = await self.report_status()
        await self.charger.meter(round(self.wh), Power_Active_Import=amps * 690)
        self.wh += amps * 690 / 60


async def run(park, minutes, *cars):
    for _ in range(minutes):
        for car in cars:
            await car.minute()
        await park.settle(60)


async def plug_in(park, charger, kwh=None, hours=4, **car):
    await charger.start(tag=charger.name)
    if kwh:
        await park.request(charger, hours=hours, values=[{"kwh": kwh, "price": 2}])
    return Car(charger, **car)


@fast
async def test_a_car_with_a_promise_is_tried_although_its_room_was_sold_while_it_waited(park):
    await park.open(site={"mechanism": "quote", "limit_amps": 16})
    first, second = await park.row(2)
    timed = await plug_in(park, first, 12, hours=2.25, waits_minutes=45)
    await run(park, 18, timed)
    await run(park, 72, timed, await plug_in(park, second, 60))
    assert timed.wh > 1000


@pytest.mark.parametrize(("mechanism", "kwh"), [("fair", 20), ("equal-share", None)])
@fast
async def test_a_car_that_needs_more_than_six_amps_starts_by_its_timer(park, mechanism, kwh):
    await park.open(site={"mechanism": mechanism, "limit_amps": 16}, prices=TWO_RATES)
    first, second = await park.row(2)
    timed = await plug_in(park, first, kwh, waits_minutes=30, least_amps=9)
    await run(park, 8, timed)
    await run(park, 5, timed, visitor := await plug_in(park, second))
    await second.stop(round(visitor.wh))
    await run(park, 22, timed)
    assert timed.wh > 500


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_a_car_that_stops_because_it_is_cut_below_its_need_starts_again(park, mechanism):
    await park.open(site={"mechanism": mechanism, "limit_amps": 16})
    [charger] = await park.row(1)
    car = await plug_in(park, charger, least_amps=9)
    await run(park, 10, car)
    assert (await park.http.put("/api/v1/limits/grid", json={"amps": 7})).is_success
    await park.settle()
    await car.report_status()
    await park.settle(90)  # Its next reading comes after it has been taken for full.
    await run(park, 10, car)
    assert (await park.http.delete("/api/v1/limits/grid")).is_success
    wh = car.wh
    await run(park, 20, car)
    assert car.wh > wh + 500
