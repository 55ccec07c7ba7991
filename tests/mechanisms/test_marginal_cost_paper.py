"""The paper's own examples, the readings that it needs, and the limits of its proof."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from csms.analysis.paper_markets import marginal_cost_market
from mechanisms import Block, MarketError, clear, read_market
from mechanisms.marginal_cost import MarginalCost
from mechanisms.marginal_cost.assignment import energy_wanted
from tests.mechanisms import literal_marginal_cost as literal
from tests.mechanisms.markets import car, market, mixed_market, site_kw
from tests.mechanisms.paper_welfare import paper_welfare


def test_two_cars_at_13_00_of_table_1_cost_8_3_yen():
    cars = [car(name, 0, 1, 50) for name in "ab"]
    result = clear(market(*cars, marginal_costs=[[0.1, 8.2, 57.9]], unit_kw=1), "marginal-cost")
    assert result.cost == approx(8.3)
    assert [got.payment for got in result.cars.values()] == approx([8.2, 8.2])


def test_the_rising_values_of_footnote_2_admit_no_schedule_and_are_refused():
    upper_limit, assigned = (literal.units_wanted([0, 0, 10], [1] * slots) for slots in (2, 3))
    assert (upper_limit, assigned) == (0, 3)
    with pytest.raises(MarketError, match=r"car 'a': values\[2\]\.price: rises"):
        market(car("a", 0, 3, 0, 0, 10), price=1)


def test_eq_8_plans_the_units_of_eq_5_and_not_the_upper_limit_of_eq_6():
    values = [Block(1, 5), Block(1, 5)]
    assert (energy_wanted(values, {9: 1}), energy_wanted(values, {9: 1, 1: 2})) == (0, 2)
    got = clear(market(car("a", 0, 3, 5, 5), price=[9, 1, 1]), "marginal-cost").cars["a"]
    assert got.kwh == approx((0, 1, 1))


def test_a_car_that_has_gone_still_counts_in_the_virtual_market():
    # `gone` takes the cheap unit of slot 0, which pushes `stays` on to that of slot 1.
    def price_for_late(*earlier):
        cars = [*earlier, car("stays", 0, 2, 8), car("late", 1, 2, 9)]
        a_market = market(*cars, marginal_costs=[[1, 7], [2, 7]], unit_kw=1)
        return clear(a_market, "marginal-cost").cars["late"].payment

    assert (price_for_late(), price_for_late(car("gone", 0, 1, 9))) == approx((2, 7))


@pytest.mark.parametrize(("cars", "trials"), [(30, 20), (100, 6), (300, 2)])
def test_it_is_between_first_come_and_myopic_and_far_above_greedy(cars, trials):
    order = ["greedy-cancel", "greedy", "fcfs-priced", "marginal-cost", "myopic", "optimal"]
    welfare = [sum(paper_welfare(name, cars, seed) for seed in range(trials)) for name in order]
    assert welfare == sorted(welfare)
    assert welfare[3] / welfare[-1] >= {30: 0.965, 100: 0.973, 300: 0.986}[cars]


@pytest.mark.parametrize("room", [6, 3])
def test_with_room_for_a_few_cars_some_miss_their_units_and_pay_only_for_what_they_got(room):
    free, prices = marginal_cost_market(100, seed=0), {}

    class Watching(MarginalCost):
        def terms(self, view, memory, parked):
            terms = super().terms(view, memory, parked)
            prices[parked.car.id] = [b.price for b in terms.blocks for _ in range(round(b.kwh / 3))]
            return terms

    tight = replace(free, supply=replace(free.supply, limit_kw=np.full(48, 3.0 * room)))
    result, short = clear(tight, Watching()), 0
    assert site_kw(tight, result).max() <= 3 * room + 1e-6
    for one in tight.cars:
        got, own = result.cars[one.id], prices[one.id]
        units = round(sum(got.kwh) / 3)
        short += units < literal.units_wanted([block.price for block in one.values], own)
        assert got.payment == approx(3 * sum(own[:units]), abs=1e-5)
    assert short > 0


def test_a_slot_in_which_a_car_is_away_is_neither_offered_nor_used():
    wants = car("a", 0, 4, (2, 1), away=[0, 2])
    got = clear(market(wants, price=[0.1, 0.4, 0.1, 0.3]), "marginal-cost").cars["a"]
    assert (*got.kwh, got.payment) == approx((0, 1, 0, 1, 0.7))


def test_a_car_that_is_away_for_its_whole_stay_gets_nothing_and_costs_nobody_anything():
    cars = [car("a", 0, 2, (2, 9), away=[0, 1]), car("b", 0, 2, (2, 1))]
    result = clear(market(*cars, price=0.1, limit_kw=1, unit_kw=1), "marginal-cost")
    assert (result.cars["a"].kwh, result.cars["b"].payment) == ((0, 0), approx(0.2))


def test_a_charging_car_is_not_paused_for_a_newcomer_who_can_as_well_wait():
    cars = [car("first", 0, 12, (4, 1)), car("new", 1, 9, (2, 1))]
    result = clear(market(*cars, price=0.1, limit_kw=1, unit_kw=1), "marginal-cost")
    assert result.cars["first"].kwh[:4] == approx((1, 1, 1, 1))
    assert sum(result.cars["new"].kwh) == approx(2)


def test_a_charging_car_is_paused_for_a_newcomer_who_cannot_wait():
    cars = [car("first", 0, 12, (4, 1)), car("new", 1, 3, (2, 1))]
    result = clear(market(*cars, price=0.1, limit_kw=1, unit_kw=1), "marginal-cost")
    assert result.cars["first"].kwh[:6] == approx((1, 0, 0, 1, 1, 1))


@settings(max_examples=40)
@given(st.integers(0, 10**9))
def test_favouring_charging_cars_changes_no_amount_or_bill_where_no_limit_binds(seed):
    class Indifferent(MarginalCost):
        def plan(self, view, memory):
            memory["charging"] = []
            return super().plan(view, memory)

    data = mixed_market(random.Random(seed), limited=False)
    a_market = read_market({**data, "cars": [{**one, "leaves": None} for one in data["cars"]]})
    plain = clear(a_market, Indifferent())
    for car_id, got in clear(a_market, "marginal-cost").cars.items():
        other = plain.cars[car_id]
        assert (sum(got.kwh), got.payment) == approx((sum(other.kwh), other.payment), abs=1e-6)
