"""`marginal-cost` under the conditions of a server: part slots, changed plans, and no end."""

import random
from collections import Counter

import numpy as np
import pytest
from pytest import approx

from mechanisms import clear
from tests.mechanisms.markets import LiveSite, car, market, report, site_kw

NOW = 1_900_000_008


def test_a_car_that_arrives_in_mid_slot_is_offered_what_is_left_of_it():
    site = LiveSite()
    plan = site.plan(NOW, report("a", NOW, NOW + 2, (5, 1), max_kw=2), elapsed=0.75)
    assert plan["a"] == approx([2, 2])
    assert site.terms["a"] == [(0.5, 0.1)]


def test_a_rival_in_mid_slot_raises_the_price_of_the_rest_of_the_slot_only():
    site = LiveSite(limit_kw=1)
    a, b = report("a", NOW, NOW + 1, (1, 0.9)), report("b", NOW, NOW + 1, (1, 0.5))
    site.plan(NOW, a)
    plan = site.plan(NOW, a, b, elapsed=0.25, received={"a": 0.25})
    assert site.terms["a"] == [(0.25, 0.1), (0.75, 0.5)]
    assert plan == {"a": approx([1])}


def test_skipped_slots_count_at_their_own_prices():
    site = LiveSite(price=lambda slots: (slots - NOW + 1) / 10)
    a = report("a", NOW, NOW + 6, (6, 1))
    site.plan(NOW, a)
    plan = site.plan(NOW + 3, a, received={"a": 3})
    assert site.terms["a"] == [(1, 0.1), (1, 0.2), (1, 0.3), (1, 0.4)]
    assert plan["a"] == approx([1, 1, 1])


@pytest.mark.parametrize("slot_hours", [1 / 3600, 1])
def test_it_carries_on_after_a_long_outage_or_a_clock_set_back(slot_hours):
    site = LiveSite(limit_kw=1, slot_hours=slot_hours)
    for slot in (NOW, NOW + 10**7, NOW + 10**7 + 300, NOW - 50):
        cars = [report(f"{value}{slot}", slot, slot + 288, (999, value)) for value in (0.5, 0.9)]
        assert site.plan(slot, *cars)[cars[1].id][0] == approx(1)
        assert len(site.stored) < 10_000


def test_energy_taken_before_it_first_saw_a_car_costs_the_tariff_and_holds_nothing_up():
    site = LiveSite()
    plan = site.plan(NOW, report("a", NOW - 5, NOW + 2, (7, 1)), received={"a": 5})
    assert plan["a"] == approx([1, 1])
    assert site.terms["a"] == [(6, 0.1)]


def test_prices_follow_a_tariff_that_is_revised_downwards():
    site = LiveSite(price=0.5)
    a = report("a", NOW, NOW + 3, (2, 0.3))
    assert site.plan(NOW, a) == {}
    site.price = 0.2
    assert site.plan(NOW + 1, a)["a"] == approx([1, 1])


@pytest.mark.parametrize("away_slots", [0, 1, 3])
def test_a_drivers_earlier_report_does_not_set_their_price_but_a_strangers_does(away_slots):
    def price_for(driver):
        site = LiveSite(limit_kw=1)
        site.plan(NOW, report("old", NOW, NOW + 8, (8, 0.9), driver="ann"))
        for slot in range(NOW + 1, NOW + 1 + away_slots):
            site.plan(slot)
        slot = NOW + 1 + away_slots
        site.plan(slot, report("new", slot, NOW + 8, (4, 1), driver=driver))
        return site.terms["new"]

    assert price_for("ann") == [(1, 0.1)]
    assert price_for("bob") == [(1, 0.9)]


def test_plugging_in_after_the_site_has_stood_empty_buys_no_lower_price():
    def price_at_the_end(arrival):
        site = LiveSite(limit_kw=1)
        site.plan(NOW, report("gone", NOW, NOW + 4, (4, 0.9)))
        own = report("own", arrival, NOW + 4, (1, 1))
        for slot in range(NOW + 1, NOW + 4):
            site.plan(slot, *[own] * (slot >= arrival))
        return min(price for _, price in site.terms["own"])

    assert price_at_the_end(NOW + 1) == price_at_the_end(NOW + 3) == 0.9


def test_a_replaced_report_leaves_no_demand_behind():
    site = LiveSite(limit_kw=2)
    other = report("other", NOW, NOW + 8, (8, 1))
    for change in range(6):
        slot = NOW + change // 2
        own = report(f"v{change}", slot, NOW + 8, (8, 0.9), driver="ann")
        site.plan(slot, other, own, elapsed=change % 2 / 2)
    assert site.terms["other"] == [(3, 0.1)]


def test_a_car_that_went_early_no_longer_competes_with_later_arrivals():
    site = LiveSite(limit_kw=2)
    site.plan(NOW, report("gone", NOW, NOW + 8, (8, 0.9)))
    site.plan(NOW + 1, *[report(name, NOW + 1, NOW + 8, (7, 1)) for name in "ab"])
    assert site.terms["a"] == [(1, 0.1)]


def test_memory_stops_growing_on_a_site_that_is_never_empty():
    rng = random.Random(1)
    site = LiveSite(
        limit_kw=3, price=lambda slots: np.where(slots % 6, 0.2, -0.1), history_slots=24
    )
    cars, received, sizes = [], Counter(), []
    for slot in range(NOW, NOW + 400):
        cars = [one for one in cars if one.departure > slot and rng.random() > 0.05]
        values = (3, rng.uniform(0.3, 1))
        cars.append(report(str(slot), slot, slot + rng.randint(2, 12), values, driver=str(slot)))
        plan = site.plan(slot, *cars, received=received)
        assert sum(kw[0] for kw in plan.values()) <= 3 + 1e-6
        received.update({car_id: kw[0] for car_id, kw in plan.items()})
        sizes.append(len(site.stored))
    assert max(sizes[300:]) < 1.25 * max(sizes[50:150]) < 20_000
    assert sum(received.values()) > 0.8 * 3 * 400


def test_after_a_day_of_shortfalls_it_stops_waiting_for_the_crowded_cheap_hours():
    cars = []
    for day in (0, 24):
        cars.append(car(f"early{day}", day + 8, day + 12, (2, 1)))
        cars.append(car(f"late{day}", day + 10, day + 12, (2, 1)))
    price = [0.1 if hour % 24 in (10, 11) else 0.3 for hour in range(48)]
    a_market = market(*cars, price=price, limit_kw=1, unit_kw=1)
    kw = site_kw(a_market, clear(a_market, "marginal-cost"))
    assert kw[8:12] == approx([0, 0, 1, 1])
    assert kw[32:36] == approx([1, 1, 1, 1])
