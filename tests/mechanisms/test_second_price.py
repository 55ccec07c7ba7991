"""`msp`, `psp` and `vcg` on market files, against an independent LP and cases worked by hand."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mechanisms import Block, MarketError, clear, create, read_market
from mechanisms.second_price import programme
from mechanisms.second_price.lot import lot_for, worth
from mechanisms.second_price.proxy import bid_until_settled
from tests.benchmarks.bench_msp import day_ahead_market, on_three_phases
from tests.mechanisms.literal_second_price import PlainAuction
from tests.mechanisms.markets import car, market, mixed_market, site_kw, unit_market

ONLINE = ["msp", "psp"]


def flow_market(rng):
    return {**mixed_market(rng), "circuits": {"board": 1000}}


DRAWS = [flow_market, mixed_market, unit_market]


def one_round(data):
    """The same cars, all bidding in slot 0, away until they come, and going when they say."""
    cars = [
        {**one, "arrival": 0, "away": list(range(one["arrival"])), "leaves": None}
        for one in data["cars"]
    ]
    return read_market({**data, "cars": cars})


def utilities(a_market, result):
    return {
        one.id: one.value_of(sum(result.cars[one.id].kwh)) - result.cars[one.id].payment
        for one in a_market.cars
    }


def totals(result):
    return [number for got in result.cars.values() for number in (sum(got.kwh), got.payment)]


def with_car(a_market, index, **changes):
    cars = list(a_market.cars)
    cars[index] = replace(cars[index], **changes)
    return replace(a_market, cars=tuple(cars))


@pytest.mark.parametrize("name", [*ONLINE, "vcg"])
def test_the_winner_of_a_single_kwh_pays_the_second_price(name):
    cars = car("a", 0, 1, 5), car("b", 0, 1, 9), car("c", 0, 1, 7)
    assert totals(clear(market(*cars, limit_kw=1, price=2), name)) == approx([0, 0, 1, 7, 0, 0])


@pytest.mark.parametrize("name", [*ONLINE, "vcg"])
def test_a_car_alone_buys_what_is_worth_its_cost_at_that_cost_and_early(name):
    lone = car("a", 0, 5, (6, 0.6), (3, 0.25), (3, 0.1), max_kw=3)
    got = clear(market(lone, limit_kw=10, price=0.15), name).cars["a"]
    assert (*got.kwh, got.payment) == approx((3, 3, 3, 0, 0, 1.35))


@pytest.mark.parametrize("name", [*ONLINE, "vcg"])
def test_gaps_and_other_load_take_supply_away(name):
    gappy = car("a", 0, 3, (9, 1), max_kw=4, away=[1])
    result = clear(market(gappy, limit_kw=5, other_load_kw=[3, 0, 0]), name)
    assert result.cars["a"].kwh == approx((2, 0, 4))


@pytest.mark.parametrize("draw", DRAWS)
def test_msp_payments_equal_vcg_by_an_independent_lp(draw):
    for seed in range(40):
        a_market = one_round(draw(random.Random(seed)))
        welfare, _, _, utility = PlainAuction(a_market).clear()
        result = clear(a_market, "msp")
        assert result.welfare == approx(welfare, abs=1e-6), seed
        assert utilities(a_market, result) == approx(utility, abs=1e-6), seed


def test_on_three_phases_each_price_curve_is_found_in_one_pass_and_equals_the_lps(monkeypatch):
    monkeypatch.delattr(programme.Programme, "_prices_by_probing")
    day = on_three_phases(day_ahead_market(cars=14))
    lot = lot_for(day.cars, day.supply, 0, np.full(day.slots, day.slot_hours), merge=False)
    bids = [replace(lot.window(one, one.max_kw), blocks=one.values) for one in day.cars]
    book, plain = programme.Programme(lot, bids, 1.0, hurry=False), PlainAuction(day)
    welfare, bent = plain.solve()[0], 0
    for index, one in enumerate(day.cars):
        prices, won_kwh = book.prices(index), book.won_kwh(index)
        others = welfare - one.value_of(won_kwh)
        bent += len(prices) > 1
        for kept_kwh in (0, 0.4 * won_kwh):
            insisting = PlainAuction(with_car(day, index, values=(Block(kept_kwh, 10),)))
            gained = insisting.solve()[0] - 10 * kept_kwh - others
            assert worth(prices, won_kwh - kept_kwh) == approx(gained, abs=1e-6)
    assert bent > 7


def test_payments_are_the_same_when_the_one_pass_gives_up(monkeypatch):
    def stall(*_):
        raise programme.Stalled

    day = on_three_phases(day_ahead_market(cars=8))
    monkeypatch.setattr(programme.Parametric, "lowered", stall)
    assert utilities(day, clear(day, create("msp"))) == approx(
        PlainAuction(day).clear()[3], abs=1e-6
    )


def test_msp_payments_equal_vcg_on_a_crowded_day():
    a_market = day_ahead_market(seed=1, cars=25)
    _, kwh, payment, _ = PlainAuction(a_market).clear()
    expected = [number for one in kwh for number in (kwh[one], payment[one])]
    assert totals(clear(a_market, "msp")) == approx(expected, abs=1e-6)


@pytest.mark.parametrize("draw", DRAWS)
def test_vcg_equals_the_independent_lp_over_all_arrivals_and_real_departures(draw):
    for seed in range(100, 130):
        a_market = read_market(draw(random.Random(seed)))
        welfare, _, _, utility = PlainAuction(a_market).clear()
        result = clear(a_market, "vcg")
        assert result.welfare == approx(welfare, abs=1e-6), seed
        assert utilities(a_market, result) == approx(utility, abs=1e-6), seed


def test_where_costs_fall_msp_equals_vcg_by_brute_force():
    def best(a_market, cars):
        slots = range(a_market.slots)
        choices = [
            itertools.product(
                *[(0, 1) if t < c.departure and t not in c.away else (0,) for t in slots]
            )
            for c in cars
        ]
        return max(
            sum(c.value_of(sum(kwh)) for c, kwh in zip(cars, plan, strict=True))
            - sum(a_market.supply.cost_per_hour(t, sum(kwh[t] for kwh in plan)) for t in slots)
            for plan in itertools.product(*choices)
            if all(sum(kwh) <= c.need_kwh for c, kwh in zip(cars, plan, strict=True))
        )

    for seed in range(12):
        a_market = one_round(unit_market(random.Random(seed), falling=True, most_cars=3))
        welfare = best(a_market, a_market.cars)
        utility = {
            one.id: welfare - best(a_market, [c for c in a_market.cars if c is not one])
            for one in a_market.cars
        }
        assert utilities(a_market, clear(a_market, "msp")) == approx(utility, abs=1e-4), seed
        assert min(utilities(a_market, clear(a_market, "psp")).values()) > -1e-4, seed


@pytest.mark.parametrize("draw", [flow_market, unit_market])
def test_in_one_round_no_lie_about_values_or_window_pays_even_with_going_early(draw):
    for seed in range(50):
        rng = random.Random(seed)
        a_market = one_round(draw(rng))
        index = rng.randrange(len(a_market.cars))
        true = a_market.cars[index]
        honest = utilities(a_market, clear(a_market, "msp"))[true.id]
        for _ in range(6):
            size, factor = rng.choice([0.5, 1, 2, 4]), rng.choice([0.5, 1, 1, 2, 9])
            departure = rng.randint(len(true.away) + 1, a_market.slots)
            lie = with_car(
                a_market,
                index,
                values=tuple(Block(b.kwh * size, b.price * factor) for b in true.values),
                departure=departure,
                leaves=min(departure, true.departure),
            )
            got = clear(lie, "msp").cars[true.id]
            if sum(got.kwh) <= true.need_kwh or a_market.supply.price.min() >= 0:
                assert true.value_of(sum(got.kwh)) - got.payment <= honest + 1e-6, seed


def test_across_rounds_a_car_can_gain_by_bidding_before_it_comes():
    rival = car("rival", 1, 2, 5)
    honest = clear(market(rival, car("a", 1, 2, 3), limit_kw=1), "msp")
    early = clear(market(rival, car("a", 0, 2, 3, away=[0]), limit_kw=1), "msp")
    assert (totals(honest), totals(early)) == ([1, 3, 0, 0], [0, 0, 1, 0])


def test_levels_join_a_drivers_values_with_straight_lines():
    cars = car("a", 0, 1, 9, 1, max_kw=2), car("b", 0, 1, (2, 4), max_kw=2)
    results = [
        totals(clear(market(*cars, limit_kw=2, options=options), "msp"))
        for options in ({}, {"levels": 2}, {"levels": 1})
    ]
    assert results == [[1, 4, 1, 1], [1, 4, 1, 1], [2, 8, 0, 0]]


@pytest.mark.parametrize("name", [*ONLINE, "vcg"])
def test_cars_that_bid_alike_share_alike(name):
    cars = [car(one, 0, 1, (3, 2), max_kw=3) for one in "abc"]
    assert totals(clear(market(*cars, limit_kw=3), name)) == approx([1, 2] * 3)


@pytest.mark.parametrize("name", ONLINE)
def test_an_award_is_firm_against_a_higher_bid_in_a_later_round(name):
    cars = car("first", 0, 2, (2, 1)), car("rich", 1, 3, (2, 100))
    assert totals(clear(market(*cars, limit_kw=1), name)) == approx([2, 0, 1, 0])


@pytest.mark.parametrize("name", ONLINE)
def test_a_newcomer_may_move_an_award_and_pays_for_the_move(name):
    cars = car("first", 0, 3, 9), car("brief", 1, 2, 9)
    result = clear(market(*cars, limit_kw=1, price=[5, 1, 3]), name)
    assert [(got.kwh, got.payment) for got in result.cars.values()] == [((0, 0, 1), 1), ((1,), 3)]


@pytest.mark.parametrize("name", ONLINE)
@pytest.mark.parametrize("circuits", [{}, {"board": 1}])
def test_a_car_that_goes_early_pays_for_its_dearest_kwh_and_only_those_it_got(name, circuits):
    cars = [
        car("a", 0, 3, (3, 9), leaves=2, shares=dict.fromkeys(circuits, 1)),
        car("b", 0, 3, 0.5, max_kw=2),
        car("c", 0, 3, 0.5, max_kw=2, shares=dict.fromkeys(circuits, 1)),
    ]
    result = clear(market(*cars, price=[1, 2, 4], circuits=circuits), name)
    assert totals(result)[:2] == approx([2, 4 + 2])


@pytest.mark.parametrize("name", ONLINE)
def test_what_an_early_leaver_frees_is_offered_to_those_who_lost(name):
    cars = car("winner", 0, 3, (3, 9), leaves=1), car("loser", 0, 3, (3, 2))
    result = clear(market(*cars, limit_kw=1, price=0.5), name)
    assert totals(result) == approx([1, 2, 2, 1])


@pytest.mark.parametrize("name", ONLINE)
@pytest.mark.parametrize("draw", DRAWS)
def test_in_rounds_awards_are_met_nobody_overpays_and_costs_are_covered(name, draw):
    for seed in range(40):
        data = draw(random.Random(seed))
        a_market = read_market(data)
        assert min(utilities(a_market, clear(a_market, name)).values()) > -1e-6, seed

        stays = read_market({**data, "cars": [{**one, "leaves": None} for one in data["cars"]]})
        result = clear(stays, name)
        assert (site_kw(stays, result) <= stays.supply.limit_kw + 1e-6).all()
        if draw is not mixed_market:
            assert sum(got.payment for got in result.cars.values()) > result.cost - 1e-6, seed
        last = max(one.arrival for one in stays.cars)
        before = clear(replace(stays, cars=tuple(c for c in stays.cars if c.arrival < last)), name)
        for one, got in before.cars.items():
            later = result.cars[one]
            assert (sum(later.kwh), later.payment) == approx((sum(got.kwh), got.payment), abs=1e-5)


@pytest.mark.parametrize("draw", DRAWS)
def test_where_proxies_settle_no_bid_at_all_gains_more_than_epsilon(draw):
    """The best that any bid can do is the VCG utility of true values against the others' bids."""
    rebids = 0
    for seed in range(100):
        a_market = one_round(draw(random.Random(seed)))
        cars = a_market.cars
        hours = np.full(max(one.departure for one in cars), a_market.slot_hours)
        lot = lot_for(cars, a_market.supply, 0, hours, merge=False)
        drivers = [replace(lot.window(one, one.max_kw), blocks=one.values) for one in cars]
        bidding = bid_until_settled(lot, drivers, epsilon=0.01)
        assert bidding.settled and all(len(bid) == 1 for bid in bidding.bids)
        rebids += bidding.rebids
        if not bidding.rebids and seed >= 10:
            continue

        standing = [replace(c, values=tuple(b)) for c, b in zip(cars, bidding.bids, strict=True)]
        standing = replace(a_market, cars=tuple(standing))
        result = clear(a_market, create("psp", {"epsilon": 0.01}))
        paid_by_eq_9 = PlainAuction(standing).clear()[3]
        assert utilities(standing, result) == approx(paid_by_eq_9, abs=1e-6), seed
        for index, one in enumerate(cars):
            frank = PlainAuction(with_car(standing, index, values=one.values))
            most = frank.solve()[0] - frank.solve(without=one.id)[0]
            assert most <= utilities(a_market, result)[one.id] + 0.01 + 1e-5, seed
    assert rebids > 25


def test_with_a_small_epsilon_psp_is_as_efficient_as_the_independent_lp():
    for seed in range(40):
        a_market = one_round(flow_market(random.Random(seed)))
        result = clear(a_market, create("psp", {"epsilon": 1e-6}))
        assert result.welfare == approx(PlainAuction(a_market).solve()[0], abs=1e-4), seed


@pytest.mark.parametrize("name", ["msp", "vcg"])
def test_long_stays_planned_in_runs_of_like_slots_equal_the_independent_lp(name):
    cars = car("a", 0, 400, (300, 3), away=[7, 350]), car("b", 0, 310, (250, 2), (40, 4 / 3))
    a_market = market(*cars, limit_kw=1.25, price=[1] * 200 + [0.5] * 200)
    _, kwh, payment, _ = PlainAuction(a_market).clear()
    assert totals(clear(a_market, name)) == approx([kwh["a"], payment["a"], kwh["b"], payment["b"]])


@pytest.mark.parametrize("name", [*ONLINE, "vcg"])
def test_a_battery_gets_no_more_than_it_has_room_for(name):
    small = car("a", 0, 4, (9, 1), max_kw=2, battery={"kwh": 7, "max_kwh": 10})
    assert totals(clear(market(small, price=0.5), name)) == approx([3, 1.5])


@pytest.mark.parametrize("name", [*ONLINE, "vcg"])
def test_a_car_that_needs_energy_and_bids_nothing_is_refused_by_name(name):
    with pytest.raises(MarketError, match=r"car 'a': values: is missing.*Add one"):
        clear(market(car("a", 0, 2, energy_kwh=1)), name)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("msp", "levels", bad) for bad in (0, 2.5, "3", 10**6)]
    + [("psp", "epsilon", bad) for bad in (0, -1, float("nan"))],
)
def test_a_bad_option_is_refused_by_name(name, option, value):
    with pytest.raises(MarketError, match=rf"options\.{option}: .*Write"):
        create(name, {option: value})
