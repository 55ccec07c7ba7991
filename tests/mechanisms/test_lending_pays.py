"""Live, lending pays the site and the lender, by books that are kept here from the real flows."""

import json
from dataclasses import dataclass, replace
from decimal import Decimal
from random import Random

import numpy as np
import pytest
from pytest import approx

from mechanisms import Battery, Car, MarketError, create
from mechanisms.lender_prices import LenderPrices
from mechanisms.market import Supply
from mechanisms.protocol import Parked, View

NAMES = ["fair", "quote", "v2g-threshold", "v2g-policy", "v2g-pooled"]
EACH = pytest.mark.parametrize("name", NAMES)
EVENING = [0.5] * 2 + [0.1] * 22


@dataclass
class Books:
    bought_kwh: float = 0.0
    sold_kwh: float = 0.0
    at_tariff: float = 0.0
    grid_cost: float = 0.0
    payment: float = 0.0

    @property
    def site_gain(self):
        return self.payment - self.grid_cost


def van(wear_cost=0.02, *, id="van", hours=12, need_kwh=10.0, charger_efficiency=0.92):
    battery = Battery(kwh=30, min_kwh=10, max_kwh=60, discharge_kw=10, wear_cost=wear_cost)
    return Car(
        id=id,
        arrival=0,
        departure=hours,
        max_kw=10,
        energy_kwh=need_kwh,
        battery=None if wear_cost is None else battery,
        charger_efficiency=charger_efficiency,
    )


def live(name, cars, day, *, sell=0.9, options=None, leaves=None, stored="{}", bays=None, kw=1e3):
    """Hourly slots, with `day` as every day's tariff, and the memory stored between plans."""
    books = {car.id: Books() for car in cars}
    for slot in range(leaves or max(car.departure for car in cars)):
        buy = np.resize(np.roll(day, -slot), 288).astype(float)
        parked = [
            Parked(
                car=car,
                received_kwh=books[car.id].bought_kwh - books[car.id].sold_kwh,
                exported_kwh=books[car.id].sold_kwh,
                usable_kw=car.max_kw,
                proven_kw=car.max_kw,
            )
            for car in cars
            if car.arrival <= slot < car.departure
        ]
        supply = Supply(limit_kw=np.full(288, float(kw)), price=buy, sell_price=sell * buy)
        view = View(slot=slot, slot_hours=1, cars=parked, supply=supply, bays=bays)
        mechanism, memory = create(name, options), json.loads(stored)
        plan = mechanism.plan(view, memory)
        stored = json.dumps(memory, allow_nan=False)
        for one in parked:
            own, loss = books[one.car.id], one.car.charger_efficiency
            kwh = plan.get(one.car.id, [0.0])[0]
            if one.car.battery is None or (name in ("fair", "quote") and '"loan"' not in stored):
                kwh = min(kwh, one.remaining_kwh)  # The server stops it in mid-slot.
            own.bought_kwh += max(0.0, kwh)
            own.sold_kwh += max(0.0, -kwh)
            own.at_tariff += max(0.0, kwh) * buy[0]
            own.grid_cost += kwh * buy[0] * (1 / loss if kwh > 0 else sell * loss)
            mean = own.at_tariff / own.bought_kwh if own.bought_kwh else buy[0]
            amounts = map(Decimal, (own.bought_kwh, own.sold_kwh, mean))
            own.payment = float(mechanism.terms(view, memory, one).payment(*amounts))
    return books


def random_night(seed):
    rng = Random(seed)
    day = [price for _ in range(8) for price in [round(rng.uniform(0.03, 0.6), 2)] * 3]
    day[:3] = [max(day)] * 3
    car = van(
        rng.uniform(0, 0.05),
        hours=rng.randint(10, 20),
        need_kwh=rng.uniform(0, 20),
        charger_efficiency=rng.choice((1.0, 0.92)),
    )
    return day, car, rng.uniform(0.8, 1)


def surplus(books, car):
    return -books.payment - car.battery.wear_cost * books.sold_kwh


@EACH
def test_on_any_tariff_neither_side_is_worse_off_for_a_loan(name):
    loans = 0
    for day, car, sell in map(random_night, range(60)):
        lent = live(name, [car], day, sell=sell)["van"]
        kept = live(name, [replace(car, battery=None)], day, sell=sell)["van"]
        assert lent.bought_kwh - lent.sold_kwh == approx(car.energy_kwh, abs=1e-6)
        if lent.sold_kwh:
            loans += 1
            assert lent.site_gain > kept.site_gain
            assert surplus(lent, car) > -kept.payment
        if loans == 8:
            break
    assert loans == 8


@EACH
@pytest.mark.parametrize(
    ("efficiency", "share", "sale_price"),
    [(1, 0, 0.45), (1, 0.25, 0.3625), (0.9, 0, 0.3645), (0.9, 0.5, 0.23225)],
)
def test_a_lender_is_paid_the_grids_price_less_losses_and_the_sites_share(
    name, efficiency, share, sale_price
):
    car = van(charger_efficiency=efficiency)
    got = live(name, [car], EVENING, options={"site_share": share})["van"]
    assert got.sold_kwh >= 17
    assert got.payment == approx(0.1 * got.bought_kwh - sale_price * got.sold_kwh)


@EACH
@pytest.mark.parametrize("leaves", [1, 2, 3, 5])
def test_a_lender_who_is_called_out_costs_the_site_nothing(name, leaves):
    got = live(name, [van()], EVENING, leaves=leaves)["van"]
    assert got.sold_kwh > 0 < got.site_gain


@pytest.mark.parametrize("name", ["fair", "quote", "v2g-policy"])
def test_no_false_wear_cost_pays(name):
    for day, car, sell in map(random_night, range(4)):
        honest = surplus(live(name, [car], day, sell=sell)["van"], car)
        for wear_cost in (0, 0.06, 0.15, 0.4):
            told = replace(car, battery=replace(car.battery, wear_cost=wear_cost))
            assert surplus(live(name, [told], day, sell=sell)["van"], car) <= honest + 1e-3


def test_the_threshold_rule_sells_nothing_that_only_dear_hours_could_put_back():
    day = [0.5] * 2 + [0.1] + [0.6] * 21
    options = {"thresholds": 0.2}
    got = live("v2g-threshold", [van(need_kwh=4, hours=3 + 1)], day, options=options)["van"]
    assert got.sold_kwh == approx(9 - 4)
    assert got.at_tariff == approx(0.1 * got.bought_kwh)


def test_a_pooled_lender_covers_a_neighbour_and_is_paid_by_the_buying_price():
    cars = [van(charger_efficiency=1), van(None, id="hurried", hours=1, need_kwh=6)]
    assert live("v2g-policy", cars, EVENING, sell=0.1)["van"].sold_kwh == 0
    got = live("v2g-pooled", cars, EVENING, sell=0.1)["van"]
    assert got.sold_kwh == approx(6)
    assert got.payment == approx(0.1 * 16 - (0.5 - 0.25 * 0.4) * 6)


def test_no_room_is_kept_for_newcomers_who_could_find_no_bay():
    cars = [replace(van(None, id=str(n), need_kwh=30), arrival=min(n, 1)) for n in range(3)]
    full, roomy = (live("v2g-policy", cars, EVENING, bays=bays, kw=20) for bays in (3, 30))
    assert sum(own.at_tariff for own in full.values()) == approx(0.1 * 90)
    assert sum(own.at_tariff for own in roomy.values()) > 0.1 * 90 + 1


@pytest.mark.parametrize(
    "how",
    [{"options": {"payments": "paper"}}, {"stored": '{"cars": {"van": {"kwh": 0.0}}}'}],
    ids=["by option", "running at an upgrade"],
)
def test_the_papers_transfer_gives_the_lender_all_that_lending_saved(how):
    got = live("v2g-policy", [van()], EVENING, **how)["van"]
    assert got.sold_kwh == approx(20)
    # It counts on 18 kWh, which save the whole spread. The other 2 earn their wear.
    assert got.payment == approx(0.1 * 10 - (0.45 - 0.1) * 18 - 0.02 * 2)
    assert got.site_gain < 0


def test_a_price_below_zero_is_never_improved_by_losses():
    prices = LenderPrices(charger_efficiency=0.9, refill_price=0.1, site_share=0.25)
    assert prices.sale([-0.2, 0.0, 0.1]).tolist() == approx([-0.2, 0.0, 0.081])


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("fair", {"site_share": 25}, "write 0.25"),
        ("v2g-policy", {"site_share": -1}, "options.site_share"),
        ("v2g-pooled", {"payments": "free"}, '"shared" or "paper"'),
        ("v2g-threshold", {"payments": "shared", "max_wear_cost": 0.1}, "takes no max_wear_cost"),
    ],
)
def test_a_wrong_lending_option_is_refused_with_its_cure(name, options, cause):
    with pytest.raises(MarketError, match=cause):
        create(name, options)
