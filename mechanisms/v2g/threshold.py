"""Algorithm 1: decide on the present price alone."""

from collections.abc import Sequence

import numpy as np

from mechanisms.fields import items, number
from mechanisms.market import Floats, MarketError
from mechanisms.v2g.prices import Prices
from mechanisms.v2g.store import TIE, Store
from mechanisms.v2g.transfers import Settlement, integrate


def read_thresholds(option: object) -> tuple[float, float]:
    place = "options.thresholds"
    if not isinstance(option, list | tuple):
        return number(option, place), number(option, place)
    entries = items(option, place, one_each=(2, "of low and high"))
    low, high = (number(price, f"{place}[{index}]") for index, price in enumerate(entries))
    if low > high:
        raise MarketError(f"{place}: {low:g} is above {high:g}. Write the lower price first.")
    return low, high


class Rule:
    """Charge when buying is at most `low`; discharge when that earns `high` or more."""

    def __init__(self, store: Store, low: float, high: float) -> None:
        self.store, self.thresholds = store, (low, high)
        self._least_kwh, self._most_kwh = store.bounds()

    def band(self, index: int, now: Prices) -> tuple[float, float]:
        """The levels to charge up to and discharge down to in that slot of the stay."""
        low_kwh = self._low_kwh(index, now)
        sells = self.store.wear_cost <= self._sells_up_to(now)
        return low_kwh, low_kwh if sells else self._most_kwh[index]

    def refillable_from(self, index: int, later_prices: Floats) -> float:
        """The least to hold after that slot, if the rest is to be bought at no more than `low`."""
        cheap = later_prices <= self.thresholds[0] + TIE
        slots = float(np.dot(self.store.usable[index + 1 :], cheap))
        return self.store.goal_kwh - self.store.charge_kwh * slots

    def settle(self, past: Sequence[Prices]) -> Settlement:
        """Eq. 4. Each slot's sale stops at one wear cost, and nothing else depends on that."""
        breaks = np.array([self._sells_up_to(now) for now in past])

        def bands(index: int, wear_costs: Floats) -> tuple[float, Floats]:
            low_kwh = self._low_kwh(index, past[index])
            return low_kwh, np.where(wear_costs <= breaks[index], low_kwh, self._most_kwh[index])

        first = self.store.wear_cost
        return integrate(self.store, past, bands, first, breaks, max(first, breaks.max()) + 1)

    def _low_kwh(self, index: int, now: Prices) -> float:
        cheap = now.buy <= self.thresholds[0] + TIE
        return self.store.goal_kwh if cheap else self._least_kwh[index]

    def _sells_up_to(self, now: Prices) -> float:
        """The highest wear cost at which it discharges."""
        return now.sell - self.thresholds[1] / self.store.efficiency + TIE
