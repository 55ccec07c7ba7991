"""Quote each new car in turn, then keep every promise."""

import math
from typing import Any, ClassVar, cast

from mechanisms.fields import number
from mechanisms.lender_prices import SITE_SHARE, read_site_share
from mechanisms.market import Floats
from mechanisms.protocol import (
    Explanation,
    Mechanism,
    Memory,
    Parked,
    Plan,
    PriceList,
    Terms,
    View,
)
from mechanisms.quote import desk, lending
from mechanisms.quote.book import LIVE_DERATING, Book
from mechanisms.quote.dispatch import charge_now, plan_of
from mechanisms.quote.explanation import explain, explain_loan
from mechanisms.quote.history import History
from mechanisms.quote.memory import Booking, QuoteMemory, recall
from mechanisms.quote.offer import Policy
from mechanisms.quote.prices import Prices
from mechanisms.quote.schedule import as_late_as_possible, repair_schedule
from mechanisms.quote.steady import gather
from mechanisms.quote.tiers import Tiers

_LEAST_MENU_SLOTS = 288


class Quote(Mechanism):
    disclaims: ClassVar[tuple[str, ...]] = ("arrival",)

    def __init__(
        self,
        *,
        margin: float = 0.0,
        price_cap: float | None = None,
        allowance_kwh: float = 0.0,
        site_share: float = SITE_SHARE,
    ) -> None:
        self._policy = Policy(
            margin=number(margin, "options.margin", least=0),
            price_cap=math.inf
            if price_cap is None
            else number(price_cap, "options.price_cap", least=0),
            allowance_kwh=number(allowance_kwh, "options.allowance_kwh", least=0),
            site_share=read_site_share(site_share),
        )
        self._days: dict[Any, Floats] = {}
        self._prices: dict[str, Prices] = {}

    def plan(self, view: View, memory: Memory) -> Plan:
        remembered = recall(memory)
        view = desk.note_pre_quote_energy(view, remembered)
        history = History(memory, view, self._days)
        desk.release_absent(view, remembered, history)
        self._forget_prices_of_absent(view)
        if not view.cars:
            return {}
        tiers = tiers_for(view)
        book, expected = self._book(view, remembered, tiers, history)
        return plan_of(book, charge_now(book, tiers, expected), tiers, expected)

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        remembered, booking = booking_of(memory, parked)
        if "loan" in booking:
            return lending.terms(view.slot, booking["loan"])
        return self._prices_of(parked, booking).terms(
            view.slot, desk.pre_quote_kwh(parked, remembered), parked.earlier_payment
        )

    def price_list(self, view: View, memory: Memory, parked: Parked) -> PriceList | None:
        _, booking = booking_of(memory, parked)
        if "loan" in booking:
            return lending.price_list(booking["loan"])
        return self._prices_of(parked, booking).price_list(view.slot)

    def explain(self, view: View, memory: Memory, parked: Parked) -> Explanation | None:
        remembered, booking = booking_of(memory, parked)
        if "loan" in booking:
            return explain_loan(view, booking)
        prices = self._prices_of(parked, booking)
        return explain(view, desk.from_its_quote(parked, remembered), booking, prices)

    def _book(
        self, view: View, memory: QuoteMemory, tiers: Tiers, history: History
    ) -> tuple[Book, Floats]:
        """Every car's booking, with a schedule that keeps them all; and the prices to be expected."""
        new_cars = desk.unquoted(view, memory)
        book = Book(view, desk.booked(view, memory), self._derating(view))
        if new_cars or not view.live:
            book.plan = repair_schedule(book)
        if new_cars:
            desk.quote_new_cars(new_cars, book, tiers, history, memory, self._policy)
        expected = desk.expected_prices(tiers.top[: book.slots], memory, view.slot)
        cheaper_later = expected.min() < tiers.top[0] or tiers.kwh.any()
        if new_cars or view.live or (cheaper_later and book.plan[:, 0].any()):
            book = as_late_as_possible(book)
        if view.live:
            gather(book)
        return book, expected

    def _derating(self, view: View) -> float:
        return LIVE_DERATING if view.live else 1.0

    def _prices_of(self, parked: Parked, booking: Booking) -> Prices:
        known = self._prices.get(parked.car.id)
        if known is None or not known.is_for(booking):
            known = self._prices[parked.car.id] = Prices(booking)
        return known

    def _forget_prices_of_absent(self, view: View) -> None:
        for car in self._prices.keys() - {parked.car.id for parked in view.cars}:
            del self._prices[car]


def tiers_for(view: View) -> Tiers:
    """As far ahead as a menu reaches."""
    return Tiers.of(view, max(_LEAST_MENU_SLOTS, *(p.car.departure - view.slot for p in view.cars)))


def booking_of(memory: Memory, parked: Parked) -> tuple[QuoteMemory, Booking]:
    """After a plan, which has brought the memory up to date."""
    remembered = cast(QuoteMemory, memory)
    return remembered, remembered["drivers"][desk.driver_of(parked)]
