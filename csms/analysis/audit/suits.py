"""Which markets suit a mechanism, found by asking it: so it need declare nothing."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from random import Random
from typing import Any

from csms.analysis.audit import markets
from csms.analysis.audit.markets import Family
from csms.analysis.audit.rerun import cleared
from mechanisms import Block, Car, MarketError

_PROBES = 32
"""Three in four are behind a limit, where a report is most likely to matter."""


def suited_families(mechanism: str, options: Mapping[str, Any]) -> tuple[Family, ...]:
    """Those whose own field it heeds; plain required energy if it heeds none."""

    def heeds(family: Family, change: Callable[[Random, Car], Car]) -> bool:
        for probe in range(_PROBES):
            rng = Random(f"probe {probe}")
            market, _ = markets.draw(rng, family, "limited" if probe % 4 else "unlimited", options)
            other = replace(market, cars=tuple(change(rng, car) for car in market.cars))
            with suppress(MarketError):
                result = cleared(market, mechanism)
                discharges = any(kwh < 0 for got in result.cars.values() for kwh in got.kwh)
                if discharges or result.cars != cleared(other, mechanism).cars:
                    return True
        return False

    found = [
        family
        for family, change in (
            (markets.VALUES, _other_values),
            (markets.BATTERIES, _other_wear),
            (markets.DELAYS, _other_delay),
        )
        if heeds(family, change)
    ]
    if markets.VALUES in found and heeds(markets.VALUED_BATTERIES, _other_wear):
        found.append(markets.VALUED_BATTERIES)
    return tuple(found) or (markets.ENERGY,)


def _other_values(rng: Random, car: Car) -> Car:
    factor = rng.choice((0.01, 0.3, 3.0))
    return replace(car, values=tuple(Block(b.kwh, b.price * factor) for b in car.values))


def _other_wear(rng: Random, car: Car) -> Car:
    return replace(
        car, battery=car.battery and replace(car.battery, wear_cost=10 ** rng.uniform(-3, 1))
    )


def _other_delay(rng: Random, car: Car) -> Car:
    return replace(car, delay_cost=10 ** rng.uniform(-3, 2))
