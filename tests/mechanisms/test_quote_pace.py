"""Live, `quote` holds energy back so that a confirmed price rewards no overstated stay."""

import random

import numpy as np
import pytest

from mechanisms import Car, Parked, Supply, View, clear, read_market
from mechanisms.offline import Site
from mechanisms.quote import Quote, schedule
from mechanisms.quote.book import Book
from mechanisms.quote.mechanism import booking_of
from mechanisms.quote.menu import Menu
from mechanisms.quote.offer import room_for


def until_full(view, planned_kw):
    cars = zip(view.cars, planned_kw, strict=True)
    return [min(kw, parked.remaining_kwh / view.slot_hours) for parked, kw in cars]


LIVE = Site(live=True, chargers=until_full)


class Watched(Quote):
    def __init__(self):
        super().__init__()
        self.bookings = {}

    def terms(self, view, memory, parked):
        self.bookings[parked.car.id] = dict(booking_of(memory, parked)[1])
        return super().terms(view, memory, parked)


def busy_day(seed):
    rng = random.Random(seed)
    cars = [
        {
            "id": str(number),
            "arrival": (arrival := rng.randrange(8)),
            "departure": arrival + rng.randint(20, 28),
            "max_kw": 7,
            "values": [{"kwh": rng.uniform(2, 22), "price": 2}],
        }
        for number in range(16)
    ]
    price = np.repeat([0.3 - 0.02 * hour + rng.uniform(0, 0.06) for hour in range(10)], 4).tolist()
    return read_market(
        {"slot_minutes": 15, "slots": 40, "limit_kw": 50, "price": price, "cars": cars}
    )


def cheapest(menu, slots, kwh):
    steps = zip(menu.prices, menu.kwh, menu.slots, strict=True)
    total = 0.0
    for price, size, _ in sorted(step for step in steps if step[2] < slots):
        total += price * min(size, kwh)
        kwh -= min(size, kwh)
    assert kwh < 1e-6
    return total


@pytest.mark.parametrize("seed", range(8))
def test_promises_are_kept_and_leaving_early_never_costs_more_than_the_confirmed_price(seed):
    day, quote = busy_day(seed), Watched()
    result = clear(day, quote, LIVE)
    for car in day.cars:
        booking, had_kwh = quote.bookings[car.id], np.cumsum(result.cars[car.id].kwh)
        menu = Menu.unpacked(booking["menu"])
        ceiling = cheapest(menu, len(had_kwh), booking["booked_kwh"])
        assert had_kwh[-1] >= booking["promised_kwh"] - 1e-6
        for slots, kwh in enumerate(had_kwh, 1):
            assert cheapest(menu, slots, kwh) <= ceiling + 1e-6


def book_of(slots, limit_kw, **cars):
    """Hourly slots and 1 kW cars, each with its promise and what it may have had by each slot."""
    nothing = np.zeros(slots)
    supply = Supply(limit_kw=nothing + limit_kw, price=nothing, sell_price=nothing)
    entries = [
        (
            Parked(car=Car(id=name, arrival=0, departure=slots, max_kw=1), usable_kw=1),
            {"booked_kwh": kwh, "promised_kwh": kwh, "max_cumulative_kwh": allowed_kwh}
            | {"plan": [], "planned_from": 0, "booked_in": 0},
        )
        for name, (kwh, allowed_kwh) in cars.items()
    ]
    parked = [one for one, _ in entries]
    view = View(slot=0, slot_hours=1, week_hour=0, cars=parked, supply=supply, live=True)
    return Book(view, entries, 1.0)


def test_a_car_that_is_held_back_gets_the_late_slot_although_another_needs_more_hours():
    book = book_of(5, 1, held=(1, [0, 0, 0, 0]), free=(3, []))
    plan = schedule.latest_that_holds(book, book.capacity)
    assert plan == pytest.approx(np.array([[0, 0, 0, 0, 1], [0, 1, 1, 1, 0]]))


def test_no_schedule_is_given_where_two_cars_are_held_back_for_the_room_of_one():
    book = book_of(3, 1, one=(1, [0, 0]), other=(1, [0, 0]))
    assert schedule.latest_that_holds(book, book.capacity) is None


def test_a_car_that_is_held_back_until_its_last_slot_does_not_cost_the_others_their_spare_one():
    book = schedule.as_late_as_possible(book_of(4, 2, held=(1, [0, 0, 0]), free=(2, [])))
    assert book.plan == pytest.approx(np.array([[0, 0, 0, 1], [0, 1, 1, 0]]))


@pytest.mark.parametrize("seed", range(12))
def test_a_gap_changes_the_room_of_no_other_slot_so_hiding_it_cannot_pay(seed):
    rng = random.Random(seed)
    price = np.array([rng.uniform(0.05, 0.5) for _ in range(12)])
    supply = Supply(limit_kw=np.full(12, 2.7), price=price, sell_price=0 * price)
    first = Car(id="first", arrival=0, departure=rng.randint(5, 9), max_kw=2)
    parked, kwh = Parked(car=first, usable_kw=2), rng.uniform(6, 9)
    amounts = {"booked_kwh": kwh, "promised_kwh": kwh, "plan": [], "max_cumulative_kwh": []}
    view = View(slot=0, slot_hours=1, cars=[parked], supply=supply, live=False)

    def room(*away):
        book = Book(view, [(parked, amounts | {"planned_from": 0, "booked_in": 0})], 1.0)
        book.plan = schedule.repair_schedule(book)
        new = Car(id="new", arrival=0, departure=12, max_kw=2, away=away)
        return np.vstack(room_for(book, new, 12, price))

    gap, expected = rng.randint(0, 3), room()
    expected[:, gap] = 0
    assert room(gap) == pytest.approx(expected)
