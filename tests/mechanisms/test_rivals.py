"""The paper's comparison mechanisms against plain versions, and under a server's conditions."""

import json
import random
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mechanisms import MarketError, Parked, Supply, View, clear, create, read_market
from tests.mechanisms.literal_marginal_cost import cost, units_wanted, values_of
from tests.mechanisms.markets import car, market, mixed_market, report, site_kw, unit_market

RIVALS = ["greedy", "greedy-cancel", "fcfs-priced", "myopic"]
SEEDS = st.integers(0, 10**9)
NOW = 1_900_000_008


def without_ties(seed, *, falling=False):
    rng = random.Random(seed)
    data = unit_market(rng, falling=falling)
    for one in data["cars"]:
        prices = sorted((rng.uniform(0, 12) for _ in one["values"]), reverse=True)
        one["values"] = [{"kwh": 1, "price": price} for price in prices]
    data["cars"].sort(key=lambda one: one["arrival"])
    return data


def plain_greedy(cars, table, room):
    """Each slot's bids, best first, and the slots that each car wins."""
    won, bids_by_slot = {one["id"]: [] for one in cars}, []
    for slot in range(len(table)):
        here = [one for one in cars if one["arrival"] <= slot < one["departure"]]
        rest = {one["id"]: values_of(one)[len(won[one["id"]]) :] for one in here}
        bids = sorted(((values[0], name) for name, values in rest.items() if values), reverse=True)
        gains = [bid - cost(table, slot, nth) for nth, (bid, _) in enumerate(bids[:room], 1)]
        for _, name in bids[: max(range(len(gains) + 1), key=lambda count: sum(gains[:count]))]:
            won[name].append(slot)
        bids_by_slot.append([bid for bid, _ in bids])
    return won, bids_by_slot


def clearing_value(bids, table, slot, room):
    """The least bid that takes some place in the order and covers that place's cost."""
    places = range(1, (room or len(bids) + 1) + 1)
    return min(max([cost(table, slot, nth), *bids[nth - 1 : nth]]) for nth in places)


def slots_won(data, result):
    return {
        one["id"]: [
            s for s, kwh in enumerate(result.cars[one["id"]].kwh, one["arrival"]) if kwh > 0.5
        ]
        for one in data["cars"]
    }


@pytest.mark.parametrize("name", ["greedy", "greedy-cancel"])
@given(SEEDS, st.booleans(), st.sampled_from([None, 1, 2]))
def test_greedy_makes_the_most_of_each_slot_by_itself(name, seed, falling, room):
    data = without_ties(seed, falling=falling)
    result = clear(read_market({**data, "limit_kw": room}), name)
    assert slots_won(data, result) == plain_greedy(data["cars"], data["marginal_costs"], room)[0]


@given(SEEDS, st.sampled_from([None, 1, 2]))
def test_greedy_cancel_keeps_what_is_worth_the_clearing_values_of_the_market_without_it(seed, room):
    data = without_ties(seed)
    table, a_market = data["marginal_costs"], read_market({**data, "limit_kw": room})
    result, value = clear(a_market, "greedy-cancel"), 0
    for one in data["cars"]:
        _, bids = plain_greedy([other for other in data["cars"] if other is not one], table, room)
        stay = range(one["arrival"], one["departure"])
        prices = sorted(clearing_value(bids[slot], table, slot, room) for slot in stay)
        units, got = units_wanted(values_of(one), prices), result.cars[one["id"]]
        assert (sum(got.kwh) - got.cancelled_kwh, got.payment) == approx(
            (units, sum(prices[:units]))
        )
        value += sum(values_of(one)[:units])
    assert result.welfare == approx(value - clear(a_market, "greedy").cost)


def test_a_cancelled_unit_costs_the_site_and_is_worth_nothing():
    # a wins both slots. Without it b would take the first and c the second, so its prices are 2
    # and 5, and its second unit is worth only 4.
    cars = [car("a", 0, 2, 10, 4), car("b", 0, 1, 5), car("c", 1, 2, 2)]
    cancelled, kept = (
        clear(market(*cars, limit_kw=1, price=1), name) for name in ("greedy-cancel", "greedy")
    )
    got = cancelled.cars["a"]
    assert (got.kwh, got.cancelled_kwh, got.payment) == ((1, 1), 1, 2)
    assert (cancelled.cost, cancelled.welfare) == (2, 10 - 2)
    assert (kept.cars["a"].payment, kept.welfare) == (5 + 2, 14 - 2)


@given(SEEDS, st.booleans(), st.sampled_from([None, 1, 2]), st.sampled_from([1, 1.5]))
def test_first_come_books_each_cars_cheapest_slots_at_alpha_times_cost(seed, falling, room, alpha):
    data = without_ties(seed, falling=falling)
    result = clear(
        read_market({**data, "limit_kw": room, "options": {"alpha": alpha}}), "fcfs-priced"
    )
    sold = Counter()
    for one in data["cars"]:
        free = [slot for slot in range(one["arrival"], one["departure"]) if sold[slot] != room]
        menu = sorted((alpha * cost(data["marginal_costs"], s, sold[s] + 1), s) for s in free)
        booked = menu[: units_wanted(values_of(one), [price for price, _ in menu])]
        sold.update(slot for _, slot in booked)
        assert slots_won(data, result)[one["id"]] == sorted(slot for _, slot in booked)
        assert result.cars[one["id"]].payment == approx(sum(price for price, _ in booked))
    assert sum(got.payment for got in result.cars.values()) == approx(alpha * result.cost)


@settings(max_examples=40)
@given(SEEDS, st.booleans())
def test_myopic_is_as_good_as_brute_force_when_no_car_comes_later(seed, falling):
    data = without_ties(seed, falling=falling)
    cars = [
        {**one, "arrival": 0, "departure": min(3, one["departure"])} for one in data["cars"][:3]
    ]

    def welfare(rows):
        value = sum(sum(values_of(one)[: sum(row)]) for one, row in zip(cars, rows, strict=True))
        load = Counter(slot for row in rows for slot, on in enumerate(row) if on)
        table = data["marginal_costs"]
        return value - sum(cost(table, s, nth + 1) for s in load for nth in range(load[s]))

    best = max(map(welfare, product(*(product((0, 1), repeat=one["departure"]) for one in cars))))
    assert clear(read_market({**data, "cars": cars}), "myopic").welfare == approx(best, abs=1e-3)


def test_myopic_waits_for_a_cheap_slot_and_loses_it_to_a_car_that_it_did_not_foresee():
    a_market = market(car("a", 0, 2, 5), car("b", 1, 2, 9), price=[2, 1], limit_kw=1)
    result = clear(a_market, "myopic")
    assert (result.cars["a"].kwh, result.cars["b"].kwh) == ((0, 0), (1,))
    assert (result.cars["b"].payment, result.welfare) == approx((1, 8))


@pytest.mark.parametrize("name", [*RIVALS, "marginal-cost"])
@settings(max_examples=30)
@given(SEEDS)
def test_its_own_plan_keeps_to_limits_and_gaps_and_bills_no_more_than_the_value(name, seed):
    rng = random.Random(seed)
    data = mixed_market(rng)
    for one in data["cars"]:
        one["away"] = [s for s in range(one["arrival"], one["departure"]) if rng.random() < 0.2]
    a_market = read_market(data)

    class Uncut(type(create(name))):
        obeys_limit = False

        def plan(self, view, memory):
            plan = super().plan(view, memory)
            for parked in view.cars:
                planned = enumerate(plan.get(parked.car.id, ()), view.slot)
                assert not any(kw for slot, kw in planned if slot in parked.car.away)
            return plan

    result = clear(a_market, Uncut())
    assert (site_kw(a_market, result) <= a_market.supply.limit_kw + 1e-6).all()
    assert (site_kw(a_market, result, "board") <= 6 + 1e-6).all()
    for one in a_market.cars:
        got = result.cars[one.id]
        assert got.payment <= one.value_of(sum(got.kwh) - got.cancelled_kwh) + 1e-5


@pytest.mark.parametrize("name", RIVALS)
def test_a_car_that_states_only_energy_gets_it_at_a_finite_price(name):
    cars = [car(one, 0, 2, energy_kwh=1) for one in "ab"]
    result = clear(market(*cars, price=0.25, limit_kw=1), name)
    assert [(sum(got.kwh), got.payment) for got in result.cars.values()] == [approx((1, 0.25))] * 2


def test_a_bad_alpha_is_named():
    with pytest.raises(MarketError, match=r"options\.alpha"):
        create("fcfs-priced", {"alpha": 0})


class Site:
    """Calls a mechanism as a server does, and meters cars that take a share of what is planned."""

    def __init__(self, name, *, limit_kw, slot_hours=1.0, price=0.1):
        self.name, self.slot_hours = name, slot_hours
        self.supply = Supply(
            limit_kw=np.full(288, float(limit_kw)),
            price=np.full(288, price),
            sell_price=np.zeros(288),
        )
        self.stored, self.kwh, self.terms = "{}", Counter(), {}

    def run(self, slot, cars, start=0.0, end=1.0, takes=lambda: 1.0):
        parked = [Parked(car=c, usable_kw=c.max_kw, received_kwh=self.kwh[c.id]) for c in cars]
        view = View(
            slot=slot, slot_hours=self.slot_hours, elapsed=start, cars=parked, supply=self.supply
        )
        memory = json.loads(self.stored)
        plan = create(self.name).plan(view, memory)
        self.stored = json.dumps(memory, allow_nan=False, sort_keys=True)
        for one in parked:
            self.terms[one.car.id] = create(self.name).terms(view, json.loads(self.stored), one)
        for car_id, kw in plan.items():
            self.kwh[car_id] += kw[0] * takes() * (end - start) * self.slot_hours
        return {car_id: kw[0] for car_id, kw in plan.items() if kw[0]}

    def bill(self, car_id):
        tariff = Decimal(str(self.supply.price[0]))
        return float(self.terms[car_id].payment(Decimal(self.kwh[car_id]), Decimal(0), tariff))


@pytest.mark.parametrize("name", RIVALS)
def test_several_views_in_a_slot_give_the_same_energy_and_bills_as_one(name):
    cars = [report(f"c{n}", NOW, NOW + 2 + n, (2, 0.9 - n / 10)) for n in range(3)]
    whole, cut = Site(name, limit_kw=1), Site(name, limit_kw=1)
    for slot in range(NOW, NOW + 4):
        here = [one for one in cars if slot < one.departure]
        whole.run(slot, here)
        for start, end in ((0, 0.25), (0.25, 0.5), (0.5, 1)):
            cut.run(slot, here, start, end)
    assert whole.kwh.total() == approx(4)
    for one in cars:
        assert (cut.kwh[one.id], cut.bill(one.id)) == approx(
            (whole.kwh[one.id], whole.bill(one.id))
        )


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("slot_hours", [1 / 3600, 1])
def test_a_site_that_never_empties_stays_in_its_limit_with_bounded_memory(name, slot_hours):
    rng, site = random.Random(1), Site(name, limit_kw=3, slot_hours=slot_hours)
    cars, sizes, planned_kw = [], [], []
    slots = [*range(NOW, NOW + 60), *range(NOW + 63, NOW + 120), *range(NOW - 40, NOW)]
    for slot in slots:
        cars = [c for c in cars if c.arrival <= slot < c.departure and rng.random() > 0.1]
        for start in (0, 0.5):
            stay, values = rng.choice([2, 6, 288]), (3 * slot_hours, rng.uniform(0.3, 1))
            cars.append(report(f"{slot}.{start}", slot, slot + stay, values))
            plan = site.run(slot, cars, start, start + 0.5, lambda: rng.choice([0, 0.7, 1, 1.2]))
            planned_kw.append(sum(plan.values()))
        sizes.append(len(site.stored))
        for one in cars:
            at_most = max(site.kwh[one.id], one.need_kwh)  # No value is above 1.
            assert 0.1 * site.kwh[one.id] - 1e-9 <= site.bill(one.id) <= at_most + 1e-9
    assert max(planned_kw) <= 3 + 1e-6
    assert np.mean(planned_kw) > 2
    assert max(sizes) < 40_000


def test_live_a_unit_that_would_be_cancelled_is_billed_at_its_stated_value():
    site, a = Site("greedy-cancel", limit_kw=1), report("a", NOW, NOW + 2, (1, 10), (1, 4))
    site.run(NOW, [a, report("b", NOW, NOW + 1, (1, 5))])
    site.run(NOW + 1, [a, report("c", NOW + 1, NOW + 2, (1, 2))])
    assert (site.kwh["a"], site.bill("a"), site.terms["a"].cancelled_kwh) == (2, 2 + 4, 0)


def test_a_booked_car_that_falls_behind_catches_up_from_spare_power_only():
    site = Site("fcfs-priced", limit_kw=1)
    cars = [report(name, NOW, NOW + 4, (1, 1)) for name in "ab"]
    assert site.run(NOW, cars, takes=lambda: 0.25) == {"a": 1}
    assert site.run(NOW + 1, cars) == {"b": 1}
    assert site.run(NOW + 2, cars) == {"a": 0.75}
    assert site.bill("a") == approx(0.1)


@pytest.mark.parametrize(("driver", "plan"), [("ann", {"new": 1}), ("bob", {})])
def test_a_booking_is_freed_by_its_drivers_new_report_but_not_by_going_early(driver, plan):
    site = Site("fcfs-priced", limit_kw=1)
    old = report("old", NOW, NOW + 4, (4, 1), driver="ann")
    site.run(NOW, [old])
    assert site.run(NOW + 1, [replace(old, id="new", arrival=NOW + 1, driver=driver)]) == plan
