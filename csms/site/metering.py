"""Read a session's energy over time from its register readings, which are not always true.

It is a pure function of the readings. Where they disagree, several stories are followed: this
reading is a spike, or the register began anew there, and so on. Each oddity that a story has to
assume costs it something, and the cheapest story is believed. `doubts` says whether it is
good enough to bill.
"""

import math
from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise, takewhile
from operator import eq
from typing import Literal, NamedTuple

from csms.billing.energy import Point

Role = Literal["sample", "begin", "recap", "stop"] | None
"""`begin` is the first that was labelled Transaction.Begin. A recap came with the stop, and may be
of any age. `None` was stored before roles were."""
Oddity = Literal["too fast", "new count", "old count", "stop in kWh"] | None

_ZERO = Decimal(0)
_MARGIN = 1.25
_SLACK_WH = 200
_JITTER_WH = 50
_STALE_SECONDS = 1800
"""A register may stand still for this long, and then catch up at once."""
AFTER_STOP_SECONDS = 60
"""A sample from later than this after the stop measures some other car."""
_TIMELESS_SECONDS = 60
"""A charger with no clock stamps a whole queued session as it sends it. Such times prove nothing."""
_CAR_WH = 120_000
"""Hardly any car takes more in one stay."""
_ABSURD_WH = 250_000
"""A step this far beyond the charger's rating is no energy at all."""
_STORIES = 12
_MILESTONE = 16
_NEAR = 0.35
"""A story that costs no more than this above the cheapest is its rival."""

# What a story pays for each oddity. One odd reading is a glitch, and two that agree are a new count.
_SKIP, _SKIP_AGAIN, _SKIP_STOP = 1.0, 0.1, 2.5
_NEW_COUNT, _FROM_ZERO, _OLD_COUNT, _STOP_IN_KWH = 1.5, 0.9, 0.25, 0.8
_TOO_FAST, _TOO_FAST_AGAIN = 1.6, 0.2


class Sample(NamedTuple):
    at: float
    wh: Decimal
    role: Role = "sample"


class Step(NamedTuple):
    """From one point of the cheapest story to the next."""

    since: float
    at: float
    wh: Decimal
    oddity: Oddity
    times_rating: float
    """How fast it is, if it is too fast."""


@dataclass(frozen=True, slots=True)
class _Story:
    """One way of reading the samples so far."""

    cost: float
    zero_wh: Decimal
    """The register that stands for no energy."""
    at: float
    wh: Decimal
    rose_at: float
    before: "_Story | None" = None
    """The story up to its previous point."""
    skipped_wh: Decimal | None = None
    too_fast: bool = False
    oddity: Oddity = None
    """What its last step assumes."""
    times_rating: float = 0.0

    def then(
        self, at: float, wh: Decimal, zero_wh: Decimal, cost: float = 0.0, oddity: Oddity = None
    ) -> "_Story":
        rose_at, too_fast = at if wh > self.wh else self.rose_at, self.too_fast
        return _Story(self.cost + cost, zero_wh, at, wh, rose_at, self, None, too_fast, oddity)

    def parts(self) -> list["_Story"]:
        """Itself up to each of its points."""
        parts = [self]
        while parts[-1].before is not None:
            parts.append(parts[-1].before)
        return parts[::-1]


class Metering:
    """One direction of one session. The first sample is its start, unless a `begin` knows better."""

    def __init__(
        self, rating_w: float, samples: Iterable[Sample] = (), started_at: float = math.inf
    ) -> None:
        self.rating_w = rating_w
        self._started_at = started_at
        self._samples = [sample for sample in samples if sample.wh >= 0]
        self.ordered: list[Sample] = []
        """Those that count, from the start on."""
        self._stories: list[_Story] = []
        """Cheapest first. There are none while all readings agree."""
        self._points: list[Point] = []
        self.stop_at: float | None = None
        self._last_at = self._rose_at = 0.0
        self._timeless = True
        self._untimed_step = False
        """While all agree: one of them does so only because its time proves nothing."""
        self._retiming: _Retiming | None = None
        """While the samples are read under new times."""
        self._disagree_from = math.inf
        """Meanwhile, no sample from this time on can make them agree under their own."""
        self._milestones: list[tuple[int, list[_Story]]] = []
        """The stories after so many of `ordered`, from which to go on if only later ones change."""
        self._is_plain = False
        """All readings agree under their own times, and no further sample can move the start."""
        self._read_all()

    @property
    def total_wh(self) -> Decimal:
        if self._stories:
            return self._stories[0].wh
        return self._points[-1][1] if self._points else _ZERO

    @property
    def zero_wh(self) -> Decimal:
        """The reading that stands for no energy, on the count that the register is on now."""
        if self._stories:
            return self._stories[0].zero_wh
        return self.ordered[0].wh if self.ordered else _ZERO

    @property
    def points(self) -> Sequence[Point]:
        if self._stories and not self._points:
            self._points = [(part.at, part.wh) for part in self._stories[0].parts()]
        return self._points

    @property
    def agrees(self) -> bool:
        """Whether each reading follows from the one before."""
        return not self._stories

    @property
    def has_begin(self) -> bool:
        return any(sample.role == "begin" for sample in self._samples)

    def steps(self) -> list[Step]:
        parts = self._stories[0].parts() if self._stories else []
        return [
            Step(a.at, b.at, b.wh - a.wh, b.oddity, b.times_rating) for a, b in pairwise(parts)
        ] or [Step(a[0], b[0], b[1] - a[1], None, 0.0) for a, b in pairwise(self.points)]

    def rivals_wh(self) -> list[Decimal]:
        """The totals of the stories that are nearly as good, and within the charger's rating."""
        return [s.wh for s in self._stories[1:] if s.cost <= self._cost + _NEAR and not s.too_fast]

    def rerate(self, rating_w: float) -> None:
        """Judge all readings again, as they would be if they were loaded with this rating."""
        self.rating_w, self._milestones = rating_w, []
        self._read_all()

    def possible_wh(self, since: float, until: float) -> float:
        return self.rating_w * _MARGIN * (until - since) / 3600 + _SLACK_WH

    def is_untimed(self, sample: Sample, wh: Decimal) -> bool:
        """Whether this total is believed however fast it came."""
        return wh <= _CAR_WH and (self._timeless or sample.role is None)

    def add(self, sample: Sample) -> bool:
        """False if it contradicts the other readings, so that one of them is set aside."""
        if self._is_plain and self._goes_on(sample):
            return True
        if sample.wh < 0:
            return False
        cost, ordered = self._cost if self._stories else 0.0, self.ordered
        self._samples.append(sample)
        if sample.at <= self._last_at and self._extends(sample):
            return True
        if (placed := self._retime(sample) if self._retiming else sample) and self._follows(placed):
            self.stop_at = placed.at if placed.role == "stop" else None
            ordered.append(placed)
            if self._read(placed):
                if self._stories:
                    self._mark(len(ordered))
                    return self._cost <= cost
                return True
        self._read_all()
        return self._cost <= cost

    def _goes_on(self, sample: Sample) -> bool:
        """Take the usual one: later than the rest, and no further than the rating allows."""
        at, value, role = sample
        if role != "sample" or at <= self._last_at or self.stop_at is not None:
            return False
        start, (last_at, last_wh) = self.ordered[0], self._points[-1]
        wh, stale_at = value - start.wh, last_at - _STALE_SECONDS
        rise_wh, since = wh - last_wh, self._rose_at if self._rose_at > stale_at else stale_at
        if not 0 <= float(rise_wh) <= self.possible_wh(since, at):
            return False
        if self._timeless and at >= start.at + _TIMELESS_SECONDS:
            if self._untimed_step:
                return False
            self._timeless = False
        if rise_wh:
            self._rose_at = at
        self._last_at = at
        self._samples.append(sample)
        self.ordered.append(sample)
        self._points.append((at, wh))
        return True

    def _follows(self, sample: Sample) -> bool:
        """Whether it comes after all others, and changes nothing about them."""
        ordered = self.ordered
        # Which reading is the start may change with a Begin, and with the second.
        if self.stop_at is not None or sample.role == "begin" or len(ordered) < 2:
            return False
        timeless = sample.at < ordered[0].at + _TIMELESS_SECONDS
        return sample.at > self._last_at and self._timeless == timeless

    def _retime(self, sample: Sample) -> Sample | None:
        """Under its new time. `None` if all must be read again."""
        if sample.role != "sample" or max(sample.at, self.ordered[0].at) < self._disagree_from:
            return None
        return self._retiming.add(sample) if self._retiming else None

    def _extends(self, sample: Sample) -> bool:
        """Take one that is no later than the last, as in a backlog stamped before the start.

        That spares reading them all again for each, and gives the same result.
        """
        ordered = self.ordered
        if not (self._is_plain and sample.role == "sample" and self.stop_at is None):
            return False
        if max(sample.at, ordered[0].at) != self._last_at or sample.wh <= ordered[-1].wh:
            return False
        placed = sample._replace(at=self._last_at)
        if fits := self._read(placed):
            ordered.append(placed)
        return fits

    @property
    def _cost(self) -> float:
        return self._stories[0].cost if self._stories else 0.0

    def _read_all(self) -> None:
        samples, before, was_timeless = self._from_start(), self.ordered, self._timeless
        agreeing = self._read_plainly(samples)
        agree = agreeing == len(self.ordered)
        start_is_known = not self.has_begin or self._samples[0].role == "begin"
        self._is_plain = agree and start_is_known and len(self.ordered) > 1
        self._retiming = None if agree else _Retiming.of(samples)
        if self._retiming:
            falls = any(b.wh < a.wh for a, b in pairwise(self.ordered))
            since = -math.inf if falls else self.ordered[agreeing].at
            self._disagree_from = since if start_is_known else math.inf
            agree = self._read_plainly(self._retiming.samples) == len(self.ordered)
        if agree or was_timeless != self._timeless:
            self._milestones = []
        if not agree:
            self._read_stories(before)

    def _read_plainly(self, as_sent: Sequence[Sample]) -> int:
        """Put them in order, and count those that agree from the first on."""
        samples, self.stop_at = _in_order(as_sent)
        self.ordered, self._stories, self._points, self._untimed_step = samples, [], [], False
        self._last_at = self._rose_at = samples[0].at if samples else 0.0
        self._timeless = not samples or samples[-1].at < samples[0].at + _TIMELESS_SECONDS
        if samples:
            self._points = [(samples[0].at, _ZERO)]
            all(map(self._read, samples[1:]))
        return len(self._points)

    def _read_stories(self, before: Sequence[Sample]) -> None:
        """From the last milestone up to which the samples are still those of `before`."""
        ordered, milestones = self.ordered, self._milestones
        same = sum(takewhile(bool, map(eq, before, ordered)))
        while milestones and milestones[-1][0] > same:
            milestones.pop()
        start = _Story(0.0, ordered[0].wh, ordered[0].at, _ZERO, ordered[0].at)
        done, self._stories = milestones[-1] if milestones else (1, [start])
        self._points, self._last_at = [], ordered[-1].at
        for count, sample in enumerate(ordered[done:], done + 1):
            self._read(sample)
            self._mark(count)

    def _mark(self, count: int) -> None:
        if count % _MILESTONE == 0:
            self._milestones.append((count, self._stories))

    def _from_start(self) -> Sequence[Sample]:
        """A Begin may come in any message, even under the timestamp of the stop."""
        begin = next((sample for sample in self._samples if sample.role == "begin"), None)
        others = [sample for sample in self._samples if sample is not begin]
        if begin is None or not others:
            return self._samples
        first = others[0]
        start = begin._replace(
            at=begin.at if begin.at < first.at else min(first.at, self._started_at)
        )
        if begin is self._samples[0] or (first.at > self._started_at + 1 and begin.wh <= first.wh):
            return [start, *others]
        overtaken = any(s.wh > begin.wh and s.at <= begin.at for s in others)
        if first.wh == 0 and (overtaken or begin.wh > self.possible_wh(first.at, begin.at)):
            return [start, *others[1:]]  # The start said 0 for want of a reading.
        return self._samples

    def _read(self, sample: Sample) -> bool:
        """Take the next in time. False if it is the first to disagree, which needs a new start."""
        self._last_at = sample.at
        if self._stories:
            self._stories, self._points = self._cheapest(sample), []
            return True
        (at, before_wh), wh = self._points[-1], sample.wh - self.ordered[0].wh
        since = max(self._rose_at, at - _STALE_SECONDS)
        if not self._fits(sample, wh, before_wh, since):
            return False
        if self._timeless and float(wh - before_wh) > self.possible_wh(since, sample.at):
            self._untimed_step = True
        self._rose_at = sample.at if wh > before_wh else self._rose_at
        self._points.append((sample.at, wh))
        return True

    def _fits(self, sample: Sample, wh: Decimal, before_wh: Decimal, since: float) -> bool:
        if wh < before_wh:
            return False
        possible = float(wh - before_wh) <= self.possible_wh(since, sample.at)
        return possible or self.is_untimed(sample, wh)

    def _cheapest(self, sample: Sample) -> list[_Story]:
        """Of equal ones, that which believes the latest reading comes first."""
        followers = (new for story in self._stories for new in self._followers(story, sample))
        distinct: dict[tuple[Decimal, Decimal, bool], _Story] = {}
        for story in sorted(followers, key=lambda s: (round(s.cost, 6), s.skipped_wh is not None)):
            distinct.setdefault((story.zero_wh, story.wh, story.too_fast), story)
        return list(distinct.values())[:_STORIES]

    def _followers(self, story: _Story, sample: Sample) -> Iterator[_Story]:
        at, value, start_wh = sample.at, sample.wh, self.ordered[0].wh
        since = max(story.rose_at, story.at - _STALE_SECONDS)
        possible_wh, wh = self.possible_wh(since, at), value - story.zero_wh
        skip_cost = _skip_cost(story, sample, start_wh)
        if sample.role == "stop" and 0 < story.wh - wh <= _JITTER_WH:
            yield story.then(at, story.wh, story.zero_wh, skip_cost)  # It is rounded otherwise.
        else:
            yield replace(story, cost=story.cost + skip_cost, skipped_wh=value)
        back_to_start = story.zero_wh != start_wh and self._fits(
            sample, value - start_wh, story.wh, since
        )
        # Those that count each session from zero mostly start and stop on the lifetime register.
        lifetime_stop = back_to_start and sample.role == "stop" and not story.zero_wh
        if self._fits(sample, wh, story.wh, since) and not lifetime_stop:
            yield story.then(at, wh, story.zero_wh)
            return
        if sample.role in ("begin", "recap"):
            return
        if back_to_start:
            yield story.then(at, value - start_wh, start_wh, _OLD_COUNT, "old count")
        in_kwh = value * 1000 - story.zero_wh
        if sample.role == "stop" and story.wh and 0 <= in_kwh - story.wh <= possible_wh:
            yield story.then(at, in_kwh, story.zero_wh, _STOP_IN_KWH, "stop in kWh")

        beyond_wh = float(wh - story.wh) - possible_wh
        if 0 < beyond_wh <= _ABSURD_WH:
            cost = _TOO_FAST_AGAIN if story.too_fast else _TOO_FAST
            times = _MARGIN * float(wh - story.wh) / possible_wh
            fast = story.then(at, wh, story.zero_wh, cost, "too fast")
            yield replace(fast, too_fast=True, times_rating=times)
        if wh < story.wh and 0 < value <= possible_wh and not story.wh:
            yield story.then(at, value, _ZERO, _FROM_ZERO)  # Some count each session from zero.
        elif sample.role != "stop" and (wh < story.wh or beyond_wh > _CAR_WH):
            # What flowed between the two counts is known only if the new one began at zero.
            wh = story.wh + (value if value <= possible_wh and wh < 0 else 0)
            yield story.then(at, wh, value - wh, _NEW_COUNT, "new count")


def _skip_cost(story: _Story, sample: Sample, start_wh: Decimal) -> float:
    below_wh = story.zero_wh + story.wh - sample.wh
    if sample.role in ("begin", "recap") and below_wh > 0:
        return 0.0
    if sample.role == "stop":
        # A stop that says that nothing flowed is a common fault, and outranks no sample.
        return _SKIP_STOP if sample.wh > start_wh else _FROM_ZERO
    return _SKIP_AGAIN if sample.wh == story.skipped_wh or 0 < below_wh <= _JITTER_WH else _SKIP


class _Retiming:
    """New times for samples whose register only rose as they came, while their clock went back."""

    def __init__(self, as_sent: Sequence[Sample]) -> None:
        pairs = list(pairwise(as_sent))
        self._seen, self._last = set(as_sent), as_sent[-1]
        self._gaps = sorted(b.at - a.at for a, b in pairs if b.at > a.at)
        self._usual = _middle(self._gaps)
        self.samples = [as_sent[0]]
        for a, b in pairs:
            self._append(a, b)

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "_Retiming | None":
        fresh = (s for n, s in enumerate(samples) if not n or s.role not in ("begin", "recap"))
        sent = list(dict.fromkeys(fresh))
        pairs = list(pairwise(sent))
        if any(b.wh < a.wh for a, b in pairs) or all(a.at <= b.at for a, b in pairs):
            return None
        stop = next((n for n, sample in enumerate(sent) if sample.role == "stop"), len(sent))
        if any(sample.at < sent[stop].at for sample in sent[stop + 1 :]):
            return None  # The stop overtook a reading, so their order proves nothing.
        return cls(sent)

    def add(self, sample: Sample) -> Sample | None:
        """`None` if it may change the others' times, which leaves this of no more use."""
        last, self._last = self._last, sample
        if sample.at > last.at:
            insort(self._gaps, sample.at - last.at)
        if sample.wh < last.wh or sample in self._seen or _middle(self._gaps) != self._usual:
            return None
        self._seen.add(sample)
        self._append(last, sample)
        return self.samples[-1]

    def _append(self, a: Sample, b: Sample) -> None:
        before, seconds = self.samples[-1].at, self._usual if b.at < a.at else b.at - a.at
        if b.at > before:  # The clock may have been put right again.
            seconds = min(seconds, self._usual)
        self.samples.append(b._replace(at=max(b.at, before + seconds)))


def _middle(ranked: Sequence[float]) -> float:
    """The median, or 0 of none."""
    return (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2 if ranked else 0.0


def _in_order(samples: Sequence[Sample]) -> tuple[list[Sample], float | None]:
    """By time and without repeats, and when the stop was.

    Whatever a clock says, nothing comes before the start, and the stop follows all that was sent
    before it.
    """
    ordered: dict[tuple[float, Decimal], Sample] = {}
    stop_at, latest = None, samples[0].at if samples else 0.0
    for sample in samples:
        at = max(sample.at, latest if sample.role == "stop" else samples[0].at)
        latest = max(latest, at)
        if sample.role == "stop":
            stop_at = at
            if ordered.get((at, sample.wh)) is not samples[0]:
                ordered.pop((at, sample.wh), None)
        if stop_at is None or at <= stop_at + AFTER_STOP_SECONDS:
            ordered.setdefault(
                (at, sample.wh), sample if at == sample.at else sample._replace(at=at)
            )
    return sorted(ordered.values(), key=lambda sample: sample.at), stop_at
