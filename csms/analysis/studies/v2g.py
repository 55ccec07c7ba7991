"""Figure 1 of Gerding, Ceppi, Stein and Robu, 2016: a workplace car park under Markov prices."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from csms.analysis.studies.experiment import Experiment, Measures
from mechanisms import Battery, Car, Market, Supply, clear
from mechanisms.market import PriceModel

HOURS = 24
UNIT_KWH = 3.0
UNIT_PRICES = (0.03, 0.15, 1.20, 3.00)
"""Taken as dollars for one unit, like the paper's wear."""
BUY_PRICES = tuple(price / UNIT_KWH for price in UNIT_PRICES)
MAX_WEAR_COST = 0.03 * 5 / UNIT_KWH
"""The top of the paper's range of costs, where we take its sum for Eq. 4 to end (footnote 3)."""
_TRIALS = 8


def arrival_shares() -> list[float]:
    """The paper says only that arrivals peak at 8:00. Ours: 80% in a bell about it, 20% evenly."""
    bell = np.exp(-0.5 * ((np.arange(HOURS) - 8) / 1.5) ** 2)
    return [float(share) for share in 0.8 * bell / bell.sum() + 0.2 / HOURS]


def paper_chain(stay_chance: float = 0.5) -> tuple[tuple[float, ...], ...]:
    """A state stays, or else moves to a neighbour, each alike."""
    states = np.arange(len(BUY_PRICES))
    near = abs(states[:, None] - states) == 1
    moves = (1 - stay_chance) * near / near.sum(axis=1, keepdims=True)
    return tuple(map(tuple, (moves + stay_chance * np.eye(len(states))).tolist()))


def car_park(
    seed: int,
    *,
    cars: float = 100,
    longest_stay: float = 16,
    stay_chance: float = 0.5,
    sell_share: float = 0.75,
) -> Market:
    """One day of section 7.1. A seed draws prices and cars apart, so sweeps share their luck."""
    price_rng, rng = np.random.default_rng(seed).spawn(2)
    transition = paper_chain(stay_chance)
    states = [int(price_rng.integers(len(BUY_PRICES)))]
    while len(states) < HOURS:
        states.append(int(price_rng.choice(len(BUY_PRICES), p=transition[states[-1]])))
    sell = tuple(sell_share * price for price in BUY_PRICES)
    arrivals = np.repeat(np.arange(HOURS), rng.poisson(cars * np.array(arrival_shares())))
    return Market(
        slot_minutes=60,
        supply=Supply(
            limit_kw=np.full(HOURS, np.inf),
            price=np.take(BUY_PRICES, states),
            sell_price=np.take(sell, states),
        ),
        cars=tuple(
            _car(rng, str(number), arrival, int(longest_stay))
            for number, arrival in enumerate(arrivals.tolist())
        ),
        price_model=PriceModel(
            buy=BUY_PRICES, sell=sell, transition=transition, states=tuple(states)
        ),
        options={"max_wear_cost": MAX_WEAR_COST},
    )


def _car(rng: np.random.Generator, name: str, arrival: int, longest_stay: int) -> Car:
    stay = min(1 + int(rng.random() * longest_stay), HOURS - arrival)
    held, capacity = sorted(rng.integers(1, 9, size=2).tolist())
    need = int(rng.random() * (min(stay, capacity - held) + 1))
    unit_wear = rng.uniform(0.01, 0.03) * int(rng.integers(10, 51)) / 10
    return Car(
        id=name,
        arrival=arrival,
        departure=arrival + stay,
        max_kw=UNIT_KWH,
        energy_kwh=need * UNIT_KWH,
        battery=Battery(
            kwh=held * UNIT_KWH,
            min_kwh=0.0,
            max_kwh=capacity * UNIT_KWH,
            discharge_kw=UNIT_KWH,
            wear_cost=unit_wear / UNIT_KWH,
        ),
    )


def trial(setting: str, x: float, seed: int) -> Measures:
    """Every algorithm on one day, with one of `car_park`'s settings at `x`."""
    market = car_park(seed, **{setting: x})
    results = {name: clear(market, name) for name in ("v2g-policy", "v2g-pooled", "no-v2g")}
    for unit_price, price in zip(UNIT_PRICES, BUY_PRICES, strict=True):
        at_price = replace(market, options={**market.options, "thresholds": price})
        results[f"v2g-threshold {unit_price:.2f}"] = clear(at_price, "v2g-threshold")
    results["v2g-policy, no cap"] = clear(replace(market, options={}), "v2g-policy")
    utility = {
        name: sum(outcome.payment for outcome in result.cars.values()) - result.cost
        for name, result in results.items()
    }
    return {
        "welfare_usd": {name: result.welfare for name, result in results.items()},
        "aggregator_utility_usd": utility,
        "utility_above_no_v2g_usd": {name: u - utility["no-v2g"] for name, u in utility.items()},
    }


def experiments(sessions: Path | None = None) -> list[Experiment]:
    """The paper draws its own cars, so `sessions` is not used. Figures 1a and 1b share a run."""
    sweeps = (
        ("cars", "Figures 1a and 1b: the size of the car park", "expected arrivals a day"),
        ("longest_stay", "Figure 1c: the length of stays", "longest stay (h)"),
        ("stay_chance", "Figure 1d: how static prices are", "chance that the price stays"),
        ("sell_share", "Figure 1e: the spread", "selling price / buying price"),
    )
    xs: dict[str, tuple[float, ...]] = {
        "cars": (10, 50, 100, 300),
        "longest_stay": (1, 2, 4, 8, 16, 24),
        "stay_chance": (0, 0.25, 0.5, 0.75, 1),
        "sell_share": (0, 0.25, 0.5, 0.75, 1),
    }
    return [
        Experiment(
            name=f"v2g-{setting.replace('_', '-')}",
            title=title,
            x_label=x_label,
            xs=xs[setting],
            trial=partial(trial, setting),
            trials=_TRIALS,
        )
        for setting, title, x_label in sweeps
    ]
