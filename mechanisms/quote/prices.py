"""What a booking costs, by the menu that it was made from."""

import math
from functools import cached_property
from operator import itemgetter

import numpy as np

from mechanisms.protocol import Terms
from mechanisms.quote.book import Booking
from mechanisms.quote.menu import Ladder, Menu

_PRICED = (
    "menu",
    "rises",
    "from",
    "departure",
    "had_kwh",
    "booked_kwh",
    "promised_kwh",
    "paid_before",
)
_priced = itemgetter(*_PRICED)


class PriceList:
    """It remembers its answers, since a live site asks for every car's at every plan."""

    def __init__(self, booking: Booking) -> None:
        self._key = _priced(booking)
        self._booking = dict(zip(_PRICED, self._key, strict=True))
        self._menu = Menu.unpacked(booking["menu"])
        self._last_terms: tuple[tuple[int, float, float], Terms] | None = None

    def is_for(self, booking: Booking) -> bool:
        return bool(self._key == _priced(booking))

    @cached_property
    def promise(self) -> tuple[float, float]:
        """What all that is promised costs, with scarcity and without."""
        booking = self._booking
        kwh, departure = booking["had_kwh"] + booking["promised_kwh"], booking["departure"]
        base = self._menu.base_ladder(departure - booking["from"])
        return self._ladder(departure).cost(kwh), base.cost(kwh)

    def terms(self, slot: int, head_kwh: float, earlier_payment: float) -> Terms:
        """The menu's price for what the car has had, if it goes by the end of this slot."""
        asked = slot, head_kwh, earlier_payment
        if self._last_terms is None or self._last_terms[0] != asked:
            self._last_terms = asked, self._terms(*asked)
        return self._last_terms[1]

    def _terms(self, slot: int, head_kwh: float, earlier_payment: float) -> Terms:
        booking = self._booking
        ladder, had_kwh = self._ladder(slot + 1), booking["had_kwh"]
        promised = ladder.until(had_kwh + booking["booked_kwh"])
        # A charger stops a moment late. That little costs what the last promised kWh did.
        rest_price = float(promised.prices[-1]) if len(promised.prices) else None
        had_kwh = max(0.0, had_kwh - head_kwh)
        earlier = ladder.cost(had_kwh) + max(0.0, had_kwh - ladder.most_kwh) * (rest_price or 0)
        return Terms(
            blocks=promised.after(had_kwh).blocks(),
            rest_price=rest_price,
            fixed=earlier - (earlier_payment - booking["paid_before"]),
        )

    def _ladder(self, slot: int) -> Ladder:
        """The price of the session's successive kWh, if it goes at the start of this slot."""
        booking = self._booking
        ladder = self._menu.ladder(slot - booking["from"])
        if not booking["rises"][0] or not len(ladder.edges):
            return ladder
        rises = Ladder(*(np.array(part, float) for part in booking["rises"]))
        edges = np.union1d(ladder.edges, rises.edges[rises.edges < ladder.most_kwh])
        return Ladder(edges, ladder.at(edges, math.nan) + rises.at(edges, 0.0))
