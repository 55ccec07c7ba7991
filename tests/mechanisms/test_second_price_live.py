"""The auctions as a server calls them: in mid-slot, through JSON, and never quite obeyed."""

import json
import math
import random

import numpy as np
import pytest
from pytest import approx

from mechanisms import MarketError, Parked, Supply, View, create
from mechanisms.second_price.rounds import MOST_LIVE_BIDDERS, MOST_SEALED_BIDDERS
from tests.mechanisms.markets import report

NOW = 1_900_000


class Site:
    def __init__(self, name, slot_hours=1.0):
        self.name, self.slot_hours, self.stored = name, slot_hours, "{}"

    def plan(self, slot, *cars, limit_kw=math.inf, price=0.1, elapsed=0.0, had=None, **more):
        """The kW now of each car. `had` is what each has received, and `off` cannot be steered."""
        supply = Supply(
            limit_kw=np.full(288, float(limit_kw)),
            price=np.resize(np.array(price, dtype=float), 288),
            sell_price=np.zeros(288),
            circuits={k: np.full(288, float(kw)) for k, kw in more.get("circuits", {}).items()},
        )
        parked = [
            Parked(
                car=one,
                received_kwh=(had or {}).get(one.id, 0.0),
                usable_kw=0.0 if one.id in more.get("off", ()) else one.max_kw,
            )
            for one in cars
        ]
        view = View(
            slot=NOW + slot, slot_hours=self.slot_hours, elapsed=elapsed, cars=parked, supply=supply
        )
        memory = json.loads(self.stored)
        self.outlook = create(self.name).plan(view, memory)
        self.stored = json.dumps(memory, allow_nan=False, sort_keys=True)
        self.blocks = {p.car.id: create(self.name).terms(view, memory, p).blocks for p in parked}
        return [self.outlook.get(one.id, [0.0])[0] for one in cars]

    def award(self, car_id):
        blocks = self.blocks[car_id]
        return sum(b.kwh for b in blocks), sum(b.kwh * b.price for b in blocks)


@pytest.fixture(params=["msp", "psp"])
def site(request):
    return Site(request.param)


def stay(name, arrival, departure, *values, **more):
    return report(name, NOW + arrival, NOW + departure, *values, **more)


def test_a_car_that_arrives_in_mid_slot_buys_only_what_is_left_of_it(site):
    assert site.plan(0, stay("a", 0, 2, (9, 1), max_kw=2), elapsed=0.75) == approx([2])
    assert site.award("a") == approx((2.5, 0.25))


def test_a_later_arrival_in_the_same_slot_is_a_later_round(site):
    first, second = stay("a", 0, 1, (1, 0.2)), stay("b", 0, 1, (1, 9))
    site.plan(0, first, limit_kw=1)
    assert site.plan(0, first, second, limit_kw=1, elapsed=0.5, had={"a": 0.5}) == approx([1, 0])


def test_a_car_that_lags_catches_up_and_one_that_is_ahead_stops_at_its_award(site):
    one = stay("a", 0, 9, (3, 1), max_kw=2)
    site.plan(0, one)
    terms = site.blocks
    kw = [site.plan(1, one, had={"a": kwh})[0] for kwh in (0.5, 2.5, 3.5)]
    assert (kw, site.blocks) == (approx([2, 0.5, 0]), terms)


def test_energy_is_pulled_into_idle_capacity_unless_that_costs_more(site):
    first, second = stay("a", 0, 2, (2, 1)), stay("b", 0, 4, (1, 1))
    assert site.plan(0, first, second, limit_kw=1) == approx([1, 0])
    assert site.plan(1, second, limit_kw=1, price=[0.2, 0.1]) == approx([0])
    assert site.plan(1, second, limit_kw=1) == approx([1])


def test_when_supply_shrinks_the_latest_arrival_is_cut_and_its_prices_stand(site):
    first, second = stay("a", 0, 2, (2, 0.5)), stay("b", 0, 2, (2, 9))
    site.plan(0, first, second, limit_kw=2)
    kw = site.plan(1, first, second, limit_kw=1.25, had={"a": 1, "b": 1})
    assert (kw, site.award("b")) == (approx([1, 0.25]), approx((2, 0.2)))


def test_when_a_limit_rises_those_who_lost_bid_again(site):
    one = stay("a", 0, 3, (2, 1))
    assert site.plan(0, one, limit_kw=0) == [0]
    assert site.plan(1, one, limit_kw=5) == approx([1])
    assert site.award("a") == approx((2, 0.2))


def test_the_award_of_a_car_that_is_out_of_reach_is_not_sold_again(site):
    first, second = stay("a", 0, 3, (2, 1)), stay("b", 0, 3, (3, 9))
    assert site.plan(0, first, limit_kw=1, off={"a"}) == [0]
    assert site.plan(0, first, second, limit_kw=1, off={"a"}) == approx([0, 1])
    assert (site.award("a")[0], site.award("b")[0]) == approx((2, 1))


def test_energy_taken_before_a_cars_first_round_is_billed_at_the_tariff(site):
    assert site.plan(1, stay("a", 0, 3, (3, 1)), price=[0.3, 0.1], had={"a": 2}) == [0]
    assert site.award("a") == approx((3, 2 * 0.3 + 0.1))


def test_a_single_phase_car_pays_for_the_three_phase_power_that_it_blocks(site):
    three = stay("a", 0, 1, (9, 1), max_kw=9, shares=dict.fromkeys("123", 1 / 3))
    single = stay("b", 0, 1, (1, 5), max_kw=3, shares={"1": 1})
    assert site.plan(0, three, single, price=0, circuits=dict.fromkeys("123", 3)) == approx([6, 1])
    assert site.award("b") == approx((1, 3))


@pytest.mark.parametrize("slot_hours", [1 / 3600, 0.25, 1])
def test_on_an_unruly_site_limits_hold_awards_stand_and_memory_empties(site, slot_hours):
    rng, site.slot_hours = random.Random(3), slot_hours
    cars, had, promised, delivered_kwh = [], {}, {}, 0
    for step in range(60):
        slot, elapsed = step // 2, step % 2 * rng.choice([0.3, 0.999])
        cars = [one for one in cars if one.departure > NOW + slot and rng.random() > 0.05]
        if rng.random() < 0.5:
            values = [
                (rng.uniform(1, 60) * slot_hours, price) for price in (rng.uniform(0.4, 1), 0.3)
            ]
            shares = rng.choice([dict.fromkeys("123", 1 / 3), {rng.choice("123"): 1}])
            leaves = slot + rng.choice([1, 5, 20, 288])
            cars.append(stay(f"c{step}", slot, leaves, *values, max_kw=7.4, shares=shares))
        circuits = {line: rng.choice([9, 9, 9, 2]) for line in "123"}
        price = [0.1] * 7 + [0.35] * 40
        kw = site.plan(
            slot, *cars, limit_kw=20, price=price, elapsed=elapsed, had=had, circuits=circuits
        )
        assert sum(kw) < 20 + 1e-4
        for line, limit_kw in circuits.items():
            assert np.dot(kw, [one.shares.get(line, 0) for one in cars]) < limit_kw + 1e-4
        for one, power in zip(cars, kw, strict=True):
            before, blocks = promised.get(one.id, ()), site.blocks[one.id]
            assert blocks[: len(before)] == before
            assert site.award(one.id)[1] <= one.value_of(site.award(one.id)[0]) + 1e-6
            promised[one.id] = blocks
            kwh = power * slot_hours * (1 - elapsed) * rng.uniform(0, 0.7)
            had[one.id] = had.get(one.id, 0) + kwh
            delivered_kwh += kwh
    assert delivered_kwh > 30 * slot_hours
    site.plan(99)
    assert not any(one in site.stored for one in had)


@pytest.mark.parametrize(
    ("name", "boards", "most"),
    [
        ("psp", 1, MOST_LIVE_BIDDERS),
        ("msp", 1, MOST_SEALED_BIDDERS),
        ("msp", 150, MOST_LIVE_BIDDERS),
    ],
)
def test_a_crowd_too_large_for_one_round_bids_over_the_next_plans(name, boards, most):
    site, circuits = Site(name), {f"board {number}": 9 for number in range(boards)}
    cars = [stay(str(number), 0, 2, (1, 1)) for number in range(most + 3)]
    assert site.plan(0, *cars, circuits=circuits) == [1] * most + [0] * 3
    assert site.plan(0, *cars, circuits=circuits) == [1] * len(cars)


def test_vcg_refuses_to_run_live():
    with pytest.raises(MarketError, match="cannot run live"):
        Site("vcg").plan(0)
