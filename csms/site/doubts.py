"""Whether a session's readings are good enough to bill, and the likely energy if they are not.

Like `metering`, it is a pure function of what is stored.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate, groupby, pairwise, product
from operator import attrgetter, itemgetter
from statistics import median
from typing import NamedTuple

from csms.billing.energy import Point, total_wh
from csms.site.metering import Metering, Sample, Step

GAP_WH = 1000
"""Up to this much may go unbilled where a stretch of the session was not counted."""
_SAME_WH = 100
_ONCE_TIMES, _STEADY_TIMES = 1.5, 3.5
"""A charger is believed at this many times its rating: in one step, and if it keeps that up."""
_COARSE_WH = 1500
"""A register that counts whole kWh shows no less than the truth less this."""
_POWER_SECONDS = 1800
"""Two readings of power that are further apart say nothing of the time between."""
_LEAST_CAR_W, _LARGEST_STAY_KWH = 300, 250
_PATIENCE = 16
"""An answer that has held for this many readings stands for one more."""
_THOUSAND, _ZERO = Decimal(1000), Decimal(0)

Power = tuple[float, float]
"""A moment, and the W reported then."""


class Doubt(NamedTuple):
    reason: str
    likely: Sequence[Point]


@dataclass(frozen=True, slots=True, kw_only=True)
class Circumstances:
    """What is known of a session apart from one register."""

    started_at: float = math.inf
    """By default, when the register was first read."""
    unpowered_until: float | None = None
    """Its charger had agreed to offer nothing from the start until then."""
    ended: bool = False
    stopped_at: float | None = None
    """When its charger said that it ended."""
    power: Sequence[Power] = ()


def doubt_of(metering: Metering, known: Circumstances) -> Doubt | None:
    """While a session runs, only what the next reading is unlikely to clear up is a doubt."""
    doubt = _before_power(metering, known)
    if not metering.agrees:
        doubt = doubt or _too_fast(metering) or (_unsettled(metering) if known.ended else None)
    if known.ended or not metering.ordered:
        doubt = doubt or _against_power(metering, known)
    if known.ended:
        doubt = doubt or _crawls(metering, known) or _uncounted(metering, known)
    return doubt if metering.agrees else _wrong_unit(metering, known, bool(doubt)) or doubt


class DoubtWatch:
    """`doubt_of` for one `Metering` as its readings come, without going through all at each.

    While a session runs and its readings disagree, the last answer stands for a growing number of
    them. Nothing is billed by it, since one that has ended is always judged in full.
    """

    def __init__(self) -> None:
        self._doubt: Doubt | None = None
        self._changed_at = self._due_at = 0
        """Both in readings."""
        self._last = Sample(0.0, _ZERO)
        """The time and the total of the reading before."""

    def doubt_of(self, metering: Metering, known: Circumstances) -> Doubt | None:
        count = len(metering.ordered) or len(known.power)
        is_quick = metering.agrees and bool(metering.ordered)
        leaps = self._leaps(metering) and not self._doubt
        if known.ended or is_quick or leaps or count >= self._due_at:
            doubt = doubt_of(metering, known)
            if is_quick or bool(doubt) != bool(self._doubt):
                self._changed_at = count
            self._doubt, self._due_at = doubt, count + (count - self._changed_at) // _PATIENCE
        return self._doubt

    def _leaps(self, metering: Metering) -> bool:
        """Control must not go by such a total until the next look."""
        at = metering.ordered[-1].at if metering.ordered else 0.0
        before, self._last = self._last, Sample(at, metering.total_wh)
        return self._last.wh - before.wh > _STEADY_TIMES * metering.possible_wh(before.at, at)


def is_beyond_doubt(metering: Metering) -> bool:
    """A quick test, true of most running sessions, that `doubt_of` would find nothing."""
    return metering.agrees and bool(metering.ordered) and metering.ordered[0].wh > 0


def _before_power(metering: Metering, known: Circumstances) -> Doubt | None:
    """A start of 0 on a young meter, whose lifetime register the rating alone would let pass."""
    until = known.unpowered_until
    if until is None or not metering.total_wh or metering.ordered[0].wh:
        return None
    points = metering.points
    first = bisect_right(points, 0, key=itemgetter(1))
    at, wh = points[first]
    offered_wh = _STEADY_TIMES * metering.rating_w * max(0.0, at - until) / 3600
    # A charger that ignores its limit is seen to do so in smaller steps than this.
    if wh <= offered_wh + metering.possible_wh(0, 600) or until < points[0][0] + 600:
        return None
    likely = [(moment, max(_ZERO, total - wh)) for moment, total in points]
    return Doubt(f"The register rose from 0 by {_kwh(wh)} before power was on offer.", likely)


def _too_fast(metering: Metering) -> Doubt | None:
    steps = metering.steps()
    fast = [step for step in steps if step.oddity == "too fast"]
    most = _STEADY_TIMES if len(fast) > 1 else _ONCE_TIMES
    # A register of whole kWh may tick just after the start.
    first_rise = next((step for step in steps if step.wh), None)
    ticks = first_rise and first_rise.wh == _THOUSAND and not metering.zero_wh % _THOUSAND
    leaps = {s for s in fast if s.times_rating > most and not (ticks and s is first_rise)}
    if not leaps:
        return None
    worst = max(leaps, key=lambda step: step.wh)
    reason = (
        f"The register rose by {_kwh(worst.wh)} in {worst.at - worst.since:.0f} s, which a charger"
        f" of {metering.rating_w / 1000:.1f} kW cannot deliver."
    )
    if len(leaps) > max(2, sum(step.wh > 0 for step in steps) / 2):
        return Doubt(f"{reason} Is its rating set too low?", metering.points)
    totals = accumulate((_ZERO if step in leaps else step.wh for step in steps), initial=_ZERO)
    return Doubt(reason, [(at, wh) for (at, _), wh in zip(metering.points, totals, strict=True)])


def _unsettled(metering: Metering) -> Doubt | None:
    points = metering.points
    if metering.stop_at is not None and points[-1][0] < metering.stop_at:
        return Doubt("The register at the stop does not fit the readings before it.", points)
    steps = metering.steps()
    if any(step.oddity == "new count" for step in steps):
        if not metering.ordered[-1].wh:
            return Doubt("The register fell to 0 and stayed there.", points)
        if steps[-1].oddity == "old count" and len(points) < len(metering.ordered):
            return Doubt("The register changed its count, and its readings disagree.", points)
    for wh in metering.rivals_wh():
        if abs(wh - metering.total_wh) > _SAME_WH:
            return Doubt(f"The readings fit {_kwh(wh)} as well as {_kwh(points[-1][1])}.", points)
    return None


def _against_power(metering: Metering, known: Circumstances) -> Doubt | None:
    """Power was reported that the register does not show."""
    reported = _integral(known.power, metering.rating_w)
    reported_wh, points, counted_wh = total_wh(reported), metering.points, metering.total_wh
    why = f"The reported power adds up to {_kwh(reported_wh)}, but"
    if len(metering.ordered) <= 2 and not any(sample.wh for sample in metering.ordered):
        unbilled = reported_wh > _SAME_WH
        return Doubt(f"{why} the charger sent no register.", reported) if unbilled else None
    if reported_wh > _SAME_WH and reported_wh / 3 < counted_wh * 1000 < reported_wh * 3:
        likely = [(at, wh * 1000) for at, wh in points]
        return Doubt(f"{why} the register seems to count kWh and say Wh.", likely)
    rose_at = next(at for at, wh in points if wh == counted_wh)
    since = _integral([each for each in known.power if each[0] >= rose_at], metering.rating_w)
    if total_wh(since) > _COARSE_WH:
        likely = [point for point in points if point[0] <= rose_at]
        likely += [(at, counted_wh + wh) for at, wh in since]
        return Doubt(f"{why} the register stood still after {_kwh(counted_wh)}.", likely)
    if reported_wh > 10 * counted_wh + _COARSE_WH:
        return Doubt(f"{why} the register only to {_kwh(counted_wh)}.", reported)
    return None


def _crawls(metering: Metering, known: Circumstances) -> Doubt | None:
    """With no power to tell by: fractions of a Wh, at a thousandth of the pace of a car."""
    fractions = any(wh % 1 for _, wh in metering.points)
    if known.power or not fractions or not 1 < metering.total_wh <= _LARGEST_STAY_KWH:
        return None
    usual_w = median(_paces_w(metering.steps()) or [0.0])
    if not _LEAST_CAR_W <= usual_w * 1000 <= _ONCE_TIMES * metering.rating_w:
        return None
    likely = [(at, wh * 1000) for at, wh in metering.points]
    return Doubt("The register seems to count kWh and say Wh.", likely)


def _uncounted(metering: Metering, known: Circumstances) -> Doubt | None:
    """Stretches with no register at one end, in which the car may have charged as it did elsewhere."""
    points, steps, powered_at = metering.points, metering.steps(), known.unpowered_until or 0.0
    if not points and known.stopped_at is None:
        return None
    ends = known.stopped_at if metering.stop_at is None else None
    if points:
        gaps = [(points[-1][0], ends or metering.ordered[-1].at), *_between_counts(steps)]
        if metering.ordered[0].role not in ("begin", None):
            gaps.append((known.started_at, points[0][0]))
    else:
        gaps = [(known.started_at, ends or 0.0)]
    seconds = sum(max(0.0, end - max(start, powered_at)) for start, end in gaps)
    pace_w = min(metering.rating_w, max(_paces_w(steps), default=math.inf))
    lost_wh = pace_w * seconds / 3600
    if lost_wh <= GAP_WH and (len(points) > 1 or seconds <= 60):
        return None
    reason = f"No register covers {seconds:.0f} s, in which {_kwh(lost_wh)} may have flowed."
    return Doubt(reason, points)


def _between_counts(steps: Sequence[Step]) -> Iterator[tuple[float, float]]:
    for step in reversed(steps):
        if step.oddity == "old count":  # It tells all that flowed since the start.
            return
        if step.oddity == "new count":
            yield step.since, step.at


def _wrong_unit(metering: Metering, known: Circumstances, doubted: bool) -> Doubt | None:
    """Whether the start, the samples or the stop fit the rest better at a thousand times or part."""
    samples = metering.ordered
    moves = _moves(samples)
    leaps = sum(b.wh > a.wh and _misfits(metering, (a, b)) for a, b in moves)
    # Spikes come down again, and a register in the wrong unit does not.
    mostly_leaps = leaps > len(moves) * 2 / 3 and (doubted or leaps > 1)
    if not (mostly_leaps or known.ended):
        return None
    best, fewest = None, sum(_misfits(metering, pair) for pair in moves)
    for factor, parts in product((_THOUSAND, 1 / _THOUSAND), product((False, True), repeat=3)):
        stop_alone = doubted and parts == (False, False, True)
        if not (known.ended if factor > 1 else mostly_leaps or stop_alone):
            continue
        scaled = [
            s._replace(wh=s.wh * factor) if parts[n and 1 + (s.role == "stop")] else s
            for n, s in enumerate(samples)
        ]
        if (misfits := sum(_misfits(metering, pair) for pair in _moves(scaled))) < fewest:
            other = Metering(metering.rating_w, scaled)
            fits = other.agrees or not stop_alone
            if fits and max(_paces_w(other.steps()), default=0) >= _LEAST_CAR_W:
                best, fewest = (factor > 1, other), misfits
    if best is None:
        return None
    too_small, other = best
    if too_small and not doubted and abs(other.total_wh - metering.total_wh) <= GAP_WH / 2:
        return None
    counts, says = ("kWh", "Wh") if too_small else ("Wh", "kWh")
    likely = (_too_fast(other) or Doubt("", other.points)).likely
    return Doubt(f"Readings seem to count {counts} and say {says}.", likely)


def _moves(samples: Sequence[Sample]) -> list[tuple[Sample, Sample]]:
    """From the first reading of each value to that of the next, since a register may be slow."""
    return list(pairwise(next(run) for _, run in groupby(samples, attrgetter("wh"))))


def _misfits(metering: Metering, pair: tuple[Sample, Sample]) -> bool:
    a, b = pair
    if b.wh < a.wh:
        return b.role not in ("begin", "recap")
    leaps = b.wh - a.wh > _STEADY_TIMES * metering.possible_wh(a.at, b.at) + _COARSE_WH
    return leaps and not metering.is_untimed(b, b.wh - metering.ordered[0].wh)


def _paces_w(steps: Sequence[Step]) -> list[float]:
    return [float(s.wh) * 3600 / (s.at - s.since) for s in steps if s.wh and s.at > s.since]


def _integral(power: Sequence[Power], rating_w: float) -> list[Point]:
    """The energy that surely goes with these readings: the lower of each two, between them."""
    known = sorted((at, w) for at, w in power if w <= _STEADY_TIMES * rating_w)
    points, wh = [(at, _ZERO) for at, _ in known[:1]], 0.0
    for (since, before_w), (at, after_w) in pairwise(known):
        if at - since <= _POWER_SECONDS:
            wh += max(0.0, min(before_w, after_w)) * (at - since) / 3600
        points.append((at, Decimal(round(wh))))
    return points


def _kwh(wh: Decimal | float) -> str:
    return f"{wh / 1000:,.3f} kWh"
