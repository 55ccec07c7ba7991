"""The slots of a replay, and a file's values laid over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from csms.analysis.replay.inputs import ReplayError, Steps, Visit
from mechanisms.market import Floats

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

DAY_SECONDS = 86_400
OUTLOOK_DAYS = 2
"""Mechanisms see this far ahead, so this much, and a day, is kept of every spell with no car."""
MOST_SLOTS = 10_000_000
_MONDAY = 4 * DAY_SECONDS  # 5 January 1970
_QUARTER_SECONDS = 900


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Timeline:
    """Slots from the first local midnight on. Whole days are cut out of long empty spells."""

    zone: tzinfo
    slot_seconds: float
    starts: Floats
    week_hours: Floats
    """Local hours since Monday midnight, through clock changes and cuts."""
    arrivals: Ints
    departures: Ints
    """For each visit, floored to the slot; but every visit has at least one slot."""
    short: Mask
    """The visits that began and ended within one slot."""

    @property
    def slot_hours(self) -> float:
        return self.slot_seconds / 3600

    @property
    def period(self) -> slice:
        """The slots from the first arrival to the last departure."""
        return slice(int(self.arrivals.min()), int(self.departures.max()))

    def slots_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.slot_seconds))

    def parked(self, weights: Floats | None = None) -> Floats:
        """For each slot, the number of visits that are there, or the sum of their weights."""
        come, go = (
            np.bincount(slots, weights, len(self.starts) + 1)
            for slots in (self.arrivals, self.departures)
        )
        return np.cumsum(come - go, dtype=np.float64)[:-1]

    def local(self, seconds: float) -> datetime:
        return datetime.fromtimestamp(seconds, self.zone)

    def span(self, start: float, end: float) -> str:
        return f"{self.local(start):%Y-%m-%d %H:%M} to {self.local(end):%Y-%m-%d %H:%M}"


def timeline_of(visits: Sequence[Visit], slot_seconds: float, zone: tzinfo) -> Timeline:
    """The visits must be in order of arrival."""
    first = datetime.fromtimestamp(visits[0].arrival, zone)
    origin = first.replace(hour=0, minute=0, second=0, microsecond=0, fold=0).timestamp()
    times = np.array([(visit.arrival, visit.departure) for visit in visits])
    arrivals, floored = ((times - min(origin, times[0, 0])) // slot_seconds).astype(np.int64).T
    departures = np.maximum(floored, arrivals + 1)

    day = math.ceil(DAY_SECONDS / slot_seconds)
    empty = arrivals[1:] - np.maximum.accumulate(departures)[:-1]
    cuts = np.append(0, np.maximum(0, empty // day - OUTLOOK_DAYS - 1) * day)
    before = np.cumsum(cuts)
    slots = int((departures - before).max()) + OUTLOOK_DAYS * day
    if slots > MOST_SLOTS:
        raise ReplayError(
            f"--slot: these stays need {slots:,} slots of {slot_seconds:g} s, and the most is "
            f"{MOST_SLOTS:,}. Choose a longer slot, or split the file."
        )
    strides = np.ones(slots, np.int64)
    cut = cuts > 0
    # A day ahead of the arrival, so that its date holds from the midnight before it.
    strides[(arrivals - before - day)[cut]] += cuts[cut]
    starts = origin + (np.cumsum(strides) - 1) * float(slot_seconds)
    return Timeline(
        zone=zone,
        slot_seconds=slot_seconds,
        starts=starts,
        week_hours=(starts + _offsets(starts, zone) - _MONDAY) / 3600 % 168,
        arrivals=arrivals - before,
        departures=departures - before,
        short=floored <= arrivals,
    )


def _offsets(moments: Floats, zone: tzinfo) -> Floats:
    """UTC offsets in seconds. Asked at each end of a day, and in between only if they differ."""

    def at(seconds: Floats) -> Floats:
        found = (datetime.fromtimestamp(second, zone).utcoffset() for second in seconds.tolist())
        return np.array([offset.total_seconds() if offset else 0.0 for offset in found])

    days, which = np.unique(moments // DAY_SECONDS * DAY_SECONDS, return_inverse=True)
    morning = at(days)
    offsets: Floats = morning[which]
    changing = (morning != at(days + DAY_SECONDS))[which]
    offsets[changing] = at(moments[changing] // _QUARTER_SECONDS * _QUARTER_SECONDS)
    return offsets


@dataclass(frozen=True, slots=True, eq=False)
class Laid:
    """A mean for each slot, and the share of the time with cars that the file covers."""

    values: Floats
    covered: float


def lay(steps: Steps, timeline: Timeline) -> Laid:
    """A gap takes the file's mean at that local hour of the day. No overlap at all is an error."""
    starts, length = timeline.starts, timeline.slot_seconds
    ends = np.minimum(steps.ends, np.append(steps.starts[1:], np.inf))
    seconds = ends - steps.starts
    knots = np.column_stack([steps.starts, ends]).ravel()

    def within_slots(amounts: Floats) -> Floats:
        total = np.cumsum(np.column_stack([np.zeros(len(amounts)), amounts]).ravel())
        before: Floats = np.interp(starts, knots, total)
        after: Floats = np.interp(starts + length, knots, total)
        return after - before

    known = np.clip(within_slots(seconds) / length, 0.0, 1.0)
    covered = float(known[timeline.parked() > 0].mean())
    if covered == 0:
        period = starts[timeline.period]
        raise ReplayError(
            f"{steps.source}: it runs from {timeline.span(steps.starts[0], ends[-1])}, and covers "
            f"none of the stays, which run from {timeline.span(period[0], period[-1] + length)}. "
            "Give a file for that period."
        )
    hours = ((steps.starts + _offsets(steps.starts, timeline.zone)) // 3600 % 24).astype(np.int64)
    weight = np.bincount(hours, seconds, 24)
    usual = np.full(24, np.average(steps.values, weights=seconds))
    np.divide(np.bincount(hours, seconds * steps.values, 24), weight, out=usual, where=weight > 0)
    filling = (1 - known) * usual[timeline.week_hours.astype(np.int64) % 24]
    # Rounded, so that equal prices stay equal and no mechanism waits for a rounding error.
    values = np.round(within_slots(seconds * steps.values) / length + filling, 7)
    return Laid(values, covered)
