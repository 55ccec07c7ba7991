"""Readings are stored many to a statement."""

from decimal import Decimal

from csms.site.events import Reading
from csms.site.records import MeterRecord
from csms.store.database import Database
from csms.store.journal import SqlJournal


async def test_any_number_of_readings_is_stored_in_the_order_in_which_they_came(each_database):
    database = Database(each_database["database"], each_database["database_schema"])
    await database.open()
    journal = SqlJournal(database)
    for count in (1, 49, 50, 51, 137):
        for n in range(count):
            reading = Reading(at=1000.0 - n, import_wh=Decimal(n) / 8, soc=n if n % 2 else None)
            journal.append(MeterRecord("A", None if n % 3 else 1, count, reading))
        stored = await journal.readings_of(count)
        assert [(r.at, r.import_wh, r.soc) for r in stored] == [
            (1000 - n, Decimal(n) / 8, n if n % 2 else None) for n in range(count)
        ]
    await journal.close()
    await database.close()
