"""Each car books its best slots on arrival, from what earlier cars have left, and pays their cost."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TypedDict

import numpy as np

from mechanisms.fields import number
from mechanisms.marginal_cost.assignment import energy_wanted, values_of
from mechanisms.market import Block, Car, Floats, Supply
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View

_SLIVER_KW = 1e-9

Loads = dict[str | None, Floats]
"""Booked kW in each slot from now, on each circuit. `None` is the whole site."""


class _Booking(TypedDict):
    driver: str | None
    shares: dict[str, float]
    first: int
    kw: list[float]
    """In each slot from `first`."""
    due_kwh: list[float]
    """What the car should have had by the end of each of those slots."""
    prices: list[list[float]]
    """[kWh, price] in the order of delivery."""


class FirstComePriced(Mechanism):
    """The paper's "first come first serve". Bookings are firm, and no report moves its own prices.

    Truthful, with or without limits, while costs are known and do not fall with load. For that, the
    booking of a car that goes early is not sold again, or it would pay to plug in after it.

    Args:
        alpha: multiplies the costs from which prices are set, trading welfare for profit.
    """

    def __init__(self, *, alpha: float = 1.0) -> None:
        self._alpha = number(alpha, "options.alpha", above=0)

    def plan(self, view: View, memory: Memory) -> Plan:
        bookings = memory["bookings"] = _standing(view, memory.get("bookings", {}))
        if new := [parked for parked in view.cars if parked.car.id not in bookings]:
            loads: Loads = defaultdict(lambda: np.zeros(len(view.supply)))
            for car_id in sorted(bookings):
                _add(loads, bookings[car_id], view.slot)
            for parked in new:
                bookings[parked.car.id] = self._book(view, parked, loads)
                _add(loads, bookings[parked.car.id], view.slot)
        return _deliver(view, bookings)

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        booking: _Booking = memory["bookings"][parked.car.id]
        return Terms(blocks=tuple(Block(*pair) for pair in booking["prices"]))

    def _price(self, cost: float) -> float:
        """Never below zero, or it would pay to ask for energy that is worth nothing."""
        return max(0.0, cost * self._alpha)

    def _book(self, view: View, parked: Parked, loads: Loads) -> _Booking:
        car, supply = parked.car, view.supply
        hours = view.hours(car.departure - view.slot).tolist()
        menu = sorted(
            (cost, slot, kw)
            for slot in range(len(hours))
            if hours[slot] > 0 and view.slot + slot not in car.away
            for cost, kw in _on_sale(supply, slot, loads, car)
        )
        had_kwh = max(0.0, parked.received_kwh)
        offers = defaultdict(float, {-math.inf: had_kwh})
        for cost, slot, kw in menu:
            offers[self._price(cost)] += kw * hours[slot]
        left_kwh = energy_wanted(values_of(car), offers) - had_kwh

        taken = []
        for cost, slot, kw in menu:
            kw = min(kw, left_kwh / hours[slot])
            if kw > _SLIVER_KW:
                taken.append((slot, self._price(cost), kw))
                left_kwh -= kw * hours[slot]
        booked_kw = [0.0] * (max(taken)[0] + 1 if taken else 1)
        # Energy that it had before this mechanism saw it costs what energy costs now.
        prices = [[had_kwh, self._price(float(supply.price[0]))]] if had_kwh else []
        for slot, price, kw in sorted(taken):
            booked_kw[slot] += kw
            if not prices or prices[-1][1] != price:
                prices.append([0.0, price])
            prices[-1][0] += kw * hours[slot]
        return _Booking(
            driver=car.driver,
            shares=dict(car.shares),
            first=view.slot,
            kw=booked_kw,
            due_kwh=(had_kwh + np.cumsum(np.array(booked_kw) * hours[: len(booked_kw)])).tolist(),
            prices=prices,
        )


def _standing(view: View, bookings: Mapping[str, _Booking]) -> dict[str, _Booking]:
    """Those of parked cars, and those not yet over unless their driver has reported anew."""
    parked = {one.car.id for one in view.cars}
    drivers = {one.car.driver for one in view.cars} - {None}
    return {
        car_id: booking
        for car_id, booking in bookings.items()
        if booking["first"] <= view.slot
        and (
            car_id in parked
            or (
                view.slot - booking["first"] < len(booking["kw"])
                and booking["driver"] not in drivers
            )
        )
    }


def _add(loads: Loads, booking: _Booking, slot: int) -> None:
    kw = np.array(booking["kw"][slot - booking["first"] :])
    for circuit, share in ((None, 1.0), *booking["shares"].items()):
        load = loads[circuit][: len(kw)]
        load += share * kw[: len(load)]


def _limits(supply: Supply, car: Car) -> Iterator[tuple[str | None, Floats, float]]:
    """Each circuit that a car is on, with its limit and the car's share."""
    yield None, supply.limit_kw, 1.0
    for name, share in car.shares.items():
        if share > 0 and name in supply.circuits:
            yield name, supply.circuits[name], share


def _on_sale(supply: Supply, slot: int, loads: Loads, car: Car) -> Iterator[tuple[float, float]]:
    """The (cost, kW) that a car may still book in a slot. No step counts below the one before."""
    free_kw = car.max_kw
    for circuit, limit_kw, share in _limits(supply, car):
        free_kw = min(free_kw, float(limit_kw[slot] - loads[circuit][slot]) / share)
    if supply.marginal_costs is None or supply.unit_kw is None:
        if free_kw > _SLIVER_KW:
            yield float(supply.price[slot]), free_kw
        return
    steps, at_kw, cost = supply.marginal_costs[slot], float(loads[None][slot]), -math.inf
    step = min(len(steps) - 1, int(at_kw / supply.unit_kw + 1e-9))
    while free_kw > _SLIVER_KW:
        cost = max(cost, steps[step])
        step += 1
        kw = free_kw if step == len(steps) else min(free_kw, step * supply.unit_kw - at_kw)
        yield cost, kw
        at_kw, free_kw = at_kw + kw, free_kw - kw


def _deliver(view: View, bookings: Mapping[str, _Booking]) -> Plan:
    """Booked power first, in order of arrival. What is left goes to cars that have fallen behind."""
    hours = view.slot_hours * (1 - view.elapsed)
    if hours <= 0:
        return {}
    used_kw: dict[str | None, float] = defaultdict(float)
    now_kw: dict[str, float] = defaultdict(float)
    for catching_up in (False, True):
        for parked in view.cars:
            car, booking = parked.car, bookings[parked.car.id]
            age = view.slot - booking["first"]
            due_kwh = booking["due_kwh"][min(age, len(booking["kw"]) - 1)]
            kw = min(parked.usable_kw, (due_kwh - parked.received_kwh) / hours) - now_kw[car.id]
            if not catching_up:
                kw = min(kw, sum(booking["kw"][age : age + 1]))
            if kw <= _SLIVER_KW or view.slot in car.away:
                continue
            limits = list(_limits(view.supply, car))
            kw = min(kw, *((float(limit[0]) - used_kw[on]) / share for on, limit, share in limits))
            if kw > _SLIVER_KW:
                now_kw[car.id] += kw
                for circuit, _, share in limits:
                    used_kw[circuit] += kw * share
    return {
        car_id: [kw, *bookings[car_id]["kw"][view.slot - bookings[car_id]["first"] + 1 :]]
        for car_id, kw in now_kw.items()
    }
