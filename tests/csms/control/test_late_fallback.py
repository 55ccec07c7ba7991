"""A waiting car's fallback is put off further only if it would still get a charge from it."""

import pytest

from tests.csms.park import fast


@pytest.mark.parametrize(("hours", "starts_after"), [(1.9, 3720), (8, 7320)])
@fast
async def test_a_waiting_car_starts_well_before_it_leaves_if_the_server_is_gone(
    park, hours, starts_after
):
    await park.open(site={"limit_amps": 16, "mechanism": "edf"})
    first, second = await park.row(2)
    for charger, stays, kwh in ((first, 1, 5), (second, hours, 10)):
        await charger.start(tag=charger.name)
        await park.request(charger, hours=stays, energy_kwh=kwh)
    began = park.clock()
    await park.settle(400)
    await park.close()
    assert (first.amps(), second.amps()) == (16, 0)
    assert second.amps(at=began + starts_after - 60) == 0
    assert second.amps(at=began + starts_after) == 8
