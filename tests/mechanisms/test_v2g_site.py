"""V2G behind limits, on a live site, and the parts of the market that it brought."""

import json
import math
import random
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

from mechanisms import (
    Battery,
    Car,
    MarketError,
    Parked,
    Supply,
    View,
    clear,
    create,
    market_to_dict,
    read_market,
)
from tests.mechanisms.markets import car, market, site_kw
from tests.mechanisms.test_offline import Fixed, Forgetful
from tests.mechanisms.v2g_markets import V2G, kept_kwh, lender, lending_market, paper_model

EACH = pytest.mark.parametrize("name", V2G)


@EACH
def test_cars_are_not_all_left_to_the_last_cheap_slot(name):
    cars = [car(n, 0, 6, energy_kwh=1) for n in range(3)]
    a_market = market(*cars, price=[9, 2, 8, 3, 7, 1], limit_kw=1, options={"thresholds": 1})
    assert site_kw(a_market, clear(a_market, name)) == approx([0, 1, 0, 1, 0, 1])


@EACH
@pytest.mark.parametrize("known", [True, False], ids=["known", "markov"])
def test_cars_that_are_all_here_get_their_energy_if_any_schedule_can_give_it(name, known):
    binding = 0
    for seed in range(20):
        rng = random.Random(seed)
        data = lending_market(rng, known=known, cars=4, most_slots=10, whole=False, gaps=True)
        data.update(circuits={"board": 1.5}, export_limit_kw=rng.choice([0, 1, 9]))
        data["limit_kw"] = [rng.uniform(0.5, 3) for _ in range(data["slots"])]
        for one in data["cars"]:
            one.update(arrival=0, energy_kwh=max(0, one["energy_kwh"]))
            one["shares"] = {"board": rng.choice([0, 1])}
        a_market = read_market(data)
        result = clear(a_market, name)
        for one in data["cars"]:
            one["battery"]["discharge_kw"] = 0
        best = clear(read_market(data), "optimal")
        if all(sum(best.cars[c.id].kwh) >= c.energy_kwh - 1e-6 for c in a_market.cars):
            for one in a_market.cars:
                assert kept_kwh(one, result.cars[one.id].kwh) >= one.energy_kwh - 1e-5
            binding += (site_kw(a_market, result) > a_market.supply.limit_kw - 1e-6).any()
    assert binding > 3


@EACH
def test_a_long_horizon_in_coarse_periods_still_serves_everyone(name):
    cars = [car(n, 0, 30 + 15 * n, energy_kwh=3.5, max_kw=3) for n in range(5)]
    price = np.linspace(1, 0.1, 90).tolist()
    result = clear(market(*cars, slot_minutes=15, price=price, limit_kw=1), name)
    assert [sum(got.kwh) for got in result.cars.values()] == approx([3.5] * 5)


def test_a_crowded_site_keeps_room_for_cars_yet_to_come():
    cars = [car(slot, slot, 12, energy_kwh=1) for slot in range(12)]
    result = clear(market(*cars, price=list(range(12, 0, -1)), limit_kw=1.5), "no-v2g")
    assert [sum(got.kwh) for got in result.cars.values()] == approx([1] * 12)


@pytest.mark.parametrize("name", V2G[:3])
def test_work_that_the_export_limit_stops_is_not_paid_for(name):
    def cleared(export_kw):
        one = lender("a", 0, 2, held=1, need=0, capacity=1, wear=0.1)
        site = {"price": [2, 1], "sell_price": [1.8, 0], "export_limit_kw": export_kw}
        return clear(market(one, **site), name).cars["a"]

    assert (cleared(0).kwh, cleared(0).payment) == ((0, 0), 0)
    assert cleared(0.25).kwh == approx((-0.25, 0.25))
    assert cleared(0.25).payment == approx(cleared(1).payment / 4) == approx(-0.2)


@pytest.mark.parametrize("name", V2G[:3])
def test_borrowed_energy_is_given_back_before_a_newcomer_is_served(name):
    cars = [car("late", 1, 2, energy_kwh=1), lender("lent", 0, 2, held=1, need=0, capacity=1)]
    a_market = market(*cars, price=[2, 1], sell_price=[1.8, 0], limit_kw=1)
    assert clear(a_market, name).cars["lent"].kwh == approx((-1, 1))


def test_no_more_is_bought_to_resell_than_the_export_limit_lets_out():
    one = lender("a", 0, 2, held=0, need=0, capacity=5, kw=4)
    a_market = market(one, price=[0.1, 1], sell_price=[0, 0.9], export_limit_kw=1)
    assert clear(a_market, "v2g-policy").cars["a"].kwh == approx((1, -1))


@EACH
def test_lenders_survive_a_restart_before_every_call(name):
    for seed in range(8):
        data = lending_market(random.Random(seed), known=seed % 2, cars=3, whole=False)
        a_market = read_market({**data, "limit_kw": 3 if seed % 4 > 1 else None})
        assert clear(a_market, Forgetful(name)).cars == clear(a_market, name).cars


def run_live(name, cars, *, slot_hours, price, limit_kw=math.inf, discharges=True, options=None):
    """Three-phase chargers that round down to whole amps and take 6 A or nothing. There are two
    views a slot, and one slot is missed. Returns each car's import, export and last terms.
    """
    amp_kw, mechanism, stored = 0.69, create(name, options), "{}"
    into, out, terms = ({one.id: 0.0 for one in cars} for _ in range(3))
    first, last = min(one.arrival for one in cars), max(one.departure for one in cars)
    for slot in (slot for slot in range(first, last) if slot != first + 2):
        buy = price(np.arange(slot, slot + 288) - first)
        for elapsed in (0.0, 0.5):
            parked = [
                Parked(
                    car=one,
                    received_kwh=into[one.id] - out[one.id],
                    exported_kwh=out[one.id],
                    usable_kw=one.max_kw,
                )
                for one in cars
                if one.arrival <= slot < one.departure
            ]
            supply = Supply(limit_kw=np.full(288, limit_kw), price=buy, sell_price=0.9 * buy)
            view = View(
                slot=slot, slot_hours=slot_hours, elapsed=elapsed, cars=parked, supply=supply
            )
            memory = json.loads(stored)
            plan = mechanism.plan(view, memory)
            stored = json.dumps(memory, allow_nan=False)
            assert len(stored) < 20_000
            assert sum(max(0, kw[0]) for kw in plan.values()) <= limit_kw + 1e-6
            for one in parked:
                terms[one.car.id] = mechanism.terms(view, memory, one)
                kw = plan.get(one.car.id, [0])[0]
                kwh = max(6, int(abs(kw) / amp_kw + 1e-6)) * amp_kw * slot_hours / 2
                if kw > 0:
                    into[one.car.id] += kwh
                elif kw < 0 and discharges:
                    out[one.car.id] += kwh
    return into, out, terms


def live_car(id, slots, slot_hours, *, lends=True, need_share=0.213):
    stay_kwh = 11.04 * slots * slot_hours
    battery = Battery(
        kwh=0.37 * stay_kwh,
        min_kwh=0.1 * stay_kwh,
        max_kwh=0.7 * stay_kwh,
        discharge_kw=9.3,
        wear_cost=0.03,
        efficiency=0.9,
    )
    return Car(
        id=id,
        arrival=1_700_000_000,
        departure=1_700_000_000 + slots,
        max_kw=11.04,
        energy_kwh=need_share * stay_kwh,
        battery=battery if lends else None,
    )


def peak_then_cheap(slots):
    return lambda at: np.select(
        [at < slots / 4, at < slots * 0.7], [0.6, 0.3], 0.1 - at / slots / 50
    )


@EACH
@pytest.mark.parametrize(("slots", "slot_hours"), [(12, 1), (36, 0.25), (90, 1 / 3600)])
@pytest.mark.parametrize("limit_kw", [math.inf, 20.0])
def test_live_cars_leave_with_their_charge_despite_whole_amps(name, slots, slot_hours, limit_kw):
    cars = [live_car(n, slots, slot_hours, lends=n != "plain") for n in ("a", "b", "plain")]
    price = peak_then_cheap(slots)
    into, out, _ = run_live(name, cars, slot_hours=slot_hours, price=price, limit_kw=limit_kw)
    for one in cars:
        assert kept_kwh(one, [into[one.id], -out[one.id]]) >= one.energy_kwh - 1e-6
    assert out["plain"] == 0
    assert (out["a"] + out["b"] > 0) == (name != "no-v2g")


@pytest.mark.parametrize("history", [None, {"buy": [0.6, 0.3, 0.1] * 3, "sell": [0.5, 0.2, 0] * 3}])
def test_live_the_papers_transfer_is_paid_for_metered_export_and_the_tariff_for_what_is_kept(
    history,
):
    def live(discharges):
        into, out, terms = run_live(
            *("v2g-policy", [live_car("a", 16, 0.5)]),
            slot_hours=0.5,
            price=lambda at: np.where(at < 4, 0.6, 0.1),
            discharges=discharges,
            options={"price_history": history, "payments": "paper"},
        )
        owed = terms["a"].payment(Decimal(into["a"]), Decimal(out["a"]), Decimal("0.1"))
        return into["a"], out["a"], float(owed), terms["a"]

    into, out, owed, terms = live(True)
    reward = 0.1 * (into - out / 0.9) - owed
    assert (terms.fixed, terms.rest_price) == (0, approx(0.1))
    assert 0.03 * out < reward <= 0.54 * out
    assert history or reward == approx((0.54 - 0.1 / 0.9) * out)
    into, out, owed, _ = live(False)
    assert (out, owed) == (0, approx(0.1 * into))


@pytest.mark.parametrize(("payments", "reward"), [("paper", 0.25), ("shared", 0)])
def test_live_a_huge_wear_cost_is_not_paid_for_energy_that_a_car_gives_unasked(payments, reward):
    battery = Battery(kwh=10, min_kwh=0, max_kwh=20, discharge_kw=5, wear_cost=1e6)
    one = Car(id="a", arrival=5, departure=9, max_kw=5, energy_kwh=0, battery=battery)
    flat = np.full(288, 0.25)
    view = View(
        slot=7,
        slot_hours=1,
        cars=[Parked(car=one, exported_kwh=3, usable_kw=5)],
        supply=Supply(limit_kw=flat * 99, price=flat, sell_price=flat),
    )
    mechanism, memory = create("v2g-policy", {"payments": payments}), {}
    mechanism.plan(view, memory)
    assert mechanism.terms(view, memory, view.cars[0]).export_reward == approx(reward)


def test_a_view_shows_the_present_state_and_expected_prices_but_no_later_state():
    spy = Fixed()
    clear(market(price_model=paper_model([0, 1, 2])), spy)
    assert [view.price_model.states for view in spy.views] == [(0,), (1,), (2,)]
    assert spy.views[0].supply.price == approx([0.03, 0.09, 0.375 * 0.03 + 0.075 + 0.125 * 1.2])


def test_a_car_that_is_away_neither_charges_nor_discharges():
    cars = [lender(n, 0, 3, held=4, need=0, capacity=9, away=[1]) for n in "ab"]
    spy = Fixed(a=1, b=-1)
    assert [got.kwh for got in clear(market(*cars), spy).cars.values()] == [(1, 0, 1), (-1, 0, -1)]
    assert [view.cars[0].usable_kw for view in spy.views] == [1, 0, 1]
    gap = market(car("a", 0, 3, energy_kwh=1, away=[1]), price=[3, 1, 2])
    assert clear(gap, "optimal").cars["a"].kwh == approx((0, 0, 1))


def test_other_load_narrows_import_alone_and_the_new_keys_survive_a_round_trip():
    one = lender("a", 0, 3, held=1, need=0, capacity=2, away=[2, 0], battery={"efficiency": 0.9})
    a_market = market(one, limit_kw=10, other_load_kw=[0, 4, 12])
    for read in (a_market, read_market(market_to_dict(a_market))):
        assert read.supply.limit_kw.tolist() == [10, 6, 0]
        assert read.supply.export_kw.tolist() == [10, 10, 10]
        assert (read.cars[0].away, read.cars[0].battery.efficiency) == ((0, 2), 0.9)
    closed = read_market(market_to_dict(market(one, export_limit_kw=0)))
    assert closed.supply.export_kw.tolist() == [0, 0, 0]


def test_the_optimum_does_not_burn_energy_in_a_lossy_battery_at_negative_prices():
    one = lender("a", 0, 2, held=1, need=0, capacity=1, battery={"efficiency": 0.5})
    result = clear(market(one, price=-1, sell_price=-1), "optimal")
    assert result.cars["a"].kwh == approx((-0.5, 1))


@pytest.mark.parametrize(
    ("change", "site", "message"),
    [
        ({"away": [3]}, {}, r"car 'a': away\[0\]: 3 is too large\. Write at most 2"),
        ({"away": [0, 1]}, {}, r"car 'a': energy_kwh: 2 cannot be met"),
        ({"battery": {"efficiency": 90}}, {}, r"car 'a': battery\.efficiency: 90 .* such as 0\.9"),
        ({}, {"other_load_kw": [0, -1, 0]}, r"other_load_kw\[1\]: -1 is too small"),
        ({}, {"export_limit_kw": -1}, r"export_limit_kw: -1 is too small"),
    ],
)
def test_a_mistake_in_a_new_key_names_its_place(change, site, message):
    with pytest.raises(MarketError, match=message):
        market(lender("a", 0, 3, held=0, need=2, capacity=5, **change), **site)
