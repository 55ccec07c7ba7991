"""Honest sessions that are easily taken for doubtful, and what a doubt must outlast."""

import asyncio

import pytest

from tests.csms.park import fast
from tests.csms.quirks.wire import charging, opened, send_samples, send_status
from tests.csms.scripted import iso


async def booked_wh(park):
    return [entry["energy_wh"] for entry in await park.items("ledger")]


@pytest.mark.parametrize(
    ("max_amps", "registers", "stop", "wh"),
    [
        (32, [50_900.3, *[51_800.7] * 21], 51_800, 1800.7),
        (6, [51_000, 51_000, 51_000, 52_000], 52_000, 2000),
    ],
    ids=["a stop without the samples' decimals", "whole kWh that tick just after the start"],
)
@fast
async def test_a_register_that_is_only_rounded_is_billed(park, max_amps, registers, stop, wh):
    charger = await charging(park, wh=50_000, settings={"max_amps": max_amps})
    for number, register in enumerate(registers):
        await park.settle(60 if max_amps == 6 and not number else 300)
        await charger.meter(register)
    await charger.stop(stop)
    assert await booked_wh(park) == [wh]


@fast
async def test_a_clock_that_was_never_set_still_dates_a_backlog(park):
    charger, since_1970 = await opened(park), [100]
    charger.now = lambda: iso(since_1970[0])
    await charger.start(wh=50_000)
    for step in range(1, 8):
        await park.settle({1: 300, 2: 1800}.get(step, 0))
        since_1970[0] += 300
        await charger.meter(50_000 + 900 * step)
    await charger.stop(56_300)
    assert await booked_wh(park) == [6300]


@fast
async def test_the_alert_of_a_held_bill_outlasts_its_charger(park):
    await park.open()
    charger = await park.charger()
    await charger.start(wh=50_000)
    await park.settle(600)
    await charger.stop(153_000)
    await charger.disconnect()
    assert (await park.http.delete("/api/v1/chargers/BAY-1")).status_code == 204
    assert await park.alerts() == {("bill held", "BAY-1")}


@fast
async def test_saving_preferences_under_another_spelling_leaves_one_card(park):
    charger = await opened(park, access={"unknown_tags": "reject"}, tags=[{"id": "04A1B2C3"}])
    tags = park.server.context.site.tags
    tags.save_preferences("04:A1:B2:C3", tags.get("04A1B2C3"))
    answer = await charger.call("Authorize", {"idTag": "04:A1:B2:C3"})
    assert (answer["idTagInfo"]["status"], len(tags.all())) == ("Accepted", 1)


@fast
async def test_one_late_reading_of_current_holds_room_only_until_the_charger_is_asked(park):
    await park.open(site={"limit_amps": 16})
    gone, next_car = [await park.charger(f"BAY-{n}") for n in (1, 2)]

    def answer_with_no_current(_):
        sample = {"value": "0", "measurand": "Current.Import"}
        park.tasks.append(asyncio.create_task(send_samples(gone, sample)))
        return {"status": "Accepted"}

    await gone.start()
    await park.settle(60)
    await gone.stop(100)
    await send_status(gone, "Finishing")
    await park.settle(8)
    await send_samples(gone, {"value": "16", "measurand": "Current.Import"})
    gone.replies["TriggerMessage"] = answer_with_no_current
    await next_car.start()
    assert next_car.amps() == 0
    await park.settle(600)
    assert next_car.amps() == 16
