"""Price curves on three phases from the smaller programme, and where bids tie."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mechanisms import Block, clear
from mechanisms.second_price import pooled, programme
from mechanisms.second_price.lot import lot_for, worth
from tests.benchmarks.bench_msp import day_ahead_market, on_three_phases
from tests.mechanisms.literal_second_price import PlainAuction


def crowded(seed, cars):
    """The first six hours of the benchmark's day, with every stay within them."""
    day = on_three_phases(day_ahead_market(seed, cars), seed)
    fleet = [
        replace(
            car,
            departure=max(12, car.departure // 4 + 1),
            away=tuple(range(min(set(range(96)) - set(car.away)) // 8)),
            values=tuple(Block(block.kwh / 4, block.price) for block in car.values),
        )
        for car in day.cars
    ]
    return replace(day, cars=tuple(fleet))


def book_of(day):
    lot = lot_for(day.cars, day.supply, 0, np.full(day.slots, day.slot_hours), merge=False)
    bids = [replace(lot.window(car, car.max_kw), blocks=car.values) for car in day.cars]
    return programme.Programme(lot, bids, 1.0, hurry=False)


def curves(day):
    book = book_of(day)
    found = [(book.prices(bid), book.won_kwh(bid)) for bid in range(len(day.cars))]
    return [worth(prices, part * kwh) for prices, kwh in found for part in (0.2, 0.5, 0.8, 1)]


@pytest.fixture(autouse=True)
def pooled_from_thirty_bidders(monkeypatch):
    monkeypatch.setattr(programme, "_MANY_BIDDERS", 30)


@pytest.fixture
def checks(monkeypatch):
    """Whether each curve of the smaller programme passed its check."""
    passed, strained = [], pooled.Spread.strained

    def noted(*arguments):
        limits = strained(*arguments)
        passed.append(not limits)
        return limits

    monkeypatch.setattr(pooled.Spread, "strained", noted)
    return passed


def test_a_crowded_round_is_priced_in_the_smaller_programme_and_pays_as_the_lps_say(checks):
    day = crowded(0, 70)
    payments = PlainAuction(day).clear()[2]
    paid = {car: got.payment for car, got in clear(day, "msp").cars.items()}
    assert paid == approx(payments, abs=1e-6)
    assert sum(checks) > 35


@pytest.mark.parametrize("seed", [1, 2])
def test_a_curve_that_needs_more_room_than_there_is_is_never_used(seed, checks, monkeypatch):
    day = on_three_phases(day_ahead_market(seed, 32), seed)
    monkeypatch.setattr(pooled, "_CROWD", 1)
    found = curves(day)
    assert any(checks) and not all(checks)
    monkeypatch.setattr(programme, "_MANY_BIDDERS", 1000)
    assert found == approx(curves(day), abs=1e-6)


@pytest.mark.parametrize(("kinds", "twins"), [(5, 2), (5, 3), (20, 3)])
def test_cars_that_bid_alike_on_three_phases_keep_what_the_lps_leave_them(kinds, twins):
    day = crowded(3, kinds * twins)
    fleet = [replace(day.cars[n % kinds], id=car.id) for n, car in enumerate(day.cars)]
    day = replace(day, cars=tuple(fleet))
    result = clear(day, "msp")
    kept = {
        car.id: car.value_of(sum(result.cars[car.id].kwh)) - result.cars[car.id].payment
        for car in fleet
    }
    assert kept == approx(PlainAuction(day).clear()[3], abs=1e-6)
