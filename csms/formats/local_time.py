"""From the times that a file writes to instants, across clock changes."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name[:40]!r} is not a time zone. Give a name such as Europe/Berlin."
        ) from None


def instants(moment: datetime, zone: tzinfo) -> list[datetime]:
    """What a local time can mean, earliest first: two things in an hour that clocks repeat.

    One in an hour that clocks skip is read by the clock before the change. Offsets are fixed,
    because Python subtracts two times in one named zone by their wall clocks.
    """
    if moment.tzinfo:
        return [moment]
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    offsets = (first, second) if first > second else (first,)
    return [moment.replace(tzinfo=timezone(offset)) for offset in offsets]


def is_skipped(moment: datetime, zone: tzinfo) -> bool:
    """Whether it is a local time that the clocks jump over."""
    if moment.tzinfo:
        return False
    before, after = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before < after


def is_newest_first(moments: Sequence[datetime], zone: tzinfo) -> bool:
    return bool(moments) and instants(moments[0], zone)[0] > instants(moments[-1], zone)[0]


def instants_in_order(moments: Sequence[datetime], zone: tzinfo) -> list[datetime | None]:
    """The instant of each row of a series, or None for a time that the clocks skip.

    Of a time that they repeat, the older row takes the first pass, also if the newest is on top.
    """
    readings = [instants(moment, zone) for moment in moments]
    rows = range(len(moments))
    found: list[datetime | None] = [None] * len(moments)
    taken = set()
    for row in reversed(rows) if is_newest_first(moments, zone) else rows:
        if not is_skipped(moments[row], zone):
            found[row] = instant = readings[row][-1 if readings[row][0] in taken else 0]
            taken.add(instant)
    return found


def local(moment: datetime, zone: tzinfo) -> datetime:
    """The same instant at that zone's offset, fixed."""
    return moment.astimezone(timezone(moment.astimezone(zone).utcoffset() or timedelta()))
