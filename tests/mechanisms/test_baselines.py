"""The mechanisms without prices."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from mechanisms import Parked, Supply, View, clear, create
from tests.mechanisms.markets import car, market, report
from tests.mechanisms.real_week import jpl_week, per_cent_delivered


def crowded_view(rng):
    circuits = {name: np.array([rng.uniform(0, 15)]) for name in "xyz"}
    cars = [
        Parked(
            car=report(
                str(number),
                0,
                1,
                (rng.uniform(0, 12), 1),
                max_kw=11,
                shares={name: rng.choice([0, 1 / 3, 1]) for name in circuits},
            ),
            received_kwh=rng.uniform(0, 2),
            usable_kw=rng.choice([0, 3.7, 11, 11]),
        )
        for number in range(rng.randint(1, 12))
    ]
    supply = Supply(
        limit_kw=np.array([rng.uniform(0, 40)]),
        price=np.zeros(1),
        sell_price=np.zeros(1),
        circuits=circuits,
    )
    return View(slot=0, slot_hours=1, elapsed=rng.choice([0, 0.5]), cars=cars, supply=supply)


@pytest.mark.parametrize("name", ["equal-share", "fcfs", "edf", "llf"])
@given(st.integers(0, 10**9))
def test_every_limit_holds_and_a_car_is_held_back_only_by_a_full_circuit(name, seed):
    view = crowded_view(random.Random(seed))
    plan = create(name).plan(view, {})
    kw = np.array([plan.get(parked.car.id, [0])[0] for parked in view.cars])
    limits = [(view.supply.limit_kw[0], np.ones(len(kw)))] + [
        (limit_kw[0], np.array([parked.car.shares[circuit] for parked in view.cars]))
        for circuit, limit_kw in view.supply.circuits.items()
    ]
    assert all(shares @ kw <= limit + 1e-9 for limit, shares in limits)
    full = [shares > 0 for limit, shares in limits if shares @ kw > limit - 1e-9]
    for index, parked in enumerate(view.cars):
        wanted_kw = min(parked.usable_kw, parked.remaining_kwh / (1 - view.elapsed))
        assert 0 <= kw[index] <= wanted_kw + 1e-9
        if kw[index] < wanted_kw - 1e-9:
            holding = [members for members in full if members[index]]
            assert holding
            if name == "equal-share":  # max-min fair: on one of them, nobody has more
                assert any(kw[members].max() <= kw[index] + 1e-9 for members in holding)


@pytest.mark.parametrize(("name", "served"), [("fcfs", "first"), ("edf", "soon"), ("llf", "tight")])
def test_each_queue_serves_its_own_favourite(name, served):
    cars = [
        car("first", 0, 9, energy_kwh=1),
        car("soon", 1, 4, energy_kwh=1),
        car("tight", 1, 6, energy_kwh=5),
    ]
    result = clear(market(*cars, limit_kw=[0] + [1] * 8), name)
    second_slot = {one["id"]: result.cars[one["id"]].kwh[1 - one["arrival"]] for one in cars}
    assert second_slot == {car_id: car_id == served for car_id in second_slot}


@pytest.mark.parametrize("name", ["uncontrolled", "equal-share", "fcfs", "edf", "llf"])
def test_a_slot_with_no_time_left_plans_no_power(name):
    view = replace(crowded_view(random.Random(1)), elapsed=1.0)
    assert not any(kw[0] for kw in create(name).plan(view, {}).values())


def test_uncontrolled_charging_overloads_the_site():
    cars = [car(name, 0, 2, energy_kwh=1) for name in "abc"]
    assert clear(market(*cars, limit_kw=1), "uncontrolled").peak_kw == 3


@pytest.mark.parametrize(
    ("name", "peer"), [("llf", 90.01), ("edf", 89.40), ("fcfs", 85.69), ("equal-share", 85.65)]
)
def test_a_real_week_behind_75_kw_is_within_a_point_of_acn_sim(public_data, name, peer):
    assert per_cent_delivered(clear(jpl_week(public_data, 75), name)) == approx(peer, abs=1)
