"""The progressive auction's rebidding (Algorithm 2), with a proxy in each driver's place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mechanisms.market import Block
from mechanisms.second_price.auction import open_book
from mechanisms.second_price.lot import NOTHING_KWH, Bid, Book, Lot, total_kwh, worth

_SPARE_TURNS = 200
"""Prices climb by about a block a turn. After this many more, the bids that stand are cleared."""
_SHADE = 1e-8
"""A proxy passes over energy that gains it less than this share of its value, so it never ties."""


@dataclass(frozen=True, slots=True)
class Bidding:
    """Where the rebidding stopped."""

    book: Book
    bids: list[Sequence[Block]]
    rebids: int
    settled: bool
    """No proxy can gain more than epsilon: an epsilon-Nash equilibrium."""


def truthful_bid(values: Sequence[Block], kwh: float) -> list[Block]:
    """A quantity, at what its last kWh is worth (section IV-B)."""
    kwh = min(kwh, total_kwh(values))
    left_kwh = kwh - NOTHING_KWH
    for block in values:
        left_kwh -= block.kwh
        if left_kwh <= 0:
            return [Block(kwh, block.price)]
    return []


def bid_until_settled(lot: Lot, drivers: Sequence[Bid], epsilon: float) -> Bidding:
    """Open with all that each car can take, then rebid in turn while that gains over `epsilon`.

    The blocks of `drivers` are their values, which only their own proxies see.
    """
    opening = [replace(d, blocks=truthful_bid(d.blocks, sum(d.upper_kwh))) for d in drivers]
    book = open_book(lot, opening)
    bids = [bid.blocks for bid in opening]
    proxies = [
        (index, driver.blocks, _shaded(driver.blocks))
        for index, driver in enumerate(drivers)
        if driver.blocks
    ]
    rebids = content = 0
    turns = _SPARE_TURNS + max(len(driver.blocks) for driver in drivers)
    for turn in range(turns * len(proxies)):
        index, values, shaded = proxies[turn % len(proxies)]
        if better := _better_bid(book, index, values, shaded, epsilon):
            book.rebid(index, better)
            bids[index] = better
            rebids += 1
            content = 0
        content += 1
        if content == len(proxies):
            break
    return Bidding(book, bids, rebids, settled=content == len(proxies))


def _shaded(values: Sequence[Block]) -> list[Block]:
    shade = _SHADE * max(abs(block.price) for block in values)
    return [Block(block.kwh, block.price - shade) for block in values]


def _better_bid(
    book: Book, index: int, values: Sequence[Block], shaded: Sequence[Block], epsilon: float
) -> list[Block] | None:
    """The best reply (Proposition 4), if it gains more than `epsilon`.

    Payments are opportunity costs, so no bid does better than the whole curve of values would.
    The two-part bid for the quantity that the curve would win gets the same, unless costs fall.
    """
    enough = worth(values, book.won_kwh(index)) + epsilon
    kwh, paid = book.probe(index, shaded)
    if worth(values, kwh) - paid <= enough:
        return None
    bid = truthful_bid(values, kwh)
    kwh, paid = book.probe(index, bid)
    return bid if worth(values, kwh) - paid > enough else None
