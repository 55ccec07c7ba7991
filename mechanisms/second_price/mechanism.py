"""The three mechanisms: what each lets a driver bid, and when it holds its auction."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from mechanisms.fields import number, whole
from mechanisms.marginal_cost.assignment import values_of
from mechanisms.market import Block, Car, Market, MarketError
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View
from mechanisms.second_price.auction import awards, deliver, open_book
from mechanisms.second_price.lot import Bid, Book, Lot, lot_for, total_kwh, worth
from mechanisms.second_price.proxy import bid_until_settled
from mechanisms.second_price.rounds import OUTLOOK_SLOTS, plan_round

_MOST_LEVELS = 1000


class _SecondPrice(Mechanism):
    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        """The award at its opportunity cost, each round's dearest kWh first.

        Were the cheapest first, a driver would gain by stating a late departure and going early.
        """
        award = memory["awards"].get(parked.car.id, ())
        return Terms(blocks=tuple(Block(*block) for block in award))

    def check(self, market: Market) -> None:
        for car in market.cars:
            if not car.values and car.need_kwh > 0:
                raise MarketError(
                    f"car {car.id!r}: values: is missing, and a second-price auction needs a bid. "
                    f'Add one, such as [{{"kwh": {car.need_kwh:g}, "price": 0.5}}].'
                )


class MultiLevel(_SecondPrice):
    """The multi-level second-price auction (Algorithm 1), in a round for each set of arrivals.

    Args:
        levels: how many equal levels of energy a driver prices. If left out, the driver's own
            blocks are the levels, and a round is exactly VCG.
    """

    def __init__(self, *, levels: int | None = None) -> None:
        self._levels = levels
        if levels is not None:
            self._levels = whole(levels, "options.levels", least=1, most=_MOST_LEVELS)

    def plan(self, view: View, memory: Memory) -> Plan:
        return plan_round(view, memory, self._bid, open_book, sealed=True)

    def _bid(self, car: Car) -> Sequence[Block]:
        values = _values(car)
        return at_levels(values, self._levels) if values and self._levels else values


class Progressive(_SecondPrice):
    """The progressive second-price auction (Algorithm 2), in a round for each set of arrivals.

    Args:
        epsilon: the least gain, in money, for which a proxy bids again. It is not charged.
    """

    def __init__(self, *, epsilon: float = 0.001) -> None:
        self._epsilon = number(epsilon, "options.epsilon", above=0)

    def plan(self, view: View, memory: Memory) -> Plan:
        return plan_round(view, memory, _values, self._auction, sealed=False)

    def _auction(self, lot: Lot, drivers: Sequence[Bid]) -> Book:
        return bid_until_settled(lot, drivers, self._epsilon).book


class Vcg(_SecondPrice):
    """One auction among all cars, knowing every arrival and real departure (Eqs. 1 to 4)."""

    hindsight: ClassVar[bool] = True

    def plan(self, view: View, memory: Memory) -> Plan:
        if view.market is None:
            raise MarketError("vcg needs the whole future, so it cannot run live. Choose msp.")
        if "kw" not in memory:
            memory["awards"], memory["kw"] = _in_hindsight(view.market)
        return {p.car.id: (memory["kw"][p.car.id][view.slot - p.car.arrival],) for p in view.cars}


def at_levels(values: Sequence[Block], levels: int) -> list[Block]:
    """The straight lines between a driver's values at equal levels of energy (Fig. 3)."""
    step_kwh = total_kwh(values) / levels
    heights = [worth(values, step_kwh * level) for level in range(levels + 1)]
    # Rounding must neither break a tie with the tariff nor make a price rise.
    prices = [float(f"{(high - low) / step_kwh:.11g}") for low, high in pairwise(heights)]
    return [Block(step_kwh, price) for price in sorted(prices, reverse=True)]


def _values(car: Car) -> list[Block]:
    return values_of(car) if car.values else []


def _in_hindsight(market: Market) -> tuple[Memory, Memory]:
    """Each car's award, and its kW in each slot of its stay."""
    cars = [replace(car, departure=min(car.departure, car.goes)) for car in market.cars]
    cars = sorted((car for car in cars if car.arrival < car.departure), key=lambda c: c.arrival)
    if not cars:
        return {}, {}
    hours = np.full(max(car.departure for car in cars), market.slot_hours)
    lot = lot_for(cars, market.supply, 0, hours, merge=len(hours) > OUTLOOK_SLOTS)
    windows = [lot.window(car, car.max_kw) for car in cars]
    bids = [replace(bid, blocks=_values(car)) for car, bid in zip(cars, windows, strict=True)]
    won = awards(open_book(lot, bids), len(bids))
    schedule = deliver(lot, windows, [total_kwh(blocks) for blocks in won])
    return (
        {car.id: [[b.kwh, b.price] for b in own] for car, own in zip(cars, won, strict=True)},
        {car.id: lot.kw(bid, kwh) for car, bid, kwh in zip(cars, windows, schedule, strict=True)},
    )
