"""Cars that do not bid, served beside real mechanisms, with no server."""

import random
from dataclasses import replace

import numpy as np
import pytest

from csms.control.planning.claims import Claim
from csms.control.planning.precedence import Standing, precedence
from mechanisms import Block, Car, Parked, Supply, View, create, registry

LIVE = [name for name in registry.names() if not registry.lookup(name).hindsight]
SLOTS = 48


def parked(name, kwh=30, departure=16, arrival=0, value=5.0, **more):
    car = Car(
        id=name,
        arrival=arrival,
        departure=departure,
        max_kw=11,
        energy_kwh=kwh,
        values=(Block(kwh, value),),
        delay_cost=1,
        **more,
    )
    return Parked(car=car, usable_kw=11)


def view_of(cars, limit_kw, slot=0, price=0.25, **circuits):
    supply = Supply(
        limit_kw=np.full(SLOTS, float(limit_kw)),
        price=price + np.zeros(SLOTS),
        sell_price=np.zeros(SLOTS),
        circuits={name: np.full(SLOTS, float(kw)) for name, kw in circuits.items()},
        unit_kw=11,
    )
    return View(slot=slot, slot_hours=0.25, cars=cars, supply=supply, bays=8)


def now_kw(view, priorities, mechanism="fair", owed_kwh=None, firm=None):
    standing = Standing(priorities=priorities, owed_kwh=owed_kwh or {}, firm=firm or {})
    divided = precedence(view, standing)
    plan = create(mechanism).plan(divided.market, {})
    plans = divided.with_plans({car: list(kw) or [0.0] for car, kw in plan.items()})
    return {p.car.id: round(plans.get(p.car.id, [0.0])[0], 6) for p in view.cars}


@pytest.mark.parametrize("mechanism", LIVE)
def test_priority_goes_first_and_a_free_car_has_its_share_whatever_others_bid(mechanism):
    dear_now = np.where(np.arange(SLOTS) < 4, 0.9, 0.1)
    cars = [parked("rich", value=50), parked("free", value=0), parked("pool", value=0)]
    kw = now_kw(view_of(cars, 21, price=dear_now), {"pool": 1, "free": 0}, mechanism)
    assert kw["pool"] == 11
    assert kw["rich"] <= 5
    assert kw["free"] == pytest.approx(10 - kw["rich"])


def test_higher_priorities_go_first_and_equal_ones_share():
    cars = [parked(name) for name in ("a", "b", "doctor", "other")]
    kw = now_kw(view_of(cars, 19), {"a": 1, "b": 1, "doctor": 2})
    assert kw == {"a": 4, "b": 4, "doctor": 11, "other": 0}


def test_nothing_that_a_free_driver_states_wins_more_than_an_equal_share():
    greedy = parked("free", kwh=1000, departure=2, value=1000)
    payer = parked("payer", at_posted_price=True)
    assert now_kw(view_of([greedy, payer], 12), {"free": 0}) == {"free": 6, "payer": 6}


def test_free_cars_leave_over_half_of_later_slots_for_guarantees():
    cars = [*(parked(str(n), kwh=1000, departure=SLOTS) for n in range(3)), parked("payer")]
    standing = Standing(priorities=dict.fromkeys("012", 0), owed_kwh={}, firm={})
    left_kw = precedence(view_of(cars, 16), standing).market.supply.limit_kw
    assert left_kw == pytest.approx([4] + [16 - 3 * 2] * (SLOTS - 1))


def test_priority_keeps_to_its_circuit_and_holds_back_only_the_cars_behind_that():
    board = {"shares": {"board": 1.0}}
    cars = [parked("pool", **board), parked("beside", min_kw=4, **board), parked("away", min_kw=4)]
    view = view_of(cars, 30, board=7)
    kw = now_kw(view, {"pool": 1}, "equal-share")
    assert kw == {"pool": 7, "beside": 0, "away": 11}


def test_a_lent_battery_keeps_its_firm_schedule():
    loan = Claim(driver=None, slot=0, kw=np.array([8.0, -8.0]), shares={}, promised=True)
    standing = Standing(priorities={"pool": 1}, owed_kwh={}, firm={"lender": loan})
    divided = precedence(view_of([parked("lender"), parked("pool")], 12), standing)
    assert divided.kw["pool"][:2] == [4, 11]


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@pytest.mark.parametrize("seed", range(12))
def test_every_guarantee_is_kept_within_every_limit_whoever_comes_later(mechanism, seed):
    rng, running, memory = random.Random(seed), create(mechanism), {}
    limit_kw, board_kw = rng.choice([11, 17, 25]), rng.choice([8, 14])
    priorities = {"pool": 2, "van": 1, "free": 0}
    cars = [
        parked(
            name,
            kwh=rng.uniform(5, 40),
            arrival=(arrival := rng.randrange(1, 8) if name != "a" else 0),
            departure=arrival + rng.randrange(4, 14),
            shares={"board": 1.0} if rng.random() < 0.5 else {},
        )
        for name in ["a", "b", "c", *priorities]
    ]
    cars.sort(key=lambda each: each.car.arrival)
    had, promised = {each.car.id: 0.0 for each in cars}, {}
    for slot in range(22):
        here = [
            replace(each, received_kwh=had[each.car.id])
            for each in cars
            if each.car.arrival <= slot < each.car.departure
        ]
        view = view_of(here, limit_kw, slot, rng.choice([0.1, 0.4]), board=board_kw)
        standing = Standing(
            priorities={p.car.id: priorities[p.car.id] for p in here if p.car.id in priorities},
            owed_kwh={car: kwh - had[car] for car, kwh in promised.items() if kwh > had[car]},
            firm={},
        )
        divided = precedence(view, standing)
        plans = divided.with_plans(running.plan(divided.market, memory))
        for each in divided.market.cars:
            told = running.explain(divided.market, memory, each)
            promised.setdefault(each.car.id, told.promised_kwh)
        kw = {each.car.id: plans.get(each.car.id, [0.0])[0] for each in here}
        assert sum(kw.values()) <= limit_kw + 1e-6
        assert sum(kw[each.car.id] for each in here if each.car.shares) <= board_kw + 1e-6
        for each in here:
            had[each.car.id] += min(each.remaining_kwh, kw[each.car.id] / 4)
    assert promised["a"] > 4
    assert {car: kwh for car, kwh in promised.items() if had[car] < kwh - 0.01} == {}


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
def test_a_guarantee_with_time_to_spare_waits_for_priority(mechanism):
    cars = [parked("booked", kwh=10), parked("pool", kwh=10)]
    kw = now_kw(view_of(cars, 11), {"pool": 1}, mechanism, owed_kwh={"booked": 10})
    assert kw == {"booked": 0, "pool": 11}
