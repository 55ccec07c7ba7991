"""The hindsight optimum against brute force and against published peer results."""

import random
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mechanisms import clear, names, read_market
from tests.mechanisms.markets import car, market, mixed_market, unit_market
from tests.mechanisms.real_week import jpl_week, per_cent_delivered

SEEDS = st.integers(0, 10**9)


def brute_force(data):
    """The best welfare over every schedule in whole units."""

    def choices(one):
        battery = one.get("battery")
        moves = (-1, 0, 1) if battery else (0, 1)
        for taken in product(moves, repeat=one["departure"] - one["arrival"]):
            values = [block["price"] for block in one.get("values", [])]
            worth = sum(values[: max(0, sum(taken))])
            if battery:
                held = [battery["kwh"] + sum(taken[: n + 1]) for n in range(len(taken))]
                drained = any(
                    m < 0 and h < battery["min_kwh"] for m, h in zip(taken, held, strict=True)
                )
                if drained or max(held) > battery["max_kwh"] or sum(taken) < one["energy_kwh"]:
                    continue
                worth -= battery["wear_cost"] * taken.count(-1)
            elif sum(taken) > len(values):
                continue
            yield worth, dict(enumerate(taken, one["arrival"]))

    def cost(slot, units):
        if units < 0:
            return units * data["sell_price"][slot]
        steps = data["marginal_costs"][slot]
        return sum(steps[min(nth, len(steps) - 1)] for nth in range(units))

    best = -1e9
    for schedule in product(*(list(choices(one)) for one in data["cars"])):
        net = [sum(taken.get(slot, 0) for _, taken in schedule) for slot in range(data["slots"])]
        if max(map(abs, net)) <= (data["limit_kw"] or 99):
            worth = sum(worth for worth, _ in schedule)
            best = max(best, worth - sum(cost(slot, units) for slot, units in enumerate(net)))
    return best


@pytest.mark.parametrize("falling", [False, True])
@given(SEEDS, st.sampled_from([None, 1, 2]))
def test_welfare_equals_brute_force(falling, seed, limit_kw):
    data = unit_market(random.Random(seed), falling=falling, most_cars=3) | {"limit_kw": limit_kw}
    assert clear(read_market(data), "optimal").welfare == approx(brute_force(data), abs=1e-4)


@given(SEEDS, st.sampled_from([None, 1]))
def test_welfare_with_a_lent_battery_equals_brute_force(seed, limit_kw):
    rng = random.Random(seed)
    data = unit_market(rng, most_cars=1) | {"limit_kw": limit_kw}
    data["sell_price"] = [rng.randint(0, 9) for _ in range(data["slots"])]
    battery = {"kwh": rng.randint(0, 2), "min_kwh": 1, "max_kwh": 3, "wear_cost": rng.randint(0, 2)}
    values = [7] * rng.randint(0, 1)
    lender = car("v", 0, data["slots"], *values, energy_kwh=rng.randint(-1, 1), battery=battery)
    data["cars"].append(lender)
    assert clear(read_market(data), "optimal").welfare == approx(brute_force(data), abs=1e-4)


@settings(max_examples=40)
@given(SEEDS)
def test_no_mechanism_within_the_limits_does_better(seed):
    a_market = read_market(mixed_market(random.Random(seed)))
    best = clear(a_market, "optimal").welfare
    for name in set(names()) - {"uncontrolled"}:
        assert clear(a_market, name).welfare <= best + 1e-6


def test_required_energy_comes_first_and_then_at_least_cost():
    cars = [car("a", 0, 4, energy_kwh=2), car("b", 0, 1, energy_kwh=1)]
    result = clear(market(*cars, price=[1, 900, 7, 5], limit_kw=1), "optimal")
    assert result.cars["a"].kwh == approx((0, 0, 1, 1), abs=1e-9)
    assert result.cars["b"].kwh == approx((1,))


def test_it_knows_who_will_go_early():
    a_market = market(car("a", 0, 3, 9, leaves=2), price=[5, 4, 1])
    assert clear(a_market, "optimal").cars["a"].kwh == approx((0, 1))


@pytest.mark.parametrize(("limit_kw", "peer"), [(150, 100), (75, 90.01), (50, 68.12), (30, 48.54)])
def test_a_real_week_gives_the_energy_of_an_independent_hindsight_lp(public_data, limit_kw, peer):
    result = clear(jpl_week(public_data, limit_kw), "optimal")
    assert per_cent_delivered(result) == approx(peer, abs=0.006)
