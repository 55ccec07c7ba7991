"""The days that are likely to decide a connection, so that a search need not replay the others."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from csms.analysis.replay.case import Case
from csms.analysis.replay.run import SERVED_SHARE
from csms.analysis.replay.timeline import DAY_SECONDS, Mask
from mechanisms.market import Floats

_WHOLE_CAR_SLOTS = 5_000
"""A history no larger than this is quick enough to count as one day."""
_SHARING_DAYS = 3
_SIZES = 32


@dataclass(frozen=True, slots=True, eq=False)
class HardDays:
    stays: list[Mask]
    """Of each day, the hardest first."""
    guess_kw: float


def hard_days(case: Case) -> HardDays:
    """Those that need most under equal sharing, and the one that does with even charging."""
    timeline, sharing_kw = case.timeline, _sharing_kw(case)
    days: list[Mask] = []
    covered = np.zeros(len(case.cars), bool)
    for stay in np.argsort(-sharing_kw, kind="stable").tolist():
        if not covered[stay] and len(days) < _SHARING_DAYS:
            days.append(day_of(case, stay))
            covered |= days[-1]
    hours = (timeline.departures - timeline.arrivals) * timeline.slot_hours
    even_kw = timeline.parked(case.need_kwh / hours) + case.other_kw
    peak = int(np.argmax(np.where(timeline.parked() > 0, even_kw, -np.inf)))
    if not covered[_there(case, peak, peak + 1)].all():
        days.append(_around(case, peak, peak + 1))
    return HardDays(days, float(sharing_kw.max()))


def day_of(case: Case, stay: int) -> Mask:
    """The stays that this one competes with, and those that they did."""
    return _around(case, case.cars[stay].arrival, case.cars[stay].departure)


def _around(case: Case, start: int, end: int) -> Mask:
    timeline = case.timeline
    if (timeline.departures - timeline.arrivals).sum() <= _WHOLE_CAR_SLOTS:
        return np.ones(len(case.cars), bool)
    margin = timeline.slots_in(DAY_SECONDS / 4)
    return _there(case, start - margin, end + margin)


def _there(case: Case, start: int, end: int) -> Mask:
    return (case.timeline.arrivals < end) & (case.timeline.departures > start)


def _sharing_kw(case: Case) -> Floats:
    """Roughly the connection that each stay needs if all share equally, with no minimum current.

    Many sizes are played through at once, one in each row.
    """
    timeline, need_kwh = case.timeline, case.need_kwh
    max_kw = np.array([car.max_kw for car in case.cars])
    sizes = case.building_kw + np.linspace(0, 1, _SIZES) ** 2 * timeline.parked(max_kw).max()
    left = np.tile(need_kwh / timeline.slot_hours, (_SIZES, 1))
    edges = np.union1d(timeline.arrivals, timeline.departures).tolist()
    here, come = np.zeros(0, np.int64), 0
    for start, end in pairwise(edges):
        were, come = come, int(np.searchsorted(timeline.arrivals, start, side="right"))
        here = np.append(here[timeline.departures[here] > start], np.arange(were, come))
        own, most_kw, sharers = left[:, here], max_kw[here], np.arange(len(here), 0, -1)
        for other_kw in case.other_kw[start:end].tolist():
            if not own.any():
                break
            wanted = np.minimum(own, most_kw)
            rising = np.sort(wanted)
            room = (sizes - other_kw)[:, None] - rising.cumsum(axis=1) + rising
            own -= np.minimum(wanted, (room / sharers).max(axis=1, keepdims=True))
        left[:, here] = own
    lacks = left * timeline.slot_hours - (1 - SERVED_SHARE) * need_kwh
    failing = np.clip(np.count_nonzero(lacks > 0, axis=0) - 1, 0, _SIZES - 2)
    below, above = (lacks[failing + step, np.arange(len(need_kwh))] for step in (0, 1))
    part = np.clip(below / np.maximum(below - above, 1e-9), 0, 1)
    kw: Floats = sizes[failing] + part * np.diff(sizes)[failing]
    return kw
