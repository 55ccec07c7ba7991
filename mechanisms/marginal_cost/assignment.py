"""How much energy a car is due at given prices (Eqs. 4 to 6), in kWh rather than whole units."""

import math
from collections.abc import Mapping, Sequence

from mechanisms.market import Block, Car

Offers = Mapping[float, float]
"""The kWh that a car may buy at each price."""

PRICE_DIGITS = 9
_TIE = 10.0**-PRICE_DIGITS


def values_of(car: Car) -> list[Block]:
    """A car's values, as far as its battery has room. One that states none buys at any price."""
    values = car.values or (Block(car.need_kwh, math.inf),)
    return between(values, 0.0, car.battery.max_kwh - car.battery.kwh if car.battery else math.inf)


def energy_wanted(values: Sequence[Block], offers: Offers) -> float:
    """The kWh that are worth their price, cheapest first (Eqs. 5 and 6). A tie buys."""
    valued_kwh = wanted_kwh = 0.0
    for block in values:
        valued_kwh += block.kwh
        offered_kwh = sum(kwh for price, kwh in offers.items() if price <= block.price + _TIE)
        wanted_kwh = max(wanted_kwh, min(valued_kwh, offered_kwh))
        if offered_kwh <= valued_kwh:
            break
    return wanted_kwh


def between(blocks: Sequence[Block], from_kwh: float, to_kwh: float) -> list[Block]:
    """The part of a row of blocks that lies between two running totals."""
    part = []
    for block in blocks:
        kwh = min(block.kwh, to_kwh) - max(0.0, from_kwh)
        if kwh > 0:
            part.append(Block(kwh, block.price))
        from_kwh -= block.kwh
        to_kwh -= block.kwh
    return part
