"""What charging adds to a demand charge: a price for each kW of a month's highest quarter hour."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from csms.analysis.replay.timeline import Timeline
from mechanisms.market import Floats

_QUARTER_SECONDS = 900


def added_peak_kw_months(timeline: Timeline, other_kw: Floats, cars_kw: Floats) -> float:
    """How far the cars raise each month's peak, summed. Part of a month counts as that part."""
    period = timeline.period
    edges = np.arange(len(timeline.starts) + 1) * timeline.slot_seconds
    first = edges[period.start] // _QUARTER_SECONDS * _QUARTER_SECONDS
    quarters = np.arange(first, edges[period.stop] + _QUARTER_SECONDS, _QUARTER_SECONDS)
    slots, into = np.divmod(quarters[:-1], timeline.slot_seconds)
    starts = timeline.starts[slots.astype(np.int64)] + into

    def drawn_kw(kw: Floats) -> Floats:
        energy = np.interp(quarters, edges, np.append(0, np.cumsum(kw)) * timeline.slot_seconds)
        mean_kw: Floats = np.diff(energy) / _QUARTER_SECONDS
        return np.maximum(0.0, mean_kw)

    with_cars, without, added = drawn_kw(other_kw + cars_kw), drawn_kw(other_kw), 0.0
    for start, end, share in _months(timeline):
        if (within := (starts >= start) & (starts < end)).any():
            added += share * float(with_cars[within].max() - without[within].max())
    return added


def _months(timeline: Timeline) -> Iterator[tuple[float, float, float]]:
    """Each local month's start and end, and the share of its days that the replay spans."""
    first, last = (timeline.local(at) for at in timeline.starts[timeline.period][[0, -1]])
    first = first.replace(hour=0, minute=0, second=0, microsecond=0)
    month = first.replace(day=1)
    while month <= last:
        following = (month + timedelta(days=32)).replace(day=1)
        days = (min(last, following - timedelta(days=1)) - max(first, month)).days + 1
        yield month.timestamp(), following.timestamp(), days / (following - month).days
        month = following
