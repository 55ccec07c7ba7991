"""The transfer of Eq. 4, from the work that a car would have done at each higher wear cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mechanisms.market import Floats
from mechanisms.v2g.prices import Prices
from mechanisms.v2g.store import NOTHING_KWH, Store

Bands = Callable[[int, Floats], tuple[Floats | float, Floats]]
"""For a slot of the stay and some wear costs: the levels to charge up to and discharge down to."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Settlement:
    """A stay as it runs alone, with no limit to share."""

    transfer: float
    """Eq. 4 with h = 0: paid to the driver."""
    work_kwh: float
    """Metered discharge at the stated wear cost."""
    plain_cost: float
    """What its energy costs the site at a wear cost too high for any trade."""
    plain_kwh: float
    """The net metered energy in that case."""


def integrate(
    store: Store, past: Sequence[Prices], bands: Bands, first: float, breaks: Floats, last: float
) -> Settlement:
    """Eq. 4, exact if work changes only at `breaks` as the wear cost rises from first to last."""
    edges = np.unique(np.concatenate([[first, last], breaks[(first < breaks) & (breaks < last)]]))
    wear_costs = np.concatenate([[first], (edges[:-1] + edges[1:]) / 2, [last]])
    held_kwh = np.full(len(wear_costs), store.start_kwh, dtype=float)
    drained_kwh = np.zeros(len(wear_costs))
    plain_cost = plain_kwh = 0.0
    for index, (share, prices) in enumerate(zip(store.usable, past, strict=True)):
        if not share:
            continue
        low_kwh, high_kwh = bands(index, wear_costs)
        move_kwh = np.maximum(np.minimum(held_kwh, high_kwh), low_kwh) - held_kwh
        move_kwh = np.maximum(move_kwh, -store.drain_kwh * share)
        move_kwh = np.minimum(move_kwh, store.charge_kwh * share)
        held_kwh += move_kwh
        drained_kwh -= np.minimum(move_kwh, 0.0)
        kwh = metered_kwh(store, float(move_kwh[-1]))
        plain_kwh += kwh
        plain_cost += kwh * (prices.buy if kwh > 0 else prices.sell)
    extra_kwh = (drained_kwh - drained_kwh[-1]) * store.efficiency
    extra_kwh[np.abs(extra_kwh) < NOTHING_KWH] = 0.0
    widths = np.diff(np.minimum(edges, store.max_wear_cost))
    return Settlement(
        transfer=float(store.wear_cost * extra_kwh[0] + extra_kwh[1:-1] @ widths),
        work_kwh=float(drained_kwh[0]) * store.efficiency,
        plain_cost=plain_cost,
        plain_kwh=plain_kwh,
    )


def metered_kwh(store: Store, move_kwh: float) -> float:
    """What the meter sees of a change in the battery."""
    return move_kwh if move_kwh > 0 else move_kwh * store.efficiency


def prohibitive_wear(store: Store, buy: float, sell: float) -> float:
    """A wear cost above the stated one at which it cannot pay to buy and sell at these prices."""
    return max(store.wear_cost, sell - buy / store.efficiency) * (1 + 1e-6) + 1e-3
