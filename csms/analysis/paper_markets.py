"""Seeded markets like those of Hayakawa, Gerding, Stein and Shiga (2015), section 4.1.

The paper fixes the slots, the unit, the demands and the values. Its cost table and travel survey
are unpublished, so these are stand-ins, shaped after its description and its excerpt of the table.
"""

import math
import random

import numpy as np

from mechanisms import Block, Car, Market, Supply

_SLOTS = 48
_UNIT_KW = 3.0
_TOP_VALUE = 100.0
"""Yen a unit, as are all prices here until they are divided by the unit's 3 kWh."""
_RISE = 0.45
"""From one car's cost to the next: midway between the 0.1 and 0.8 seen in the paper's excerpt."""
_STEPS = 140
"""Enough for every slot's cost to pass the highest value."""
_COMMUTERS = 0.7


def marginal_cost_market(cars: int, seed: int) -> Market:
    """Two days of hourly slots, with cars that come home during the first."""
    rng = random.Random(seed)
    costs = tuple(_costs(hour) for hour in range(24)) * 2
    supply = Supply(
        limit_kw=np.full(_SLOTS, math.inf),
        price=np.array([steps[0] for steps in costs]),
        sell_price=np.zeros(_SLOTS),
        marginal_costs=costs,
        unit_kw=_UNIT_KW,
    )
    fleet = tuple(_car(f"car-{number}", rng) for number in range(1, cars + 1))
    return Market(slot_minutes=60, supply=supply, cars=fleet)


def _costs(hour: int) -> tuple[float, ...]:
    """Nearly free while the midday solar surplus lasts; then wholesale, rising with each car."""
    wholesale = 53 + 13 * math.cos((hour - 16) * math.pi / 12)  # 40 at 04:00, 66 at 16:00
    solar_units = max(0.0, 3.5 * (1 - ((hour - 12) / 3.2) ** 2))
    costs = []
    for before in range(_STEPS):
        solar = min(1.0, max(0.0, solar_units - before))
        cost = solar * 0.1 * (before + 1) + (1 - solar) * (wholesale + _RISE * before)
        costs.append(cost / _UNIT_KW)
    return tuple(costs)


def _car(car_id: str, rng: random.Random) -> Car:
    if rng.random() < _COMMUTERS:
        arrival = min(23, max(14, round(rng.gauss(19, 2))))
        departure = 24 + min(11, max(5, round(rng.gauss(7.5, 1))))
    else:
        arrival = rng.randint(9, 17)
        departure = arrival + rng.randint(1, 8)
    values = sorted((rng.uniform(0, _TOP_VALUE) for _ in range(rng.randint(1, 6))), reverse=True)
    return Car(
        id=car_id,
        arrival=arrival,
        departure=departure,
        max_kw=_UNIT_KW,
        values=tuple(Block(_UNIT_KW, value / _UNIT_KW) for value in values),
    )
