import pytest
from pydantic import ValidationError

from csms.config.model import RetentionConfig
from csms.store import retention, schema
from tests.csms.park import START, fast
from tests.csms.store.stores import sql, work_on

DAY = 86400
SHORT = {"detail": "1d", "history": "3d"}


def add_readings(settings, times, chargers=("A",)):
    rows = [{"at": at, "charger": name, "import_wh": 1} for at in times for name in chargers]
    work_on(settings, lambda db: db.execute(schema.readings.insert(), rows))


def counts(settings, *tables):
    return [sql(settings, f"SELECT count(*) FROM {table}")[0][0] for table in tables]


@fast
async def test_history_is_thinned_and_then_deleted_but_the_books_stay(park, each_database):
    await park.open(server=each_database | {"meter_interval": "1d"}, retention=SHORT)
    charger = await park.charger()
    await charger.start()
    await park.request(charger, energy_kwh=5)
    for minute in range(1, 41):
        await park.settle(60)
        await charger.meter(50 * minute)
    await charger.stop(2000)
    for name in "ABC":
        park.server.context.site.alerts.begin("faulted", name, "Reports a fault.")
    await charger.disconnect()
    books = [await park.items(name) for name in ("sessions", "ledger")]

    await park.settle(0.9 * DAY)
    assert counts(each_database, "readings", "alerts") == [42, 3]
    assert min(counts(each_database, "profiles", "decisions")) > 1
    await park.restart()
    await park.settle(1.2 * DAY)
    # One for each quarter of an hour. The newest row of a table always stays.
    assert counts(each_database, "readings", "profiles", "alerts") == [3 + 1, 1, 3]
    await park.settle(2 * DAY)
    assert counts(each_database, "readings", "decisions", "alerts", "audit_log") == [1, 1, 1, 1]
    assert [await park.items(name) for name in ("sessions", "ledger")] == books


@fast
async def test_more_chargers_than_a_batch_holds_are_thinned_too(park, each_database, monkeypatch):
    monkeypatch.setattr(retention, "BATCH", 4)
    await park.open(server=each_database | {"meter_interval": "1d"}, retention=SHORT)
    add_readings(each_database, [START + 300 * n for n in range(6)], chargers="ABCDE")
    await park.settle(1.5 * DAY)
    assert counts(each_database, "readings") == [2 * 5 + 1]
    await park.settle(2 * DAY)
    assert counts(each_database, "readings") == [1]


@fast
async def test_age_does_not_go_by_the_clock_of_a_charger(park, each_database):
    await park.open(server=each_database | {"meter_interval": "1d"}, retention=SHORT)
    add_readings(each_database, [0, START * 2, START])
    await park.settle(2.5 * DAY)
    assert counts(each_database, "readings") == [3]
    await park.settle(DAY)
    assert sql(each_database, "SELECT at FROM readings") == [(START,)]


@pytest.mark.parametrize("table", [{"detail": "1h"}, {"detail": "30d", "history": "7d"}])
def test_periods_that_make_no_sense_are_refused(table):
    with pytest.raises(ValidationError, match="at least"):
        RetentionConfig.model_validate(table)
