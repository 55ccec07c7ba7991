"""A car that takes less than it is offered is not held back by the site."""

import pytest

from tests.csms.history.days import drive
from tests.csms.park import fast


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_the_limit_is_not_blamed_for_a_car_that_slowed_by_itself(park, mechanism):
    await park.open(site={"limit_amps": 40, "mechanism": mechanism})
    slow, hungry = await park.row(2)
    await slow.start(tag="SLOW")
    await drive(park, [slow], 3)
    await drive(park, [slow], 5, own_limits={slow: 17})
    await hungry.start(tag="HUNGRY")
    await drive(park, [slow, hungry], 90, own_limits={slow: 17})
    for charger in (slow, hungry):
        await charger.stop(charger.wh)

    short = {item["tag"]: item for item in await park.items("history/short")}
    assert {tag: item["cause"] for tag, item in short.items()} == {
        "SLOW": "short_stay",
        "HUNGRY": "limit",
    }
