"""How long each row's price holds."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from csms.formats.prices.series import Period, PriceError
from csms.formats.timestamps import iso

_HOUR = 3600
_QUARTERS = (900, 1800, 2700)


class Entry(NamedTuple):
    place: str
    start: float
    end: float | None
    price: Decimal | None


def started(
    spans: Sequence[tuple[float | None, float | None]],
) -> list[tuple[float | None, float | None]]:
    """With a start for each that has only an end: the mirror of how a start gets its end."""
    ends = sorted({-end for start, end in spans if start is None and end is not None})
    lengths = dict(zip(ends, _lengths(ends), strict=True))
    if len(ends) == 1:  # The longest step that can end then.
        lengths[ends[0]] = next((step for step in (_HOUR, 1800, 900) if ends[0] % step == 0), 300)
    return [(end - lengths[-end] if start is None and end else start, end) for start, end in spans]


def periods_of(entries: Sequence[Entry], notes: list[str]) -> list[Period]:
    rows = _distinct(entries, notes)
    blank = {row.start for row in rows if row.price is None}
    lengths = _lengths([row.start for row in rows])
    periods, hourly = [], 0
    for index, (row, length) in enumerate(zip(rows, lengths, strict=True)):
        if row.price is None:
            continue
        end = row.end or row.start + length
        if index + 1 < len(rows):
            end = min(end, rows[index + 1].start)
        if row.start % _HOUR == 0 and all(row.start + later in blank for later in _QUARTERS):
            end, hourly = row.start + _HOUR, hourly + 1
        periods.append(Period(row.start, end, row.price))
    if len(rows) == 1 and rows[0].end is None:
        notes.append("The only price has no end, and is taken to hold for an hour.")
    if hourly:
        notes.append(f"{hourly} hour(s) have a price in the first quarter only. It holds all hour.")
    if empty := len(blank) - 3 * hourly:
        notes.append(f"{empty} row(s) have no price.")
    return periods


def _distinct(entries: Sequence[Entry], notes: list[str]) -> list[Entry]:
    by_start: dict[float, Entry] = {}
    for entry in entries:
        other = by_start.setdefault(entry.start, entry)
        if other.price is None:
            by_start[entry.start] = entry
        elif entry.price not in (None, other.price):
            raise PriceError(
                f"{entry.place}: a second price for {iso(entry.start)}, after {other.place}."
                " Keep one, or check the time zone and the columns of times and zones"
            )
    if repeats := len(entries) - len(by_start):
        notes.append(f"{repeats} row(s) repeat another, and count once.")
    return [by_start[start] for start in sorted(by_start)]


def _lengths(starts: Sequence[float]) -> list[float]:
    """Until the next row, except that a row missing from a market's even steps leaves a gap."""
    steps = [later - start for start, later in pairwise(starts)]
    if not steps:
        return [_HOUR] * len(starts)
    if len(steps) == 1:
        return steps * 2
    brief = sum(count for step, count in Counter(steps).items() if step <= _HOUR)
    if 2 * brief <= len(steps):
        return [*steps, steps[-1]]
    around = [0.0, *steps, 0.0]
    lengths = [min(step, _HOUR, max(around[i], around[i + 2])) for i, step in enumerate(steps)]
    return [*lengths, lengths[-1]]
