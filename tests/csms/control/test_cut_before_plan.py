"""A limit that falls does not wait for the slow plan that it calls for."""

import pytest

from tests.csms.control.test_newcomers import full_site
from tests.csms.park import fast


@pytest.mark.parametrize("mechanism", ["fair", "marginal-cost"])
@fast
async def test_cars_are_cut_to_a_lower_limit_while_its_plan_is_still_being_made(park, mechanism):
    first, _, _ = await full_site(park, mechanism=mechanism)
    limit = {"kw": 7, "ends": "2026-03-02T12:00"}
    assert (await park.http.put("/api/v1/limits/grid", json=limit)).is_success
    await park.settle(0.6)
    assert first.amps() == 10
