"""One epoch's auction: who gets which class, at what price, and how many classes earn most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats
from mechanisms.mva.bids import Bids
from mechanisms.mva.room import SLACK_KW, hand_out

MOST_CLASSES_SEARCHED = 10


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PowerForSale:
    """What is for sale: the power that the winners of earlier epochs leave."""

    limit_kw: float
    """The paper's C, which the classes divide."""
    room_kw: Floats
    held_kw: Floats
    """The power of each earlier winner, whose class has the speed in `held_speeds_kw`."""
    held_speeds_kw: Floats
    cost: float
    partly: bool
    """A bid that does not fit the slowest class may start with what there is."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Award:
    """For each bid. One that lost has 0 kW."""

    kw: Floats
    speed_kw: Floats
    price: Floats
    """`-inf` where no bid was turned down, so that the energy's cost is all there is to pay."""


def ladder(fastest_kw: float, classes: int) -> list[float]:
    """Speeds that fall in equal steps. Two classes are the paper's r and r / 2."""
    return [fastest_kw * ((classes - rank) / classes) for rank in range(classes)]


def capacities_kw(speeds_kw: Sequence[float], limit_kw: float) -> list[float]:
    """Deal the limit out in seats: one to each class in turn, fastest first, while they fit.

    With a `ladder` the capacities fall in equal steps, as in the paper's Figure 5.
    """
    if math.isinf(limit_kw):
        return [math.inf] * len(speeds_kw)
    rounds, left_kw = divmod(limit_kw + SLACK_KW, sum(speeds_kw))
    capacities = []
    for speed_kw in speeds_kw:
        extra = speed_kw <= left_kw
        left_kw -= extra * speed_kw
        capacities.append((rounds + extra) * speed_kw)
    return capacities


def auction(bids: Bids, speeds_kw: Sequence[float], offer: PowerForSale) -> Award:
    """Fill the classes, fastest first, from the head of the queue (Steps 1 to 6).

    What a class cannot use goes to the next, and the slowest has all that is left.
    """
    count = len(bids.kwh)
    award = Award(kw=np.zeros(count), speed_kw=np.zeros(count), price=np.full(count, -math.inf))
    room_kw = offer.room_kw.copy()
    waiting = np.arange(count)
    dealt_kw = np.cumsum(capacities_kw(speeds_kw, offer.limit_kw))
    for rank, speed_kw in enumerate(speeds_kw):
        if not len(waiting) or room_kw[0] <= SLACK_KW:
            break
        slowest = rank == len(speeds_kw) - 1
        up_to_kw = math.inf
        if not slowest:
            held_kw = offer.held_kw[offer.held_speeds_kw > speeds_kw[rank + 1]].sum()
            up_to_kw = max(0.0, dealt_kw[rank] - held_kw - award.kw.sum())
        kw = hand_out(
            np.minimum(bids.usable_kw[waiting], speed_kw),
            bids.shares[waiting],
            room_kw,
            partly=offer.partly and slowest,
            up_to_kw=up_to_kw,
        )
        won = kw > 0
        winners = waiting[won]
        award.kw[winners] = kw[won]
        award.speed_kw[winners] = speed_kw
        award.price[winners] = _prices(bids.price[waiting], won)
        waiting = waiting[~won]
    return award


def revenue(bids: Bids, award: Award, cost: float) -> float:
    """Eq. 9, for the energy that each winner can take at its speed before it leaves."""
    kwh = np.minimum(bids.kwh, award.kw * bids.hours_left)
    return float((kwh * np.maximum(award.price, cost)).sum())


def best_classes(bids: Bids, fastest_kw: float, offer: PowerForSale) -> tuple[int, Award]:
    """The number of classes that earns most in this epoch, and its award. Ties go to fewer."""
    best = 1, auction(bids, [fastest_kw], offer)
    most = revenue(bids, best[1], offer.cost)
    for classes in range(2, MOST_CLASSES_SEARCHED + 1):
        award = auction(bids, ladder(fastest_kw, classes), offer)
        earned = revenue(bids, award, offer.cost)
        if earned > most and not math.isclose(earned, most):
            best, most = (classes, award), earned
    return best


def _prices(bids: Floats, won: NDArray[np.bool_]) -> Floats:
    """For each winner, the first bid behind it that the class turned down (Eq. 10).

    Where the order is by delay cost, that bid may be above a winner's. The lowest winning bid
    then takes its place, so that the price stays uniform and nobody pays more than they bid.
    """
    losers_ahead = np.cumsum(~won)[won]
    prices = np.append(bids[~won], -math.inf)
    np.minimum.at(prices, losers_ahead, bids[won])
    return prices[losers_ahead]
