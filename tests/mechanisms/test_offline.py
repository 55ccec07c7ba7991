"""The offline run, and what every registered mechanism owes to the protocol."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mechanisms import Block, MarketError, Mechanism, Terms, clear, create, names, read_market
from tests.mechanisms.markets import car, market, mixed_market, site_kw, unit_market


class Fixed(Mechanism):
    """Plans the same power in every slot, and keeps what it was shown."""

    def __init__(self, terms=None, **kw):
        self.kw, self.owed, self.views, self.billed = kw, terms, [], []

    def plan(self, view, memory):
        self.views.append(view)
        return {car_id: [kw] for car_id, kw in self.kw.items()}

    def terms(self, view, memory, parked):
        self.billed.append((view.slot, parked.car.id))
        return self.owed


class Forgetful(Mechanism):
    """Gives every call to a fresh instance, with memory that has been through JSON."""

    def __init__(self, name):
        self.name = name
        self.hindsight, self.obeys_limit = create(name).hindsight, create(name).obeys_limit

    def plan(self, view, memory):
        own = json.loads(memory.get("stored", "{}"))
        plan = create(self.name).plan(view, own)
        memory["stored"] = json.dumps(own, allow_nan=False, sort_keys=True)
        return plan

    def terms(self, view, memory, parked):
        own = json.loads(memory["stored"])
        terms = create(self.name).terms(view, own, parked)
        assert own == json.loads(memory["stored"])
        return terms

    def posted_price(self, cost):
        return create(self.name).posted_price(cost)


@pytest.mark.parametrize("name", names())
@settings(max_examples=20)
@given(st.integers(0, 10**9), st.sampled_from([mixed_market, unit_market]))
def test_a_mechanism_keeps_all_that_it_knows_in_memory_that_survives_json(name, seed, draw):
    a_market = read_market(draw(random.Random(seed)))
    assert clear(a_market, Forgetful(name)).cars == clear(a_market, name).cars


@pytest.mark.parametrize("name", names())
def test_a_market_with_no_cars_clears_to_nothing(name):
    result = clear(market(slots=3), name)
    assert (result.welfare, result.cars) == (0, {})


def test_a_mechanism_sees_cars_from_arrival_in_file_order_and_nothing_of_the_future():
    spy = Fixed()
    clear(market(car("z", 1, 4, 1, leaves=2), car("m", 0, 3, 1), car("a", 1, 2, 1)), spy)
    seen = [[parked.car.id for parked in view.cars] for view in spy.views]
    assert seen == [["m"], ["m", "z", "a"], ["m"], []]
    assert all(parked.car.leaves is None for view in spy.views for parked in view.cars)
    assert all(view.market is None for view in spy.views)
    assert spy.billed == [(1, "z"), (1, "a"), (2, "m")]


def test_energy_is_listed_until_a_car_goes_and_stops_at_its_stated_departure():
    cars = [car(n, 0, 2, 1, leaves=leaves) for n, leaves in (("a", 1), ("b", 4), ("c", 0))]
    result = clear(market(*cars), Fixed(a=1, b=1, c=1))
    assert [got.kwh for got in result.cars.values()] == [(1,), (1, 1, 0, 0), ()]


def test_a_plan_is_cut_to_the_charger_and_the_battery():
    battery = {"kwh": 4, "min_kwh": 1, "max_kwh": 8, "discharge_kw": 2}
    cars = [car(name, 0, 3, max_kw=3, battery=battery) for name in ("fill", "drain")]
    result = clear(market(*cars, car("plain", 0, 1, 1)), Fixed(fill=99, drain=-99, plain=-1))
    assert [got.kwh for got in result.cars.values()] == [(3, 1, 0), (-2, -1, 0), (0,)]


@given(st.integers(0, 10**9))
def test_no_plan_gets_past_a_limit_in_either_direction(seed):
    rng = random.Random(seed)
    data = mixed_market(rng)
    for one in data["cars"]:
        one["battery"] = {"kwh": 50, "max_kwh": 100}
    a_market = read_market(data)
    result = clear(a_market, Fixed(**{one.id: rng.uniform(-20, 20) for one in a_market.cars}))
    assert (abs(site_kw(a_market, result)) <= a_market.supply.limit_kw + 1e-6).all()
    assert (abs(site_kw(a_market, result, "board")) <= 6 + 1e-6).all()


def test_welfare_is_value_less_the_cost_of_the_net_flow_and_wear():
    lender = car("v", 0, 2, battery={"kwh": 5, "max_kwh": 5, "wear_cost": 0.25})
    a_market = market(car("a", 0, 1, (3, 2), max_kw=3), lender, price=1, sell_price=0.5)
    result = clear(a_market, Fixed(a=3, v=-1))
    assert (result.cost, result.welfare, result.peak_kw) == (1.5, 6 - 1.5 - 0.5, 2)


def test_energy_beyond_the_terms_is_paid_at_the_mean_tariff():
    mechanism = Fixed(Terms(blocks=(Block(1, 10),)), a=1)
    assert clear(market(car("a", 0, 3, 1), price=[1, 2, 6]), mechanism).cars["a"].payment == approx(
        16
    )


def test_a_plan_of_nan_is_an_error_and_not_a_result():
    with pytest.raises(ValueError, match="NaN kW for car 'a'"):
        clear(market(car("a", 0, 1, 1)), Fixed(a=float("nan")))


def test_another_mechanisms_options_are_passed_over_and_unknown_ones_refused():
    shared = market(car("a", 0, 1, 1), options={"alpha": 2, "speeds_kw": [3, 7]})
    assert clear(shared, "edf").cars["a"].kwh == (1,)
    with pytest.raises(MarketError, match=r"options\.alfa: .*alpha"):
        clear(market(options={"alfa": 2}), "edf")
