"""A week of ACN-Data as a market: 5-minute slots, times floored, 6.656 kW stations."""

import csv
from datetime import datetime, timedelta

from tests.mechanisms.markets import car, market

MONDAY = datetime.fromisoformat("2019-10-21T00:00:00-07:00")
DEMAND_KWH = 5374.508


def jpl_week(public_data, limit_kw):
    with (public_data / "sessions" / "jpl_week.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    cars = []
    for number, row in enumerate(rows):
        arrival, departure = (
            (datetime.fromisoformat(row[key]) - MONDAY) // timedelta(minutes=5)
            for key in ("arrival", "departure")
        )
        kwh = min(float(row["energy_kwh"]), 6.656 * (departure - arrival) / 12)
        cars.append(car(number, arrival, departure, max_kw=6.656, energy_kwh=kwh))
    return market(*cars, slot_minutes=5, limit_kw=limit_kw)


def per_cent_delivered(result):
    return 100 * sum(sum(got.kwh) for got in result.cars.values()) / DEMAND_KWH
