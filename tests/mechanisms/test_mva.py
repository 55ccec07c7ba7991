"""`mva` beyond the paper: unlike cars, costs, circuits, bad options, and a live site."""

import json
import random
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mechanisms import MarketError, Parked, Supply, Terms, View, clear, create, read_market
from mechanisms.mva.room import hand_out
from tests.mechanisms.markets import car, market, mixed_market, report, site_kw, unit_market

SEEDS = st.integers(0, 10**9)
OPTIONS = st.sampled_from(
    [{}, {"objective": "revenue"}, {"speeds_kw": [7, 2]}, {"speeds_kw": [3], "objective": "delay"}]
)


def outcomes(*cars, **site):
    result = clear(market(*cars, **site), "mva")
    return {name: (list(got.kwh), approx(got.payment)) for name, got in result.cars.items()}


class Live:
    """Calls the mechanism as a server does: a fresh instance, and memory by way of JSON."""

    def __init__(self, slot_hours=0.25, **options):
        self.slot_hours, self.options, self.stored = slot_hours, options, "{}"

    def plan(self, *cars, limit_kw, slot=0, elapsed=0.0, price=0.1, had=None, usable=None, **fuses):
        had, usable = had or {}, usable or {}
        supply = Supply(
            limit_kw=np.full(288, float(limit_kw)),
            price=np.full(288, price),
            sell_price=np.zeros(288),
            circuits={name: np.full(288, float(kw)) for name, kw in fuses.items()},
        )
        parked = [
            Parked(car=c, received_kwh=had.get(c.id, 0), usable_kw=usable.get(c.id, c.max_kw))
            for c in cars
        ]
        view = View(
            slot=slot, slot_hours=self.slot_hours, elapsed=elapsed, cars=parked, supply=supply
        )
        memory = json.loads(self.stored)
        plan = create("mva", self.options).plan(view, memory)
        self.stored = json.dumps(memory, allow_nan=False, sort_keys=True)
        self.terms = {p.car.id: create("mva", self.options).terms(view, memory, p) for p in parked}
        return {name: kw for name, (kw,) in plan.items() if kw}

    def owes(self, name, kwh, tariff="0.1"):
        return float(self.terms[name].payment(Decimal(str(kwh)), Decimal(0), Decimal(tariff)))


def driver(name, price, kwh=10, max_kw=11, delay_cost=1, **more):
    return report(
        name, 0, 288, (kwh, price), max_kw=max_kw, energy_kwh=kwh, delay_cost=delay_cost, **more
    )


def test_a_winner_keeps_its_speed_and_price_while_a_higher_bid_waits():
    cars = car("a", 0, 4, (2, 5)), car("b", 0, 4, 3), car("late", 1, 4, 9)
    assert outcomes(*cars, limit_kw=1) == {
        "a": ([1, 1, 0, 0], 6),
        "late": ([0, 1, 0], 3),
        "b": ([0, 0, 0, 1], 0),
    }


def test_a_car_in_a_slow_class_stays_there_when_the_fast_class_empties():
    cars = car("fast", 0, 3, (2, 9), max_kw=2), car("slow", 0, 3, (3, 5), max_kw=2)
    assert outcomes(*cars, limit_kw=3, options={"speeds_kw": [2, 1]})["slow"] == ([1, 1, 1], 0)


def test_several_values_make_one_bid_at_their_mean():
    cars = car("top", 0, 1, 9), car("blocks", 0, 1, (1, 8), (3, 4))
    assert outcomes(*cars, limit_kw=1)["top"] == ([1], 5)


def test_values_below_the_cost_are_not_asked_for_unless_energy_kwh_says_so():
    assert outcomes(car("a", 0, 3, 9, 1), price=2)["a"] == ([1, 0, 0], 2)
    assert outcomes(car("a", 0, 3, 9, 1, energy_kwh=2), price=2)["a"] == ([1, 1, 0], 4)


def test_a_car_without_values_bids_the_cost_and_an_hours_delay():
    cars = [car(n, 0, 4, energy_kwh=2, delay_cost=cost) for n, cost in (("a", 3), ("b", 5))]
    assert outcomes(*cars, limit_kw=1, price=0.25) == {
        "b": ([1, 1, 0, 0], 2 * 0.25 + 3),
        "a": ([0, 0, 1, 1], 2 * 0.25),
    }


def test_the_objective_decides_between_the_urgent_and_the_high_bidder():
    cars = car("urgent", 0, 1, 2, delay_cost=9), car("rich", 0, 1, 7, delay_cost=1)
    for objective, winner in (("delay", "urgent"), ("revenue", "rich")):
        got = outcomes(*cars, limit_kw=1, options={"objective": objective})
        assert got[winner] == ([1], 2)


def test_a_winner_pays_the_cost_where_it_is_above_its_price_and_pauses_above_its_bid():
    cars = car("a", 0, 4, (3, 5)), car("b", 0, 1, 2)
    assert outcomes(*cars, limit_kw=1, price=[1, 3, 6, 1])["a"] == ([1, 1, 0, 1], 2 + 3 + 1)


def test_a_car_that_is_away_gives_up_its_seat_and_bids_again():
    cars = car("a", 0, 4, (2, 9), away=[1]), car("b", 0, 4, (2, 4))
    assert outcomes(*cars, limit_kw=1) == {"a": ([1, 0, 0, 1], 4), "b": ([0, 1, 1, 0], 0)}


def test_a_limit_that_falls_cuts_the_newest_winner_which_then_resumes():
    cars = car("old", 0, 4, (4, 1)), car("new", 1, 4, (3, 9))
    got = outcomes(*cars, limit_kw=[2, 2, 1, 2], options={"speeds_kw": [1]})
    assert (got["old"][0], got["new"][0]) == ([1, 1, 1, 1], [1, 0, 1])


def test_a_full_circuit_holds_up_no_other_and_sets_no_price_for_those_behind():
    board = {"shares": {"board": 1}}
    cars = car("a", 0, 1, 9, **board), car("b", 0, 1, 7, **board), car("c", 0, 1, 5)
    assert outcomes(*cars, circuits={"board": 1}) == {"a": ([1], 7), "b": ([0], 0), "c": ([1], 0)}


def test_a_files_speeds_are_whole_but_without_them_the_last_winner_has_what_is_left():
    cars = [car(str(bid), 0, 1, (7, bid), max_kw=7) for bid in (9, 5, 2)]
    whole = outcomes(*cars, limit_kw=10, options={"speeds_kw": [7]})
    assert list(whole.values()) == [([7], 35), ([0], 0), ([0], 0)]
    assert list(outcomes(*cars, limit_kw=10).values()) == [([7], 14), ([3], 6), ([0], 0)]


@settings(max_examples=150)
@given(SEEDS, st.booleans())
def test_power_is_handed_out_as_it_would_be_one_car_at_a_time(seed, partly):
    rng = np.random.default_rng(seed)
    count = rng.integers(0, 30)
    kw, shares = rng.uniform(1, 11, count), rng.choice([0, 0, 1 / 3, 1], (count, 4))
    shares[:, 0] = 1
    room, up_to_kw = (
        rng.uniform(0, [120, 30, 30, 30]),
        np.inf if partly else rng.choice([np.inf, 40]),
    )
    left, expected = room.copy(), np.zeros(count)
    for index, (wanted, share) in enumerate(zip(kw, shares, strict=True)):
        fits_circuits = (wanted * share <= left)[1:].all()
        if up_to_kw < np.inf and fits_circuits and wanted > min(left[0], up_to_kw - expected.sum()):
            break
        most = (left[share > 0] / share[share > 0]).min()
        expected[index] = wanted if wanted <= most else most * partly
        left -= expected[index] * share
    assert hand_out(kw, shares, room, partly=partly, up_to_kw=up_to_kw) == approx(
        expected, abs=1e-8
    )
    assert room == approx(left, abs=1e-8)


@settings(max_examples=200)
@given(SEEDS, st.sampled_from([mixed_market, unit_market]), OPTIONS)
def test_nobody_pays_more_than_their_value_and_the_site_covers_its_cost(seed, draw, options):
    rng = random.Random(seed)
    data = draw(rng)
    for one in data["cars"]:
        one["delay_cost"] = rng.choice([None, 0, 1, 5])
    a_market = read_market(data | {"options": options})
    result = clear(a_market, "mva")
    for one in a_market.cars:
        got = result.cars[one.id]
        assert got.payment <= one.value_of(sum(got.kwh)) + 1e-9
        assert got.payment >= a_market.supply.price[one.arrival :][: len(got.kwh)] @ got.kwh - 1e-9
        assert sum(got.kwh) <= one.need_kwh + 1e-9
    assert sum(got.payment for got in result.cars.values()) >= result.cost - 1e-9
    assert (site_kw(a_market, result) <= a_market.supply.limit_kw + 1e-6).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speeds_kw": 7}, r"options\.speeds_kw: 7 is not a list"),
        ({"speeds_kw": []}, r"options\.speeds_kw: has 0 entries\. Write 1 to 100"),
        ({"speeds_kw": [1] * 101}, r"options\.speeds_kw: has 101 entries"),
        ({"speeds_kw": [7, 0]}, r"options\.speeds_kw\[1\]: 0 is too small"),
        ({"speeds_kw": ["7"]}, r"options\.speeds_kw\[0\]: .* not a number"),
        ({"speeds_kw": [float("nan")]}, r"options\.speeds_kw\[0\]: NaN"),
        ({"objective": "profit"}, r'options\.objective: "profit" is unknown\. Write "delay" or'),
        ({"objective": ["delay"]}, r"options\.objective: a list is unknown"),
    ],
)
def test_a_bad_option_is_named_with_its_cure(options, message):
    with pytest.raises(MarketError, match=message):
        create("mva", options)


def test_live_a_car_that_arrives_in_mid_slot_starts_at_once_and_displaces_nobody():
    site, a, b, c = Live(), driver("a", 0.3), driver("b", 0.5), driver("c", 0.9)
    assert site.plan(a, limit_kw=15) == {"a": 11}
    assert site.plan(a, b, limit_kw=15, elapsed=0.4) == {"a": 11, "b": 4}
    assert site.plan(a, b, c, limit_kw=15, elapsed=0.5) == {"a": 11, "b": 4}
    assert site.plan(b, c, limit_kw=15, elapsed=0.999) == {"b": 11, "c": 4}


def test_live_the_default_class_is_16_amps_and_power_that_no_bid_wants_is_lent():
    site, a, b = Live(), driver("a", 0.3, max_kw=22), driver("b", 0.5, max_kw=22)
    assert site.plan(a, limit_kw=25) == approx({"a": 22})
    assert site.plan(a, b, limit_kw=25) == approx({"a": 13.96, "b": 11.04})


def test_live_a_limit_below_the_slowest_class_is_still_used():
    assert Live(speeds_kw=[22, 11]).plan(driver("a", 0.3), limit_kw=5) == {"a": 5}


def test_live_a_car_that_is_slower_than_its_class_leaves_the_rest_to_others():
    site, cars = Live(speeds_kw=[11]), (driver("a", 0.9), driver("b", 0.5))
    assert site.plan(*cars, limit_kw=11) == {"a": 11}
    assert site.plan(*cars, limit_kw=11, usable={"a": 3}) == {"a": 3, "b": 8}


def test_live_a_seat_lasts_until_the_meter_says_that_the_car_is_done():
    site, cars = Live(slot_hours=1), (driver("a", 0.9), driver("b", 0.5))
    assert site.plan(*cars, limit_kw=11) == {"a": 11}
    assert site.plan(*cars, limit_kw=11, slot=5, had={"a": 9.9}) == {"a": 11}
    assert site.plan(*cars, limit_kw=11, slot=5, elapsed=0.1, had={"a": 10.2}) == {"b": 11}
    assert site.owes("a", 10.2) == approx(10.2 * 0.5)


def test_live_each_kwh_is_billed_at_the_price_or_the_cost_that_it_had():
    site, cars = Live(), (driver("a", 0.9), driver("b", 0.3))
    site.plan(*cars, limit_kw=11, price=0.1)
    site.plan(*cars, limit_kw=11, price=0.4, slot=1, had={"a": 2})
    site.plan(*cars, limit_kw=11, price=0.2, slot=2, had={"a": 5})
    assert site.owes("a", 6) == approx(2 * 0.3 + 3 * 0.4 + 1 * 0.3)


def test_live_a_car_that_turned_nobody_away_pays_the_tariff_as_does_one_that_never_won():
    site, cars = Live(), (driver("a", 0.9), driver("too-low", 0.05))
    site.plan(*cars, limit_kw=11, price=0.1)
    site.plan(*cars, limit_kw=11, price=0.4, slot=1, had={"a": 2, "too-low": 1})
    assert site.terms == {"a": Terms(), "too-low": Terms()}


@settings(max_examples=40)
@given(SEEDS, OPTIONS, st.sampled_from([1 / 3600, 0.25, 1]))
def test_live_plans_fit_every_circuit_and_no_car_waits_beside_free_power(seed, options, hours):
    rng = random.Random(seed)
    site, cars, had = Live(hours, **options), [], {}
    for step in range(25):
        cars = [one for one in cars if rng.random() > 0.1]
        shares = rng.choice([{"L1": 1}, {"L2": 1}, {"L1": 1 / 3, "L2": 1 / 3}])
        wish = rng.uniform(0.2, 1), rng.uniform(1, 9), rng.choice([3.7, 11, 22]), rng.random()
        cars.append(driver(str(step), *wish, shares=shares))
        limits = {"limit_kw": rng.choice([0, 9, 40]), "L1": 9.2, "L2": rng.choice([2, 14])}
        usable = {one.id: rng.choice([0, 2, *[one.max_kw] * 6]) for one in cars}
        moment = {"slot": step // 3, "elapsed": step % 3 / 3}
        plan = site.plan(*cars, had=had, usable=usable, **moment, **limits)

        on = {one.id: {"limit_kw": 1, **one.shares} for one in cars}
        free = {
            name: kw - sum(power * on[who].get(name, 0) for who, power in plan.items())
            for name, kw in limits.items()
        }
        assert min(free.values()) > -1e-6
        for one in cars:
            assert plan.get(one.id, 0) <= usable[one.id]
            if one.id not in plan and usable[one.id] and had.get(one.id, 0) < one.energy_kwh:
                assert min(free[name] for name in on[one.id]) < 1e-6
            had[one.id] = had.get(one.id, 0) + plan.get(one.id, 0) * hours / 3 * rng.uniform(0, 1.2)
            assert 0.1 - 1e-9 <= site.owes(one.id, 1) <= one.values[0].price + 1e-9
    site.plan(limit_kw=40, slot=9)
    assert site.stored == "{}"
