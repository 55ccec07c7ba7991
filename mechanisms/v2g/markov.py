"""Algorithm 2 when prices follow a Markov chain.

The expected cost to come is convex and piecewise linear in the energy held, so the programme
carries its slope, on cells whose edges are the only places where that can change. The slope is
piecewise linear in the wear cost too, so one pass over a growing list of wear costs finds every
wear cost at which a decision flips, which is what Eq. 4 needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mechanisms.market import Floats, PriceModel
from mechanisms.v2g.prices import Prices
from mechanisms.v2g.store import NOTHING_KWH, NUDGE, TIE, Store, Worth
from mechanisms.v2g.transfers import Settlement, integrate, prohibitive_wear

MOST_CELLS = 96
"""Beyond this many, neighbouring cells are averaged."""
MOST_ENTRIES = 40_000
"""States times cells times wear costs. Beyond it, wear costs are spaced evenly."""
MOST_LIVE_ENTRIES = 4_000
_LEAST_WEAR_COSTS = 12


@dataclass(frozen=True, slots=True)
class Stage:
    """The expected worth of a kWh held after one slot, by that slot's state, cell and wear cost."""

    edges_kwh: Floats
    wear_costs: Floats
    prices: Floats

    def worth(self, state: int) -> Worth:
        edges = self.edges_kwh
        widths = (edges[1:] - edges[:-1]).tolist()
        return Worth(float(edges[0]), widths, self.prices[state, :, 0].tolist())


def solve(store: Store, chain: PriceModel, slots: int) -> list[Stage]:
    """The last slots of the stay, at the stated wear cost."""
    stages = _backward(store, chain, np.array([store.wear_cost + NUDGE]), most_entries=0)
    return [next(stages) for _ in range(slots)][::-1]


def settle(store: Store, chain: PriceModel, past: Sequence[Prices], *, live: bool) -> Settlement:
    """Eq. 4 along the prices that came about."""
    first = store.wear_cost + NUDGE
    last = prohibitive_wear(
        store,
        min(*chain.buy, *(prices.buy for prices in past)),
        max(*chain.sell, *(prices.sell for prices in past)),
    )
    most_entries = MOST_LIVE_ENTRIES if live else MOST_ENTRIES
    stages = _backward(store, chain, np.array([first, last]), most_entries)
    flips = [_flips(store, stage, now) for stage, now in zip(stages, past[::-1], strict=True)][::-1]

    def bands(index: int, wear_costs: Floats) -> tuple[Floats, Floats]:
        edges_kwh, charges_below, discharges_below = flips[index]
        charged = (wear_costs < charges_below[:, None]).sum(axis=0)
        spared = (wear_costs >= discharges_below[:, None]).sum(axis=0)
        return edges_kwh[charged], edges_kwh[spared]

    breaks = np.unique(np.concatenate([below for _, *both in flips for below in both]))
    if len(breaks) > most_entries // 10:
        breaks = np.linspace(first, last, most_entries // 10)
    return integrate(store, past, bands, first, breaks, last)


def _flips(store: Store, stage: Stage, now: Prices) -> tuple[Floats, Floats, Floats]:
    """For each cell, the wear cost below which it is filled, and that below which it is sold."""
    worth, wear_costs = stage.prices[now.state], stage.wear_costs
    charging = worth - store.buying_price(now.buy, now.sell)
    selling = (now.sell - wear_costs) * store.efficiency - worth
    return stage.edges_kwh, _roots(charging, wear_costs, -TIE), _roots(selling, wear_costs, TIE)


def _backward(
    store: Store, chain: PriceModel, wear_costs: Floats, most_entries: int
) -> Iterator[Stage]:
    """Each slot's stage from the last back. With `most_entries`, for all wear costs in between."""
    states = len(chain.buy)
    transition = np.array(chain.transition)
    transition /= transition.sum(axis=1, keepdims=True)
    sell = np.array(chain.sell)[:, None, None]
    buy = np.array(list(map(store.buying_price, chain.buy, chain.sell)))[:, None, None]
    least, most = store.bounds()
    edges = np.array([store.goal_kwh], dtype=float)
    worth = np.empty((states, 0, len(wear_costs)))
    for index in range(len(store.usable) - 1, 0, -1):
        yield Stage(edges, wear_costs, worth)
        if share := store.usable[index]:
            if most_entries and worth.size:
                selling = (sell - wear_costs) * store.efficiency - worth
                finer = _with_kinks(wear_costs, np.concatenate([worth - buy, selling]))
                if len(finer) * states * len(edges) > most_entries:
                    count = max(_LEAST_WEAR_COSTS, most_entries // (states * MOST_CELLS))
                    finer, most_entries = np.linspace(finer[0], finer[-1], count), 0
                worth, wear_costs = _resample(worth, wear_costs, finer), finer

            up_kwh, down_kwh = store.charge_kwh * share, store.drain_kwh * share
            later, edges = edges, _edges(edges, up_kwh, down_kwh, least[index - 1], most[index - 1])
            middles = (edges[1:] + edges[:-1]) / 2
            # A kWh below the range must be had at any price, and one above it must go.
            padded = np.empty((states, len(later) + 1, len(wear_costs)))
            padded[:, 0], padded[:, 1:-1], padded[:, -1] = np.inf, worth, -np.inf
            charged = np.maximum(buy, padded[:, later.searchsorted(middles + up_kwh)])
            worth = np.minimum(padded[:, later.searchsorted(middles)], charged)
            if store.lends:
                sold = np.maximum((sell - wear_costs) * store.efficiency, worth)
                worth = np.minimum(padded[:, later.searchsorted(middles - down_kwh)], sold)
            if len(middles) > MOST_CELLS:
                edges, worth = _coarsen(edges, worth)
        worth = (transition @ worth.reshape(states, -1)).reshape(worth.shape)
    yield Stage(edges, wear_costs, worth)


def _edges(later: Floats, up_kwh: float, down_kwh: float, least: float, most: float) -> Floats:
    """The charges from which a full step, or none, lands on an edge of the next slot."""
    edges = np.concatenate([later - up_kwh, later, later + down_kwh])
    edges = np.minimum(np.maximum(edges, least), most)
    edges.sort()
    distinct: Floats = np.concatenate([edges[:1], edges[1:][edges[1:] - edges[:-1] > NOTHING_KWH]])
    return distinct


def _coarsen(edges: Floats, worth: Floats) -> tuple[Floats, Floats]:
    kept = np.unique(edges.searchsorted(np.linspace(edges[0], edges[-1], MOST_CELLS + 1)))
    totals = np.add.reduceat(worth * np.diff(edges)[:, None], kept[:-1], axis=1)
    return edges[kept], totals / np.diff(edges[kept])[:, None]


def _roots(falling: Floats, wear_costs: Floats, tie: float) -> Floats:
    """Where each row, linear between `wear_costs`, stops being above `tie`. May be infinite."""
    above = (falling > tie).sum(axis=1)
    roots = np.where(above > 0, np.inf, -np.inf)
    rows = ((above > 0) & (above < len(wear_costs))).nonzero()[0]
    if len(rows):
        after = above[rows]
        high, low = falling[rows, after - 1], falling[rows, after]
        part = np.minimum(np.maximum(high, 0.0) / np.maximum(high - low, 1e-300), 1.0)
        roots[rows] = wear_costs[after - 1] + part * (wear_costs[after] - wear_costs[after - 1])
    return roots


def _with_kinks(wear_costs: Floats, margins: Floats) -> Floats:
    """Add the wear costs at which some decision of this slot flips."""
    roots = _roots(margins.reshape(-1, len(wear_costs)), wear_costs, TIE)
    merged = np.concatenate([wear_costs, roots[np.isfinite(roots)]])
    merged.sort()
    finer: Floats = np.concatenate([merged[:1], merged[1:][merged[1:] - merged[:-1] > 1e-13]])
    return finer


def _resample(worth: Floats, wear_costs: Floats, finer: Floats) -> Floats:
    before = np.minimum(wear_costs.searchsorted(finer, "right"), len(wear_costs) - 1) - 1
    part = (finer - wear_costs[before]) / (wear_costs[before + 1] - wear_costs[before])
    start = worth[:, :, before]
    resampled: Floats = start + part * (worth[:, :, before + 1] - start)
    return resampled
