"""A car that is slower than its charger is blamed for a cut only if that explains the loss."""

import pytest

from csms.site.headroom import TemporaryLimit
from tests.csms.billing.test_groups_live import confirmed, state
from tests.csms.park import fast
from tests.csms.reasons.test_cuts import charge, promising, site
from tests.csms.web.test_driver_calls import parked
from tests.csms.web.test_tags import send


@promising
@pytest.mark.parametrize("known_slow", [True, False])
@pytest.mark.parametrize("lowered", ["for a time", "for good"])
@fast
async def test_a_slow_car_that_had_time_enough_is_never_blamed_for_a_lowered_limit(
    park, mechanism, known_slow, lowered
):
    async with parked(park, **site(mechanism)) as (charger, phone, _):
        wh = await charge(park, charger, 8 * known_slow, most_amps=16)
        assert (await confirmed(phone, hours=1, energy_kwh=9))["kwh"] == 9
        wh = await charge(park, charger, 6, 16, wh)
        assert (await state(phone))["session"]["cut"] is None
        if lowered == "for good":
            await send(park, "PATCH", "settings", site={"limit_amps": 6})
        else:
            limit = TemporaryLimit(id="grid", amps=6, starts=park.clock())
            park.server.context.site.headroom.set_limit(limit)
        for _ in range(5):
            wh = await charge(park, charger, 9, 16, wh)
            told = (await state(phone))["session"]["cut"]
            assert ("less power" if lowered == "for good" else "temporary limit") in told
