"""How long each reading lasts, and the sum of several series of steps."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from csms.formats.series_file.channels import Reading

_HOUR, _DAY = 3600.0, 86400.0
_STEADY_RUN = 6
_JITTER = 0.1


class Step(NamedTuple):
    start: float
    end: float
    kw: float


def usual(lengths: Sequence[float]) -> float:
    return sorted(lengths)[(len(lengths) - 1) // 2]


def spans(readings: Sequence[Reading], *, ends: bool) -> list[tuple[float, float]]:
    """Each reading's start and end, by the length that its row states or else by its neighbours."""
    times = [-one.at for one in readings[::-1]] if ends else [one.at for one in readings]
    ordered = readings[::-1] if ends else readings
    found = [
        (at, at + (one.seconds or length))
        for at, one, length in zip(times, ordered, _lengths(times, ordered), strict=True)
    ]
    return [(-end, -start) for start, end in found[::-1]] if ends else found


def _lengths(times: Sequence[float], readings: Sequence[Reading]) -> list[float]:
    gaps = [later - earlier for earlier, later in pairwise(times)]
    stated = Counter(one.seconds for one in readings if one.seconds)
    if not gaps:
        return [next(iter(stated), _HOUR)]
    step = usual(gaps)
    if stated and stated.total() > len(readings) / 2:
        step = min(step, stated.most_common(1)[0][0])
    # The step may change, as where a meter went from hours to quarter hours.
    runs = [(gap, len(list(run))) for gap, run in groupby(gaps)]
    steady = [gap for gap, count in runs if count >= _STEADY_RUN and gap <= max(_HOUR, step)]
    even = set(steady)
    if sum(not (gap in even or _fits(gap, step)) for gap in gaps) > 0.3 * len(gaps):
        # A log of changes: a value holds until the next, and nothing stays nothing all night.
        limits = [max(4 * step, _DAY if one.value == 0 else 2 * _HOUR) for one in readings]
        return [gap if gap <= most else step for gap, most in zip(gaps, limits, strict=False)] + [
            step
        ]
    current, lengths = steady[0] if steady else step, []
    for gap, count in runs:
        if count >= _STEADY_RUN and gap in even:
            current = gap
        lengths += [gap if gap <= (1 + _JITTER) * current else current] * count
    return [*lengths, current]


def _fits(gap: float, step: float) -> bool:
    return gap > step / 2 and abs(gap - step * round(gap / step)) <= _JITTER * step


def total(
    added: Sequence[Sequence[Step]], less: Sequence[Sequence[Step]], *, all_at_once: bool
) -> list[Step]:
    """With `all_at_once`, a time that one of those added leaves out is not known."""
    if len(added) == 1 and not less:
        return list(added[0])
    every = [*added, *less]
    starts = [[step.start for step in steps] for steps in every]
    edges = sorted({edge for steps in every for step in steps for edge in step[:2]})
    found = []
    for start, end in pairwise(edges):
        kws = [
            steps[at].kw
            if (at := bisect_right(own, start) - 1) >= 0 and steps[at].end > start
            else None
            for steps, own in zip(every, starts, strict=True)
        ]
        known = [kw for kw in kws[: len(added)] if kw is not None]
        fed_in = sum(abs(kw) for kw in kws[len(added) :] if kw)
        if len(known) == len(added) or (not all_at_once and known) or (fed_in and not known):
            found.append(Step(start, end, sum(known) - fed_in))
    return found
