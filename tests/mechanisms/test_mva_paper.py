"""`mva` against Valogianni et al.: every worked example, the propositions, and a literal twin."""

import itertools
import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mechanisms import clear, read_market
from mechanisms.mva.auction import PowerForSale, best_classes, capacities_kw, ladder
from mechanisms.mva.bids import Bids
from tests.mechanisms import literal_mva
from tests.mechanisms.markets import car, market

SEEDS = st.integers(0, 10**9)
SLOT_HOURS = 0.05


def example_1(limit_kw, speeds_kw):
    cars = [car(f"b{n}", 0, 1, bid, max_kw=2) for n, bid in enumerate((4, 2, 12, 7), 1)]
    return {
        "slot_minutes": 60,
        "limit_kw": limit_kw,
        "options": {"speeds_kw": speeds_kw},
        "cars": cars,
    }


def payments(result):
    return [got.payment for got in result.cars.values()]


def delay_cost(a_market, result):
    """Eq. 3, where every car ends with a slot."""
    total = 0
    for one in a_market.cars:
        kwh = result.cars[one.id].kwh
        assert sum(kwh) == approx(one.energy_kwh)
        total += one.delay_cost * (np.flatnonzero(kwh)[-1] + 1) * a_market.slot_hours
    return total


def two_bidders(delay_costs, energies, *, first=None, two_classes=False):
    """The delay cost at 5 kW. `first` names a bidder who outbids the other, for revenue.

    The paper serves its two classes one after the other, so the limit falls to 4 kW in between.
    """
    cars = [
        car(str(n), 0, 60, max_kw=5, energy_kwh=kwh, delay_cost=cost)
        for n, (cost, kwh) in enumerate(zip(delay_costs, energies, strict=True), 1)
    ]
    options = {"speeds_kw": [5, 4] if two_classes else [5], "objective": "delay"}
    if first:
        cars[first - 1]["values"] = [{"kwh": energies[first - 1], "price": 100}]
        options["objective"] = "revenue"
    fast_slots = round(energies[(first or 1) - 1] / 5 / SLOT_HOURS) if two_classes else 60
    limit_kw = [5] * fast_slots + [4] * (60 - fast_slots)
    a_market = market(*cars, slot_minutes=3, limit_kw=limit_kw, options=options)
    return delay_cost(a_market, clear(a_market, "mva"))


def test_example_1_with_one_class_three_winners_pay_the_fourth_bid():
    result = clear(read_market(example_1(3, [1])), "mva")
    assert payments(result) == [2, 0, 2, 2]
    assert [got.kwh for got in result.cars.values()] == [(1,), (0,), (1,), (1,)]


@pytest.mark.parametrize(("limit_kw", "speeds_kw"), [(5, [2, 1]), (5, [1, 2]), (3, [1, 1])])
def test_example_1_with_two_classes_earns_10_by_the_rule_and_not_the_printed_18(
    limit_kw, speeds_kw
):
    assert payments(clear(read_market(example_1(limit_kw, speeds_kw)), "mva")) == [2, 0, 4, 4]


def test_example_1_clears_from_a_file(csms, tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(example_1(5, [2, 1])))
    done = csms("clear", "m.json", "--mechanism", "mva", "--json")
    assert json.loads(done.stdout)["revenue"] == 10


@pytest.mark.parametrize(
    ("delay_costs", "energies", "two_classes", "chosen", "other_order"),
    [
        pytest.param((5, 5), (5, 6), False, 16, 17, id="examples 2 and 6"),
        pytest.param((5, 5), (5, 6), True, 17.5, 18.25, id="example 2, two classes"),
        pytest.param((5, 3), (5, 6), False, 11.6, 14.6, id="examples 3 and 4"),
        pytest.param((5, 3), (5, 6), True, 12.5, 15.85, id="example 3, two classes"),
        pytest.param((5, 3), (5, 5), False, 11, 13, id="example 5"),
    ],
)
def test_the_auction_chooses_the_cheaper_of_the_papers_two_orders(
    delay_costs, energies, two_classes, chosen, other_order
):
    assert two_bidders(delay_costs, energies, two_classes=two_classes) == approx(chosen)
    assert two_bidders(delay_costs, energies, two_classes=two_classes, first=2) == approx(
        other_order
    )


def test_example_6_takes_2_point_2_hours_whichever_car_is_listed_first():
    assert two_bidders((5, 5), (6, 5)) == approx(1 * 5 + 2.2 * 5)


@settings(max_examples=40)
@given(SEEDS)
def test_with_room_for_one_car_no_order_has_less_delay_cost(seed):
    """Proposition 4, against every order."""
    rng = random.Random(seed)
    wishes = [(rng.randint(1, 4), rng.randint(0, 9)) for _ in range(rng.randint(1, 5))]
    cars = [
        car(str(n), 0, 20, energy_kwh=kwh, delay_cost=cost) for n, (kwh, cost) in enumerate(wishes)
    ]
    a_market = market(*cars, limit_kw=1)
    least = min(
        np.cumsum([kwh for kwh, _ in order]) @ [cost for _, cost in order]
        for order in itertools.permutations(wishes)
    )
    assert delay_cost(a_market, clear(a_market, "mva")) == approx(least)


def test_with_room_for_two_cars_the_papers_order_can_be_beaten():
    """Starting the long car at once would end them after 1, 2 and 4 hours: a cost of 25."""
    wishes = {"a": (1, 3), "b": (1, 3), "long": (4, 4)}
    cars = [car(n, 0, 9, energy_kwh=kwh, delay_cost=cost) for n, (kwh, cost) in wishes.items()]
    a_market = market(*cars, limit_kw=2)
    assert delay_cost(a_market, clear(a_market, "mva")) == 3 * 1 + 3 * 1 + 4 * 5


@settings(max_examples=40)
@given(SEEDS)
def test_more_classes_earn_at_least_as_much_from_the_same_winners(seed):
    """Proposition 1."""
    rng = random.Random(seed)
    cars = [car(str(n), 0, 1, rng.randint(1, 20)) for n in range(rng.randint(2, 12))]
    site = {"limit_kw": rng.randint(1, 10)}
    one, several = (
        clear(market(*cars, **site, options={"speeds_kw": [1] * classes}), "mva")
        for classes in (1, rng.randint(2, 4))
    )
    assert [got.kwh for got in one.cars.values()] == [got.kwh for got in several.cars.values()]
    assert sum(payments(several)) >= sum(payments(one))


def test_the_capacities_of_a_ladder_fall_in_equal_steps():
    assert ladder(8, 2) == [8, 4]
    assert capacities_kw(ladder(10, 5), 150) == approx([50, 40, 30, 20, 10])


@settings(max_examples=150)
@given(SEEDS, st.sampled_from(["delay", "revenue"]))
def test_a_whole_market_clears_as_under_the_literal_steps(seed, objective):
    rng = random.Random(seed)
    speeds_kw = sorted(rng.sample([1, 2, 3.7, 5, 11], rng.randint(1, 4)), reverse=True)
    cars = []
    for number in range(rng.randint(1, 25)):
        arrival = rng.randrange(5)
        value = rng.randint(1, 12), rng.randint(1, 9)
        departure, delay = arrival + rng.randint(1, 6), rng.randint(0, 5)
        cars.append(car(f"c{number}", arrival, departure, value, max_kw=11, delay_cost=delay))
    data = {"slot_minutes": rng.choice([20, 60]), "limit_kw": rng.randint(0, 40), "cars": cars}
    options = {"speeds_kw": speeds_kw, "objective": objective}
    result = clear(read_market(data | {"options": options}), "mva")
    for name, (kwh, payment) in literal_mva.run(data, speeds_kw, objective).items():
        assert result.cars[name].kwh == approx(kwh, abs=1e-9)
        assert result.cars[name].payment == approx(payment)


def test_the_search_finds_the_number_of_classes_that_trying_each_would():
    found = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        count, limit_kw = int(rng.integers(2, 80)), float(rng.integers(7, 150))
        price, kwh = np.sort(rng.beta(2, 2, count))[::-1], rng.uniform(1, 30, count)
        hours = rng.uniform(1, 9, count)
        ids = [str(number) for number in range(count)]
        bids = Bids(
            ids=ids,
            kwh=kwh,
            price=price,
            usable_kw=np.full(count, 7.0),
            hours_left=hours,
            shares=np.ones((count, 1)),
        )
        nobody = np.zeros(0)
        offer = PowerForSale(
            limit_kw=limit_kw,
            room_kw=np.array([limit_kw]),
            held_kw=nobody,
            held_speeds_kw=nobody,
            cost=0,
            partly=False,
        )
        plain = list(map(literal_mva.Bid, ids, kwh, price, [0] * count, hours))
        classes, _ = best_classes(bids, 7, offer)
        assert classes == literal_mva.search(plain, 7, limit_kw)[0]
        found.add(classes)
    assert len(found) > 3


def test_the_revenue_objective_opens_more_classes_where_they_earn_more():
    cars = [car(str(bid), 0, 1, bid, max_kw=4) for bid in (12, 7, 4, 2)]
    one_class = clear(market(*cars, limit_kw=12), "mva")
    searched = clear(market(*cars, limit_kw=12, options={"objective": "revenue"}), "mva")
    assert sum(payments(one_class)) == 3 * 2
    assert payments(searched) == [7, 4, 2, 0]


def test_waiting_out_a_rival_pays_so_the_auction_is_not_truthful():
    def paid(bid):
        cars = car("liar", 0, 2, bid), car("rival", 0, 1, 5)
        got = clear(market(*cars, limit_kw=1), "mva").cars["liar"]
        assert sum(got.kwh) == 1
        return got.payment

    assert (paid(9), paid(1)) == (5, 0)
