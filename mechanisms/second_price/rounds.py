"""A day-ahead auction on a site that never stops: rounds, firm awards, and their delivery.

The memory holds:
    awards: for each parked car that has bid, the `kwh` and `price` of each block that it has won.
    due: the departure of each car that was still owed energy when last seen.
    limits: the site's lasting limits when last seen.
    kept: offline, the rest of the last schedule, and what it took for granted.
"""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from hashlib import blake2b

from mechanisms.marginal_cost.assignment import between
from mechanisms.market import Block, Car, Supply
from mechanisms.protocol import Memory, Parked, Plan, View
from mechanisms.second_price.auction import awards, deliver
from mechanisms.second_price.lot import NOTHING_KWH, Bid, Book, Lot, costs_fall, lot_for, total_kwh

Auction = Callable[[Lot, Sequence[Bid]], Book]
Values = Callable[[Car], Sequence[Block]]

OUTLOOK_SLOTS = 288
"""Beyond this horizon, slots that are alike are always planned as one."""
MOST_LIVE_BIDDERS = 24
"""In a live round with circuits, where a bidder may cost several solves and the plan has a deadline."""
MOST_SEALED_BIDDERS = 200
"""The same where each bids only once, and the programme is small."""
_SMALL_ROWS = 260
"""Limits in all periods together: 16 hours of quarters on three phases."""
_NO_LIMIT_KW = 1e18


def plan_round(
    view: View, memory: Memory, values_of: Values, auction: Auction, *, sealed: bool
) -> Plan:
    """Hold a round if there is a reason to, and schedule all that is owed."""
    known = memory.get("awards", {})
    reopened = _room_was_freed(view, memory)
    won = memory["awards"] = {p.car.id: known.get(p.car.id, []) for p in view.cars}
    offers = {}
    for parked in view.cars:
        if reopened or parked.car.id not in known:
            had_kwh = max(parked.received_kwh, _awarded_kwh(won[parked.car.id]))
            unmet = between(values_of(parked.car), had_kwh, math.inf)
            if total_kwh(unmet) > NOTHING_KWH:
                offers[parked.car.id] = unmet
    waiting = _turned_away(view, offers, known, sealed)
    offers = {car: blocks for car, blocks in offers.items() if car not in waiting}

    owed = _owed_kwh(view, won)
    kw = _kept_schedule(view, memory, owed)
    if offers:
        _hold_round(view, won, offers, owed, kw, auction)
        owed, kw = _owed_kwh(view, won), None
    if kw is None:
        kw = _schedule(view, owed)
    memory["due"] = {p.car.id: p.car.departure for p in view.cars if p.car.id in owed}
    _keep_schedule(view, memory, owed, kw)
    for car in waiting - known.keys():
        del won[car]
    return kw


def _turned_away(
    view: View, offers: Mapping[str, Sequence[Block]], known: Memory, sealed: bool
) -> set[str]:
    """Who must wait for another round. Newcomers go first, then the highest of the unmet bids."""
    if view.elapsed >= 1:
        return set(offers)
    if not (view.live and view.supply.circuits) or len(offers) <= MOST_LIVE_BIDDERS:
        return set()
    lot = _pose(view, view.cars)[0]
    small = len(lot.hours) * (1 + len(view.supply.circuits)) <= _SMALL_ROWS and not costs_fall(lot)
    queue = sorted(offers, key=lambda car: -offers[car][0].price if car in known else -math.inf)
    return set(queue[MOST_SEALED_BIDDERS if sealed and small else MOST_LIVE_BIDDERS :])


def _room_was_freed(view: View, memory: Memory) -> bool:
    """Whether a car has gone without all of its award, or a lasting limit has risen."""
    supply = view.supply
    series = {"": supply.limit_kw, **supply.circuits}
    before = memory.get("limits", {})
    now = memory["limits"] = {name: min(float(kw[-1]), _NO_LIMIT_KW) for name, kw in series.items()}
    if any(now.get(name, _NO_LIMIT_KW) > kw for name, kw in before.items()):
        return True
    here = {parked.car.id for parked in view.cars}
    return any(car not in here and ends > view.slot for car, ends in memory.get("due", {}).items())


def _awarded_kwh(award: Sequence[Sequence[float]]) -> float:
    return sum([kwh for kwh, _ in award])


def _owed_kwh(view: View, won: Memory) -> dict[str, float]:
    owed = {p.car.id: _awarded_kwh(won[p.car.id]) - p.received_kwh for p in view.cars}
    return {car: kwh for car, kwh in owed.items() if kwh > NOTHING_KWH}


def _rate_kw(parked: Parked) -> float:
    """A car that can take nothing just now is counted on to come back, so its award is not sold."""
    return parked.usable_kw if parked.usable_kw > 0 else parked.car.max_kw


def _is_exact(view: View, cars: Sequence[Parked]) -> bool:
    """Whether a schedule is worth making slot by slot, since it will be followed to the letter."""
    return not view.live and all(p.car.departure - view.slot <= OUTLOOK_SLOTS for p in cars)


def _pose(view: View, cars: Sequence[Parked]) -> tuple[Lot, dict[str, Bid]]:
    hours = view.hours(max(parked.car.departure for parked in cars) - view.slot)
    reports = [parked.car for parked in cars]
    lot = lot_for(reports, view.supply, view.slot, hours, merge=not _is_exact(view, cars))
    return lot, {p.car.id: lot.window(p.car, _rate_kw(p), usable_now=p.usable_kw > 0) for p in cars}


def _hold_round(
    view: View,
    won: Memory,
    offers: Mapping[str, Sequence[Block]],
    owed: Mapping[str, float],
    kept_kw: Mapping[str, list[float]] | None,
    auction: Auction,
) -> None:
    """Sell what earlier awards leave. They may be moved, at the cost of whoever moves them."""
    cars = [parked for parked in view.cars if parked.car.id in offers or parked.car.id in owed]
    lot, bids = _pose(view, cars)
    if kept_kw is not None and _is_exact(view, cars):
        held = [[kw * view.slot_hours for kw in kept_kw[car]] for car in owed]
    else:
        held = deliver(lot, [bids[car] for car in owed], list(owed.values())) if owed else []
    for car, kwh in zip(owed, held, strict=True):
        bids[car] = replace(bids[car], held_kwh=kwh)
    bidding = [replace(bids.pop(car), blocks=blocks) for car, blocks in offers.items()]
    book = auction(lot, [*bidding, *bids.values()])

    received_kwh = {parked.car.id: parked.received_kwh for parked in cars}
    for car, blocks in zip(offers, awards(book, len(offers)), strict=True):
        unsold_kwh = received_kwh[car] - _awarded_kwh(won[car])
        if blocks and unsold_kwh > NOTHING_KWH:  # It took that without an award.
            won[car].append([unsold_kwh, float(view.supply.price[0])])
        won[car] += [[block.kwh, block.price] for block in blocks]


def _schedule(view: View, owed: Mapping[str, float]) -> dict[str, list[float]]:
    if not owed or view.elapsed >= 1:
        return {}
    lot, windows = _pose(view, [parked for parked in view.cars if parked.car.id in owed])
    schedule = deliver(lot, list(windows.values()), list(owed.values()))
    return {
        car: lot.kw(window, kwh)[:OUTLOOK_SLOTS]
        for (car, window), kwh in zip(windows.items(), schedule, strict=True)
    }


def _keep_schedule(
    view: View, memory: Memory, owed: Mapping[str, float], kw: Mapping[str, list[float]]
) -> None:
    memory.pop("kept", None)
    cars = [p for p in view.cars if p.car.id in kw and p.car.departure > view.slot + 1]
    if not cars or not _is_exact(view, [p for p in view.cars if p.car.id in kw]):
        return
    kept = {}
    for parked in cars:
        own = kw[parked.car.id]
        if (left_kwh := owed[parked.car.id] - own[0] * view.slot_hours) > NOTHING_KWH:
            kept[parked.car.id] = [left_kwh, _rate_kw(parked), own[1:]]
    slots = max(parked.car.departure for parked in cars) - view.slot - 1
    digest = _digest(view.supply.after(1), slots)
    memory["kept"] = {"slot": view.slot + 1, "slots": slots, "supply": digest, "cars": kept}


def _kept_schedule(
    view: View, memory: Memory, owed: Mapping[str, float]
) -> dict[str, list[float]] | None:
    """The rest of the last schedule, if all has gone as planned: it is then still the cheapest."""
    kept = memory.get("kept")
    if (
        kept is None
        or (kept["slot"], 0.0) != (view.slot, view.elapsed)
        or kept["cars"].keys() != owed.keys()
        or kept["supply"] != _digest(view.supply, kept["slots"])
    ):
        return None
    kw = {}
    for parked in view.cars:
        if (car := parked.car.id) in owed:
            left_kwh, rate_kw, kw[car] = kept["cars"][car]
            unable = rate_kw != _rate_kw(parked) or (parked.usable_kw <= 0 < kw[car][0])
            if unable or abs(left_kwh - owed[car]) > NOTHING_KWH:
                return None
    return kw


def _digest(supply: Supply, slots: int) -> str:
    digest = blake2b(digest_size=16)
    for series in (supply.price, supply.limit_kw, *supply.circuits.values()):
        digest.update(series[:slots].tobytes())
    for steps in (supply.marginal_costs or ())[:slots]:
        digest.update(array("d", steps))
    return digest.hexdigest()
