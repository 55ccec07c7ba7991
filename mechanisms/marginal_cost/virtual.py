"""The virtual market: what one more unit in a slot costs everyone else (section 3.3).

The paper runs a greedy market once for each car and again for each slot. Here the runs without
each car advance together, as the columns of one array. Where no cost falls, a unit forced into a
slot leaves the run exactly one displaced unit away from the plain run at every step, so one pass
backwards over the plain run follows that unit from all slots at once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats

Ints = NDArray[np.intp]

_MOST_NUMBERS = 4_000_000
"""Runs are made in batches that keep about this many numbers at a time."""
_DEEPEST = 10_000
"""No slot of a tariff holds more units than this in the virtual market."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Bid:
    """A report in whole units, with slots counted from the virtual market's start."""

    owner: int | None
    """The run that leaves this bid out."""
    arrival: int
    departure: int
    speed: float
    """Units a slot."""
    values: Sequence[tuple[float, int]]
    """(price per kWh, number of units), in falling order."""


@dataclass(frozen=True, slots=True)
class _Ladder:
    """Every unit on sale, numbered from the cheapest. The last number means that none is left."""

    cost: Floats
    slot: Ints
    after: Ints
    """The unit that comes on sale in the same slot once this one is sold."""
    first: Ints
    """By slot and run, the first unit on sale. One spare slot at the end absorbs idle moves."""

    @property
    def none(self) -> int:
        return len(self.cost) - 1


def stepped_prices(
    bids: Sequence[Bid], costs: Sequence[Sequence[float]], capacity: Floats, runs: int, now: int
) -> Floats:
    """Prices by slot from `now` and by run, under a table of marginal costs.

    `capacity` is the number of units that each slot holds. A slot with none has no finite price.
    """
    ladder = _stepped_ladder(costs, capacity, _units(bids), runs)
    if any(later < earlier for steps in costs for earlier, later in pairwise(steps)):
        return _prices_by_rerun(ladder, bids, now)
    return _prices_by_displacement(ladder, bids)[now:]


def tariff_prices(
    bids: Sequence[Bid], tariff: Floats, capacity: Floats, runs: int, now: int
) -> Floats:
    """Prices by slot from `now` and by run, where a slot has one cost up to its capacity.

    A slot sells no more than the cars in it could draw together, and if that leaves room for one
    more unit, its price is the tariff. Of equal costs, the slot with most room left sells first.
    """
    speeds = np.zeros((len(tariff), runs))
    for bid in bids:
        speeds[bid.arrival : bid.departure] += bid.speed
        if bid.owner is not None:
            speeds[bid.arrival : bid.departure, bid.owner] -= bid.speed
    drawn = np.ceil(speeds - 1e-9)
    contested = (drawn >= capacity[:, None])[now:]
    prices = np.repeat(tariff[now:, None], runs, axis=1)
    if contested.any():
        room = np.minimum(drawn, np.minimum(capacity, _DEEPEST)[:, None]).astype(np.intp)
        displaced = _prices_by_displacement(_tariff_ladder(tariff, room), bids)
        prices[contested] = displaced[now:][contested]
    return prices


def _units(bids: Sequence[Bid]) -> int:
    return sum(count for bid in bids for _, count in bid.values)


def _stepped_ladder(
    costs: Sequence[Sequence[float]], capacity: Floats, demand: int, runs: int
) -> _Ladder:
    cost: list[float] = []
    slots: list[int] = []
    after: list[int] = []
    first: list[int] = []
    for slot, (steps, units) in enumerate(zip(costs, capacity.tolist(), strict=True)):
        endless = units > demand + 1
        count = min(len(steps), demand + 2) if endless else int(units)
        first.append(len(cost) if count else -1)
        if count:
            after += range(len(cost) + 1, len(cost) + count)
            after.append(len(cost) + count - 1 if endless else -1)
            cost += [*steps[:count], *[steps[-1]] * (count - len(steps))]
            slots += [slot] * count
    return _ranked(
        np.array(cost),
        np.array(slots, dtype=np.intp),
        np.array(after, dtype=np.intp),
        np.repeat(np.array(first)[:, None], runs, axis=1),
    )


def _tariff_ladder(tariff: Floats, room: Ints) -> _Ladder:
    """Units laid out in layers: the first is for slots with most room, the last for room for 1."""
    slots, depth = len(tariff), int(room.max())
    after = np.arange(slots * depth) + slots
    after[after >= slots * depth] = -1
    first = np.where(room > 0, (depth - room) * slots + np.arange(slots)[:, None], -1)
    return _ranked(np.tile(tariff, depth), np.tile(np.arange(slots), depth), after, first)


def _ranked(cost: Floats, slot: Ints, after: Ints, first: Ints) -> _Ladder:
    """Renumber units by cost, equals in the order given. In the input, -1 is no unit."""
    order = np.argsort(cost, kind="stable")
    none = len(cost)
    rank = np.full(none + 1, none, dtype=np.intp)
    rank[order] = np.arange(none)
    return _Ladder(
        cost=np.append(cost[order], np.inf),
        slot=np.append(slot[order], len(first)),
        after=np.append(rank[after[order]], none),
        first=np.vstack([rank[first], np.full(first.shape[1], none)]),
    )


def _greedy(
    ladder: _Ladder, on_sale: Ints, bids: Sequence[Bid], left_out: Mapping[int | None, slice]
) -> Iterator[tuple[float, list[Ints], Ints]]:
    """Sell the cheapest unit in its window to each value in turn, highest first, in every run.

    Changes `on_sale`. For each block of equal values that buys anything, yields the value, the
    units bought and the unit that it would have bought next, each by run.
    """
    runs = on_sale.shape[1]
    flat, place, run = on_sale.reshape(-1), ladder.slot * runs, np.arange(runs)
    none, after, least = ladder.none, ladder.after, np.minimum.reduce
    blocks = [(value, count, bid) for bid in bids for value, count in bid.values]
    blocks.sort(key=lambda block: (-block[0], block[2].departure))
    too_dear = np.searchsorted(ladder.cost, [block[0] for block in blocks], side="right").tolist()
    for (value, count, bid), dear in zip(blocks, too_dear, strict=True):
        window = on_sale[bid.arrival : bid.departure]
        own = left_out.get(bid.owner)
        bought: list[Ints] = []
        while True:
            unit = least(window)
            if own is not None:
                unit[own] = none
            refused = unit >= dear
            unit[refused] = none
            if len(bought) == count or np.count_nonzero(refused) == runs:
                break
            flat[place[unit] + run] = after[unit]
            bought.append(unit)
        if bought:
            yield value, bought, unit


def _prices_by_displacement(ladder: _Ladder, bids: Sequence[Bid]) -> Floats:
    runs = ladder.first.shape[1]
    batch = max(1, _MOST_NUMBERS // (2 * _units(bids) + 1))
    parts = []
    for start in range(0, runs, batch):
        on_sale = ladder.first[:, start : start + batch].copy()
        run = np.arange(on_sale.shape[1])
        left_out: dict[int | None, slice] = {start + i: slice(i, i + 1) for i in range(len(run))}
        sales = list(_greedy(ladder, on_sale, bids, left_out))

        # `loss` is what one unit too many in a slot costs from this step on. After the last step,
        # that is the slot's next cost. Before a sale, it pushes that block's last unit on to the
        # block's next choice, or out of the market, which loses its value.
        loss = ladder.cost[on_sale]
        flat, place = loss.reshape(-1), ladder.slot * len(run)
        for value, bought, next_choice in reversed(sales):
            loss[-1] = value
            passed_on = flat[place[next_choice] + run]
            flat[place[bought[0] if len(bought) == 1 else np.array(bought)] + run] = passed_on
        parts.append(loss[:-1])
    return np.hstack(parts)


def _prices_by_rerun(ladder: _Ladder, bids: Sequence[Bid], now: int) -> Floats:
    """The paper's way, which falling costs need: a whole run for each forced unit."""
    slots, runs = ladder.first.shape[0] - 1, ladder.first.shape[1]
    left_out: dict[int | None, slice] = {run: slice(run, None, runs) for run in range(runs)}

    def welfare(on_sale: Ints) -> Floats:
        total = np.zeros(on_sale.shape[1])
        for value, bought, _ in _greedy(ladder, on_sale, bids, left_out):
            for unit in bought:
                total += np.where(unit == ladder.none, 0.0, value - ladder.cost[unit])
        return total.reshape(-1, runs)

    plain = welfare(ladder.first.copy())
    batch = max(1, _MOST_NUMBERS // ladder.first.size)
    parts = []
    for start in range(now, slots, batch):
        forced = np.arange(start, min(slots, start + batch))
        on_sale = np.repeat(ladder.first[:, None, :], len(forced), axis=1)
        on_sale[forced, forced - start] = ladder.after[ladder.first[forced]]
        rest = welfare(on_sale.reshape(slots + 1, -1))
        parts.append(plain - rest + ladder.cost[ladder.first[forced]])
    return np.vstack(parts)
