"""Read a session's energy over time from its register readings, which are not always true.

It is a pure function of the readings. Where they disagree, several stories are followed: this
reading is a spike, or the register began anew there, and so on. Each oddity that a story has to
assume costs it something, and the cheapest story is believed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal, NamedTuple

from csms.billing.energy import Point, total_wh

Role = Literal["sample", "recap", "stop"] | None
"""A recap came with the stop, and may be of any age. `None` was stored before roles were."""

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

# What a story pays for each oddity. One odd reading is a glitch, and two that agree are a new count.
_SKIP, _SKIP_AGAIN, _SKIP_STOP = 1.0, 0.1, 2.5
_NEW_COUNT, _FROM_ZERO, _OLD_COUNT, _STOP_IN_KWH = 1.5, 0.9, 0.25, 0.8
_TOO_FAST, _TOO_FAST_AGAIN = 1.6, 0.2


class Sample(NamedTuple):
    at: float
    wh: Decimal
    role: Role = "sample"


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

    def then(self, at: float, wh: Decimal, zero_wh: Decimal, cost: float = 0.0) -> "_Story":
        rose_at = at if wh > self.wh else self.rose_at
        return _Story(self.cost + cost, zero_wh, at, wh, rose_at, self, None, self.too_fast)

    def points(self) -> list[Point]:
        points: list[Point] = []
        story: _Story | None = self
        while story is not None:
            points.append((story.at, story.wh))
            story = story.before
        return points[::-1]


class Metering:
    """One direction of one session. The first sample is its start."""

    def __init__(self, rating_w: float, samples: Iterable[Sample] = ()) -> None:
        self._rating_w = rating_w
        self._samples = [sample for sample in samples if sample.wh >= 0]
        self._stories: list[_Story] = []
        """Cheapest first. There are none while all readings agree."""
        self._points: list[Point] = []
        self._stop_at: float | None = None
        self._last_at = self._rose_at = 0.0
        self._timeless = True
        self._read_all()

    @property
    def total_wh(self) -> Decimal:
        return self._stories[0].wh if self._stories else total_wh(self._points)

    @property
    def zero_wh(self) -> Decimal:
        """The reading that stands for no energy, on the count that the register is on now."""
        if self._stories:
            return self._stories[0].zero_wh
        return self._samples[0].wh if self._samples else _ZERO

    @property
    def points(self) -> Sequence[Point]:
        if self._stories and not self._points:
            self._points = self._stories[0].points()
        return self._points

    @property
    def stopped(self) -> bool:
        return self._stop_at is not None

    def add(self, sample: Sample) -> bool:
        """False if it contradicts the other readings, so that one of them is set aside."""
        if sample.wh < 0:
            return False
        cost, samples = self._cost, self._samples
        in_order = bool(samples) and sample.at > self._last_at and not self.stopped
        samples.append(sample)
        if in_order and self._timeless == (sample.at < samples[0].at + _TIMELESS_SECONDS):
            self._stop_at = sample.at if sample.role == "stop" else None
            if self._read(sample):
                return self._cost <= cost
        self._read_all()
        return self._cost <= cost

    @property
    def _cost(self) -> float:
        return self._stories[0].cost if self._stories else 0.0

    def _read_all(self) -> None:
        samples, self._stop_at = _in_order(self._samples)
        self._stories, self._points = [], []
        self._last_at = self._rose_at = samples[0].at if samples else 0.0
        self._timeless = not samples or samples[-1].at < samples[0].at + _TIMELESS_SECONDS
        if not samples:
            return
        first, *rest = samples
        self._points = [(first.at, _ZERO)]
        if not all(map(self._read, rest)):
            self._stories = [_Story(0.0, first.wh, first.at, _ZERO, first.at)]
            for sample in rest:
                self._read(sample)

    def _read(self, sample: Sample) -> bool:
        """Take the next in time. False if it is the first to disagree, which needs a new start."""
        self._last_at = sample.at
        if self._stories:
            self._stories, self._points = self._cheapest(sample), []
            return True
        (at, before_wh), wh = self._points[-1], sample.wh - self._samples[0].wh
        if not self._fits(sample, wh, before_wh, max(self._rose_at, at - _STALE_SECONDS)):
            return False
        self._rose_at = sample.at if wh > before_wh else self._rose_at
        self._points.append((sample.at, wh))
        return True

    def _possible_wh(self, since: float, until: float) -> float:
        return self._rating_w * _MARGIN * (until - since) / 3600 + _SLACK_WH

    def _fits(self, sample: Sample, wh: Decimal, before_wh: Decimal, since: float) -> bool:
        if wh < before_wh:
            return False
        untimed = wh <= _CAR_WH and (self._timeless or sample.role is None)
        return untimed or float(wh - before_wh) <= self._possible_wh(since, sample.at)

    def _cheapest(self, sample: Sample) -> list[_Story]:
        """Of equal ones, that which believes the latest reading comes first."""
        followers = (new for story in self._stories for new in self._followers(story, sample))
        distinct: dict[tuple[Decimal, Decimal, bool], _Story] = {}
        for story in sorted(followers, key=lambda s: (round(s.cost, 6), s.skipped_wh is not None)):
            distinct.setdefault((story.zero_wh, story.wh, story.too_fast), story)
        return list(distinct.values())[:_STORIES]

    def _followers(self, story: _Story, sample: Sample) -> Iterator[_Story]:
        at, value, start_wh = sample.at, sample.wh, self._samples[0].wh
        since = max(story.rose_at, story.at - _STALE_SECONDS)
        possible_wh, wh = self._possible_wh(since, at), value - story.zero_wh
        yield replace(
            story, cost=story.cost + _skip_cost(story, sample, start_wh), skipped_wh=value
        )
        back_to_start = story.zero_wh != start_wh and self._fits(
            sample, value - start_wh, story.wh, since
        )
        # Those that count each session from zero mostly start and stop on the lifetime register.
        lifetime_stop = back_to_start and sample.role == "stop" and not story.zero_wh
        if self._fits(sample, wh, story.wh, since) and not lifetime_stop:
            yield story.then(at, wh, story.zero_wh)
            return
        if sample.role == "recap":
            return
        if back_to_start:
            yield story.then(at, value - start_wh, start_wh, _OLD_COUNT)
        in_kwh = value * 1000 - story.zero_wh
        if sample.role == "stop" and story.wh and 0 <= in_kwh - story.wh <= possible_wh:
            yield story.then(at, in_kwh, story.zero_wh, _STOP_IN_KWH)

        beyond_wh = float(wh - story.wh) - possible_wh
        if 0 < beyond_wh <= _ABSURD_WH:
            cost = _TOO_FAST_AGAIN if story.too_fast else _TOO_FAST
            yield replace(story.then(at, wh, story.zero_wh, cost), too_fast=True)
        if wh < story.wh and 0 < value <= possible_wh and not story.wh:
            yield story.then(at, value, _ZERO, _FROM_ZERO)  # Some count each session from zero.
        elif sample.role != "stop" and (wh < story.wh or beyond_wh > _CAR_WH):
            # What flowed between the two counts is known only if the new one began at zero.
            wh = story.wh + (value if value <= possible_wh and wh < 0 else 0)
            yield story.then(at, wh, value - wh, _NEW_COUNT)


def _skip_cost(story: _Story, sample: Sample, start_wh: Decimal) -> float:
    below_wh = story.zero_wh + story.wh - sample.wh
    if sample.role == "recap" and below_wh > 0:
        return 0.0
    if sample.role == "stop":
        # A stop that says that nothing flowed is a common fault, and outranks no sample.
        return _SKIP_STOP if sample.wh > start_wh else _FROM_ZERO
    return _SKIP_AGAIN if sample.wh == story.skipped_wh or 0 < below_wh <= _JITTER_WH else _SKIP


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
