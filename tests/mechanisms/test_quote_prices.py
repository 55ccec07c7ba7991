"""What `quote` charges: sums by hand, and its price list against its terms, slot by slot."""

import json
import random
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from mechanisms import Battery, Block, Car, Parked, Supply, View
from mechanisms.protocol import exact
from mechanisms.quote import Quote
from mechanisms.quote.offer import Policy, make_menu

SLOTS = 12
BATTERY = Battery(kwh=20, min_kwh=5, max_kwh=40, discharge_kw=5, wear_cost=0.01)


def owed(terms, net_kwh, exported_kwh=0.0):
    """The tariff is absurd, since `quote` names every price itself."""
    return float(terms.payment(exact(net_kwh + exported_kwh), exact(exported_kwh), Decimal(99)))


class Driver:
    """Alone at a 5 kW charger, with slots of an hour. It is billed by price lists, as it is live."""

    def __init__(self, tariff, **options):
        self.tariff = [*tariff, *[2.0] * 2 * SLOTS]
        self.quote, self.memory = Quote(**options), {}
        self.parked = self.price_list = None
        self.kwh = self.kwh_before_list = self.paid_before_list = 0.0

    def asks(self, slot, departure, kwh, *, took_kwh=0.0, value=9.0, battery=None):
        """`took_kwh` is what it has had since it last asked."""
        self.kwh += took_kwh
        paid = self.by_list(slot - 1, 0) if self.parked else 0.0
        wish = (
            {"energy_kwh": kwh, "battery": battery} if battery else {"values": (Block(kwh, value),)}
        )
        car = Car(id=f"me.{slot}", driver="me", arrival=slot, departure=departure, max_kw=5, **wish)
        self.parked = Parked(car=car, usable_kw=5, earlier_kwh=self.kwh, earlier_payment=paid)
        price = np.array(self.tariff[slot:][:SLOTS])
        supply = Supply(limit_kw=np.full(SLOTS, 50.0), price=price, sell_price=price * 0.9)
        self.view = View(
            slot=slot, slot_hours=1, cars=[self.parked], supply=supply, drivers=frozenset({"me"})
        )
        self.quote.plan(self.view, self.memory)
        self.memory = json.loads(json.dumps(self.memory))
        self.price_list = self.quote.price_list(self.view, self.memory, self.parked)
        if not self.price_list.continues:
            self.kwh_before_list, self.paid_before_list = self.kwh, paid
        return self

    def by_list(self, leaves, more_kwh, exported_kwh=0.0):
        """The whole session's bill, if it takes this much more and goes in that slot."""
        terms = [terms for slot, terms in self.price_list.terms if slot <= leaves][-1]
        listed_kwh = self.kwh - self.kwh_before_list + more_kwh
        return self.paid_before_list + owed(terms, listed_kwh, exported_kwh)

    def by_terms(self, leaves, more_kwh, exported_kwh=0.0):
        terms = self.quote.terms(replace(self.view, slot=leaves), self.memory, self.parked)
        return self.parked.earlier_payment + owed(terms, more_kwh, exported_kwh)

    def pays(self, leaves, more_kwh, exported_kwh=0.0):
        payment = self.by_list(leaves, more_kwh, exported_kwh)
        assert payment == pytest.approx(self.by_terms(leaves, more_kwh, exported_kwh), abs=1e-6)
        return pytest.approx(payment, abs=1e-6)


def test_energy_costs_the_cheapest_slots_that_had_begun_when_the_car_left():
    driver = Driver([0.5, 0.3, 0.1, 0.4], margin=0.02).asks(0, 4, 8)
    assert driver.pays(0, 4) == 4 * 0.52
    assert driver.pays(1, 8) == 5 * 0.32 + 3 * 0.52
    assert driver.pays(2, 8) == 5 * 0.12 + 3 * 0.32
    assert driver.pays(3, 8) == 5 * 0.12 + 3 * 0.32


def test_energy_beyond_the_booking_costs_what_the_last_booked_kwh_did():
    assert Driver([0.5, 0.3, 0.1]).asks(0, 3, 8).pays(2, 8.5) == 5 * 0.1 + 3.5 * 0.3


def test_a_price_below_zero_pays_no_driver_to_charge():
    assert Driver([-0.3, 0.2], margin=0.05).asks(0, 2, 8).pays(1, 8) == 3 * 0.25


def test_the_margin_is_added_to_a_scarce_slot_too_and_the_cap_holds_over_both():
    room, tariff = np.full(3, 5.0), np.full(3, 0.1)
    policy = Policy(margin=0.05, price_cap=0.6, allowance_kwh=0)
    menu = make_menu(room, room[None], tariff[:1], tariff, np.array([0.1, 0.3, 0.9]), policy)
    assert menu.prices.tolist() == [0.15, 0.35, 0.6]
    assert menu.base_prices.tolist() == [0.15] * 3


def test_a_change_of_plans_does_not_sell_the_cheapest_energy_twice():
    driver = Driver([0.1, 0.3, 0.3, 0.3]).asks(0, 4, 8).asks(1, 4, 6, took_kwh=4)
    assert driver.pays(3, 6) == 5 * 0.1 + 5 * 0.3


@pytest.mark.parametrize(("price_now", "price_of_more"), [(0.5, 0.5), (0.1, 0.2)])
def test_after_a_change_only_energy_that_was_not_promised_bears_a_rise_and_none_a_fall(
    price_now, price_of_more
):
    driver = Driver([0.2] * 6).asks(0, 6, 8)
    driver.tariff[:6] = [price_now] * 6
    driver.asks(1, 6, 10, took_kwh=3)
    assert driver.pays(5, 5) == 8 * 0.2
    assert driver.pays(5, 10) == 8 * 0.2 + 5 * price_of_more


def test_a_stay_beyond_the_first_menu_adds_to_what_was_owed_under_it():
    driver = Driver([0.2] * 300 + [0.3] * 4).asks(0, 2, 4).asks(300, 303, 6, took_kwh=4)
    assert driver.pays(302, 6) == 4 * 0.2 + 6 * 0.3


def test_a_lender_is_paid_for_the_dear_slot_and_pays_for_the_cheap_one():
    driver = Driver([0.8, 0.1]).asks(0, 2, 0, battery=BATTERY)
    sale_price = 0.8 * 0.9 - 0.25 * (0.8 * 0.9 - 0.1)
    assert driver.pays(1, 0, exported_kwh=4) == pytest.approx(4 * 0.1 - 4 * sale_price)


@pytest.mark.parametrize("lends", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_price_list_asks_what_the_terms_do_for_every_slot_of_leaving(seed, lends):
    rng = random.Random(seed)
    tariff = [cents / 100 for cents in rng.sample(range(1, 90), 2 * SLOTS)]
    driver = Driver(tariff, margin=rng.choice([0, 0.03]), allowance_kwh=rng.choice([0, 4]))
    slot, took_kwh = 0, 0.0
    for _ in range(3):
        departure, kwh = slot + rng.randrange(3, 8), rng.uniform(3, 14)
        battery = BATTERY if lends and rng.random() < 0.6 else None
        value = rng.choice([0.6, 9])
        driver.asks(slot, departure, kwh, took_kwh=took_kwh, value=value, battery=battery)
        booking = driver.memory["drivers"]["me"]
        is_loan, stays_longer = "loan" in booking, booking.get("listed_from_kwh", 0) > 0
        for leaves in range(slot, departure):
            for more_kwh in (0, kwh / 3, kwh, kwh + 1):
                case = leaves, more_kwh, 2.0 if is_loan else 0.0
                more = driver.by_list(*case) - driver.by_terms(*case)
                # What had flowed before a stay was made longer keeps its price in the list.
                assert more > -1e-6 if stays_longer else more == pytest.approx(0, abs=1e-6)
        slot, took_kwh = slot + rng.randrange(1, 3), rng.uniform(0, 3)
        driver.tariff = [price * rng.uniform(0.9, 1.4) for price in driver.tariff]


def test_the_price_list_holds_a_dear_slot_that_lies_between_equally_cheap_ones():
    assert Driver([0.2, 0.5, 0.2, 0.2]).asks(0, 4, 10).pays(1, 10) == 5 * 0.2 + 5 * 0.5
