"""A charger learns of its approval only when it next boots, and until then counts at its rating."""

import pytest

from tests.csms.park import fast
from tests.csms.web.test_tags import send as api

ALERT = "overcommitted", "main/L1"


async def approved(park, **keys):
    await park.open(site={"limit_amps": 16}, access={"unknown_chargers": "pending"})
    charger = await park.charger()
    await api(park, "POST", "chargers/BAY-1/approve", **keys)
    await park.settle(30)
    return charger


@pytest.mark.parametrize("keys", [{}, {"max_amps": 32}])
@fast
async def test_a_charger_that_boots_again_after_its_approval_raises_no_alert(park, keys):
    charger = await approved(park, **keys)
    assert ALERT not in await park.alerts()
    await charger.boot()
    await park.settle(120)
    assert ALERT not in await park.alerts()


@fast
async def test_one_that_does_not_boot_again_is_an_overcommitment_after_a_minute(park):
    await approved(park)
    await park.settle(35)
    assert ALERT in await park.alerts()


@fast
async def test_one_that_leaves_instead_is_an_overcommitment_at_once(park):
    charger = await approved(park)
    await charger.socket.close()
    await park.settle(1)
    assert ALERT in await park.alerts()
