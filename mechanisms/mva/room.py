"""The power that is still free on the site and its circuits, handed to cars in order (Eq. 6)."""

import math
from collections.abc import Sequence

import numpy as np

from mechanisms.market import Car, Floats, Supply

SLACK_KW = 1e-9


def limits_kw(supply: Supply) -> Floats:
    """This slot's limits: the site's, then each circuit's."""
    limits = [supply.limit_kw[0], *(limit[0] for limit in supply.circuits.values())]
    return np.array([max(0.0, limit) for limit in limits], dtype=float)


def shares_of(cars: Sequence[Car], supply: Supply) -> Floats:
    """A row for each car: the share of its power that each of `limits_kw` carries."""
    shares = np.ones((len(cars), 1 + len(supply.circuits)))
    for column, name in enumerate(supply.circuits, 1):
        shares[:, column] = [car.shares.get(name, 0.0) for car in cars]
    return shares


def hand_out(
    kw: Floats, shares: Floats, room_kw: Floats, *, partly: bool, up_to_kw: float = math.inf
) -> Floats:
    """What each car gets of its `kw`, in order. It is taken out of `room_kw`.

    A car that does not fit is passed over, or with `partly` gets what there is. `up_to_kw` is
    a class's part of the site's room: the first car that only this holds back ends the queue.
    """
    given = np.zeros(len(kw))
    waiting = np.arange(len(kw))
    loads = kw[:, None] * shares
    limits = room_kw.copy()
    limits[0] = min(limits[0], up_to_kw)
    closes = math.isfinite(up_to_kw)
    while len(waiting):
        # Each round serves a whole run of cars, up to the first that meets a limit.
        over = (loads[waiting].cumsum(axis=0) > limits + SLACK_KW).any(axis=1)
        served = int(over.argmax()) if over.any() else len(waiting)
        run, waiting = waiting[:served], waiting[served:]
        given[run] = kw[run]
        limits = np.maximum(limits - loads[run].sum(axis=0), 0.0)
        if not len(waiting):
            break
        first = waiting[0]
        if partly:
            on = loads[first] > 0
            part = min(1.0, (limits[on] / loads[first, on]).min())
            if part * kw[first] > SLACK_KW:
                given[first] = part * kw[first]
                limits = np.maximum(limits - part * loads[first], 0.0)
            blocked = (loads[waiting] > 0) & (limits <= SLACK_KW)
        else:
            blocked = loads[waiting] > limits + SLACK_KW
        if closes and not blocked[0, 1:].any():
            break
        waiting = waiting[1:][~blocked[1:, int(closes) :].any(axis=1)]
    limits[0] = max(0.0, room_kw[0] - given.sum())
    room_kw[:] = limits
    return given
