"""A car park and what happens in it, as plain data. Times are Unix seconds."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from enum import Enum
from typing import Literal
from zoneinfo import ZoneInfo

from mechanisms.market import Battery, Block
from simulators.car import NOTHING, Car, Flow
from simulators.chargers.spec import ChargerSpec
from simulators.meter import Circuit, Load, SiteMeter

VERSIONS = ("1.6", "2.0.1", "2.1")


@dataclass(frozen=True, slots=True)
class Rate:
    """What a kWh costs, and what one that is fed back earns, from a local time of day."""

    starts: time
    price: float
    sell: float = 0.0


def buy_only(price: float) -> Rate:
    """A rate for all day. Export earns nothing, and costs money if the price is negative."""
    return Rate(time(0), price, min(price, 0.0))


TIME_OF_USE = (
    Rate(time(0), 0.18),
    Rate(time(7), 0.32),
    Rate(time(10), 0.22),
    Rate(time(16), 0.36),
    Rate(time(21), 0.18),
)
"""An invented tariff, dear in the morning and evening."""


class Voice(Enum):
    """How a driver's wishes reach the server."""

    APP = "app"
    CAR = "car"
    SILENT = "silent"


@dataclass(frozen=True, slots=True, kw_only=True)
class Stay:
    charger: str
    connector: int = 1
    tag: str
    car: Car
    arrival: float
    departure: float
    """When the driver expects to go."""
    leaves: float
    """When the driver really goes."""
    voice: Voice = Voice.SILENT
    stated_kwh: float | Literal["true"] | None = "true"
    """The energy in the driver's request: an amount, what the car truly needs, or none."""
    values: tuple[Block, ...] = ()
    battery: Battery | None = None
    """What the driver lends, in a request."""
    line: int | None = None
    """Its line in the session file, if it comes from one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    name: str
    timezone: str
    currency: str = "EUR"
    volts: float = 230.0
    limit_kw: float = math.inf
    limit_amps: float = math.inf
    export_limit_kw: float = math.inf
    circuits: tuple[Circuit, ...] = ()
    tariff: tuple[Rate, ...] = TIME_OF_USE
    dated_prices: tuple[tuple[float, float], ...] = ()
    """In place of `tariff`: each price after its start. It holds until the next."""
    chargers: tuple[ChargerSpec, ...]
    stays: tuple[Stay, ...]

    @property
    def start(self) -> float:
        """A whole quarter of an hour, early enough for the chargers to boot before the cars."""
        return (min(stay.arrival for stay in self.stays) - 300) // 900 * 900

    @property
    def end(self) -> float:
        return max(stay.leaves for stay in self.stays)

    @property
    def demand_kwh(self) -> float:
        return sum(stay.car.demand_kwh for stay in self.stays)

    @property
    def most_kw(self) -> float:
        """The most that the site can draw within both limits."""
        return min(self.limit_kw, self.limit_amps * 3 * self.volts / 1000)

    def prices(self) -> Iterator[tuple[float, Rate]]:
        """Each rate after its start, from before the scenario's start. The last holds on."""
        if self.dated_prices:
            yield from ((start, buy_only(price)) for start, price in self.dated_prices)
            return
        zone = ZoneInfo(self.timezone)
        day = datetime.fromtimestamp(self.start, zone).date()
        while True:
            for rate in self.tariff:
                yield datetime.combine(day, rate.starts, zone).timestamp(), rate
            day += timedelta(days=1)

    def silenced(self) -> "Scenario":
        """The same stays, by drivers who only show a card. Only DC chargers learn a car's SoC."""
        dc = {spec.id for spec in self.chargers if spec.dc}
        stays = tuple(
            replace(
                stay,
                car=replace(stay.car, discharge_kw=0.0, tells_soc=stay.charger in dc),
                departure=stay.leaves,
                voice=Voice.SILENT,
                values=(),
                battery=None,
            )
            for stay in self.stays
        )
        return replace(self, stays=stays)

    def uncontrolled_loads(self) -> list[Load]:
        """The site's load after each change, if every car charged flat out on arrival."""
        specs = {spec.id: spec for spec in self.chargers}
        flows = [
            (flow, stay) for stay in self.stays for flow in _flat_out(stay, specs[stay.charger])
        ]
        meter, loads = SiteMeter(self.volts), []
        for flow, stay in sorted(flows, key=lambda pair: (pair[0].start, pair[0].start_kw)):
            meter.record(stay, flow, specs[stay.charger].wiring, volts=specs[stay.charger].volts)
            loads.append(meter.load(flow.start))
        return loads


def _flat_out(stay: Stay, spec: ChargerSpec) -> Iterator[Flow]:
    offer, volts = spec.rating, spec.volts
    flow = stay.car.flow(stay.arrival, stay.car.arrival_kwh, offer, volts)
    while flow.end < stay.leaves:
        yield flow
        flow = stay.car.flow(flow.end, flow.end_kwh, offer, volts)
    yield flow
    yield stay.car.flow(stay.leaves, flow.stored_kwh(stay.leaves), NOTHING, volts)


def draw_values(rng: random.Random, energy_kwh: float) -> tuple[Block, ...]:
    """Invented values: half of the energy matters most, and the last fifth least."""
    top = rng.uniform(0.55, 0.95)
    blocks = (
        Block(round(energy_kwh * share, 4), round(top * worth, 2))
        for share, worth in ((0.5, 1.0), (0.3, 0.75), (0.2, 0.5))
    )
    return tuple(block for block in blocks if block.kwh > 0)


def rotated(index: int, phases: int) -> tuple[int, ...]:
    """The wiring of the `index`th charger, when each starts one phase after the last."""
    return tuple((index + terminal) % 3 for terminal in range(phases))
