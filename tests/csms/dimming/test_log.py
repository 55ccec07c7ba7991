"""The log against the simulated hardware, when chargers, settings or the database change."""

import pytest

from simulators.chargers.profiles import Refused
from tests.csms.control import test_discharge as v2g
from tests.csms.dimming.hardware import HTTP, bays, cause, change, opened, switch
from tests.csms.park import fast
from tests.csms.store.test_backup import go_back, take


@fast
async def test_a_charger_that_refuses_its_limit_until_its_car_leaves_has_exceeded_it(park):
    def refuse(profile):
        raise Refused("NotSupported", "not today")

    await opened(park, {"limit_kw": 7})
    async with bays(park, 2) as row:
        row.plug()
        await park.settle(70)
        row.chargers[0].install = refuse
        await switch(park, 1)
        await park.settle(180)
        assert row.kw > 7
        row.chargers[0].unplug(1)
        await park.settle(20)
        assert row.kw <= 7
    entry = await park.get("dimmings/1")
    assert (entry["outcome"], entry["over_seconds"]) == ("exceeded", pytest.approx(180, abs=6))


@fast
async def test_a_car_that_speeds_up_between_rare_readings_is_seen_within_five_minutes(park):
    await opened(park, {"limit_kw": 4.2}, server={"meter_interval": "15m"})
    async with bays(park, 1) as row:
        await switch(park, 1)
        row.plug()
        await park.settle(60)
        row.chargers[0].ignore_profiles()
        await park.settle(300)
        assert row.kw == pytest.approx(11.04)
        entry = await park.get("dimmings/1")
    assert (entry["outcome"], entry["peak_after_kw"]) == ("exceeded", 11.04)


@fast
async def test_a_floor_that_grows_with_a_new_charger_is_kept_and_one_that_is_raised_is_not(park):
    await opened(park)
    await park.charger("BAY-1")
    await switch(park, 1)
    await park.charger("BAY-2")
    await park.settle(10)
    entry = await park.get("dimmings/1")
    limits = [entry[f"{which}limit_kw"] for which in ("", "lowest_", "highest_")]
    assert (limits, entry["raised_by_settings"]) == ([4.2, 4.2, 7.56], False)
    await change(park, dimming={"points": 20})
    await park.settle(10)
    entry = await park.get("dimmings/1")
    assert (entry["outcome"], entry["highest_limit_kw"]) == ("overridden", 40.11)


@fast
async def test_a_dimming_that_another_source_or_a_lost_failsafe_ends_was_overridden(park):
    await park.open(dimming={"source": "modbus", "modbus": "/dev/ttyNONE", "input": 0})
    await park.settle(125)
    await change(park, dimming={"failsafe": "hold"})
    park.server.context.site.headroom.dimming.hear(True)
    await change(park, dimming=HTTP | {"modbus": None, "input": None})
    await switch(park, 0)
    await park.settle(61)
    log = [(entry["cause"], entry["outcome"]) for entry in await park.items("dimmings")]
    assert log == [("contact", "overridden"), ("failsafe", "overridden")]


@fast
async def test_a_car_that_feeds_back_makes_no_room_for_another(park):
    await v2g.open_site(park)
    await change(park, dimming=HTTP | {"limit_kw": 4.2})
    await switch(park, 0)
    lender, other = await v2g.parked(park), await v2g.parked(park, "1.6", "BAY-2")
    await v2g.lend(park, lender)
    await park.request(other, hours=1, energy_kwh=10)
    await park.settle(125)
    assert v2g.kw(lender) < 0 < 4.2 < v2g.kw(other)
    await switch(park, 1)
    await park.settle(120)
    entry = await park.get("dimmings/1")
    assert 0 < v2g.kw(other) <= 4.2
    assert (entry["outcome"], entry["peak_after_kw"]) == ("kept", pytest.approx(v2g.kw(other)))


@fast
async def test_a_restore_brings_the_log_back_and_doubts_the_contact(park, each_database):
    await opened(park, {"limit_kw": 4.2}, server=each_database)
    async with bays(park, 1) as row:
        row.plug()
        for state in (1, 0, 1):
            await switch(park, state)
            await park.settle(70)
        _, first = await park.get("dimmings.json")
        file = await take(park)
    await go_back(park, file)
    running, restored = await park.get("dimmings.json")
    assert restored == first and len(first["samples"]) > 3
    assert [gap["kind"] for gap in running["gaps"]][:1] == ["restored"]
    await park.settle(125)
    assert ("dimming signal", "grid operator") in await park.alerts()
    await switch(park, 0)
    await park.settle(61)
    await park.restart()
    await park.settle(125)
    assert await cause(park) is None
    await switch(park, 1)
    assert [entry["id"] for entry in await park.items("dimmings")] == [3, 2, 1]
