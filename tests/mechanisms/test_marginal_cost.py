"""`marginal-cost` against the paper, against the optimum, and against lies."""

import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from csms.analysis.paper_markets import marginal_cost_market
from mechanisms import Block, MarketError, clear, create, market_to_dict, read_market
from mechanisms.marginal_cost import MarginalCost, model, schedule, virtual
from tests.mechanisms import literal_marginal_cost as literal
from tests.mechanisms.markets import car, market, mixed_market, site_kw, unit_market
from tests.mechanisms.paper_welfare import paper_welfare

SEEDS = st.integers(0, 10**9)


class Quoting(MarginalCost):
    """Keeps each car's final prices, one for each kWh."""

    def __init__(self, **options):
        super().__init__(**options)
        self.prices = {}

    def terms(self, view, memory, parked):
        terms = super().terms(view, memory, parked)
        self.prices[parked.car.id] = [b.price for b in terms.blocks for _ in range(round(b.kwh))]
        return terms


def assert_as_in_the_paper(data, alpha=1.0):
    result = clear(read_market({**data, "options": {"alpha": alpha}}), "marginal-cost")
    for car_id, (upper, units, payment) in literal.outcomes(data, alpha).items():
        taken = np.array(result.cars[car_id].kwh) / data["unit_kw"]
        assert taken == approx(taken.round(), abs=1e-6)
        assert taken.sum() == approx(units, abs=1e-6)
        assert (taken.cumsum() <= np.array(upper) + 1e-6).all()
        assert result.cars[car_id].payment == approx(payment, abs=1e-5)


def test_each_car_pays_what_it_costs_the_other():
    # One cheap unit at 1, the next at 6. Without a, b (worth 4) would have had the cheap one.
    result = clear(
        market(car("a", 0, 1, 9), car("b", 0, 1, 4), marginal_costs=[[1, 6]], unit_kw=1),
        "marginal-cost",
    )
    assert (result.cars["a"].kwh, result.cars["a"].payment) == ((1,), 4)
    assert (result.cars["b"].kwh, result.cars["b"].payment) == ((0,), 0)
    assert result.welfare == 8


@pytest.mark.parametrize("falling", [False, True])
@given(SEEDS, st.sampled_from([1.0, 1.5]))
def test_amounts_and_payments_are_those_of_the_literal_paper(falling, seed, alpha):
    assert_as_in_the_paper(unit_market(random.Random(seed), falling=falling), alpha)


@pytest.mark.parametrize("falling", [False, True])
@given(SEEDS, st.sampled_from([None, 1, 2]))
def test_prices_are_those_of_the_literal_paper_with_and_without_a_limit(falling, seed, room):
    data = unit_market(random.Random(seed), falling=falling, most_cars=9)
    mechanism = Quoting()
    clear(read_market({**data, "limit_kw": room}), mechanism)
    for car_id, prices in literal.final_prices(data, room=room).items():
        assert mechanism.prices[car_id] == approx(sorted(prices))


def test_a_two_day_market_clears_as_in_the_literal_paper():
    assert_as_in_the_paper(market_to_dict(marginal_cost_market(25, seed=1)))


@pytest.mark.parametrize("falling", [False, True])
def test_pricing_in_batches_changes_nothing(falling, monkeypatch):
    markets = [read_market(unit_market(random.Random(s), falling=falling)) for s in range(20)]
    whole = [clear(one, "marginal-cost") for one in markets]
    monkeypatch.setattr(virtual, "_MOST_NUMBERS", 30)
    assert [clear(one, "marginal-cost") for one in markets] == whole


@pytest.mark.parametrize(("cars", "trials", "least"), [(100, 12, 0.97), (300, 4, 0.98)])
def test_welfare_is_near_the_optimum_on_markets_like_the_papers(cars, trials, least):
    shares = [
        paper_welfare("marginal-cost", cars, seed) / paper_welfare("optimal", cars, seed)
        for seed in range(trials)
    ]
    assert np.mean(shares) >= least
    assert max(shares) <= 1 + 1e-9


def utility(a_market, truth, told, mechanism="marginal-cost"):
    cars = tuple(told if one.id == truth.id else one for one in a_market.cars)
    got = clear(replace(a_market, cars=cars), mechanism).cars[truth.id]
    return truth.value_of(sum(got.kwh)) - got.payment


def lies(rng, truth, slots):
    """Other values, a later plug-in, an earlier or overstated departure; then all at once."""
    top = 1.5 * truth.values[0].price + 0.1
    prices = sorted((rng.uniform(0, top) for _ in range(rng.randint(1, 5))), reverse=True)
    values = tuple(Block(truth.values[0].kwh * rng.choice([0.5, 1, 2]), p) for p in prices)
    late = rng.randrange(truth.arrival, truth.departure)
    early = rng.randint(late + 1, truth.departure)
    overstated = rng.randint(truth.departure, slots)
    yield replace(truth, values=values)
    yield replace(truth, arrival=late)
    yield replace(truth, departure=early)
    yield replace(truth, departure=overstated, leaves=truth.departure)
    yield replace(truth, values=values, arrival=late, departure=overstated, leaves=early)


def largest_gain(seed, kind, mechanism="marginal-cost"):
    rng = random.Random(seed)
    if kind == "tariff":
        data = mixed_market(rng, limited=False)
    elif kind == "unlike cars":
        data = mixed_market(rng, limited=False)
        costs = [sorted(rng.uniform(-0.1, 0.9) for _ in range(4)) for _ in range(data["slots"])]
        data |= {"marginal_costs": costs, "unit_kw": 3, "options": {"history_slots": 2}}
    else:
        data = unit_market(rng, falling=kind == "falling")
    a_market = read_market(data)
    truth = replace(rng.choice(a_market.cars), leaves=None)
    honest = utility(a_market, truth, truth, mechanism)
    told = lies(rng, truth, a_market.slots)
    return max(utility(a_market, truth, lie, mechanism) for lie in told) - honest


@pytest.mark.parametrize("kind", ["rising", "falling", "unlike cars", "tariff"])
@settings(max_examples=60)
@given(SEEDS)
def test_no_lie_pays_where_supply_is_unlimited(kind, seed):
    assert largest_gain(seed, kind) <= 1e-6


def test_the_same_search_catches_a_mechanism_that_charges_what_was_bid():
    class PayAsBid(MarginalCost):
        def terms(self, view, memory, parked):
            return replace(super().terms(view, memory, parked), blocks=parked.car.values)

    assert any(largest_gain(seed, "rising", PayAsBid()) > 0.1 for seed in range(30))


@given(SEEDS)
def test_a_cars_values_and_stated_departure_never_move_its_prices_even_behind_a_limit(seed):
    rng = random.Random(seed)
    a_market = read_market({**mixed_market(rng), "options": {"history_slots": 3}})
    truth = replace(a_market.cars[0], leaves=None)
    lie = replace(truth, values=(Block(50, 9),), departure=a_market.slots, leaves=truth.departure)
    seen = []

    class Watching(MarginalCost):
        def terms(self, view, memory, parked):
            if parked.car.id == truth.id:
                seen.append(super().terms(view, memory, parked))

    for told in (truth, lie):
        clear(replace(a_market, cars=(told, *a_market.cars[1:])), Watching(history_slots=3))
    assert seen[0] == seen[1]


@given(SEEDS)
def test_behind_limits_its_own_plan_fits_and_nobody_pays_more_than_they_got_was_worth(seed):
    a_market = read_market(mixed_market(random.Random(seed)))

    class Uncut(MarginalCost):
        obeys_limit = False

    result = clear(a_market, Uncut())
    assert (site_kw(a_market, result) <= a_market.supply.limit_kw + 1e-6).all()
    assert (site_kw(a_market, result, "board") <= 6 + 1e-6).all()
    for one in a_market.cars:
        got = result.cars[one.id]
        assert got.payment <= one.value_of(sum(got.kwh)) + 1e-6


def test_a_shortfall_falls_on_the_least_valued_energy_and_is_not_billed():
    cars = [car(name, 0, 1, value, shares={"board": 1}) for name, value in (("a", 3), ("b", 9))]
    result = clear(market(*cars, price=1, circuits={"board": 1.25}), "marginal-cost")
    assert result.cars["b"].kwh == approx((1,))
    assert (*result.cars["a"].kwh, result.cars["a"].payment) == approx((0.25, 0.25))


def test_under_a_plain_tariff_a_car_buys_its_cheapest_slots_and_pays_the_tariff():
    wants = car("a", 0, 4, (6, 0.6), (3, 0.25), max_kw=3)
    got = clear(market(wants, price=[0.3, 0.1, 0.5, 0.2]), "marginal-cost").cars["a"]
    assert got.kwh == approx((0, 3, 0, 3))
    assert got.payment == approx(0.9)


def test_of_equal_costs_it_charges_early():
    got = clear(market(car("a", 0, 5, (2.5, 1)), price=0.1), "marginal-cost").cars["a"]
    assert got.kwh == approx((1, 1, 0.5, 0, 0))


def test_a_limit_that_the_cars_cannot_reach_adds_nothing_to_the_tariff():
    cars = [car(name, 0, 8, (8, 1)) for name in "abc"]
    result = clear(market(*cars, price=[0.1] + [0.3] * 7, limit_kw=3, unit_kw=1), "marginal-cost")
    assert [got.payment for got in result.cars.values()] == approx([2.2] * 3)


def test_a_car_that_states_only_energy_gets_it_at_any_price():
    cars = [car("a", 0, 2, energy_kwh=2), car("b", 0, 2, 5, 5)]
    result = clear(market(*cars, marginal_costs=[[1, 40]] * 2, unit_kw=1), "marginal-cost")
    assert result.cars["a"].kwh == approx((1, 1))


def test_alpha_multiplies_prices_and_none_is_below_zero():
    a_market = market(car("a", 0, 3, 9, 9, 3), price=[2, -1, 2], options={"alpha": 2})
    got = clear(a_market, "marginal-cost").cars["a"]
    assert (sum(got.kwh), got.payment) == approx((2, 4))


def test_a_negative_price_draws_the_charging_but_is_no_reward_for_asking_for_more():
    def outcome(kwh):
        return clear(market(car("a", 0, 3, (kwh, 1)), price=[0, -1, -2]), "marginal-cost").cars["a"]

    assert outcome(1).kwh == approx((0, 0, 1))
    assert outcome(1).payment == outcome(3).payment == 0


def test_where_costs_fall_cars_are_gathered_in_one_slot():
    a_market = market(
        *[car(name, 0, 2, 20) for name in "abc"], marginal_costs=[[4], [9, 1]], unit_kw=1
    )
    for scheduler in ("highs", "pyomo"):
        assert clear(a_market, MarginalCost(scheduler=scheduler)).cost == approx(11)


def objective(problem, best):
    total = 0
    for task, kwh in zip(problem.tasks, best, strict=True):
        total += np.dot(task.lateness, kwh)
        left_kwh = sum(kwh)
        for block in task.owed:
            total += block.price * max(0, block.kwh - max(0, left_kwh))
            left_kwh -= block.kwh
    for period, (slot, hours) in enumerate(zip(problem.slots, problem.hours, strict=True)):
        kw = sum(kwh[period] for kwh in best if period < len(kwh)) / hours
        total += problem.supply.cost_per_hour(slot, kw) * hours
    return total


@pytest.mark.parametrize("kind", ["rising", "falling", "limited", "unlimited"])
def test_the_fast_scheduler_finds_the_optimum_of_the_pyomo_model(kind, monkeypatch):
    fast, problems = schedule.solve, []
    monkeypatch.setattr(schedule, "solve", lambda posed: problems.append(posed) or fast(posed))
    for seed in range(12):
        rng = random.Random(seed)
        if kind.endswith("limited"):
            data = mixed_market(rng, limited=kind == "limited")
        else:
            data = unit_market(rng, falling=kind == "falling")
        clear(read_market(data), "marginal-cost")
    assert len(problems) >= 20
    tolerance = 2e-6 if kind == "falling" else 1e-9
    for problem in problems:
        stated = objective(problem, model.solve(problem))
        assert objective(problem, fast(problem)) == approx(stated, rel=tolerance, abs=1e-8)


def test_the_pyomo_scheduler_gives_the_same_amounts_and_payments():
    a_market = marginal_cost_market(10, seed=3)
    fast = clear(a_market, "marginal-cost")
    stated = clear(replace(a_market, options={"scheduler": "pyomo"}), "marginal-cost")
    for car_id, got in stated.cars.items():
        assert sum(got.kwh) == approx(sum(fast.cars[car_id].kwh), abs=1e-6)
        assert got.payment == approx(fast.cars[car_id].payment, abs=1e-5)


def test_solvers_are_imported_only_when_they_are_needed():
    script = (
        "import sys, mechanisms; assert 'highspy' not in sys.modules;"
        "mechanisms.create('marginal-cost'); assert 'pyomo' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    "options",
    [{"alpha": 0}, {"alpha": "2"}, {"unit_kw": -1}, {"history_slots": 1.5}, {"scheduler": "x"}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(MarketError, match=f"options.{next(iter(options))}"):
        create("marginal-cost", options)


def test_a_unit_too_small_to_count_in_is_refused():
    with pytest.raises(MarketError, match=r"car 'a'.*Raise unit_kw"):
        clear(market(car("a", 0, 1, 1), unit_kw=1e-8), "marginal-cost")
