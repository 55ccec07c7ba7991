"""A signed end that comes inside the next car's start or stop goes to the car before."""

from tests.csms.park import both_versions, fast
from tests.csms.signed.meter import stop
from tests.csms.signed.test_sessions import begun, billed, kept


@both_versions
@fast
async def test_an_end_inside_the_next_cars_stop_releases_both_bills(park, version):
    meter, charger = await begun(park, version)
    begin, end = meter.pair(10.001, 13.001)
    await stop(charger, 13_000, begin)
    await park.settle(30)
    await charger.start(wh=13_000, tag="NEXT")
    await park.settle(1800)
    pair = meter.pair(13.001, 15.001, ID="NEXT")
    await stop(charger, 15_000, end, *pair)
    assert (await kept(park, 1), await kept(park, 2)) == ([begin, end], list(pair))
    assert await billed(park) == [(1, 3000), (2, 2000)]
