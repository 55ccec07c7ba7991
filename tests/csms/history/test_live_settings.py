"""The history while settings change under a running server."""

from tests.csms.history.days import drive
from tests.csms.park import fast


@fast
async def test_a_limit_and_a_circuit_that_change_live_count_from_then_on(park):
    await park.open(site={"limit_amps": 30, "mechanism": "fair"}, chargers=[{"id": "BAY-1"}])
    charger = await park.charger()
    await charger.start()
    await drive(park, [charger], 35)
    change = {
        "site": {"limit_amps": 12},
        "circuits": [{"id": "roof", "limit_amps": 16}],
        "chargers": [{"id": "BAY-1", "circuit": "roof"}],
    }
    assert (await park.http.patch("/api/v1/settings", json=change)).status_code == 200
    await park.settle(1)  # Or `drive` would meter a whole minute at the limit before the cut.
    assert charger.amps() == 12
    await drive(park, [charger], 24)

    async def last_three(circuit):
        steps = (await park.get("history/load", circuit=circuit))["steps"]
        return [
            (step["peak_amps"], step["limit_amps"], step["over_seconds"]) for step in steps[-3:]
        ]

    assert await last_three("main") == [(30, 30, 0), (30, 30, 0), (12, 12, 0)]
    assert await last_three("roof") == [(None, None, 0), (12, 16, 0), (12, 16, 0)]
