"""Algorithm 3: cars trade with each other in the present slot, and the grid takes the rest.

Eq. 5 as printed separates by car, and so equals Algorithm 2. Here the grid prices the site's net
flow, as the text intends. Worth falls as a battery fills, so a double auction finds the maximum.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mechanisms.lender_prices import LenderPrices
from mechanisms.v2g.position import Position
from mechanisms.v2g.prices import Prices
from mechanisms.v2g.store import NOTHING_KWH, NUDGE, TIE, Worth

_GRID = -1


@dataclass(slots=True)
class _Offer:
    price: float
    kwh: float
    car: int


def pooled_flows(
    positions: Sequence[Position],
    worths: Sequence[Worth],
    now: Prices,
    import_kwh: float,
    export_kwh: float,
) -> list[float]:
    """Each car's metered kWh, given the most that the grid can give and take."""
    bids, asks = [_Offer(now.sell, export_kwh, _GRID)], [_Offer(now.buy, import_kwh, _GRID)]
    for car, (position, worth) in enumerate(zip(positions, worths, strict=True)):
        store, held_kwh = position.store, position.held_kwh
        lowest_kwh = held_kwh - position.most_out_kwh / store.efficiency
        for kwh, price in _between(worth, held_kwh, held_kwh + position.most_in_kwh):
            bids.append(_Offer(price, kwh, car))
        for kwh, price in _between(worth, lowest_kwh, held_kwh):
            cost = price / store.efficiency + store.wear_cost + NUDGE
            asks.append(_Offer(cost, kwh * store.efficiency, car))
    bids.sort(key=lambda offer: offer.price)
    asks.sort(key=lambda offer: -offer.price)

    flows = [0.0] * (len(positions) + 1)
    while bids and asks:
        bid, ask = bids[-1], asks[-1]
        margin = -TIE if ask.car == _GRID else TIE
        if bid.car == ask.car == _GRID or not bid.price > ask.price + margin:
            break
        kwh = min(bid.kwh, ask.kwh)
        for offers, sign in ((bids, 1), (asks, -1)):
            flows[offers[-1].car] += sign * kwh
            offers[-1].kwh -= kwh
            if offers[-1].kwh <= 0:
                offers.pop()
    return [position.possible_kwh(kwh) for position, kwh in zip(positions, flows, strict=False)]


def covering_flows(
    positions: Sequence[Position],
    worths: Sequence[Worth],
    alone_kwh: Sequence[float],
    prices: Sequence[LenderPrices | None],
    now: Prices,
) -> tuple[list[float], dict[int, float]]:
    """Pooling among lenders who pay for their own flows: each car's kWh, and new sale prices.

    Nobody is made to buy more. Lenders cover what the site would still import, those with the
    least wear first, and are paid for that as if the grid bought at its own buying price.
    """
    flows_kwh, paid, import_kwh = list(alone_kwh), {}, sum(alone_kwh)
    for car in sorted(range(len(positions)), key=lambda car: positions[car].store.wear_cost):
        position, own, own_kwh = positions[car], prices[car], alone_kwh[car]
        if own is None or own_kwh > 0 or import_kwh <= NOTHING_KWH:
            continue
        store, (outside, inside) = position.store, own.sale([now.sell, now.buy]).tolist()
        most_kwh = position.flow_kwh(*worths[car].band(store, now.buy, inside, store.wear_cost))
        kwh = position.possible_kwh(max(most_kwh, own_kwh - import_kwh))
        if (more_kwh := own_kwh - kwh) > NOTHING_KWH:
            flows_kwh[car], paid[car] = kwh, outside + (inside - outside) * more_kwh / -kwh
            import_kwh -= more_kwh
    return flows_kwh, paid


def _between(worth: Worth, low_kwh: float, high_kwh: float) -> Iterator[tuple[float, float]]:
    """Amounts and their worth. What the goal forces is beyond price."""
    start_kwh, end_kwh = -math.inf, worth.least_kwh
    prices = (math.inf, *worth.prices, -math.inf)
    for price, next_kwh in zip(prices, (*worth.widths_kwh, math.inf, 0.0), strict=True):
        if (kwh := min(end_kwh, high_kwh) - max(start_kwh, low_kwh)) > 0:
            yield kwh, price
        if end_kwh >= high_kwh:
            return
        start_kwh, end_kwh = end_kwh, end_kwh + next_kwh
