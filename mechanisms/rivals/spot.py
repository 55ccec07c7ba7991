"""The market for what is left of one slot: who wins its energy, and what it takes to win."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate

from mechanisms.linear import cost_steps, falls
from mechanisms.marginal_cost.assignment import between, values_of
from mechanisms.market import Block
from mechanisms.protocol import View

Bid = tuple[float, int, float]
"""Minus a value, the car's place in the view, and kWh. So the best sorts first, then the oldest."""

SLIVER_KWH = 1e-9


class Spot:
    """The present slot of a view. Cars are known by their place in it."""

    def __init__(self, view: View) -> None:
        supply = view.supply
        self.hours = view.slot_hours * (1 - view.elapsed)
        self._values = [values_of(parked.car) for parked in view.cars]
        self._most_kwh = [
            0.0 if view.slot in parked.car.away else parked.usable_kw * self.hours
            for parked in view.cars
        ]
        self._room_kwh = {
            name: max(0.0, float(kw[0])) * self.hours for name, kw in supply.circuits.items()
        }
        self._shares = [
            [(name, share) for name, share in parked.car.shares.items() if share > 0]
            for parked in view.cars
        ]
        self._shares = [[on for on in own if on[0] in self._room_kwh] for own in self._shares]
        # A price below zero would make it pay to ask for energy that is worth nothing.
        steps = cost_steps(supply, 0, self.hours, sum(self._most_kwh))
        self._costs = [max(0.0, step.price) for step in steps]
        self._ends_kwh = list(accumulate(step.kwh for step in steps))
        self._ceilings = list(accumulate(self._costs, max))
        self._falling = bool(falls(steps))

    def bids(self, place: int, had_kwh: float) -> list[Bid]:
        """A car's next values, for as much as it can take in this slot."""
        blocks = between(self._values[place], had_kwh, had_kwh + self._most_kwh[place])
        return [(-block.price, place, block.kwh) for block in blocks if block.kwh > SLIVER_KWH]

    def winners(self, bids: Iterable[Bid]) -> list[Bid]:
        """What each bid gets, best first, while its circuits have room and welfare rises."""
        room_kwh = dict(self._room_kwh)
        costs, ends_kwh = self._costs, self._ends_kwh
        won: list[Bid] = []
        step = best_count = 0
        sold_kwh = lost = 0.0
        for rank, place, kwh in sorted(bids):
            for name, share in self._shares[place]:
                kwh = min(kwh, room_kwh[name] / share)
            for name, share in self._shares[place]:
                room_kwh[name] -= kwh * share
            while kwh > SLIVER_KWH:
                if step == len(costs) or (costs[step] > -rank and not self._falling):
                    return won[:best_count]
                part_kwh = min(kwh, ends_kwh[step] - sold_kwh)
                if part_kwh > SLIVER_KWH:
                    won.append((rank, place, part_kwh))
                    # Where costs fall, a sale at a loss stands if later ones make up for it.
                    lost += (costs[step] + rank) * part_kwh
                    if lost <= 0:
                        best_count, lost = len(won), 0.0
                kwh -= part_kwh
                sold_kwh += part_kwh
                step += ends_kwh[step] - sold_kwh <= SLIVER_KWH
        return won[:best_count]

    def clearing_values(self, place: int, rivals: Sequence[Bid]) -> list[Block]:
        """The least that a car must bid for each kWh, given the winners without it. Rising.

        A bid wins what is on sale at or below it, less what goes to higher bids.
        """
        shares = dict(self._shares[place])
        room_kwh = {name: self._room_kwh[name] for name in shares}
        sold_kwh = sum(kwh for _, _, kwh in rivals)
        if shares:
            for _, rival, kwh in rivals:
                self._release(room_kwh, rival, -kwh)

        blocks: list[Block] = []
        ahead, offered_kwh, bid = len(rivals), 0.0, self._ceilings[0]
        while offered_kwh < self._most_kwh[place] - SLIVER_KWH:
            while ahead and -rivals[ahead - 1][0] <= bid:
                ahead -= 1
                _, rival, kwh = rivals[ahead]
                sold_kwh -= kwh
                self._release(room_kwh, rival, kwh)
            steps = bisect_right(self._ceilings, bid)
            free_kwh = [room_kwh[name] / share for name, share in shares.items()]
            kwh = min(self._most_kwh[place], self._ends_kwh[steps - 1] - sold_kwh, *free_kwh)
            if kwh > offered_kwh + SLIVER_KWH:
                # Energy that others want at any price counts at the highest price so far.
                highest = max([self._ceilings[-1], *(block.price for block in blocks)])
                blocks.append(Block(kwh - offered_kwh, highest if bid == math.inf else bid))
                offered_kwh = kwh
            higher = self._ceilings[steps : steps + 1] + ([-rivals[ahead - 1][0]] if ahead else [])
            if not higher:
                break
            bid = min(higher)
        return blocks

    def _release(self, room_kwh: dict[str, float], place: int, kwh: float) -> None:
        for name, share in self._shares[place]:
            if name in room_kwh:
                room_kwh[name] += kwh * share


def totals(won: Iterable[Bid]) -> dict[int, float]:
    """The kWh that each car has won."""
    kwh_of: dict[int, float] = {}
    for _, place, kwh in won:
        kwh_of[place] = kwh_of.get(place, 0.0) + kwh
    return kwh_of
