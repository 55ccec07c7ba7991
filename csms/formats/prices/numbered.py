"""The times of numbered hours and periods, also on days of 23 and 25 hours."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from csms.formats.local_time import instants, is_skipped
from csms.formats.prices.series import PriceError

HOUR = 3600
_DAY = 24 * HOUR
_STEPS = (HOUR, 1800, 900, 300)


class Slot(NamedTuple):
    place: str
    day: date
    position: int
    """From 0."""
    again: bool
    priced: bool


def steps_of(slots: Sequence[Slot], zone: tzinfo) -> dict[date, int] | None:
    """Each day's step, from how many periods a whole day has. `None` if no day is whole.

    Markets move to shorter steps and never back, so a later day with fewer is only cut short.
    """
    most: Counter[date] = Counter()
    for slot in slots:
        most[slot.day] = max(most[slot.day], slot.position + 1)
    whole = {
        day: step
        for day, count in most.items()
        for step in _STEPS
        if count * step in (_DAY, _length(day, zone), _DAY + HOUR)
    }
    if not whole:
        return None
    steps, step = {}, whole[min(whole)]
    for day in sorted(most):
        steps[day] = step = min(step, whole.get(day, step))
    return steps


def starts_of(
    slots: Sequence[Slot], steps: dict[date, int], zone: tzinfo, option: str
) -> list[float | None]:
    """`None` for a slot without a price that its day does not have. `option` sets the zone."""
    by_day = defaultdict(list)
    for index, slot in enumerate(slots):
        by_day[slot.day].append(index)
    starts: list[float | None] = [None] * len(slots)
    for day, indices in by_day.items():
        step, length = steps[day], _length(day, zone)
        if length == _DAY or len(indices) * step != length:
            indices = [i for i in indices if slots[i].priced or _is_usual(slots[i], step, length)]
        if indices and slots[indices[0]].position > slots[indices[-1]].position:
            indices.reverse()  # The newest is on top.
        own = [slots[i] for i in indices]
        found = _even(own, step, zone) if length == _DAY else _changing(own, step, zone, option)
        for index, start in zip(indices, found, strict=True):
            starts[index] = start
    return starts


def _is_usual(slot: Slot, step: int, length: float) -> bool:
    return length == _DAY and not slot.again and slot.position * step < _DAY


def _even(slots: list[Slot], step: int, zone: tzinfo) -> list[float]:
    for slot in slots:
        if not 0 <= slot.position * step < _DAY or slot.again:
            raise PriceError(
                f"{slot.place}: {slot.day} has 24 hours in {zone}, and this price lies outside them."
                " Check the time zone and how the hours are counted"
            )
    return [_midnight(slot.day, zone) + slot.position * step for slot in slots]


def _changing(slots: list[Slot], step: int, zone: tzinfo, option: str) -> list[float]:
    """Some markets count on through a clock change. Others leave a number out, or repeat one."""
    if not slots:
        return []
    day = slots[0].day
    midnight, length = _midnight(day, zone), _length(day, zone)
    seen: Counter[int] = Counter()
    keys = []
    for slot in slots:
        keys.append(
            (slot.position * step // HOUR, slot.again or seen[slot.position] > 0, slot.position)
        )
        seen[slot.position] += 1
    if len(set(keys)) * step == length:
        ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
        return [midnight + ranks[key] * step for key in keys]
    counted = [midnight + slot.position * step for slot in slots]
    last = (max(seen) + 1) * step
    if _DAY < last <= length:
        return counted
    walls = [datetime.combine(day, time()) + timedelta(seconds=key[2] * step) for key in keys]
    by_clock = [
        instants(wall, zone)[-key[1]].timestamp() for wall, key in zip(walls, keys, strict=True)
    ]
    labelled = any(key[1] for key in keys) or (last == _DAY > length)
    if by_clock == counted or (labelled and not any(is_skipped(wall, zone) for wall in walls)):
        return by_clock
    problem = (
        f"{slots[0].place}: {day} has {length / HOUR:g} hours in {zone}, and the file has prices"
        f" for {len(slots) * step / HOUR:g}."
    )
    if len(slots) * step != _DAY:
        raise PriceError(f"{problem} Export that whole day, or remove it")
    winter = min(datetime(day.year, m, 1, tzinfo=zone).utcoffset() or timedelta() for m in (1, 7))
    raise PriceError(
        f"{problem} If its source keeps winter time all year, set {option} to"
        f" Etc/GMT{-winter.total_seconds() / HOUR:+g}. Otherwise correct that day"
    )


def _midnight(day: date, zone: tzinfo) -> float:
    return datetime.combine(day, time(), zone).timestamp()


def _length(day: date, zone: tzinfo) -> float:
    return _midnight(day + timedelta(1), zone) - _midnight(day, zone)
