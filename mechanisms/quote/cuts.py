"""How much demand is forced into the first slots, if only some slots may be used.

A set of slots can serve its cars exactly if no part of it has more demand forced into it than it
can carry (Hall's condition). Both the room for a new car and the scarcity of a slot follow from
that, with no schedule made.
"""

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats
from mechanisms.quote.menu import Ints

Mask = NDArray[np.bool_]


def usable_time(usable: Mask, lengths: Floats) -> Floats:
    """For each row, the usable time before each slot's start, and before the end."""
    time = np.zeros((usable.shape[0], usable.shape[1] + 1))
    np.cumsum(usable * lengths, axis=1, out=time[:, 1:])
    return time


def ramp_sums(
    starts: Floats, ends: Floats, slopes: Floats, rows: Ints, shape: tuple[int, int]
) -> Floats:
    """For each row, the sum of its ramps at 0, 1, 2, ... Each rises from its start to its end."""
    width = shape[1] + 1
    bends = np.zeros(shape[0] * width)
    for points, sign in ((starts, 1.0), (ends, -1.0)):
        whole = points.astype(np.int64)
        part = (points - whole) * slopes * sign
        index = (rows * width + whole).ravel()
        bends += np.bincount(index, (slopes * sign - part).ravel(), len(bends))
        bends += np.bincount(index + 1, part.ravel(), len(bends))
    sums = np.zeros(shape)
    sums[:, 1:] = bends.reshape(shape[0], width).cumsum(axis=1).cumsum(axis=1)[:, : shape[1] - 1]
    return sums


def earliest_room(slack: Floats, own: Floats) -> Floats:
    """What one more car can take in each slot, earliest first, without pushing out any other.

    `slack` is the capacity less the forced demand before each slot's start, and `own` the most
    that the car could take by then.
    """
    before = np.minimum.accumulate(slack - own, axis=-1) + own
    after = np.minimum.accumulate(slack[..., ::-1], axis=-1)[..., ::-1]
    room: Floats = np.diff(np.minimum(before, after), axis=-1)
    return np.clip(room, 0.0, np.diff(own, axis=-1))


def overloaded(by_end: Floats, by_start: Floats) -> Mask:
    """The slots in which one more kWh would leave some demand unserved.

    The slack of the slots from a to b is `by_end[b] - by_start[a]`. A slot is overloaded if the
    worst set of stretches that holds it is worse than the worst without it.
    """
    left = right = np.zeros_like(by_end)
    for _ in range(2):  # Two stretches on either side: a day has few rush hours.
        opened = np.minimum.accumulate(left - by_start, axis=-1)
        closed = _from_the_end(right + by_end)
        left, right = np.zeros_like(by_end), np.zeros_like(by_end)
        left[..., 1:] = np.minimum.accumulate(
            np.minimum(0, opened[..., :-1] + by_end[..., 1:]), axis=-1
        )
        right[..., :-1] = _from_the_end(np.minimum(0, closed[..., 1:] - by_start[..., :-1]))
    return opened[..., :-1] + closed[..., 1:] < left[..., :-1] + right[..., 1:] - 1e-6


def _from_the_end(values: Floats) -> Floats:
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]
