"""Learn a new car's real power at once. Until then, its promise rests on its charger's rating."""

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats, Supply
from mechanisms.protocol import Parked
from mechanisms.quote.book import Book

_PROVEN_SHARE = 0.85
_TRIAL_HOURS = 0.2
"""A new car runs first, for at most this long at full power, until its real power is known."""
_AHEAD_HOURS = 0.1
"""For this much of its trial it goes ahead of other promises too, or a full site would allow none."""
_CATCH_UP_HOURS = 2.0
"""In this long, what is kept spare of each limit makes up for that."""


def is_on_trial(parked: Parked) -> bool:
    return _is_unproven(parked, parked.car.max_kw, _TRIAL_HOURS)


def tried_first(book: Book) -> NDArray[np.bool_]:
    """The rows that are offered all their power before those that `can_give_way` get any."""
    view = book.view
    rows = [
        view.live and not p.slowed and _is_unproven(p, alone_kw(p, view.supply), _AHEAD_HOURS)
        for p, _ in book.entries
    ]
    return np.array(rows, bool)


def can_give_way(book: Book) -> NDArray[np.bool_]:
    patient = book.deadline * book.view.slot_hours >= _CATCH_UP_HOURS
    rows: NDArray[np.bool_] = patient & ~book.urgent
    return rows


def begin(book: Book, kwh: Floats) -> None:
    """Remember these amounts for this slot. What only gives way to a trial stays in the schedule."""
    if tried_first(book).any():
        kwh = np.maximum(kwh, book.plan[:, 0] * can_give_way(book))
    book.begin_with(kwh)


def _is_unproven(parked: Parked, kw: float, hours: float) -> bool:
    unproven = parked.proven_kw is not None and parked.proven_kw < _PROVEN_SHARE * kw
    return unproven and parked.earlier_kwh + parked.received_kwh < hours * kw


def alone_kw(parked: Parked, supply: Supply) -> float:
    """The most that any schedule can give it."""
    shares = {name: s for name, s in parked.car.shares.items() if s > 0 and name in supply.circuits}
    behind = (supply.circuits[name][0] / share for name, share in shares.items())
    return float(min(parked.car.max_kw, supply.limit_kw[0], *behind))
