"""`fair` with no server: sharing against `equal-share`, guarantees, habits and waiting."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

from mechanisms import Block, Car, Parked, Supply, View, clear, create, read_market
from mechanisms.fair.dispatch import HOME_KWH
from mechanisms.fair.sharing import Room
from tests.mechanisms.markets import car, market, mixed_market

EVENING = 18 * 4
TWO_RATES = np.where(np.arange(EVENING, EVENING + 288) % 96 // 4 >= 22, 0.1, 0.4)
TWO_RATES[np.arange(EVENING, EVENING + 288) % 96 // 4 < 7] = 0.1
OVERNIGHT = tuple((day * 24 + 18.0, 13 + day % 3 / 2, 8.0 + day % 4) for day in range(4)) * 3
ERRANDS = tuple((day * 24 + 18.0, 1.5, 14.0) for day in range(4)) * 3


def tapped(name, past_stays=(), had_kwh=5.0, **stated):
    """A driver at six in the evening, who has agreed to no price."""
    guess = {"departure": EVENING + 32, "departure_is_guess": True, "amount_is_guess": True}
    report = Car(
        id=name,
        arrival=EVENING,
        max_kw=7,
        min_kw=1.4,
        at_posted_price=True,
        **{"energy_kwh": 30, "values": (Block(30, 0.41),)} | guess | stated,
    )
    return Parked(car=report, usable_kw=7, received_kwh=had_kwh, past_stays=past_stays)


def buyer(name, kwh, slots, value=2.0):
    report = Car(
        id=name, arrival=EVENING, departure=EVENING + slots, max_kw=7, values=(Block(kwh, value),)
    )
    return Parked(car=report, usable_kw=7)


def view_of(cars, limit_kw, price=0.25):
    supply = Supply(
        limit_kw=np.full(288, float(limit_kw)),
        price=price + np.zeros(288),
        sell_price=np.zeros(288),
    )
    return View(slot=EVENING, slot_hours=0.25, week_hour=18, cars=cars, supply=supply)


def now_kw(cars, limit_kw, price=0.25):
    plan = create("fair").plan(view_of(cars, limit_kw, price), {})
    return [pytest.approx(plan[parked.car.id][0], abs=1e-6) for parked in cars]


@pytest.mark.parametrize("seed", range(60))
def test_room_is_shared_as_equal_share_shares_it(seed):
    rng = random.Random(seed)
    cars = [
        Parked(
            car=Car(
                id=str(n),
                arrival=0,
                departure=1,
                max_kw=11,
                energy_kwh=99,
                shares={name: rng.choice([0, 1 / 3, 1]) for name in "abc"},
            ),
            usable_kw=rng.choice([0, 2, 7, 11]),
        )
        for n in range(rng.randint(1, 9))
    ]
    circuits = {name: np.array([rng.uniform(0, 15)]) for name in "abc"}
    one = np.ones(1)
    supply = Supply(limit_kw=one * rng.uniform(0, 40), price=one, sell_price=one, circuits=circuits)
    room = Room([parked.car for parked in cars], supply)
    room.share(np.array([parked.usable_kw for parked in cars], float))
    plan = create("equal-share").plan(View(slot=0, slot_hours=1, cars=cars, supply=supply), {})
    assert room.kw == pytest.approx([plan[parked.car.id][0] for parked in cars], abs=1e-6)


def test_nothing_that_is_stated_for_free_moves_a_car_ahead():
    hurry = {"departure": EVENING + 2, "departure_is_guess": False, "amount_is_guess": False}
    cars = [tapped("silent"), tapped("loud", energy_kwh=900, values=(Block(900, 50),), **hurry)]
    assert now_kw(cars, 8) == [4, 4]


@pytest.mark.parametrize(("had_kwh", "kw"), [(HOME_KWH - 0.1, 1.4), (HOME_KWH, 0.75)])
def test_a_car_that_cannot_get_home_is_started_first(had_kwh, kw):
    assert now_kw([tapped("a"), tapped("b"), tapped("c"), tapped("d", had_kwh=had_kwh)], 3)[3] == kw


def test_power_that_a_booked_car_does_not_take_goes_to_another_at_once():
    fair, memory, cars = create("fair"), {}, [buyer("booked", 14, 8), tapped("other")]
    assert fair.plan(view_of(cars, 7), memory)["booked"][0] > 6
    cars[0] = replace(cars[0], usable_kw=0, slowed=True)
    assert fair.plan(view_of(cars, 7), memory)["other"][0] == pytest.approx(7)


def test_guarantees_leave_room_for_a_car_that_has_none():
    cars = [*(buyer(name, 99, 16, value=9) for name in "abcd"), tapped("late", had_kwh=0)]
    fair, memory, view = create("fair"), {}, view_of(cars, 20)
    plan = fair.plan(view, memory)
    promised_kwh = sum(fair.explain(view, memory, parked).promised_kwh for parked in cars[:4])
    assert 0.85 * 20 * 4 < promised_kwh < 0.91 * 20 * 4
    assert plan["late"][0] >= 1


def test_a_driver_whose_limit_buys_no_guarantee_still_shares_unless_it_is_below_the_price():
    cars = [*(tapped(str(n)) for n in range(5)), buyer("thrifty", 20, 16, value=0.26)]
    cars[-1] = replace(cars[-1], earlier_kwh=5)
    fair, memory, view = create("fair"), {}, view_of(cars, 9)
    assert fair.plan(view, memory)["thrifty"][0] == pytest.approx(1.5)
    assert fair.explain(view, memory, cars[-1]).promised_kwh == 5
    assert now_kw([tapped("a"), buyer("mean", 20, 16, value=0.2)], 20) == [7, 0]


@pytest.mark.parametrize(
    ("driver", "waits"),
    [
        (tapped("unknown"), False),
        (tapped("stays the night", OVERNIGHT), True),
        (tapped("too new to tell", OVERNIGHT[:3]), False),
        (tapped("runs errands", ERRANDS), False),
        (tapped("sometimes goes out again", OVERNIGHT[:8] + ERRANDS[:4]), False),
        (tapped("needs the whole night", tuple((h, 13, 80) for h, _, _ in OVERNIGHT)), False),
        (tapped("says soon", OVERNIGHT, departure=EVENING + 12, departure_is_guess=False), False),
        (
            tapped("says 08:00", energy_kwh=12, departure=EVENING + 56, departure_is_guess=False),
            True,
        ),
    ],
    ids=lambda value: getattr(getattr(value, "car", None), "id", ""),
)
def test_a_car_waits_for_a_cheaper_hour_only_if_it_will_very_likely_be_there(driver, waits):
    assert now_kw([driver], 22, TWO_RATES) == [0 if waits else 7]
    assert now_kw([driver], 22) == [7]


def test_a_car_does_not_wait_for_cheap_hours_that_will_be_too_crowded():
    crowd = [tapped(str(n), OVERNIGHT) for n in range(30)]
    assert sum(kw.expected for kw in now_kw(crowd, 10, TWO_RATES)) == pytest.approx(10)


def test_a_car_that_stays_the_night_lets_one_that_will_soon_leave_go_first():
    assert now_kw([tapped("night", OVERNIGHT), tapped("errand", ERRANDS)], 9) == [2, 7]


@pytest.mark.parametrize("price", [0.2, [0.4, 0.1, 0.3, 0.2]], ids=["flat", "changing"])
def test_in_a_market_file_who_names_no_value_pays_the_posted_price(price):
    cars = car("rich", 0, 4, (9, 5.0), max_kw=3), car("silent", 0, 4, max_kw=3, energy_kwh=9)
    result = clear(market(*cars, limit_kw=4, slots=4, price=price, options={"margin": 0.1}), "fair")
    silent = result.cars["silent"]
    assert sum(silent.kwh) > HOME_KWH
    assert silent.payment == pytest.approx(np.dot(silent.kwh, np.ones(4) * price + 0.1))


class Watched:
    """Notes each car's guarantee as it is made, with the memory passed through JSON."""

    def __init__(self):
        self.fair, self.told = create("fair"), {}

    def __getattr__(self, name):
        return getattr(self.fair, name)

    def plan(self, view, memory):
        memory.update(json.loads(json.dumps(memory, allow_nan=False)))
        plan = self.fair.plan(view, memory)
        for parked in view.cars:
            self.told.setdefault(parked.car.id, self.fair.explain(view, memory, parked))
        return plan


@pytest.mark.parametrize("seed", range(80))
def test_a_guarantee_is_kept_within_its_price_and_no_car_waits_beside_room_at_a_flat_price(seed):
    drawn = read_market(mixed_market(random.Random(seed)))
    if flat := seed % 2:
        cheap = np.full(drawn.slots, 0.001)
        drawn = replace(drawn, supply=replace(drawn.supply, price=cheap, circuits={}))
    result = clear(drawn, watched := Watched())
    total_kw = np.zeros(drawn.slots)
    for each in drawn.cars:
        total_kw[each.arrival : each.goes] += np.array(result.cars[each.id].kwh) / drawn.slot_hours
    for each in (each for each in drawn.cars if each.id in watched.told):
        got, told = result.cars[each.id], watched.told[each.id]
        beyond_kwh = max(0.0, sum(got.kwh) - told.promised_kwh)
        assert got.payment <= told.price + beyond_kwh * drawn.supply.price.max() + 1e-6
        if each.goes >= each.departure:
            assert sum(got.kwh) >= told.promised_kwh - 1e-6
        for slot in range(each.arrival, min(each.goes, each.departure)) if flat else ():
            had_kwh = np.cumsum(got.kwh)[slot - each.arrival]
            slow = got.kwh[slot - each.arrival] < each.max_kw * drawn.slot_hours - 1e-6
            if slow and had_kwh < each.need_kwh - 1e-6:
                assert total_kw[slot] >= drawn.supply.limit_kw[slot] - 1e-6


@pytest.mark.parametrize("stated", [1, 2])
def test_an_overstated_stay_does_not_buy_a_dear_hour_at_the_price_of_a_cheap_one(stated):
    liar = car("a", 0, stated, (20, 0.5), max_kw=10, leaves=1)
    outcome = clear(market(liar, price=[0.3, 0.1], slots=2), "fair").cars["a"]
    assert (sum(outcome.kwh), outcome.payment) == pytest.approx((10, 3.0))


def test_a_habit_holds_back_no_car_that_could_not_get_home():
    empty = tapped("night", OVERNIGHT, had_kwh=HOME_KWH - 0.1)
    assert now_kw([empty], 22, TWO_RATES) == [7]
    assert now_kw([empty, tapped("errand", ERRANDS)], 7)[0] == 0.95 * 7 / 2
