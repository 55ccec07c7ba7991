"""Each slot to the highest values, with no thought for later ones; and its truthful variant."""

from collections.abc import Iterable
from typing import TypedDict

from mechanisms.marginal_cost.assignment import between, energy_wanted, values_of
from mechanisms.market import Block
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View
from mechanisms.rivals.spot import SLIVER_KWH, Bid, Spot, totals
from mechanisms.rivals.tab import keep_tabs, tab_terms


class Greedy(Mechanism):
    """The best use of the present slot alone. A winner pays that slot's clearing values.

    Not truthful: a driver gains by bidding low and waiting for a cheaper slot.
    """

    def plan(self, view: View, memory: Memory) -> Plan:
        spot = Spot(view)
        bids = _bids(spot, view)
        won_kwh = totals(spot.winners(bids))
        offers = {
            view.cars[place].car.id: spot.clearing_values(
                place, spot.winners(bid for bid in bids if bid[1] != place)
            )
            for place in won_kwh
        }
        keep_tabs(view, memory, offers)
        return {view.cars[place].car.id: (kwh / spot.hours,) for place, kwh in won_kwh.items()}

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        return tab_terms(memory, parked)


class _Without(TypedDict):
    """The market as it would have run without one car, kept as its difference from the real one."""

    fixed: list[list[float]]
    """[price, kWh]: the car's clearing values in the time that has passed."""
    offers: list[list[float]]
    """The same for the rest of the slot."""
    extra_kwh: dict[str, float]
    """What other cars would have had by now, beyond what they really had."""
    coming_kwh: dict[str, float]
    """The same for the rest of the slot."""
    won_kwh: float
    """What the car really gets in the rest of the slot."""


class GreedyCancel(Mechanism):
    """`Greedy`, made truthful by cancelling at departure (Gerding et al., 2011).

    A car's prices are the clearing values of its slots in the market without it, cheapest first.
    Energy that is worth less than its price is cancelled: the site has paid for it and the driver
    has nothing. Live it cannot be taken back, so the driver pays their stated value for it.
    """

    def plan(self, view: View, memory: Memory) -> Plan:
        spot = Spot(view)
        bids = _bids(spot, view)
        won_kwh = totals(spot.winners(bids))
        ids = [parked.car.id for parked in view.cars]
        place_of = {car_id: place for place, car_id in enumerate(ids)}
        passed = _share_passed(view, memory)
        before, markets = memory.get("without", {}), {}
        for place, parked in enumerate(view.cars):
            fixed, extra_kwh = _carried_forward(before.get(ids[place]), passed, parked, view)
            moved = {place_of[car]: kwh for car, kwh in extra_kwh.items() if car in place_of}
            others = [bid for bid in bids if bid[1] != place and bid[1] not in moved]
            for other, kwh in moved.items():
                others += spot.bids(other, view.cars[other].received_kwh + kwh)
            rivals = spot.winners(others)
            coming_kwh = totals(rivals)
            for other, kwh in won_kwh.items():
                if other != place:
                    coming_kwh[other] = coming_kwh.get(other, 0.0) - kwh
            markets[ids[place]] = _Without(
                fixed=fixed,
                offers=[[block.price, block.kwh] for block in spot.clearing_values(place, rivals)],
                extra_kwh={ids[car]: kwh for car, kwh in moved.items() if abs(kwh) > SLIVER_KWH},
                coming_kwh={ids[c]: kwh for c, kwh in coming_kwh.items() if abs(kwh) > SLIVER_KWH},
                won_kwh=won_kwh.get(place, 0.0),
            )
        memory.update(without=markets, slot=view.slot, elapsed=view.elapsed)
        return {ids[place]: (kwh / spot.hours,) for place, kwh in won_kwh.items()}

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        own: _Without = memory["without"][parked.car.id]
        offers = _by_price([*own["fixed"], *own["offers"]])
        prices = [Block(kwh, price) for price, kwh in offers.items()]
        values = values_of(parked.car)
        kept_kwh = energy_wanted(values, offers)
        kept = between(prices, 0.0, kept_kwh)
        if view.live:
            unwanted = between(parked.car.values, kept_kwh, sum(offers.values()))
            return Terms(blocks=(*kept, *unwanted))
        cancelled_kwh = parked.received_kwh + own["won_kwh"] - kept_kwh
        return Terms(
            blocks=tuple(kept), cancelled_kwh=cancelled_kwh if cancelled_kwh > SLIVER_KWH else 0.0
        )


def _bids(spot: Spot, view: View) -> list[Bid]:
    return sorted(
        bid
        for place, parked in enumerate(view.cars)
        for bid in spot.bids(place, parked.received_kwh)
    )


def _share_passed(view: View, memory: Memory) -> float:
    """How much of the time that the last plan covered has gone by."""
    if memory.get("slot") != view.slot or memory["elapsed"] >= 1:
        return 1.0
    return max(0.0, float((view.elapsed - memory["elapsed"]) / (1 - memory["elapsed"])))


def _carried_forward(
    last: _Without | None, passed: float, parked: Parked, view: View
) -> tuple[list[list[float]], dict[str, float]]:
    """A car's fixed prices, and the others' extra energy without it, as of now."""
    if last is None:
        # Energy that it had before this mechanism saw it costs what energy costs now.
        had_kwh = parked.received_kwh
        return [[max(0.0, float(view.supply.price[0])), had_kwh]] if had_kwh > 0 else [], {}
    fixed = _by_price([*last["fixed"], *([price, kwh * passed] for price, kwh in last["offers"])])
    extra_kwh = dict(last["extra_kwh"])
    for car_id, kwh in last["coming_kwh"].items():
        extra_kwh[car_id] = extra_kwh.get(car_id, 0.0) + kwh * passed
    return [[price, kwh] for price, kwh in fixed.items()], extra_kwh


def _by_price(pairs: Iterable[list[float]]) -> dict[float, float]:
    offers: dict[float, float] = {}
    for price, kwh in sorted(pairs):
        if kwh > 0:
            offers[price] = offers.get(price, 0.0) + kwh
    return offers
