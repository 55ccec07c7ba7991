"""The V2G schedules and transfers, against brute force, a literal version and the hindsight LP."""

import copy
import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from csms.analysis.studies import v2g as study
from mechanisms import MarketError, clear, create, read_market
from mechanisms.v2g import fit_chain, markov
from tests.mechanisms.literal_v2g import Alone, clear_policy, transfer, work
from tests.mechanisms.markets import car, market
from tests.mechanisms.v2g_markets import V2G, kept_kwh, lender, lending_market, paper_model

EITHER_PRICES = pytest.mark.parametrize("known", [True, False], ids=["known", "markov"])


def drawn(count, **kinds):
    return (lending_market(random.Random(seed), **kinds) for seed in range(count))


def utility(data, name, true_wear):
    got = clear(read_market(data), name).cars["c0"]
    return -got.payment - true_wear * work(got.kwh)


def test_the_policy_is_the_best_of_every_schedule_when_prices_are_known():
    for data in drawn(60, known=True, most_slots=5, gaps=True):
        a_market = read_market(data)
        (one,) = a_market.cars
        alone, slots = Alone(a_market, one, 1), range(one.arrival, one.departure)
        best = math.inf
        for moves in itertools.product(range(-alone.down, alone.up + 1), repeat=len(slots)):
            held = list(itertools.accumulate(moves, initial=alone.start))
            steps = list(zip(slots, held, moves, strict=False))
            if held[-1] == alone.goal and all(m in alone.moves(s, h) for s, h, m in steps):
                wear = one.battery.wear_cost
                best = min(best, sum(alone.slot_cost(s, m, wear) for s, _, m in steps))
        assert clear(a_market, "v2g-policy").welfare == approx(-best, abs=1e-9)


def test_the_policy_is_the_best_of_every_policy_over_all_paths_of_a_chain():
    """Three slots: a policy is a first move and a second for each state. The last is forced."""
    for seed in range(12):
        rng = random.Random(seed)
        first, held = rng.randrange(4), rng.randint(0, 2)
        one = lender(
            "a", 0, 3, held=held, need=rng.randint(0, 1), capacity=3, wear=rng.random() / 5
        )
        model = paper_model([first] * 3)
        alone = Alone(a_market := market(one, price_model=model), a_market.cars[0], 1)
        chance = model["transition"]
        paths = {
            (first, b, c): chance[first][b] * chance[b][c]
            for b, c in itertools.product(range(4), repeat=2)
            if chance[first][b] * chance[b][c]
        }
        best = math.inf
        for move, *seconds in itertools.product((-1, 0, 1), repeat=5):
            cost = 0.0
            for path, weight in paths.items():
                moves = (move, seconds[path[1]], one["energy_kwh"] - move - seconds[path[1]])
                levels = itertools.accumulate(moves, initial=held)
                if abs(moves[2]) > 1 or not all(0 <= level <= 3 for level in levels):
                    cost = math.inf
                for state, step in zip(path, moves, strict=True):
                    cost += weight * alone.slot_cost(state, step, one["battery"]["wear_cost"])
            best = min(best, cost)
        ours = sum(
            weight * clear(market(one, price_model=paper_model(path)), "v2g-policy").welfare
            for path, weight in paths.items()
        )
        assert ours == approx(-best, abs=1e-9)


@EITHER_PRICES
def test_the_policy_and_its_transfers_equal_the_literal_version(known):
    paid = 0
    for data in drawn(80, known=known, gaps=True):
        a_market = read_market(data)
        got = clear(a_market, "v2g-policy").cars["c0"]
        kwh, payment = clear_policy(a_market, 1)["c0"]
        assert got.kwh == approx(kwh, abs=1e-9)
        assert got.payment == approx(payment, abs=1e-5)
        paid += payment < -0.01
    assert paid > 15


@EITHER_PRICES
def test_the_threshold_rule_and_its_transfers_equal_the_literal_version(known):
    paid = 0
    for data in drawn(100, known=known):
        a_market = read_market({**data, "options": {"thresholds": [0.3, 0.35]}})
        (one,) = a_market.cars
        got, alone = clear(a_market, "v2g-threshold").cars["c0"], Alone(a_market, one, 1)

        def schedule(wear, alone=alone):
            return alone.threshold(wear, 0.3, 0.35)

        assert got.kwh == approx(schedule(one.battery.wear_cost), abs=1e-9)
        assert got.payment == approx(-transfer(schedule, one.battery.wear_cost, 2), abs=1e-5)
        paid += got.payment < -0.01
    assert paid > 15


@EITHER_PRICES
def test_a_cap_on_the_wear_cost_ends_the_integral_and_spares_dearer_batteries(known):
    for data in drawn(50, known=known):
        a_market = read_market({**data, "options": {"max_wear_cost": 0.1}})
        (one,) = a_market.cars
        got, alone = clear(a_market, "v2g-policy").cars["c0"], Alone(a_market, one, 1)

        def schedule(wear, alone=alone):
            return alone.policy(wear if wear <= 0.1 else 2)

        assert got.kwh == approx(schedule(one.battery.wear_cost), abs=1e-9)
        assert got.payment == approx(-transfer(schedule, one.battery.wear_cost, 2), abs=1e-5)


def test_odd_amounts_of_energy_reach_the_hindsight_optimum_when_prices_are_known():
    for data in drawn(40, known=True, most_slots=20, whole=False, gaps=True):
        a_market = read_market(data)
        if a_market.cars[0].energy_kwh >= 0:
            # `optimal` may leave more than is required, but at positive prices never gains by it.
            best = clear(a_market, "optimal").welfare
            assert clear(a_market, "v2g-policy").welfare == approx(best, abs=1e-6)


@pytest.mark.parametrize("most_slots", [6, 24], ids=["exact", "cells-averaged"])
def test_a_chain_with_no_chance_in_it_does_as_well_as_known_prices(most_slots):
    for data in drawn(20, known=True, most_slots=most_slots, whole=False):
        slots = data["slots"]
        model = {
            "buy": data["price"],
            "sell": data["sell_price"],
            "transition": np.eye(slots)[np.minimum(np.arange(slots) + 1, slots - 1)].tolist(),
            "states": list(range(slots)),
        }
        known = clear(read_market(data), "v2g-policy")
        chained = clear(read_market({**data, "price_model": model}), "v2g-policy")
        error = 1e-6 if most_slots == 6 else 0.02
        assert chained.welfare == approx(known.welfare, abs=error)
        assert chained.cars["c0"].payment == approx(known.cars["c0"].payment, rel=error, abs=error)


def test_evenly_spaced_wear_costs_come_close_to_the_exact_transfer(monkeypatch):
    day = replace(study.car_park(1, cars=30), options={})
    exact = [got.payment for got in clear(day, "v2g-policy").cars.values()]
    monkeypatch.setattr(markov, "MOST_ENTRIES", 500)
    spaced = [got.payment for got in clear(day, "v2g-policy").cars.values()]
    assert spaced != exact
    assert sum(spaced) == approx(sum(exact), rel=0.03)


@EITHER_PRICES
@pytest.mark.parametrize("name", ["v2g-threshold", "v2g-policy"])
def test_no_false_wear_cost_pays_and_lending_never_costs_the_driver(name, known):
    for seed, data in enumerate(drawn(40, known=known, whole=False, gaps=True)):
        data["options"] = {"energy_price": [0, 0.3, "tariff"][seed % 3]}
        data["options"]["max_wear_cost"] = [None, 0.1][seed % 2]
        battery = data["cars"][0]["battery"]
        true_wear = battery["wear_cost"]
        honest = utility(data, name, true_wear)
        for battery["wear_cost"] in (0, true_wear / 2, true_wear + 0.03, 0.2, 0.4, 0.7, 1000):
            assert utility(data, name, true_wear) <= honest + 1e-6


@pytest.mark.parametrize("name", ["v2g-threshold", "v2g-policy"])
def test_work_never_rises_with_the_wear_cost(name):
    day = replace(study.car_park(5, cars=40), options={})
    done = []
    for wear in (0, 0.02, 0.1, 0.2, 0.4, 0.8):
        cars = tuple(replace(c, battery=replace(c.battery, wear_cost=wear)) for c in day.cars)
        done.append([work(got.kwh) for got in clear(replace(day, cars=cars), name).cars.values()])
    assert (np.diff(done, axis=0) <= 1e-9).all()
    assert sum(done[0]) > sum(done[-1]) == 0


def test_theorem_4_fails_because_an_hour_more_can_mean_less_work():
    model = paper_model([2, 2, 1, 2, 2, 2])
    stays = [lender(str(h), 0, h, held=1, need=1, capacity=3, wear=0.01) for h in (5, 6)]
    a_market = market(*stays, price_model=model)
    got = clear(a_market, "v2g-policy").cars
    assert work(got["6"].kwh) < work(got["5"].kwh)
    for name, (kwh, _) in clear_policy(a_market, 1).items():
        assert got[name].kwh == approx(kwh)


def test_theorem_4_fails_for_the_threshold_rule_so_that_overstating_a_need_pays():
    cars = [lender(need, 0, 6, held=0, need=need, capacity=2, wear=0.1) for need in (1, 2)]
    price = [0.1, 0.1, 1, 1, 0.1, 0.1]
    a_market = market(*cars, price=price, sell_price=price, options={"thresholds": 0.5})
    honest, greedy = clear(a_market, "v2g-threshold").cars.values()
    assert (work(honest.kwh), work(greedy.kwh)) == (1, 2)
    assert -greedy.payment - 0.1 * 2 > -honest.payment - 0.1 * 1 + 0.3


def test_theorem_4_fails_rarely_among_the_papers_cars():
    def done(day, cars):
        result = clear(replace(day, cars=tuple(cars)), "v2g-policy")
        return np.array([work(got.kwh) for got in result.cars.values()])

    count = longer = needing_less = 0
    for day in map(study.car_park, range(10)):
        cars = [one for one in day.cars if one.departure < day.slots and one.energy_kwh]
        stated = done(day, cars)
        count += len(cars)
        longer += sum(done(day, (replace(c, departure=c.departure + 1) for c in cars)) < stated)
        less = (replace(c, energy_kwh=c.energy_kwh - study.UNIT_KWH) for c in cars)
        needing_less += sum(done(day, less) < stated)
    assert 0 < longer < count / 100
    assert 0 < needing_less < count / 100


def test_the_lower_bound_makes_a_car_charge_just_in_time():
    """With the bound as the paper prints it, this car would leave short."""
    one = lender("a", 0, 4, held=1, need=2, capacity=8)
    a_market = market(one, price=5, sell_price=4, options={"thresholds": 1})
    assert clear(a_market, "v2g-threshold").cars["a"].kwh == (-1, 1, 1, 1)


@EITHER_PRICES
@pytest.mark.parametrize("name", V2G)
def test_every_car_stays_within_its_battery_and_leaves_with_exactly_its_charge(name, known):
    for data in drawn(15, known=known, cars=4, most_slots=12, whole=False, gaps=True):
        a_market = read_market(data)
        result = clear(a_market, name)
        for one in a_market.cars:
            kwh, battery = result.cars[one.id].kwh, one.battery
            for slots in range(len(kwh)):
                held = battery.kwh + kept_kwh(one, kwh[: slots + 1])
                assert battery.min_kwh - 1e-6 <= held <= battery.max_kwh + 1e-6
            need = max(0, one.energy_kwh) if name == "no-v2g" else one.energy_kwh
            assert kept_kwh(one, kwh) == approx(need, abs=1e-6)
            assert name != "no-v2g" or min(kwh) >= 0


@EITHER_PRICES
@pytest.mark.parametrize("name", ["v2g-threshold", "v2g-policy"])
def test_a_car_that_goes_early_is_paid_as_if_it_had_stated_that_time_and_charge(name, known):
    for data in drawn(40, known=known):
        stated = data["cars"][0]
        stated["leaves"] = (stated["arrival"] + stated["departure"]) // 2 + 1
        if stated["leaves"] < stated["departure"]:
            a_market = read_market(data)
            got = clear(a_market, name).cars["c0"]
            twin = copy.deepcopy(data)
            kept = kept_kwh(a_market.cars[0], got.kwh)
            twin["cars"][0].update(departure=stated["leaves"], energy_kwh=kept)
            assert got.payment == approx(
                clear(read_market(twin), name).cars["c0"].payment, abs=1e-6
            )


@pytest.mark.parametrize("name", V2G)
def test_no_decision_depends_on_a_later_state(name):
    cars = [lender(n, 0, 8, held=n, need=1, capacity=5, wear=0.02) for n in range(4)]
    calm, wild = (
        clear(market(*cars, price_model=paper_model([1, 2, 1, *rest]), limit_kw=3), name).cars
        for rest in ([0, 0, 0, 0, 0], [2, 3, 3, 3, 3])
    )
    assert [got.kwh[:3] for got in calm.values()] == [got.kwh[:3] for got in wild.values()]


def test_pooling_charges_one_car_from_another_where_the_spread_would_stop_both():
    """Eq. 5 as printed would leave the flows of Algorithm 2."""
    cars = [lender("full", 0, 2, held=1, need=0, capacity=1, wear=0.1)]
    cars.append(car("urgent", 0, 1, energy_kwh=1))
    a_market = market(*cars, price=[1, 0.5], sell_price=0.2)
    alone, pooled = clear(a_market, "v2g-policy"), clear(a_market, "v2g-pooled")
    assert (alone.cars["full"].kwh, alone.welfare) == ((0, 0), -1)
    assert (pooled.cars["full"].kwh, pooled.welfare) == ((-1, 1), approx(-0.6))
    assert pooled.cars["full"].payment == approx(-0.1)


def test_pooling_picks_the_best_joint_move_for_the_net_flow():
    differs = 0
    for data in drawn(60, known=False, cars=3, most_slots=5):
        for one in data["cars"]:
            one["arrival"], one["battery"]["efficiency"] = 0, 1
            one["battery"]["discharge_kw"] = math.ceil(one["battery"]["discharge_kw"])
        a_market = read_market(data)
        cars = [Alone(a_market, one, 1) for one in a_market.cars]
        later = [one.cost_after(one.car.battery.wear_cost) for one in cars]

        def cost(moves, a_market=a_market, cars=cars, later=later):
            return a_market.supply.cost_per_hour(0, sum(moves)) + sum(
                after(0, one.states[0], one.start + move) - min(0, move) * one.car.battery.wear_cost
                for one, after, move in zip(cars, later, moves, strict=True)
            )

        best = min(map(cost, itertools.product(*(one.moves(0, one.start) for one in cars))))
        pooled, alone = (
            [round(got.kwh[0]) for got in clear(a_market, name).cars.values()]
            for name in ("v2g-pooled", "v2g-policy")
        )
        assert cost(pooled) == approx(best, abs=1e-6)
        differs += cost(alone) > best + 1e-6
    assert differs > 3


def test_with_no_spread_the_policy_is_the_optimum_for_the_whole_site():
    for data in drawn(10, known=True, cars=5, whole=False):
        a_market = read_market({**data, "sell_price": data["price"]})
        best = clear(a_market, "optimal").welfare
        assert clear(a_market, "v2g-policy").welfare == approx(best, abs=1e-6)
        assert clear(a_market, "v2g-pooled").welfare == approx(best, abs=1e-6)


def test_losses_stop_a_thin_trade_and_are_the_sites_to_pay():
    def cleared(sell):
        one = lender("a", 0, 2, held=1, need=0, capacity=1, battery={"efficiency": 0.8})
        site = {"price": [2, 1], "sell_price": [sell, 0], "options": {"energy_price": 7}}
        return clear(market(one, **site), "v2g-policy").cars["a"]

    assert cleared(1.2).kwh == (0, 0)
    assert cleared(2).kwh == approx((-0.8, 1))
    assert cleared(2).payment == approx(-(0.8 * 2 - 1))


@pytest.mark.parametrize(("option", "owed"), [(None, 0), (0.5, 0.5), ("tariff", 0.2)])
def test_the_energy_kept_is_free_as_in_the_paper_unless_it_is_given_a_price(option, owed):
    cars = [lender("lent", 0, 3, held=1, need=1, capacity=2), car("plain", 0, 3, energy_kwh=1)]
    site = {"price": [1, 0.2, 0.3], "sell_price": [0.9, 0, 0], "options": {"energy_price": option}}
    got = clear(market(*cars, **site), "v2g-policy").cars
    assert (got["plain"].kwh, got["plain"].payment) == ((0, 1, 0), approx(owed))
    assert (got["lent"].kwh, got["lent"].payment) == ((-1, 1, 1), approx(owed - (0.9 - 0.3)))


def test_a_feed_in_price_above_the_buying_price_is_used():
    one = lender("a", 0, 3, held=1, need=0, capacity=1, wear=0.1)
    result = clear(market(one, price=0.2, sell_price=[0, 0.9, 0]), "v2g-policy")
    assert (result.cars["a"].kwh, result.welfare) == ((0, -1, 1), approx(0.6))


@pytest.mark.parametrize("name", V2G)
def test_a_battery_below_its_minimum_is_charged_to_it_first(name):
    one = lender("a", 0, 4, held=0, need=3, capacity=5, wear=9, battery={"min_kwh": 2})
    a_market = market(one, price=[3, 3, 2, 1], options={"thresholds": 1})
    assert clear(a_market, name).cars["a"].kwh == (1, 1, 0, 1)


def test_a_long_history_gives_back_the_chain_that_drew_it():
    rng, states = np.random.default_rng(0), [0]
    chain = study.paper_chain()
    for draw in rng.random(8000):
        states.append(int(np.searchsorted(np.cumsum(chain[states[-1]]), draw)))
    buy = np.take(study.UNIT_PRICES, states) + rng.normal(0, 0.005, len(states))
    fitted = fit_chain(buy.tolist(), (0.75 * buy).tolist())
    assert fitted.buy == approx(study.UNIT_PRICES, abs=0.005)
    assert np.array(fitted.transition) == approx(np.array(chain), abs=0.04)


def test_a_price_history_takes_the_place_of_the_prices_to_come():
    history = {"buy": [1, 0.1] * 5, "sell": [0.9, 0] * 5}
    one = lender("a", 0, 2, held=1, need=0, capacity=1)
    site = {"price": [1, 5], "sell_price": [0.9, 0]}
    assert clear(market(one, **site), "v2g-policy").cars["a"].kwh == (0, 0)
    got = clear(market(one, **site, options={"price_history": history}), "v2g-policy").cars["a"]
    assert (got.kwh, got.payment) == ((-1, 1), approx(-0.8))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("v2g-threshold", {"thresholds": [2, 1]}, r"thresholds: 2 is above 1\. Write the lower"),
        ("v2g-threshold", {"thresholds": [1]}, r"thresholds: has 1 entries"),
        ("v2g-policy", {"energy_price": "free"}, r'energy_price: .*"tariff"'),
        ("v2g-policy", {"max_wear_cost": -1}, r"max_wear_cost: -1 is too small"),
        ("v2g-policy", {"energy_price": math.nan}, r"energy_price: NaN"),
        ("no-v2g", {"price_history": [1, 2]}, r"price_history: a list is not an object"),
        ("no-v2g", {"price_history": {"buy": [1], "sell": [1]}}, r"buy: .*2 slots or more"),
        ("v2g-pooled", {"price_history": {"buy": [1, 2], "sell": [1]}}, r"sell: has 1 entries"),
    ],
)
def test_a_bad_option_is_named_with_its_cure(name, options, message):
    with pytest.raises(MarketError, match=message):
        create(name, options)


def test_the_study_draws_the_papers_cars_and_measures_every_algorithm():
    day = study.car_park(0, cars=300)
    assert np.bincount([one.arrival for one in day.cars]).argmax() in (7, 8, 9)
    assert {one.departure - one.arrival for one in day.cars} == set(range(1, 17))
    measures = study.experiments()[0].trial(10, 1)
    welfare, utility = measures["welfare_usd"], measures["aggregator_utility_usd"]
    assert len(welfare) == 8
    assert utility["no-v2g"] == approx(welfare["no-v2g"])
    assert all(utility[name] <= welfare[name] + 1e-9 for name in welfare)
