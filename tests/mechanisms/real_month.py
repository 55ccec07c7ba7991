"""A month of ACN-Data as a market, valued as docs/researcher/quote.md describes."""

import csv
import random
from datetime import datetime, timedelta

import numpy as np

from mechanisms import Block, Car, Market, Supply

STATION_KW = 6.656
ENERGY_PRICE = 0.15
SLOT = timedelta(minutes=15)


def month_market(path, limit_kw, seed=0):
    """True departures. Each demand is three equal blocks, worth 0.15 to 1.00 a kWh."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    stays = [[datetime.fromisoformat(row[key]) for key in ("arrival", "departure")] for row in rows]
    first = min(arrival for arrival, _ in stays)
    monday = (first - timedelta(days=first.weekday())).replace(hour=0, minute=0, second=0)
    rng, cars = random.Random(seed), []
    for number, (row, times) in enumerate(zip(rows, stays, strict=True)):
        arrival, departure = ((time - monday) // SLOT for time in times)
        kwh = float(row.get("delivered_energy (kWh)") or row["energy_kwh"])
        prices = sorted((rng.uniform(0.15, 1.0) for _ in range(3)), reverse=True)
        if departure > arrival:
            values = tuple(Block(kwh / 3, price) for price in prices)
            cars.append(
                Car(
                    id=str(number),
                    arrival=arrival,
                    departure=departure,
                    max_kw=STATION_KW,
                    values=values,
                )
            )
    slots = max(car.departure for car in cars)
    supply = Supply(
        limit_kw=np.full(slots, float(limit_kw)),
        price=np.full(slots, ENERGY_PRICE),
        sell_price=np.zeros(slots),
    )
    return Market(
        slot_minutes=15, supply=supply, cars=tuple(sorted(cars, key=lambda car: car.arrival))
    )
