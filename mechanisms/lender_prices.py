"""What a live site pays for a kWh out of a lent battery, so that lending pays both sides.

A lender buys at the same prices as any driver, and is offered this price for each kWh sold. It
depends on nothing that the driver states, so a false wear cost can only lose a good trade or make a
bad one.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from mechanisms.fields import number, shown
from mechanisms.market import Floats, MarketError

SITE_SHARE = 0.25


def read_site_share(option: object) -> float:
    share = number(option, "options.site_share", least=0)
    if share > 1:
        raise MarketError(f"options.site_share: {shown(option)} is above 1. For 25%, write 0.25.")
    return share


def lowest_of_the_day(prices: Floats, slot_hours: float) -> float:
    return float(prices[: ceil(24 / slot_hours)].min())


@dataclass(frozen=True, slots=True, kw_only=True)
class LenderPrices:
    charger_efficiency: float
    refill_price: float
    """The least for which a kWh is likely to be bought back."""
    site_share: float
    """Of the spread between that price and what a sale earns."""

    def sale(self, sell_price: ArrayLike) -> Floats:
        """The lender's price, where the grid pays `sell_price`.

        The charger loses energy on the way out and again on the refill. A lender sells only above
        the price of the refill, so taking both losses off the sale always covers them.
        """
        grid = np.asarray(sell_price, dtype=float)
        break_even = np.minimum(grid, grid * self.charger_efficiency**2)
        price: Floats = break_even - self.site_share * np.maximum(0, break_even - self.refill_price)
        return price
