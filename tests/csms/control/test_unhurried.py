"""News that can wait shares one plan."""

from tests.csms.park import fast


async def four_cars(park, mechanism):
    await park.open(site={"limit_amps": 200, "mechanism": mechanism})
    chargers = await park.row(4)
    for charger in chargers:
        await charger.start()
    await park.settle(100)
    return chargers


@fast
async def test_the_power_of_a_car_without_a_promise_brings_no_plan(park):
    chargers = await four_cars(park, "fair")
    before = len(park.planner.views)
    await chargers[0].meter(100, **{"Current.Import": 32})
    await park.settle(20)
    assert len(park.planner.views) == before


@fast
async def test_promised_cars_that_show_their_power_soon_after_a_plan_share_the_next(park):
    chargers = await four_cars(park, "quote")
    await chargers[0].meter(100, **{"Current.Import": 32})
    await park.settle(1)
    views = park.planner.views
    assert [parked.proven_kw > 0 for parked in views[-1].cars] == [True, False, False, False]

    before = len(views)
    for charger in chargers[1:]:
        await charger.meter(100, **{"Current.Import": 32})
        await park.settle(1)
    assert len(views) == before
    await park.settle(15)
    assert len(views) == before + 1
    assert all(parked.proven_kw > 0 for parked in views[-1].cars)
