"""How one car's charge will probably go on, if no other car comes.

A mechanism that decides as it goes has no plan to read this from, so the sharing is played ahead.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mechanisms.market import Floats, Supply

USABLE_SHARE = 0.93
"""Of a limit that cars share. The rest is lost to whole amps and to changing turns."""
QUEUED_SHARE = 0.8
"""The same for a car that is served last. What those before it leave is often too little to use."""
_LEVELS = np.linspace(0, 1, 257)[:, None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Taker:
    kwh: float
    """What it will still take."""
    kw: float
    hours: float
    """Until it leaves."""
    rank: int = 0
    """Cars of a higher one are served first. Those of the same one share equally."""
    shares: Mapping[str, float] = field(default_factory=dict)
    plan_kw: Sequence[float] = ()
    """From this slot on. It gets this before any sharing."""
    waits: bool = False
    """It takes nothing in the slots that its plan leaves out, up to the plan's last one."""
    barred: Sequence[bool] = ()
    """The slots in which energy costs more than its driver allows."""


def course(
    own: Taker, others: Sequence[Taker], supply: Supply, hours: Floats
) -> Iterator[tuple[float, float]]:
    """Hours from now, and the kWh that `own` gets from the moment before until then.

    `hours` are the slots' lengths. It ends when the car has its energy or leaves.
    """
    cars, slots = [own, *others], min(len(hours), len(supply))
    names = [name for name in own.shares if name in supply.circuits]
    limits_kw = np.array([supply.limit_kw, *(supply.circuits[name] for name in names)]).T
    weights = np.array([[1.0, *(car.shares.get(name, 0) for name in names)] for car in cars])
    left_kwh, kw, stays, ranks = np.array([(c.kwh, c.kw, c.hours, c.rank) for c in cars], float).T
    planned_kw, idle = np.zeros((slots, len(cars))), np.zeros((slots, len(cars)), bool)
    for column, car in enumerate(cars):
        plan_kw = np.trim_zeros(np.maximum(0.0, car.plan_kw[:slots]), "b")
        planned_kw[: len(plan_kw), column] = plan_kw
        idle[: len(plan_kw), column] = car.waits & (plan_kw == 0)
        idle[: len(car.barred), column] |= np.array(car.barred[:slots], bool)

    begun, usable = 0.0, USABLE_SHARE if own.rank >= 0 else QUEUED_SHARE
    for slot in range(slots):
        there = np.clip(stays - begun, 0, hours[slot])
        if left_kwh[0] < 1e-6 or there[0] <= 0:
            return
        room = np.maximum(0.0, limits_kw[slot]) * usable * hours[slot]
        most = np.minimum(left_kwh, kw * there) * ~idle[slot]
        got = _shared(np.minimum(most, planned_kw[slot] * there), weights, room)
        for rank in sorted(set(ranks), reverse=True):
            got += _shared((most - got) * (ranks == rank), weights, room - got @ weights)
        left_kwh = left_kwh - got
        yield begun + float(there[0]), float(got[0])
        begun += float(hours[slot])


def _shared(wanted: Floats, weights: Floats, room: Floats) -> Floats:
    """Each gets what it wants, up to one level for all that keeps within every limit."""
    if (wanted @ weights <= room).all():
        return wanted
    tried = np.minimum(wanted, _LEVELS * wanted.max())
    fitting = np.count_nonzero((tried @ weights <= room + 1e-9).all(axis=1))
    got: Floats = tried[max(0, fitting - 1)]
    return got
