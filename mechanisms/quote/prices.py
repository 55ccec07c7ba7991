"""What a booking costs, by the menu that it was made from."""

import math
from functools import cached_property
from operator import itemgetter
from typing import cast

import numpy as np

from mechanisms.protocol import PriceList, Terms
from mechanisms.quote.memory import Booking
from mechanisms.quote.menu import Ladder, Menu

_PRICED = (
    "menu",
    "surcharges",
    "menu_starts",
    "departure",
    "had_kwh",
    "booked_kwh",
    "promised_kwh",
    "paid_before",
)
_priced = itemgetter(*_PRICED)


class Prices:
    """It remembers its answers, since a live site asks for every car's at every plan."""

    def __init__(self, booking: Booking) -> None:
        self._key = _priced(booking)
        self._booking = cast(Booking, dict(zip(_PRICED, self._key, strict=True)))
        self.continues = booking.get("changed", False)
        self.listed_from_kwh = booking.get("listed_from_kwh", 0.0)
        self._menu = Menu.unpacked(booking["menu"])

    def is_for(self, booking: Booking) -> bool:
        return bool(self._key == _priced(booking))

    @cached_property
    def promise(self) -> tuple[float, float]:
        """What all that is promised costs, with scarcity and without."""
        booking = self._booking
        kwh, departure = booking["had_kwh"] + booking["promised_kwh"], booking["departure"]
        base = self._menu.base_ladder(departure - booking["menu_starts"])
        return self._ladder(departure).cost(kwh), base.cost(kwh)

    def guarantee_terms(self, slot: int, after_kwh: float) -> Terms:
        """The promised energy alone, if the car goes by the end of this slot.

        It costs what the shorter stay would have, but never more in all than was promised.
        """
        booking = self._booking
        kwh = booking["had_kwh"] + booking["promised_kwh"]
        ladder = self._ladder(slot + 1).capped(kwh, self.promise[0])
        return Terms(blocks=ladder.after(after_kwh).blocks())

    def price_list(self, slot: int, *, guarantee_only: bool = False) -> PriceList:
        """The menu's prices from `listed_from_kwh` on, for leaving in any slot from this."""
        booking, menu, terms = self._booking, self._menu, list[tuple[int, Terms]]()
        offered = menu.prices[menu.slots < booking["departure"] - booking["menu_starts"]]
        one_price = len(np.unique(offered)) == 1 and not any(booking["surcharges"][1])
        for leaves in range(slot, booking["departure"]):
            owed = (
                self.guarantee_terms(leaves, self.listed_from_kwh)
                if guarantee_only
                else self._whole_terms(leaves)
            )
            if not terms or owed != terms[-1][1]:
                terms.append((leaves, owed))
            if (
                one_price
                and not menu.allowance_kwh
                and (owed.blocks or owed.rest_price is not None)
            ):
                break
        return PriceList(terms=tuple(terms), continues=self.continues)

    def terms(self, slot: int, pre_quote_kwh: float, earlier_payment: float) -> Terms:
        """The same prices for the present report alone, if the car goes by the end of this slot."""
        booking, ladder = self._booking, self._ladder(slot + 1)
        bought, rest_price = self._bought(ladder)
        had_kwh = max(0.0, booking["had_kwh"] - pre_quote_kwh)
        earlier = ladder.cost(had_kwh) + max(0.0, had_kwh - ladder.most_kwh) * (rest_price or 0)
        return Terms(
            blocks=bought.after(had_kwh).blocks(),
            rest_price=rest_price,
            fixed=earlier - (earlier_payment - booking["paid_before"]),
        )

    def _whole_terms(self, slot: int) -> Terms:
        bought, rest_price = self._bought(self._ladder(slot + 1))
        return Terms(blocks=bought.after(self.listed_from_kwh).blocks()[:-1], rest_price=rest_price)

    def _bought(self, ladder: Ladder) -> tuple[Ladder, float | None]:
        """A charger stops a moment late. That little costs what the last booked kWh did."""
        bought = ladder.until(self._booking["had_kwh"] + self._booking["booked_kwh"])
        return bought, float(bought.prices[-1]) if len(bought.prices) else None

    def _ladder(self, slot: int) -> Ladder:
        """The price of the session's successive kWh, if it goes at the start of this slot."""
        booking = self._booking
        ladder = self._menu.ladder(slot - booking["menu_starts"])
        if not booking["surcharges"][0] or not len(ladder.edges):
            return ladder
        more = Ladder(*(np.array(part, float) for part in booking["surcharges"]))
        edges = np.union1d(ladder.edges, more.edges[more.edges < ladder.most_kwh])
        return Ladder(edges, ladder.at(edges, math.nan) + more.at(edges, 0.0))
