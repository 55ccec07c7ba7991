"""Live, promises are kept by a few cars at a time, and not by all cars in fits and starts."""

import random
from dataclasses import replace

import numpy as np
import pytest

from mechanisms import Block, Car, Parked, Supply, View, clear, read_market
from mechanisms.offline import Site
from mechanisms.registry import create

CARS, SLOTS = 40, 48


def until_full(view, planned_kw):
    cars = zip(view.cars, planned_kw, strict=True)
    return [min(kw, parked.remaining_kwh / view.slot_hours) for parked, kw in cars]


def sold_out_day(seed, price):
    rng = random.Random(seed)
    cars = [
        {
            "id": str(number),
            "arrival": rng.randrange(6),
            "departure": rng.randint(36, SLOTS),
            "max_kw": 7,
            "values": [{"kwh": rng.uniform(8, 24), "price": 5}],
        }
        for number in range(CARS)
    ]
    market = {"slot_minutes": 15, "slots": SLOTS, "limit_kw": 50, "price": price, "cars": cars}
    day = read_market(market)
    return replace(day, cars=[replace(car, min_kw=1.4) for car in day.cars])


@pytest.mark.parametrize("name", ["fair", "quote"])
@pytest.mark.parametrize("price", [0.2, [0.3, 0.1, 0.25, 0.15]], ids=["flat", "varying"])
@pytest.mark.parametrize("seed", range(3))
def test_a_sold_out_day_keeps_its_promises_with_few_cars_charging_at_once(name, price, seed):
    day = sold_out_day(seed, price if price == 0.2 else np.repeat(price, SLOTS // 4).tolist())
    mechanism, promised = create(name), {}
    terms = mechanism.terms

    def watched(view, memory, parked):
        promised[parked.car.id] = mechanism.explain(view, memory, parked).promised_kwh
        return terms(view, memory, parked)

    mechanism.terms = watched
    result = clear(day, mechanism, Site(live=True, chargers=until_full))
    charging = np.zeros(SLOTS)
    for car in day.cars:
        kwh = np.array(result.cars[car.id].kwh)
        assert kwh.sum() >= promised[car.id] - 1e-6
        charging[car.arrival : car.arrival + len(kwh)] += kwh > 0
    assert sum(promised.values()) > 0.8 * 50 * SLOTS / 4
    assert charging.max() <= CARS / 2


@pytest.mark.parametrize("name", ["fair", "quote"])
@pytest.mark.parametrize(("second_leaves", "charges"), [(39, "first"), (30, "second")])
def test_a_charging_car_gives_way_only_to_one_that_is_an_hour_more_pressed(
    name, second_leaves, charges
):
    mechanism, memory = create(name), {}
    supply = Supply(limit_kw=np.full(288, 7.0), price=np.full(288, 0.2), sell_price=np.zeros(288))

    def plan(**departures):
        cars = [
            Car(id=key, arrival=0, departure=slot, max_kw=7, min_kw=1.4, values=(Block(14, 5),))
            for key, slot in departures.items()
        ]
        parked = [Parked(car=car, usable_kw=7, earlier_kwh=5) for car in cars]
        view = View(slot=0, slot_hours=0.25, cars=parked, supply=supply)
        return {key: kw[0] for key, kw in mechanism.plan(view, memory).items() if kw[0]}

    assert plan(first=40) == {"first": pytest.approx(7)}
    assert plan(first=40, second=second_leaves) == {charges: pytest.approx(7)}


@pytest.mark.parametrize("name", ["fair", "quote"])
def test_trying_a_full_car_again_takes_nothing_from_the_promise_that_has_its_room(name):
    mechanism, memory = create(name), {}
    supply = Supply(limit_kw=np.full(288, 8.0), price=np.full(288, 0.2), sell_price=np.zeros(288))
    first, second = (
        Car(id=key, arrival=0, departure=9, max_kw=7, min_kw=1.4, values=(Block(13, 5),))
        for key in ("full", "hungry")
    )

    def plan(*cars):
        view = View(slot=0, slot_hours=0.25, cars=cars, supply=supply)
        return mechanism.plan(view, memory), mechanism.explain(view, memory, cars[-1])

    plan(Parked(car=first, usable_kw=7, earlier_kwh=5))
    full = Parked(car=first, usable_kw=0, earlier_kwh=5, slowed=True, slowed_to_kw=0)
    tried, hungry = replace(full, usable_kw=7), Parked(car=second, usable_kw=7, earlier_kwh=5)
    kw, _ = plan(tried)
    assert kw["full"][0] == pytest.approx(7)
    plan(full, hungry)
    _, promise = plan(tried, hungry)
    assert (promise.promised_kwh, promise.short_kwh) == (pytest.approx(18), 0)
