"""What happens only live: drivers who change plans, and limits that fall."""

import copy
import json
import random
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest

from mechanisms import Battery, Block, Car, Parked, Supply, Terms, View
from mechanisms.protocol import exact
from mechanisms.quote import Quote

TARIFF = [0.3, 0.3, 0.1, 0.5, 0.2, 0.1, 0.4, 0.2] * 12


@dataclass
class Stay:
    car: Car
    kwh: float = 0
    exported: float = 0
    terms: Terms = None
    earlier_kwh: float = 0
    earlier_paid: float = 0

    @property
    def paid(self):
        owed = self.terms.payment(exact(self.kwh + self.exported), exact(self.exported), Decimal(9))
        return self.earlier_paid + float(owed)


class Site:
    """Carries out each plan exactly, and bills legs as the server does."""

    def __init__(self, tariff=TARIFF, limit_kw=10.0, **options):
        self.slot, self.memory, self.stays = 0, {}, {}
        self.tariff, self.limit_kw, self.options = np.array(tariff), limit_kw, options
        self.old_hand = Quote(**options)
        """It has seen every step, and must say what a fresh instance says."""

    def report(self, driver, departure, *values, kw=5, **more):
        blocks = tuple(Block(*value) for value in values)
        name = f"{driver}.{self.slot}"
        stay = Stay(
            Car(
                id=name,
                driver=driver,
                arrival=self.slot,
                departure=departure,
                max_kw=kw,
                values=blocks,
                **more,
            )
        )
        if before := self.stays.get(driver):
            stay.earlier_kwh, stay.earlier_paid = before.earlier_kwh + before.kwh, before.paid
        self.stays[driver] = stay

    def step(self):
        price = self.tariff[self.slot :][:24]
        stays = [stay for stay in self.stays.values() if stay.car.departure > self.slot]
        cars = [
            Parked(
                car=s.car,
                received_kwh=s.kwh,
                usable_kw=s.car.max_kw,
                earlier_kwh=s.earlier_kwh,
                earlier_payment=s.earlier_paid,
            )
            for s in stays
        ]
        supply = Supply(limit_kw=np.full(24, self.limit_kw), price=price, sell_price=price * 0.9)
        view = View(
            slot=self.slot,
            slot_hours=1,
            week_hour=self.slot,
            cars=cars,
            supply=supply,
            drivers=frozenset(self.stays),
        )
        quote, self.told = Quote(**self.options), {}
        plan = quote.plan(view, self.memory)
        self.memory = json.loads(json.dumps(self.memory, allow_nan=False))
        assert sum(max(0, kw[0]) for kw in plan.values()) <= self.limit_kw + 1e-6
        for stay, parked in zip(stays, cars, strict=True):
            told = self.told[stay.car.driver] = quote.explain(view, self.memory, parked)
            stay.terms, kwh = quote.terms(view, self.memory, parked), plan.get(stay.car.id, [0])[0]
            assert self.old_hand.explain(view, self.memory, parked) == told
            assert self.old_hand.terms(view, self.memory, parked) == stay.terms
            if stay.car.battery is None:
                kwh = max(
                    0, min(kwh, told.promised_kwh + told.extra_kwh - stay.earlier_kwh - stay.kwh)
                )
            stay.kwh += kwh
            stay.exported += max(0, -kwh)
        self.slot += 1


@pytest.mark.parametrize("seed", range(40))
def test_no_series_of_changes_beats_the_truth_at_plug_in(seed):
    rng = random.Random(seed)
    site, leaves = Site(allowance_kwh=rng.choice([0, 4])), rng.randrange(4, 10)
    for other in "abc":
        site.report(other, rng.randrange(3, 12), (rng.uniform(5, 25), 1))
    site.step()
    truth = Car(id="", arrival=0, departure=0, max_kw=5, values=(Block(10, 0.9), Block(20, 0.35)))

    def utility(reports):
        run = copy.deepcopy(site)
        while run.slot < leaves:
            if run.slot == 3:
                del run.stays["a"]  # Room comes free that the first menu did not have.
            if run.slot in reports:
                run.report("me", *reports[run.slot])
            run.step()
        me = run.stays["me"]
        return truth.value_of(me.earlier_kwh + me.kwh) - me.paid

    honest = utility({1: (leaves, (10, 0.9), (20, 0.35))})
    for _ in range(5):
        slots = {1, *rng.sample(range(1, leaves), 2)}
        reports = {
            s: (s + rng.randrange(1, 12), (rng.uniform(1, 30), rng.choice([0.15, 0.35, 2])))
            for s in slots
        }
        assert utility(reports) <= honest + 1e-6


def test_restating_the_same_wish_keeps_the_promise_and_its_price():
    site = Site()
    site.report("me", 8, (20, 1))
    site.step()
    first = site.told["me"]
    site.report("other", 8, (30, 1), kw=10)
    site.step()
    site.step()
    site.report("me", 8, (20 - site.stays["me"].kwh, 1))
    while site.slot < 8:
        site.step()
    me = site.stays["me"]
    assert (me.earlier_kwh + me.kwh, me.paid) == pytest.approx((first.promised_kwh, first.price))


def test_a_driver_can_lend_the_battery_after_plugging_in():
    site = Site()
    site.report("me", 8, (5, 1))
    site.step()
    battery = Battery(kwh=20, min_kwh=5, max_kwh=40, discharge_kw=5, wear_cost=0.02)
    site.report("me", 8, energy_kwh=5, battery=battery)
    site.step()
    told = site.told["me"]
    while site.slot < 8:
        site.step()
    me = site.stays["me"]
    assert "you are paid" in told.why_price
    assert me.exported > 4
    assert (me.kwh, me.paid) == pytest.approx((5, told.price))


def test_after_a_fault_all_lose_the_same_share_pay_for_what_they_got_and_are_told():
    site = Site(tariff=[0.2] * 40)
    site.report("small", 8, (10, 1))
    site.report("large", 8, (20, 1))
    site.tariff[0] = 0.9  # So that nobody has had anything when the fault comes.
    site.step()
    site.limit_kw = 2.0
    site.step()
    assert site.told["small"].short_kwh + site.told["large"].short_kwh == pytest.approx(30 - 7 * 2)
    assert "pay nothing for those" in site.told["large"].why_now
    while site.slot < 8:
        site.step()
    small, large = site.stays["small"], site.stays["large"]
    assert small.kwh / 10 == pytest.approx(large.kwh / 20, abs=0.1)
    assert small.paid == pytest.approx(small.kwh * 0.2)


def test_a_waiting_car_is_told_why():
    site = Site(limit_kw=5.0)
    site.report("patient", 8, (4, 1))
    site.step()
    assert "cheaper hours" in site.told["patient"].why_now
    site = Site(tariff=[0.2] * 40, limit_kw=5.0)
    site.report("patient", 8, (4, 1), (5, 0.1))
    site.report("pressed", 2, (9, 1))
    site.step()
    assert "less time to spare" in site.told["patient"].why_now
    assert "5.0 kWh would cost more" in site.told["patient"].why_price
    assert site.told["pressed"].why_now == "Charging."
