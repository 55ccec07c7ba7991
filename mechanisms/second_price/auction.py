"""One auction: who wins what (Eq. 5), what each pays (Eq. 6), and when awards are delivered."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from mechanisms.linear import cost_steps
from mechanisms.market import Block
from mechanisms.second_price.lot import NOTHING_KWH, Bid, Book, Lot, Schedule, costs_fall
from mechanisms.second_price.network import Network
from mechanisms.second_price.programme import Programme

_FIRMNESS = 100.0
"""An award is delivered at any cost up to this many times the top price."""


def open_book(lot: Lot, bids: Sequence[Bid]) -> Book:
    """The best allocation for these bids. Cars that bid exactly alike get the same."""
    book: Book
    if (steps := _steps(lot, bids)) is None:
        top_price = max([lot.dearest(), *(abs(b.price) for bid in bids for b in bid.blocks)])
        book = Programme(lot, bids, top_price or 1.0, hurry=False)
    else:
        book = Network(steps, bids)
        book.fill()
    _treat_alike(book, bids)
    return book


def awards(book: Book, count: int) -> list[list[Block]]:
    """The energy that each of the first bids has won, with its prices, dearest first."""
    return [
        _joined(book.prices(bid)) if book.won_kwh(bid) > NOTHING_KWH else [] for bid in range(count)
    ]


def deliver(lot: Lot, windows: Sequence[Bid], owed_kwh: Sequence[float]) -> Schedule:
    """The cheapest schedule for these amounts, and of those an early one.

    If they do not all fit, the last are cut first.
    """
    top_price = lot.dearest() or 1.0
    bids = [
        replace(window, blocks=[Block(kwh, _FIRMNESS * top_price * (2 - rank / len(windows)))])
        for rank, (window, kwh) in enumerate(zip(windows, owed_kwh, strict=True))
    ]
    if (steps := _steps(lot, bids)) is None:
        return Programme(lot, bids, top_price, hurry=True).schedule()
    network = Network(steps, windows)
    # Cars that go soon take the first slots, which leaves most room for those that come later.
    for index, bid in sorted(enumerate(bids), key=lambda one: one[1].first + len(one[1].upper_kwh)):
        network.rebid(index, bid.blocks)
    return network.schedule()


def _steps(lot: Lot, bids: Sequence[Bid]) -> list[list[Block]] | None:
    """Each period's supply, if the auction is a flow.

    It is one unless costs fall, or a circuit can bind that the cars do not all load alike.
    """
    if costs_fall(lot):
        return None
    supply, slots = lot.supply, lot.edges[:-1]

    def load_kwh(shares: Sequence[float]) -> np.typing.NDArray[np.float64]:
        total = np.zeros(len(slots))
        for bid, share in zip(bids, shares, strict=True):
            if share > 0:
                total[bid.first : bid.first + len(bid.upper_kwh)] += share * np.array(bid.upper_kwh)
        return total

    most_kwh = np.minimum(load_kwh([1.0] * len(bids)), supply.limit_kw[slots] * lot.hours)
    uneven = []
    for name, limit_kw in supply.circuits.items():
        shares = [bid.shares.get(name, 0.0) for bid in bids]
        room_kwh = np.maximum(limit_kw[slots], 0.0) * lot.hours
        if min(shares) < max(shares):
            uneven.append((shares, room_kwh))
        elif shares[0] > 0:
            most_kwh = np.minimum(most_kwh, room_kwh / shares[0])
    for shares, room_kwh in uneven:
        if (np.minimum(load_kwh(shares), max(shares) * most_kwh) > room_kwh).any():
            return None
    return [
        cost_steps(supply, slot, hours, max(0.0, kwh))
        for slot, hours, kwh in zip(slots, lot.hours.tolist(), most_kwh.tolist(), strict=True)
    ]


def _treat_alike(book: Book, bids: Sequence[Bid]) -> None:
    """Give equal bids the mean of their schedules, which is as good, since values are concave."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, bid in enumerate(bids):
        if bid.blocks and not any(bid.held_kwh):
            groups[bid.first, *bid.upper_kwh, *bid.blocks, *sorted(bid.shares.items())].append(
                index
            )
    if twins := [group for group in groups.values() if len(group) > 1]:
        schedule = book.schedule()
        for group in twins:
            mean_kwh = np.mean([schedule[index] for index in group], axis=0).tolist()
            for index in group:
                schedule[index] = mean_kwh
        book.adopt(schedule)


def _joined(blocks: Sequence[Block]) -> list[Block]:
    kwh_at: dict[float, float] = defaultdict(float)
    for block in blocks:
        kwh_at[block.price] += block.kwh
    return [Block(kwh, price) for price, kwh in sorted(kwh_at.items(), reverse=True)]
