"""News that can wait shares one plan."""

from tests.csms.park import fast


@fast
async def test_cars_that_show_their_power_soon_after_a_plan_share_the_next(park):
    await park.open(site={"limit_amps": 200})
    chargers = await park.row(4)
    for charger in chargers:
        await charger.start()
    await park.settle(100)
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
