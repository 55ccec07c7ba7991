"""The study of Bhattacharya, Kar, Chow and Gupta (2014), section V, and what rounds cost.

The paper does not state its supply. Its allocations add up to 236 kWh, which is spread evenly
here: every car is there all day, so only the sum matters.
"""

import math
import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from csms.analysis.studies.experiment import Experiment, Measures
from csms.formats.session_file import SessionFileError, read_sessions
from mechanisms import Block, Car, Market, Result, Supply, clear
from mechanisms.second_price import Progressive
from simulators.scenario import TIME_OF_USE, draw_values

SUPPLY_KWH = 236.0
BATTERY_KWH = 23.0
CARS_OF_A_KIND = 6
_SLOTS = 24
_FINE_LEVELS = 92
"""Stands in for a smooth curve: blocks of 0.25 kWh."""

_SLOT_MINUTES = 15
_CHARGER_KW = 7.4
_MOST_CARS_A_DAY = 60

Visit = tuple[float, float, float]
"""The hours from midnight to a car's arrival and to its departure, and the kWh that it wants."""


@dataclass(frozen=True, slots=True)
class Kind:
    """One of the paper's types of driver, to whom x kWh are worth top * (1 - exp(-rate * x))."""

    top: float
    rate: float

    def value(self, kwh: float) -> float:
        return -self.top * math.expm1(-self.rate * kwh)

    def demand_kwh(self, price: float) -> float:
        return min(BATTERY_KWH, max(0.0, math.log(self.top * self.rate / price) / self.rate))

    def levels(self, count: int) -> tuple[Block, ...]:
        """A truthful multi-level bid."""
        step = BATTERY_KWH / count
        heights = [self.value(step * level) for level in range(count + 1)]
        return tuple(Block(step, (high - low) / step) for low, high in pairwise(heights))

    def two_part(self, kwh: float) -> tuple[Block, ...]:
        """A truthful progressive bid: a quantity, at its marginal value."""
        return (Block(kwh, self.top * self.rate * math.exp(-self.rate * kwh)),)

    def deviation(self, count: int) -> float:
        """The most by which the curve lies above its bid at this many levels."""
        bid = _car(0, self.levels(count))
        touching = (self.demand_kwh(block.price) for block in bid.values)
        return max(self.value(kwh) - bid.value_of(kwh) for kwh in touching)


KINDS = (Kind(10, 0.1), Kind(9, 0.11), Kind(11, 0.12), Kind(7, 0.09))
FLEET = tuple(kind for kind in KINDS for _ in range(CARS_OF_A_KIND))


def optimal_kwh() -> dict[Kind, float]:
    """The exact optimum for a car of each kind, by bisection on the price that clears."""
    low, high = 0.0, max(kind.top * kind.rate for kind in KINDS)
    for _ in range(60):
        price = (low + high) / 2
        if sum(kind.demand_kwh(price) for kind in FLEET) > SUPPLY_KWH:
            low = price
        else:
            high = price
    return {kind: kind.demand_kwh(high) for kind in KINDS}


def optimal_welfare() -> float:
    return CARS_OF_A_KIND * sum(kind.value(kwh) for kind, kwh in optimal_kwh().items())


def paper_market(bids: Sequence[tuple[Block, ...]]) -> Market:
    """One day and one round, with a car for each bid."""
    free = np.zeros(_SLOTS)
    supply = Supply(limit_kw=np.full(_SLOTS, SUPPLY_KWH / _SLOTS), price=free, sell_price=free)
    cars = tuple(_car(number, bid) for number, bid in enumerate(bids))
    return Market(slot_minutes=60, supply=supply, cars=cars)


def _car(number: int, bid: tuple[Block, ...]) -> Car:
    return Car(id=str(number), arrival=0, departure=_SLOTS, max_kw=BATTERY_KWH, values=bid)


def true_welfare(result: Result) -> float:
    outcomes = result.cars.values()
    return sum(kind.value(sum(got.kwh)) for kind, got in zip(FLEET, outcomes, strict=True))


def utility(deviant: Kind, kwh: float, usual_kwh: dict[Kind, float]) -> float:
    """What one car gains by a two-part bid for `kwh`, while all others bid as usual.

    Standing two-part bids clear as multi-level bids of one block do (Eqs. 7 to 9).
    """
    bids = [kind.two_part(usual_kwh[kind]) for kind in FLEET]
    number = FLEET.index(deviant)
    bids[number] = deviant.two_part(kwh)
    got = clear(paper_market(bids), "msp").cars[str(number)]
    return deviant.value(sum(got.kwh)) - got.payment


def gap_at_levels(levels: float, seed: int) -> Measures:
    """Fig. 5, and the bound of Proposition 1 as printed and as it should be."""
    count, best = int(levels), optimal_welfare()
    result = clear(paper_market([kind.levels(count) for kind in FLEET]), "msp")
    loss = best - true_welfare(result)
    deviations = [kind.deviation(count) for kind in KINDS]
    return {
        "welfare lost, % of optimum": {"msp": 100 * loss / best},
        "welfare lost and its bounds, $": {
            "msp": loss,
            "largest deviation": max(deviations),
            "sum of deviations": CARS_OF_A_KIND * sum(deviations),
        },
    }


def utility_at_bid(kwh: float, seed: int) -> Measures:
    """Fig. 6, and the paper's case in which all others bid for a full battery."""
    others = {"the optimum": optimal_kwh(), "23 kWh": dict.fromkeys(KINDS, BATTERY_KWH)}
    return {
        f"utility if others bid {name}, $": {
            f"type {number}": utility(kind, kwh, usual_kwh) for number, kind in enumerate(KINDS, 1)
        }
        for name, usual_kwh in others.items()
    }


def gap_at_epsilon(epsilon: float, seed: int) -> Measures:
    """Proposition 3, which the paper does not plot."""
    market = paper_market([kind.levels(_FINE_LEVELS) for kind in FLEET])
    result = clear(market, Progressive(epsilon=epsilon))
    return {
        "welfare lost, % of optimum": {"psp": 100 * (1 - true_welfare(result) / optimal_welfare())},
        "payments, $": {"psp": sum(got.payment for got in result.cars.values())},
    }


def rounds_at_supply(days: Sequence[Sequence[Visit]], per_cent: float, seed: int) -> Measures:
    """Cars that bid as they arrive, beside one auction in hindsight. Not in the paper."""
    rng = random.Random(seed)
    visits = rng.choice(days) if days else [_commuter(rng) for _ in range(30)]
    market = _day_market(rng.sample(visits, min(len(visits), _MOST_CARS_A_DAY)), rng)
    # The least limit with which every car could charge evenly over its stay.
    even_kw = np.zeros(market.slots)
    for car in market.cars:
        hours = (car.departure - car.arrival) * market.slot_hours
        even_kw[car.arrival : car.departure] += car.need_kwh / hours
    limit_kw = np.full(market.slots, even_kw.max() * per_cent / 100)
    market = replace(market, supply=replace(market.supply, limit_kw=limit_kw))

    results = {name: clear(market, name) for name in ("msp", "psp", "equal-share", "vcg")}
    best = results["vcg"].welfare
    return {
        "welfare, % of vcg": {
            name: 100 * result.welfare / best for name, result in results.items() if name != "vcg"
        },
        "site's margin, % of vcg welfare": {
            name: 100 * (sum(got.payment for got in result.cars.values()) - result.cost) / best
            for name, result in results.items()
            if name != "equal-share"
        },
    }


def _commuter(rng: random.Random) -> Visit:
    arrival = rng.triangular(6.5, 13, 8)
    return arrival, arrival + rng.uniform(3, 9), rng.triangular(5, 32, 12)


def _day_market(visits: Sequence[Visit], rng: random.Random) -> Market:
    """Under the demo's tariff, and with its invented values."""
    hours = _SLOT_MINUTES / 60
    cars = []
    for number, (comes, goes, kwh) in enumerate(visits):
        arrival = int(comes / hours)
        departure = max(arrival + 1, int(min(goes, comes + 24) / hours))
        values = draw_values(rng, min(kwh, _CHARGER_KW * (departure - arrival) * hours))
        cars.append(
            Car(
                id=str(number),
                arrival=arrival,
                departure=departure,
                max_kw=_CHARGER_KW,
                values=values,
            )
        )
    slots = max(car.departure for car in cars)
    starts, prices = zip(*((rate.starts.hour, rate.price) for rate in TIME_OF_USE), strict=True)
    price = np.take(prices, np.searchsorted(starts, np.arange(slots) * hours % 24, "right") - 1)
    supply = Supply(limit_kw=np.full(slots, math.inf), price=price, sell_price=np.zeros(slots))
    return Market(slot_minutes=_SLOT_MINUTES, supply=supply, cars=tuple(cars))


def _busy_days(sessions: Path) -> list[list[Visit]]:
    """The visits of each day that had at least half as many as the busiest."""
    by_day = defaultdict(list)
    for stay in read_sessions(sessions):
        if stay.energy_kwh >= 0.01:
            comes = stay.arrival.hour + stay.arrival.minute / 60
            goes = comes + (stay.departure - stay.arrival).total_seconds() / 3600
            by_day[stay.arrival.date()].append((comes, goes, stay.energy_kwh))
    if not by_day:
        raise SessionFileError("no stay took any energy. Give a file in which cars charge.")
    most = max(map(len, by_day.values()))
    return [visits for visits in by_day.values() if 2 * len(visits) >= most]


def experiments(sessions: Path | None = None) -> list[Experiment]:
    """With `sessions`, the rounds are run on days from that file."""
    return [
        Experiment(
            name="msp-levels",
            title="MSP: the gap to the optimum (Fig. 5)",
            x_label="levels",
            xs=range(1, 17),
            trial=gap_at_levels,
            trials=1,
            log_y=True,
        ),
        Experiment(
            name="psp-bids",
            title="PSP: one driver's utility against the quantity bid (Fig. 6)",
            x_label="kWh bid",
            xs=range(1, int(BATTERY_KWH) + 1),
            trial=utility_at_bid,
            trials=1,
        ),
        Experiment(
            name="psp-epsilon",
            title="PSP: where proxies settle, against the least gain for which they rebid",
            x_label="epsilon, $",
            xs=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1),
            trial=gap_at_epsilon,
            trials=1,
            log_x=True,
        ),
        Experiment(
            name="rounds",
            title="Rounds with firm awards, beside one auction in hindsight",
            x_label="limit, % of even peak",
            xs=(20, 40, 60, 80, 100),
            trial=partial(rounds_at_supply, _busy_days(sessions) if sessions else ()),
            trials=10,
        ),
    ]
