"""A change of settings makes no energy free, and no car faster than the record allows."""

import sqlite3
from contextlib import closing

from tests.csms.park import fast
from tests.csms.settings.test_live_settings import patch, posted, undo

BROKER = {"host": "127.0.0.1", "port": 1}


@fast
async def test_a_topic_with_no_prices_yet_needs_a_price_for_the_meantime(park):
    await park.open(site={"mechanism": "fair"})
    refusal = await patch(park, 422, prices={"topic": "prices"}, mqtt=BROKER)
    assert "energy would count as free" in refusal["detail"]
    assert await posted(park) == 0.25
    await patch(park, prices={"topic": "prices", "fallback": 0.3}, mqtt=BROKER)
    assert await posted(park) == 0.3
    await undo(park, 1)
    assert await posted(park) == 0.25


@fast
async def test_a_raised_limit_reaches_no_car_until_it_is_stored_and_a_lowered_one_does(park):
    await park.open(site={"mechanism": "fair", "limit_amps": 16})
    [charger] = await park.row(1)
    await charger.start()
    await park.settle(120)
    assert charger.amps() == 16

    def refuse(on):
        with closing(sqlite3.connect(park.folder / "csms.db")) as db:
            for event in ("INSERT", "UPDATE"):
                trigger = f"BEFORE {event} ON notes BEGIN SELECT RAISE(ABORT, 'full'); END"
                db.execute(
                    f"CREATE TRIGGER no_{event} {trigger}" if on else f"DROP TRIGGER no_{event}"
                )

    refuse(True)
    failure = await patch(park, 503, site={"limit_amps": 32})
    assert "The change is made, and is stored once" in failure["detail"]
    await park.settle(120)
    assert charger.amps() == 16
    await patch(park, 503, site={"limit_amps": 10})
    await park.settle(60)
    assert charger.amps() == 10
    refuse(False)
    await park.settle(120)
    await park.restart()
    assert (await park.get("settings"))["site"]["limit_amps"] == 10


@fast
async def test_rates_and_a_confirmed_default_are_told_in_plain_words(park):
    await park.open(chargers=[{"id": "A"}])
    rates = [
        {"from": "07:00", "price": 0.3, "days": ["mon", "tue"]},
        {"from": "23:00", "price": 0.1},
    ]
    await patch(park, prices={"time_of_use": rates})
    await park.http.put("/api/v1/chargers/A", json={"connectors": 1})
    confirmed, priced = (each["changes"] for each in await park.items("settings/changes"))
    assert confirmed == ["Charger A, connectors: confirmed as 1"]
    assert (
        "Prices, time of use: from not set to 0.3 from 07:00 (mon, tue); 0.1 from 23:00" in priced
    )
