"""A meter's register, which only counts up: telling one, and the power between its readings."""

from collections.abc import Sequence
from itertools import pairwise

from csms.formats.series_file.channels import Channel, Reading
from csms.formats.series_file.titles import POWER, REGISTER, said
from csms.formats.skipped import Skipped

_SURE_RISES = 24
_LEAST_RISES = 3
_LOOK_AHEAD = 12
_JUMP = 50


def is_register(channel: Channel) -> bool | None:
    """None for a few rising figures, which could as well be the energy of each step."""
    if not (channel.unit.endswith("h") if channel.unit else not POWER.search(channel.text)):
        return False
    values = [value for value in channel.values if value] if any(channel.values[1:]) else []
    changes = [later - earlier for earlier, later in pairwise(values)]
    rises, falls = sum(change > 0 for change in changes), sum(change < 0 for change in changes)
    # A day's counter falls once a day, and a new meter starts again.
    if not rises or 6 * falls > rises:
        return bool(values) and not falls and bool(REGISTER.search(said(channel.title)))
    if REGISTER.search(channel.text) or rises >= _SURE_RISES:
        return True
    if rises < _LEAST_RISES or values[0] <= changes[-1]:
        return False
    if not falls and len(values) >= 2 * _SURE_RISES:
        return True
    return True if values[0] > _JUMP * max(changes) and rises > _LEAST_RISES else None


def never_falls(channel: Channel) -> bool:
    values = channel.values
    unit = channel.unit or "kWh"
    return unit.endswith("h") and all(values) and all(a <= b for a, b in pairwise(values))


def increases(channel: Channel) -> list[tuple[float, float, float]]:
    """From, to, and how much it rose. A step in which it fell or leapt is left out."""
    readings = _without_dropouts(
        channel, [one for one in channel.readings if one.value is not None]
    )
    steps = [(a, b, (b.value or 0) - (a.value or 0)) for a, b in pairwise(readings)]
    rates = sorted(rise / (b.at - a.at) for a, b, rise in steps if rise > 0)
    usual = rates[int(0.98 * (len(rates) - 1)) - (len(rates) > 1)] if rates else 0
    found = []
    for before, after, rise in steps:
        if rise < 0:
            detail = f"it is lower than on line {before.line}, so the step before it is not known"
            channel.skipped.append(Skipped(after.line, "the register falls", detail))
        elif rise > _JUMP * usual * (after.at - before.at) and rise > (before.value or 0) / 2:
            detail = f"it is far above line {before.line}, so the step before it is not known"
            channel.skipped.append(Skipped(after.line, "the register leaps", detail))
        else:
            found.append((before.at, after.at, round(rise, 9)))
    return found


def _without_dropouts(channel: Channel, readings: Sequence[Reading]) -> list[Reading]:
    """A logger that cannot reach its meter writes 0, and then carries on where it was."""
    kept: list[Reading] = []
    for index, one in enumerate(readings):
        level = (kept[-1].value or 0) if kept else 0
        if (one.value or 0) < level:
            ahead = readings[index + 1 : index + 1 + _LOOK_AHEAD]
            back = next((later.value for later in ahead if later.value), 0)
            if (back or 0) >= level:
                channel.skipped.append(
                    Skipped(one.line, "the register dips", "the next is as before")
                )
                continue
        kept.append(one)
    return kept
