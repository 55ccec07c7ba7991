"""Make each new car its menu, and book its driver's best choice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechanisms.lender_prices import LenderPrices, lowest_of_the_day
from mechanisms.market import Block, Car, Floats
from mechanisms.protocol import Parked, View
from mechanisms.quote.book import Book
from mechanisms.quote.booking import SlotOffer, book_choice
from mechanisms.quote.history import History
from mechanisms.quote.memory import Booking, QuoteMemory
from mechanisms.quote.offer import Policy, circuits_of, make_menu, room_for
from mechanisms.quote.scarcity import Scarcity, tariff_levels
from mechanisms.quote.tiers import Tiers, sold_kwh


def driver_of(parked: Parked) -> str:
    return parked.car.driver or parked.car.id


def note_pre_quote_energy(view: View, memory: QuoteMemory) -> View:
    """The view with each car counted from its quote. Live, it may have charged since its reading."""
    if not view.live:
        return view
    known = memory.get("pre_quote_kwh", {})
    memory["pre_quote_kwh"] = {p.car.id: known.get(p.car.id, p.received_kwh) for p in view.cars}
    return replace(view, cars=[from_its_quote(parked, memory) for parked in view.cars])


def pre_quote_kwh(parked: Parked, memory: QuoteMemory) -> float:
    return float(memory.get("pre_quote_kwh", {}).get(parked.car.id, 0.0))


def from_its_quote(parked: Parked, memory: QuoteMemory) -> Parked:
    if not (early_kwh := pre_quote_kwh(parked, memory)):
        return parked
    car, values, skip_kwh = parked.car, [], max(0.0, early_kwh)
    for block in car.values:
        values.append(Block(max(0.0, block.kwh - skip_kwh), block.price))
        skip_kwh = max(0.0, skip_kwh - block.kwh)
    battery = car.battery and replace(
        car.battery, kwh=min(car.battery.max_kwh, car.battery.kwh + early_kwh)
    )
    car = replace(car, values=tuple(values), energy_kwh=car.need_kwh - early_kwh, battery=battery)
    return replace(
        parked,
        car=car,
        received_kwh=parked.received_kwh - early_kwh,
        earlier_kwh=parked.earlier_kwh + early_kwh,
    )


def release_absent(view: View, memory: QuoteMemory, history: History) -> None:
    """Free the room of drivers who have gone, or who ask for nothing at present.

    Live, one who is still plugged in must meet the same menu later, so that is kept.
    """
    drivers, present = memory["drivers"], {driver_of(parked) for parked in view.cars}
    for driver in [driver for driver in drivers if driver not in present]:
        booking = drivers[driver]
        if "away_since" not in booking:
            history.left_early(booking["history_place"])
            booking.pop("basket", None)
            booking |= {
                "away_since": view.slot,
                "car": None,
                "promised_kwh": 0.0,
                "booked_kwh": 0.0,
                "plan": [],
                "max_cumulative_kwh": [],
            }
        if not view.live or booking["menu_ends"] <= view.slot or driver not in view.drivers:
            del drivers[driver]


def booked(view: View, memory: QuoteMemory) -> list[tuple[Parked, Booking]]:
    """The cars whose present report has a booking."""
    found = ((parked, memory["drivers"].get(driver_of(parked))) for parked in view.cars)
    return [(parked, b) for parked, b in found if b and b["car"] == parked.car.id]


def unquoted(view: View, memory: QuoteMemory) -> list[Parked]:
    known = {booking["car"] for booking in memory["drivers"].values()}
    return [parked for parked in view.cars if parked.car.id not in known]


def quote_new_cars(
    cars: Sequence[Parked],
    book: Book,
    tiers: Tiers,
    history: History,
    memory: QuoteMemory,
    policy: Policy,
) -> None:
    """Quote each in turn, and add its booking to `book` and `memory`."""
    view, drivers = book.view, memory["drivers"]
    scarcity = Scarcity(view, tiers.top, history)
    # Drivers who change plans go first, so that no newcomer takes the room that they free.
    for parked in sorted(cars, key=lambda parked: driver_of(parked) not in drivers):
        car, before = parked.car, drivers.get(driver_of(parked))
        slots = car.departure - view.slot
        scarce = scarcity.prices(book, circuits_of(car, view.supply))
        sold = sold_kwh(memory, view.slot, len(tiers.top), driver_of(parked))
        offer = _offer(car, book, tiers, scarce, sold, policy)
        runs_on = before is not None and _runs_on(before, parked, policy)
        booking = book_choice(book, parked, offer, before if runs_on else None)

        hour = history.hour + view.elapsed * view.slot_hours
        place = before["history_place"] if before else None
        booking["history_place"] = history.record(car, hour, slots * view.slot_hours, place)
        booking["car"] = car.id
        if tiers.kwh.any():
            basket = booking["loan"]["kwh"] if "loan" in booking else booking["plan"]
            booking["basket"] = [view.slot, [max(0.0, kwh) for kwh in basket]]
        booking.pop("away_since", None)
        drivers[driver_of(parked)] = booking
        memory["expected"] = [view.slot, scarce[: max(slots, book.slots)].tolist()]
        book.add(parked, booking)


def _runs_on(before: Booking, parked: Parked, policy: Policy) -> bool:
    """Whether a changed report is priced on the driver's first menu.

    Energy that was shared out beyond a booking was not bought from it, and must not become so.
    """
    bought_kwh = before["kwh_before"] + before["had_kwh"] + before["promised_kwh"]
    used_up = policy.shares_the_rest and "loan" not in before and parked.earlier_kwh > bought_kwh
    return before["menu_ends"] >= parked.car.departure and not used_up


def _offer(
    car: Car, book: Book, tiers: Tiers, scarce: Floats, sold: Floats, policy: Policy
) -> SlotOffer:
    view, tariff = book.view, tiers.top
    levels = tariff_levels(tariff[: book.slots])
    # Its departure only says how much of the menu is worth writing out.
    reach = len(tariff) if view.live else max(book.slots, car.departure - view.slot)
    menu = make_menu(*room_for(book, car, reach, tariff), levels, tariff, scarce, policy)
    menu = tiers.offered(menu, sold, scarce <= tariff, policy.margin)
    if car.at_posted_price:
        menu = menu.without_scarcity()
    sale_prices = np.minimum(view.supply.sell_price[:reach], tariff[:reach])
    if view.live:
        sale_prices = LenderPrices(
            charger_efficiency=car.charger_efficiency,
            refill_price=max(0.0, lowest_of_the_day(tariff, view.slot_hours)),
            site_share=policy.site_share,
        ).sale(sale_prices)
    sale_prices = sale_prices - policy.margin
    return SlotOffer(
        menu, reach, np.clip(sale_prices, 0.0, policy.price_cap), paced=not policy.shares_the_rest
    )


def expected_prices(tariff: Floats, memory: QuoteMemory, slot: int) -> Floats:
    """Each slot's price with its scarcity, as of the last quote."""
    first, prices = memory.get("expected", (slot, []))
    expected, prices = tariff.copy(), prices[slot - first :][: len(tariff)]
    expected[: len(prices)] = np.maximum(tariff[: len(prices)], prices)
    return expected
