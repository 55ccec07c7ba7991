"""Supply that is cheaper than a slot's top price, such as spare solar."""

from dataclasses import dataclass

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import View
from mechanisms.quote.cuts import Mask
from mechanisms.quote.memory import QuoteMemory
from mechanisms.quote.menu import TINY_KWH, Menu

TIERS = 2


@dataclass(frozen=True, slots=True, eq=False)
class Tiers:
    """In each slot, the first `kwh[tier]` of the site's load cost at most `prices[tier]` each."""

    top: Floats
    kwh: Floats
    prices: Floats

    @classmethod
    def of(cls, view: View, slots: int) -> "Tiers":
        supply = view.supply
        if supply.marginal_costs is None or supply.unit_kw is None:
            top = supply.price[:slots]
            return cls(top, np.zeros((0, len(top))), np.zeros((0, len(top))))
        rows = supply.marginal_costs[:slots]
        top = np.array([max(row) for row in rows])
        units, prices = np.zeros((TIERS, len(rows))), np.tile(top, (TIERS, 1))
        for slot, row in enumerate(rows):
            rising = np.maximum.accumulate(row)
            below = np.unique(rising[rising < top[slot]])
            if len(below):
                prices[:, slot] = below[[(len(below) - 1) // 2, -1]]
                units[:, slot] = np.searchsorted(rising, prices[:, slot], side="right")
        return cls(top, units * supply.unit_kw * view.hours(len(rows)), prices)

    def under(self, price: float, slots: int) -> Floats:
        """How much of each slot costs less than this."""
        kwh: Floats = (self.kwh * (self.prices < price - 1e-9)).max(axis=0, initial=0.0)[:slots]
        return kwh

    def offered(self, menu: Menu, sold: Floats, slack: Mask, margin: float) -> Menu:
        """The menu with what is unsold of each tier at the tier's price, in slots with `slack`."""
        if not self.kwh.any():
            return menu
        unsold = np.maximum(0.0, self.kwh - sold) * slack
        first = np.unique(menu.slots, return_index=True)[1]  # A slot's cheapest step comes first.
        slots, kwh = menu.slots[first], menu.kwh.copy()
        cheap = np.diff(np.minimum(unsold[:, slots], kwh[first]), axis=0, prepend=0.0)
        kwh[first] -= cheap.sum(axis=0)
        prices = np.clip(self.prices[:, slots] + margin, 0.0, menu.base_prices[first]).ravel()
        kwh = np.append(cheap.ravel(), kwh)
        some = kwh > TINY_KWH
        return Menu(
            np.append(np.tile(slots, TIERS), menu.slots)[some],
            kwh[some],
            np.append(prices, menu.prices)[some],
            np.append(prices, menu.base_prices)[some],
            menu.allowance_kwh,
        )


def sold_kwh(memory: QuoteMemory, slot: int, slots: int, but: str) -> Floats:
    """What other drivers' prices rest on in each slot, so that a cheap kWh is sold once."""
    total = np.zeros(slots)
    for driver, booking in memory["drivers"].items():
        if driver != but and "basket" in booking:
            first, kwh = booking["basket"]
            kwh = kwh[slot - first :][:slots]
            total[: len(kwh)] += kwh
    return total
