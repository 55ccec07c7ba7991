import random
from dataclasses import replace

import numpy as np
import pytest

from mechanisms import Battery, Block, Car, Market, MarketError, Supply, clear, create
from mechanisms.quote import Quote
from mechanisms.quote.book import Book
from tests.mechanisms.real_month import month_market


def market(cars, price=0.1, limit_kw=np.inf, slots=8, sell=0.0, circuits=None, **options):
    def each(value):
        return np.broadcast_to(np.array(value, float), slots).copy()

    supply = Supply(
        limit_kw=each(limit_kw),
        price=each(price),
        sell_price=each(sell),
        circuits={name: each(kw) for name, kw in (circuits or {}).items()},
    )
    cars = tuple(sorted(cars, key=lambda car: car.arrival))
    return Market(slot_minutes=60, supply=supply, cars=cars, options=options)


def car(name, arrival, departure, *values, kw=4, **more):
    blocks = tuple(Block(*value) for value in values)
    return Car(id=name, arrival=arrival, departure=departure, max_kw=kw, values=blocks, **more)


def random_market(seed, days=3, circuits=True, early=0.3):
    """Unlike cars, changing prices and limits, and two sub-circuits."""
    rng, cars, slots = random.Random(seed), [], days * 24
    for number in range(8 * days):
        arrival = number // 8 * 24 + rng.randrange(6, 14)
        departure = arrival + rng.randrange(1, 9)
        prices = sorted((rng.uniform(0.05, 1) for _ in range(3)), reverse=True)
        cars.append(
            car(
                str(number),
                arrival,
                departure,
                *((rng.uniform(1, 8), price) for price in prices),
                kw=rng.choice([3, 7, 11]),
                leaves=rng.randrange(arrival + 1, departure + 1) if rng.random() < early else None,
                shares=rng.choice([{"a": 1}, {"b": 1}, {"a": 0.5, "b": 0.5}]) if circuits else {},
            )
        )
    return market(
        cars,
        price=[rng.choice([0.1, 0.1, 0.2, 0.35]) for _ in range(slots)],
        limit_kw=[rng.uniform(4, 14) for _ in range(slots)] if seed % 2 else 10,
        slots=slots,
        circuits={"a": 6, "b": 8} if circuits else None,
    )


class Watched(Quote):
    """Notes what each car was told on arrival, and checks each plan before the run can cut it."""

    def __init__(self, **options):
        super().__init__(**options)
        self.told = {}

    def plan(self, view, memory):
        plan = super().plan(view, memory)
        now = [(parked.car, plan.get(parked.car.id, [0])[0]) for parked in view.cars]
        assert sum(kw for _, kw in now) <= view.supply.limit_kw[0] + 1e-6
        for name, limit in view.supply.circuits.items():
            assert sum(kw * car.shares.get(name, 0) for car, kw in now) <= limit[0] + 1e-6
        for parked in view.cars:
            self.told.setdefault(parked.car.id, self.explain(view, memory, parked))
        return plan


@pytest.mark.parametrize("seed", range(30))
def test_every_promise_is_kept_at_its_price_and_leaving_early_never_costs_more_than_it_gave(seed):
    run, quote = random_market(seed, circuits=seed % 3 > 0), Watched()
    result = clear(run, quote)
    for stay in run.cars:
        got, told = result.cars[stay.id], quote.told[stay.id]
        if stay.goes == stay.departure:
            assert sum(got.kwh) == pytest.approx(told.promised_kwh, abs=1e-5)
            assert got.payment == pytest.approx(told.price, abs=1e-5)
        assert sum(got.kwh) <= told.promised_kwh + 1e-6
        assert -1e-9 <= got.payment <= stay.value_of(sum(got.kwh)) + 1e-6
    assert sum(told.promised_kwh for told in quote.told.values()) > 50


@pytest.mark.parametrize("seed", range(20))
def test_no_value_amount_or_departure_beats_the_truth(seed):
    run, rng = random_market(seed, days=2), random.Random(seed)
    truth = replace(rng.choice(run.cars[8:]), leaves=None)

    def utility(report):
        cars = tuple(report if other.id == truth.id else other for other in run.cars)
        got = clear(replace(run, cars=cars), "quote").cars[truth.id]
        return truth.value_of(sum(got.kwh)) - got.payment

    honest = utility(truth)
    for stated in (truth.arrival + 1, truth.departure, truth.departure + 2, 48):
        price, size = rng.choice([0.5, 1, 3]), rng.choice([0.5, 1, 3])
        values = tuple(Block(block.kwh * size, block.price * price) for block in truth.values)
        lie = replace(truth, values=values, departure=min(48, stated), leaves=truth.departure)
        assert utility(lie) <= honest + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_a_car_alone_does_as_well_as_the_hindsight_optimum_with_or_without_its_battery(seed):
    rng = random.Random(seed)
    prices = [rng.choice([0.05, 0.2, 0.6]) for _ in range(8)]
    battery = Battery(kwh=10, min_kwh=4, max_kwh=20, discharge_kw=3, wear_cost=0.04, efficiency=0.9)
    lender = car("a", 0, 8, energy_kwh=5, battery=battery)
    alone = lender if seed % 2 else car("a", 0, 8, (6, 0.7), (9, 0.1))
    run = market([alone], price=prices, sell=np.array(prices) * 0.9, limit_kw=3.5)
    assert clear(run, "quote").welfare == pytest.approx(clear(run, "optimal").welfare, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_a_newcomer_is_offered_all_that_a_linear_programme_can_find_room_for(seed):
    rng = random.Random(seed)
    earlier = [car(str(n), 0, rng.randrange(1, 9), energy_kwh=rng.uniform(1, 9)) for n in range(5)]
    run = market([*earlier, car("new", 0, rng.randrange(1, 9), energy_kwh=99, kw=5)], limit_kw=7)
    got = clear(run, "quote").cars
    worth = [
        replace(c, energy_kwh=None, values=(Block(sum(got[c.id].kwh), 9 if c.id != "new" else 1),))
        for c in earlier
    ]
    best = clear(
        replace(run, cars=(*worth, replace(run.cars[-1], values=(Block(99, 1),)))), "optimal"
    )
    assert sum(got["new"].kwh) == pytest.approx(sum(best.cars["new"].kwh), abs=1e-5)


def test_energy_is_pulled_forward_to_make_room_for_later_cars():
    result = clear(market([car("a", 0, 8, (8, 1)), car("b", 2, 4, (8, 1))], limit_kw=4), "quote")
    assert result.cars["a"].kwh[:4] == (4, 4, 0, 0)
    assert result.cars["b"].kwh == (4, 4)


def test_a_car_that_pushes_another_into_a_dear_slot_pays_for_that():
    cars = [car("a", 0, 2, (4, 1)), car("b", 0, 1, (4, 0.6)), car("c", 0, 2, (4, 1))]
    result = clear(market(cars, price=[0.1, 0.5], limit_kw=4, slots=2), "quote")
    assert [(sum(got.kwh), got.payment) for got in result.cars.values()] == [
        (4, 0.4),
        (4, 2),
        (0, 0),
    ]


def busy_days(days, **options):
    """Each day a driver who hardly cares comes just before one who cares much."""
    cars = [
        car(f"{name}{day}", day * 24 + hour, day * 24 + 12, (12, value))
        for day in range(days)
        for name, hour, value in (("idle", 8, 0.3), ("keen", 9, 0.9), ("keener", 9, 1.0))
    ]
    return clear(market(cars, limit_kw=4, slots=days * 24, **options), "quote").cars


def test_scarcity_is_learned_from_nothing_and_weekdays_apart_from_weekends():
    cars = busy_days(8)
    # After one day of its kind, the first to come gets only the hour that nobody else can use.
    assert [sum(cars[f"idle{day}"].kwh) for day in range(8)] == pytest.approx(
        [12, 4, 4, 4, 4, 12, 4, 4]
    )
    assert cars["keen1"].payment > cars["keen0"].payment


def test_the_operator_sets_a_margin_a_cap_and_an_allowance():
    assert busy_days(1, margin=0.05)["idle0"].payment == pytest.approx(12 * 0.15)
    capped = busy_days(2, price_cap=0.25)["idle1"]
    assert (sum(capped.kwh), capped.payment) == pytest.approx((12, 4 * 0.1 + 8 * 0.25))
    allowed = busy_days(2, allowance_kwh=7)["idle1"]
    assert (sum(allowed.kwh), allowed.payment) == pytest.approx((7, 0.7))
    with pytest.raises(MarketError, match="margin"):
        create("quote", {"margin": -1})


@pytest.mark.parametrize(("wear_cost", "given_kwh"), [(0.1, 3), (0.39, 3), (0.41, 0)])
def test_a_lender_is_paid_the_posted_reward_if_that_covers_the_stated_wear(wear_cost, given_kwh):
    battery = Battery(kwh=10, min_kwh=0, max_kwh=10, discharge_kw=3, wear_cost=wear_cost)
    run = market(
        [car("a", 0, 2, energy_kwh=0, battery=battery)], [0.6, 0.1], slots=2, sell=[0.5, 0]
    )
    got = clear(run, "quote").cars["a"]
    assert got.kwh == pytest.approx((-given_kwh, given_kwh))
    assert got.payment == pytest.approx(-0.4 * given_kwh)


@pytest.mark.parametrize(
    ("site", "limit_kw", "least"),
    [("jpl", 75, 0.97), ("jpl", 50, 0.96), ("jpl", 30, 0.94), ("caltech", 30, 0.94)],
)
def test_from_a_cold_start_a_real_month_comes_close_to_hindsight(
    public_data, site, limit_kw, least
):
    run = month_market(public_data / "sessions" / f"acn_{site}_2019-10.csv", limit_kw)
    assert clear(run, "quote").welfare >= least * clear(run, "optimal").welfare


def test_spare_solar_is_sold_once_at_its_own_price_and_cars_wait_for_it():
    run = market([car("a", 0, 4, (5, 1)), car("b", 0, 4, (3, 1))], slots=4)
    costs = [[0.3], [0.3], [0.05, 0.05, 0.3], [0.05, 0.3]]
    run = replace(run, supply=replace(run.supply, marginal_costs=costs, unit_kw=2))
    result = clear(run, "quote")
    assert [got.payment for got in result.cars.values()] == pytest.approx([0.25, 0.05 + 0.6])
    assert result.cost == pytest.approx(clear(run, "optimal").cost)


@pytest.mark.parametrize("seed", range(4))
def test_a_book_that_grows_car_by_car_equals_one_read_at_once(seed, monkeypatch):
    add, sizes = Book.add, []

    def checked(book, parked, booking):
        book.keep(book.plan)
        whole = Book(book.view, [*book.entries, *book.lenders, (parked, booking)], book.derating)
        add(book, parked, booking)
        sizes.append(len(book.entries))
        assert book.circuits == whole.circuits
        for name, value in vars(whole).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_allclose(getattr(book, name), value, atol=1e-9, strict=True)

    monkeypatch.setattr(Book, "add", checked)
    clear(random_market(seed), "quote")
    assert max(sizes) > 2
