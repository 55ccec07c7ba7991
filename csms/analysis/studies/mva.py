"""Valogianni, Gupta, Ketter, Sen and van Heck: what speed classes do to load, delay and revenue.

As in the paper, each trial draws its drivers at random from a pool of stays. A driver's delay
cost is Beta(2, 2), and the bid for the whole request is that same number.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from csms.analysis.studies.experiment import Experiment, Measures
from csms.formats.session_file import SessionFileError, read_sessions
from mechanisms import Block, Car, Market, Result, Supply, clear
from mechanisms.market import Floats
from mechanisms.mva import MultipleVickrey
from mechanisms.mva.auction import ladder
from mechanisms.protocol import Mechanism

CHARGER_KW = 7.0
DRIVERS = 100
SLOT_HOURS = 0.25
EPOCH_BIDS, EPOCH_LIMIT_KW = 79, 150.0
"""Those of the paper's Figure 5."""
_SLOTS_A_DAY = round(24 / SLOT_HOURS)
_LONGEST_STAY_HOURS = 48
_DONE_KWH = 1e-6
_PEAK, _CREST = "peak (kW)", "peak-to-RMS ratio"


@dataclass(frozen=True, slots=True)
class Day:
    """One trial's drivers. Slot 0 is that of the first arrival."""

    cars: tuple[Car, ...]

    def __hash__(self) -> int:
        return hash(tuple(car.values for car in self.cars))

    @property
    def mean_kw(self) -> float:
        """The paper's limit: the day's energy spread over 24 hours. At least one charger's."""
        return max(CHARGER_KW, sum(car.need_kwh for car in self.cars) / 24)

    def market(self, limit_kw: float) -> Market:
        slots = max(car.departure for car in self.cars)
        free = np.zeros(slots)
        supply = Supply(limit_kw=np.full(slots, limit_kw), price=free, sell_price=free)
        return Market(slot_minutes=SLOT_HOURS * 60, supply=supply, cars=self.cars)


def experiments(sessions: Path | None = None) -> list[Experiment]:
    pool = None if sessions is None else _pool(sessions)
    source = "an invented workplace" if sessions is None else sessions.name
    return [
        Experiment(
            name="limit",
            title=f"One class against uncontrolled charging (Figure 3): {source}",
            x_label="limit / mean load",
            xs=(1, 1.5, 2, 2.5, 3, 4),
            trial=partial(against_limit, pool),
            trials=20,
        ),
        Experiment(
            name="classes",
            title=f"Speed classes over a day in which all wait (Figures 3, 4, 6): {source}",
            x_label="classes",
            xs=(1, 2, 3, 4, 6, 10),
            trial=partial(against_classes, pool),
            trials=20,
        ),
        Experiment(
            name="one-epoch",
            title=f"{EPOCH_BIDS} bids for {EPOCH_LIMIT_KW:g} kW in one epoch (Figure 5): {source}",
            x_label="classes",
            xs=tuple(range(1, 16)),
            trial=partial(one_epoch, pool),
            trials=100,
        ),
    ]


def against_limit(pool: Floats | None, times_mean: float, seed: int) -> Measures:
    """Drivers leave on time, so a low limit shows what it costs in energy."""
    day = draw_day(pool, seed)
    market = day.market(times_mean * day.mean_kw)
    asked_kwh = sum(car.need_kwh for car in day.cars)
    results = {name: clear(market, name) for name in ("mva", "uncontrolled")}
    return _by_quantity(
        {
            name: _load(market, result)
            | {
                "energy delivered (%)": 100
                * float(load_kw(market, result).sum())
                * SLOT_HOURS
                / asked_kwh
            }
            for name, result in results.items()
        }
    )


def against_classes(pool: Floats | None, classes: float, seed: int) -> Measures:
    """The paper's setting: the limit is the mean load, and a loser bids again until it wins."""
    day = draw_day(pool, seed)
    fixed = _waiting(day, MultipleVickrey(ladder(CHARGER_KW, int(classes)), "delay"))
    return _by_quantity({"mva": fixed} | _without_classes(day))


def one_epoch(pool: Floats | None, classes: float, seed: int) -> Measures:
    """Everyone bids at once, and each winner pays for its whole request."""
    cars = [replace(car, arrival=0, departure=1) for car in draw_day(pool, seed, EPOCH_BIDS).cars]
    market = Day(tuple(cars)).market(EPOCH_LIMIT_KW)
    result = clear(market, MultipleVickrey(ladder(CHARGER_KW, int(classes)), "revenue"))
    won = [(car, got) for car in cars if (got := result.cars[car.id]).kwh[0] > 0]
    by_speed = [got.payment / got.kwh[0] * car.need_kwh for car, got in won]
    readings = {
        "mva: speeds fill a class": by_speed,
        "energy fills a class": by_size(cars, classes),
    }
    return _by_quantity(
        {
            name: {"revenue": sum(payments), "bids accepted": len(payments)}
            for name, payments in readings.items()
        }
    )


def by_size(cars: list[Car], classes: float) -> list[float]:
    """The winners' payments as the text to Figure 5 has it, which is not Eq. 12.

    A request takes up its kWh, not its speed, of a class's capacity for one hour.
    """
    waiting = sorted(cars, key=lambda car: -car.values[0].price)
    steps = ladder(1.0, int(classes))
    payments: list[float] = []
    for step in steps:
        room_kwh = EPOCH_LIMIT_KW * step / sum(steps)
        won_kwh: list[float] = []
        while waiting and sum(won_kwh) + waiting[0].need_kwh <= room_kwh:
            won_kwh.append(waiting.pop(0).need_kwh)
        payments += [kwh * (waiting[0].values[0].price if waiting else 0.0) for kwh in won_kwh]
    return payments


def draw_day(pool: Floats | None, seed: int, drivers: int = DRIVERS) -> Day:
    """From a pool's rows of arrival hour, hours parked and kWh, or else invented commuters."""
    rng = np.random.default_rng(seed)
    if pool is None:
        arrival_h = rng.triangular(6.5, 8.25, 12, drivers)
        short = rng.random(drivers) < 0.25
        hours = np.where(short, rng.uniform(3, 4.5, drivers), rng.uniform(7, 9, drivers))
        kwh = rng.triangular(3, 10, 30, drivers)
    else:
        arrival_h, hours, kwh = rng.choice(pool, drivers).T
    arrival = (arrival_h / SLOT_HOURS).astype(int)
    arrival -= arrival.min()
    slots = np.maximum(1, np.round(hours / SLOT_HOURS)).astype(int)
    kwh = np.minimum(kwh, slots * SLOT_HOURS * CHARGER_KW)
    delay_cost = rng.beta(2, 2, drivers)
    return Day(
        tuple(
            Car(
                id=str(index),
                arrival=int(arrival[index]),
                departure=int(arrival[index] + slots[index]),
                max_kw=CHARGER_KW,
                values=(Block(float(kwh[index]), float(delay_cost[index] / kwh[index])),),
                delay_cost=float(delay_cost[index]),
            )
            for index in range(drivers)
        )
    )


def load_kw(market: Market, result: Result) -> Floats:
    kw = np.zeros(market.slots)
    for car in market.cars:
        kwh = result.cars[car.id].kwh
        kw[car.arrival : car.arrival + len(kwh)] += np.divide(kwh, market.slot_hours)
    return kw


def delay_hours(car: Car, kwh: tuple[float, ...], slot_hours: float) -> float:
    """Eq. 1: from plugging in until done. NaN if it never is.

    A result does not tell the class, so its last slot is timed at the speed of its fullest, or at
    the charger's if it had only one.
    """
    if sum(kwh) < car.need_kwh - _DONE_KWH:
        return math.nan
    last = max(slot for slot, got in enumerate(kwh) if got > 0)
    slot_kwh = max(kwh) if sum(got > 0 for got in kwh) > 1 else car.max_kw * slot_hours
    return (last + kwh[last] / slot_kwh) * slot_hours


def _pool(sessions: Path) -> Floats:
    rows = [
        (
            stay.arrival.hour + stay.arrival.minute / 60,
            min(_LONGEST_STAY_HOURS, (stay.departure - stay.arrival).total_seconds() / 3600),
            stay.energy_kwh,
        )
        for stay in read_sessions(sessions)
        if stay.energy_kwh > _DONE_KWH
    ]
    if not rows:
        raise SessionFileError("every energy_kwh is 0. Give a file in which some car charged.")
    return np.array(rows)


@lru_cache(maxsize=128)
def _without_classes(day: Day) -> dict[str, dict[str, float]]:
    """The series that are the same at every x."""
    market = day.market(day.mean_kw)
    return {
        "mva, best count in each epoch": _waiting(day, MultipleVickrey(objective="revenue")),
        "uncontrolled": _load(market, clear(market, "uncontrolled")),
    }


def _waiting(day: Day, mechanism: Mechanism) -> dict[str, float]:
    """Nobody leaves before being done. The market is lengthened until that is so."""
    slots = 2 * _SLOTS_A_DAY
    while True:
        market = Day(tuple(replace(car, departure=slots) for car in day.cars)).market(day.mean_kw)
        result = clear(market, mechanism)
        delay_cost = sum(
            (car.delay_cost or 0.0) * delay_hours(car, result.cars[car.id].kwh, SLOT_HOURS)
            for car in market.cars
        )
        if math.isfinite(delay_cost):
            return _load(market, result) | {
                "delay cost per driver": delay_cost / len(market.cars),
                "revenue": sum(got.payment for got in result.cars.values()),
            }
        slots *= 2


def _load(market: Market, result: Result) -> dict[str, float]:
    """Over the 24 hours from the first arrival. The paper calls this ratio PAR."""
    kw = load_kw(market, result)[:_SLOTS_A_DAY]
    return {_PEAK: float(kw.max()), _CREST: float(kw.max() / np.sqrt(kw @ kw / _SLOTS_A_DAY))}


def _by_quantity(by_series: dict[str, dict[str, float]]) -> Measures:
    measures: dict[str, dict[str, float]] = {}
    for series, values in by_series.items():
        for quantity, value in values.items():
            measures.setdefault(quantity, {})[series] = value
    return measures
