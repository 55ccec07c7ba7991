"""Algorithm 2 when prices are known in advance. Exact for any amounts of energy."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import neg

from mechanisms.v2g.prices import Prices
from mechanisms.v2g.store import NOTHING_KWH, NUDGE, Store, Worth
from mechanisms.v2g.transfers import Settlement, metered_kwh, prohibitive_wear


def solve(
    store: Store, buy: Sequence[float], sell: Sequence[float], wear_cost: float
) -> list[Worth]:
    """The worth of energy after each of the last `len(buy)` slots of the stay.

    Going back one slot merges two more uses of a kWh into the falling list: not having to buy it
    in that slot, and selling it there. What the battery cannot hold drops off either end.
    """
    least_kwh = most_kwh = store.goal_kwh
    widths: list[float] = []
    prices: list[float] = []
    worths = []
    for share, bought, sold in zip(store.usable[::-1], buy[::-1], sell[::-1], strict=False):
        worths.append(Worth(least_kwh, widths, prices))
        if not share:
            continue
        widths, prices = widths.copy(), prices.copy()
        _merge(widths, prices, store.charge_kwh * share, store.buying_price(bought, sold))
        least_kwh -= store.charge_kwh * share
        if store.lends:
            _merge(widths, prices, store.drain_kwh * share, store.gain(sold, wear_cost + NUDGE))
            most_kwh += store.drain_kwh * share
        if least_kwh < store.floor_kwh:
            _trim(widths, prices, store.floor_kwh - least_kwh, 0)
            least_kwh = store.floor_kwh
        if most_kwh > store.ceiling_kwh:
            _trim(widths, prices, most_kwh - store.ceiling_kwh, -1)
            most_kwh = store.ceiling_kwh
    return worths[::-1]


def _merge(widths: list[float], prices: list[float], kwh: float, price: float) -> None:
    place = bisect_left(prices, -price, key=neg)
    if place < len(prices) and prices[place] == price:
        widths[place] += kwh
    else:
        widths.insert(place, kwh)
        prices.insert(place, price)


def _trim(widths: list[float], prices: list[float], kwh: float, end: int) -> None:
    while widths and widths[end] <= kwh + NOTHING_KWH:
        kwh -= widths.pop(end)
        prices.pop(end)
    if widths:
        widths[end] -= kwh


def settle(store: Store, past: Sequence[Prices]) -> Settlement:
    """Eq. 4 from a schedule at each end of the integral.

    Work is the slope of the least total cost against the wear cost, so the integral is a
    difference of two such costs. With no cap, the driver is paid what lending saved on energy.
    """
    buy, sell = [prices.buy for prices in past], [prices.sell for prices in past]
    planned = [store.buying_price(*prices) for prices in zip(buy, sell, strict=True)]
    lent = _schedule(store, buy, sell, store.wear_cost)
    last = prohibitive_wear(store, min(buy), max(sell))
    plain = capped = _schedule(store, buy, sell, last)
    transfer = 0.0
    if store.wear_cost <= store.max_wear_cost < last:
        capped = _schedule(store, buy, sell, store.max_wear_cost)
        transfer = store.max_wear_cost * (_work_kwh(capped) - _work_kwh(plain))
    transfer += _cost(capped, planned, sell) - _cost(lent, planned, sell)
    return Settlement(
        transfer=max(0.0, transfer),
        work_kwh=_work_kwh(lent),
        plain_cost=_cost(plain, buy, sell),
        plain_kwh=sum(plain),
    )


def _schedule(store: Store, buy: list[float], sell: list[float], wear_cost: float) -> list[float]:
    held_kwh = store.start_kwh
    schedule = []
    worths = solve(store, buy, sell, wear_cost)
    for share, worth, bought, sold in zip(store.usable, worths, buy, sell, strict=True):
        low_kwh, high_kwh = worth.band(store, bought, sold, wear_cost)
        move_kwh = max(low_kwh, min(held_kwh, high_kwh)) - held_kwh
        move_kwh = max(-store.drain_kwh * share, min(move_kwh, store.charge_kwh * share))
        held_kwh += move_kwh
        schedule.append(metered_kwh(store, move_kwh))
    return schedule


def _work_kwh(schedule: list[float]) -> float:
    return -sum(kwh for kwh in schedule if kwh < 0)


def _cost(schedule: list[float], buy: list[float], sell: list[float]) -> float:
    slots = zip(schedule, buy, sell, strict=True)
    return sum(kwh * (bought if kwh > 0 else sold) for kwh, bought, sold in slots)
