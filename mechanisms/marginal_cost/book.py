"""What the mechanism remembers: reports, costs, and each driver's prices (Eqs. 1 to 3).

Nothing here reads a driver's own reports, or anybody's real allocation, to set that driver's
price. The running maximum of Eq. 1 is kept on the markup over a slot's first cost. With costs
known in advance that is the paper's rule; when a forecast is revised, prices follow it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TypedDict, cast

import numpy as np

from mechanisms.marginal_cost import virtual
from mechanisms.marginal_cost.assignment import PRICE_DIGITS, Offers, values_of
from mechanisms.market import Car, Floats
from mechanisms.protocol import Memory, Parked, View

Markups = list[list[float]]
"""[slot, markup] pairs: each markup holds until its slot, and after the last there is none."""

_OUTSIDER = ""
"""The owner of no report, whose prices any newcomer has had until now."""
_DRIVER = "driver "


class _Report(TypedDict):
    id: str
    owner: str
    arrival: int
    departure: int
    end: int
    """Its departure, or the slot in which it was seen to have gone."""
    kw: float
    """Its mean over the window, since the virtual market knows no gaps."""
    values: list[list[float]]


class _State(TypedDict):
    slot_hours: float
    slot: int
    elapsed: float
    first: int
    """The slot of the first entry of `costs` and `limit_kw`."""
    costs: list[list[float]]
    limit_kw: list[float | None]
    reports: list[_Report]
    markups: dict[str, Markups]
    fixed: dict[str, list[list[float]]]
    """For each parked car, [price, kWh] of the time that it has already spent here."""


class Book:
    """The mechanism's memory, read as of one view."""

    def __init__(self, view: View, memory: Memory) -> None:
        self._view = view
        self._state = cast(_State, memory)

    def update(self, *, alpha: float, unit_kw: float, history_slots: int) -> None:
        """Fix the prices of the time that has passed, take in the view, and reprice if need be."""
        view, state = self._view, self._state
        if state.get("slot_hours") != view.slot_hours or view.slot < state["slot"]:
            state.update(_blank(view))
        self._fix_past_prices()
        start = _start(view.slot, history_slots)
        changes = [
            start != _start(state["slot"], history_slots),
            self._note_costs(start, alpha, unit_kw),
            self._note_departures(start),
            self._note_arrivals(),
        ]
        state["slot"], state["elapsed"] = view.slot, view.elapsed
        if any(changes):
            self._reprice(unit_kw)

    def offers(self, car: Car, until: int) -> Offers:
        """A car's prices from its arrival to the start of slot `until` (Eq. 3)."""
        offers = _as_offers(self._state["fixed"][car.id])
        self._add_offers(offers, car, until, 0.0)
        return offers

    def _add_offers(self, offers: dict[float, float], car: Car, slot: int, elapsed: float) -> None:
        """Add what a car could take between the remembered moment and a later one."""
        state = self._state
        first, now, costs = state["first"], state["slot"], state["costs"]
        end = min(slot + 1 if elapsed else slot, car.departure, first + len(costs))
        for at, markup in enumerate(_spread(state["markups"][_owner(car)], now, end), now):
            share = (elapsed if at == slot else 1.0) - (state["elapsed"] if at == now else 0.0)
            limit_kw = state["limit_kw"][at - first]
            kw = car.max_kw if limit_kw is None else min(car.max_kw, limit_kw)
            if kw > 0 and share > 0 and at not in car.away:
                price = round(costs[at - first][0] + markup, PRICE_DIGITS)
                offers[price] = offers.get(price, 0.0) + kw * share * state["slot_hours"]

    def _fix_past_prices(self) -> None:
        """Eq. 2. A part of a slot keeps the price that held during it."""
        view, fixed = self._view, self._state["fixed"]
        for parked in view.cars:
            if parked.car.id in fixed:
                offers = _as_offers(fixed[parked.car.id])
                self._add_offers(offers, parked.car, view.slot, view.elapsed)
                fixed[parked.car.id] = [[price, kwh] for price, kwh in offers.items()]

    def _note_costs(self, start: int, alpha: float, unit_kw: float) -> bool:
        """Keep costs from the first report to the last departure. Says if any was revised."""
        view, state, supply = self._view, self._state, self._view.supply
        ahead = max((parked.car.departure for parked in view.cars), default=view.slot) - view.slot
        if supply.marginal_costs is None:
            costs = [[price] for price in supply.price[:ahead].tolist()]
        else:
            costs = [list(steps) for steps in supply.marginal_costs[:ahead]]
        # A price below zero would make it pay to ask for energy that is worth nothing.
        if alpha != 1 or min(map(min, costs), default=0.0) < 0:
            costs = [[max(0.0, cost * alpha) for cost in steps] for steps in costs]
        limits = [None if kw == math.inf else kw for kw in supply.limit_kw[:ahead].tolist()]

        past = view.slot - state["first"]
        known = min(ahead, max(0, len(state["costs"]) - past))
        old_limits = state["limit_kw"][past : past + known]
        revised = state["costs"][past : past + known] != costs[:known] or (
            old_limits != limits[:known]
            and not np.array_equal(
                _capacity(old_limits, unit_kw), _capacity(limits[:known], unit_kw)
            )
        )

        earliest = min((report["arrival"] for report in state["reports"]), default=view.slot)
        first = max(start, earliest, state["first"])
        kept = slice(first - state["first"], past)
        unseen = view.slot - first - len(state["costs"][kept])  # no car was due in these
        state["costs"] = state["costs"][kept] + [[0.0] for _ in range(unseen)] + costs
        state["limit_kw"] = [*state["limit_kw"][kept], *[0.0] * unseen, *limits]
        state["first"] = first
        return revised

    def _note_departures(self, start: int) -> bool:
        """Cut the windows of cars that went early, and forget what ended before the start."""
        view, state = self._view, self._state
        gone = state["fixed"].keys() - {parked.car.id for parked in view.cars}
        for car_id in gone:
            del state["fixed"][car_id]
        cut = False
        for report in state["reports"]:
            if report["id"] in gone and report["end"] > view.slot:
                report["end"], cut = view.slot, True
        state["reports"] = [r for r in state["reports"] if r["end"] > max(start, r["arrival"])]
        return cut

    def _note_arrivals(self) -> bool:
        state = self._state
        new = [parked for parked in self._view.cars if parked.car.id not in state["fixed"]]
        if not new:
            return False
        # A driver's new report replaces those of theirs that are no longer parked.
        owners, ids = {_owner(parked.car) for parked in new}, {parked.car.id for parked in new}
        state["reports"] = [
            report
            for report in state["reports"]
            if report["id"] in state["fixed"]
            or (report["owner"] not in owners and report["id"] not in ids)
        ]
        for parked in new:
            self._admit(parked)
        return True

    def _admit(self, parked: Parked) -> None:
        state, car, slot = self._state, parked.car, self._view.slot
        costs = state["costs"][slot - state["first"] : car.departure - state["first"]]
        values = values_of(car)
        gaps = sum(away >= slot for away in car.away)
        # One that buys at any price bids just enough for any slot, so that prices stay finite.
        ceiling = math.inf if car.values else max(map(max, costs))
        state["reports"].append(
            _Report(
                id=car.id,
                owner=_owner(car),
                arrival=slot,
                departure=car.departure,
                end=car.departure,
                kw=car.max_kw * (1 - gaps / (car.departure - slot)),
                values=[[block.kwh, min(block.price, ceiling)] for block in values],
            )
        )
        state["markups"].setdefault(_owner(car), state["markups"][_OUTSIDER])
        # Energy that it had before this mechanism saw it costs what energy costs now.
        had_kwh = parked.received_kwh
        state["fixed"][car.id] = [[costs[0][0], had_kwh]] if had_kwh > 0 else []

    def _reprice(self, unit_kw: float) -> None:
        """Raise each owner's prices to those of the virtual market without them (Eq. 1)."""
        view, state = self._view, self._state
        owners = self._owners()
        reports = _reaching(state["reports"], view.slot)
        if not reports:
            state["markups"] = {o: _from(state["markups"][o], view.slot) for o in owners}
            return
        first = max(state["first"], min(report["arrival"] for report in reports))
        end = max(report["end"] for report in reports)
        span = slice(first - state["first"], end - state["first"])
        costs, capacity = state["costs"][span], _capacity(state["limit_kw"][span], unit_kw)
        run_of = {owner: run for run, owner in enumerate(owners)}
        bids = [_bid(r, run_of.get(r["owner"]), first, unit_kw, view.slot_hours) for r in reports]

        now = view.slot - first
        base = np.array([steps[0] for steps in costs])
        if view.supply.marginal_costs is None:
            prices = virtual.tariff_prices(bids, base, capacity, len(owners), now)
        else:
            prices = virtual.stepped_prices(bids, costs, capacity, len(owners), now)
        markups = np.where(np.isfinite(prices), prices - base[now:, None], 0.0).T
        markups = markups.round(PRICE_DIGITS + 3)
        state["markups"] = {
            owner: _raised(state["markups"][owner], row, view.slot)
            for owner, row in zip(owners, markups, strict=True)
        }

    def _owners(self) -> list[str]:
        """Who needs prices of their own: the parked, and drivers who may come back to find that
        their earlier reports have marked the outsider's."""
        view, markups = self._view, self._state["markups"]
        parked = {_owner(parked.car) for parked in view.cars}
        reported = {report["owner"] for report in self._state["reports"]}
        outsider = _from(markups[_OUTSIDER], view.slot)
        return [
            owner
            for owner in markups
            if owner == _OUTSIDER
            or owner in parked
            or (
                owner.startswith(_DRIVER)
                and (owner in reported or _from(markups[owner], view.slot) != outsider)
            )
        ]


def _blank(view: View) -> _State:
    return _State(
        slot_hours=view.slot_hours,
        slot=view.slot,
        elapsed=view.elapsed,
        first=view.slot,
        costs=[],
        limit_kw=[],
        reports=[],
        markups={_OUTSIDER: []},
        fixed={},
    )


def _as_offers(pairs: Sequence[Sequence[float]]) -> dict[float, float]:
    return {pair[0]: pair[1] for pair in pairs}


def _owner(car: Car) -> str:
    return f"car {car.id}" if car.driver is None else _DRIVER + car.driver


def _start(slot: int, history_slots: int) -> int:
    """The virtual market's first slot. It follows the clock alone, a quarter history at a time."""
    step = max(1, history_slots // 4)
    return slot - slot % step - history_slots


def _capacity(limits_kw: Sequence[float | None], unit_kw: float) -> Floats:
    """Each limit to the nearest whole unit; any power at all counts as one."""
    kw = np.array([math.inf if limit is None else limit for limit in limits_kw])
    return np.where(kw > 0, np.maximum(1.0, np.floor(kw / unit_kw + 0.5)), 0.0)


def _reaching(reports: Sequence[_Report], slot: int) -> list[_Report]:
    """The reports linked to the future by overlapping windows. No other can move a price."""
    for report in sorted(reports, key=lambda report: -report["end"]):
        if report["end"] <= slot:
            break
        slot = min(slot, report["arrival"])
    return [report for report in reports if report["end"] > slot]


def _bid(
    report: _Report, run: int | None, first: int, unit_kw: float, slot_hours: float
) -> virtual.Bid:
    """A report in whole units. A window that was cut keeps its share of each block."""
    arrival, stay = max(first, report["arrival"]), report["departure"] - report["arrival"]
    share = (report["end"] - arrival) / stay
    most_kwh = report["kw"] * slot_hours * stay
    values, total_kwh, units = [], 0.0, 0
    for kwh, price in report["values"]:
        total_kwh = min(most_kwh, total_kwh + kwh)
        more = max(1, math.floor(total_kwh * share / (unit_kw * slot_hours) + 0.5)) - units
        if more > 0 and most_kwh > 0:
            values.append((price, more))
            units += more
    return virtual.Bid(
        owner=run,
        arrival=arrival - first,
        departure=report["end"] - first,
        speed=report["kw"] / unit_kw,
        values=values,
    )


def _from(markups: Markups, slot: int) -> Markups:
    return [pair for pair in markups if pair[0] > slot]


def _spread(markups: Markups, slot: int, end: int) -> Iterator[float]:
    """The markup of each slot from `slot` to before `end`."""
    for until, markup in (*markups, (end, 0.0)):
        while slot < until and slot < end:
            yield markup
            slot += 1


def _raised(markups: Markups, floor: Floats, slot: int) -> Markups:
    """The greater of the old markups and new ones, slot by slot from `slot`."""
    old = _from(markups, slot)
    if not floor.any():
        return old
    row = np.zeros(max(len(floor), int(old[-1][0]) - slot if old else 0) + 1)
    at = 0
    for until, markup in old:
        row[at : int(until) - slot] = markup
        at = int(until) - slot
    np.maximum(row[: len(floor)], floor, out=row[: len(floor)])
    ends = np.flatnonzero(row[1:] != row[:-1])
    return [
        [slot + end + 1, markup]
        for end, markup in zip(ends.tolist(), row[ends].tolist(), strict=True)
    ]
