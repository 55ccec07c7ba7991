"""From a file to a series: its table, its times, its channels, and their sum."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path

from csms.formats.columns import Stamps
from csms.formats.date_order import check_order
from csms.formats.local_time import local, zone_named
from csms.formats.power_units import PER_KILO, unit_named
from csms.formats.series_file.choice import Choice, choose
from csms.formats.series_file.moments import Timeline, timeline
from csms.formats.series_file.power import counts_with, measure
from csms.formats.series_file.request import Account, Request, check_roles
from csms.formats.series_file.series import Series, SeriesFileError
from csms.formats.series_file.sources import table_in
from csms.formats.series_file.steps import Step, total, usual
from csms.formats.series_file.time_layout import find_times
from csms.formats.skipped import Skipped, counted, lines, nothing_usable
from csms.formats.tables import Table, read_bytes

_HOUR = timedelta(hours=1)
_FIRST_VALUES = 4
_MOST_SITE_KW = 50_000


def load_series(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    timezone: str | tzinfo | None = None,
    file_timezone: tzinfo | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    stamps: Stamps | None = None,
    solar: bool = False,
) -> Series:
    """`timezone` is the site's, for a file that names none. `file_timezone` overrules its titles."""
    try:
        check_order(date_order)
        check_roles(columns or {})
        request = Request(
            columns=columns or {},
            unit=None if unit is None else known_unit(unit),
            stamps=stamps,
            site_zone=zone_named(timezone) if isinstance(timezone, str) else timezone,
            file_zone=file_timezone,
            date_order=date_order,
            solar=solar,
        )
        return _read(table_in(read_bytes(path), request.columns), request)
    except ValueError as error:
        raise SeriesFileError(str(error)) from None


def known_unit(text: str) -> str:
    if unit := unit_named(text):
        return unit
    raise ValueError(f"{text[:40]!r} is not a unit. Choose from: {', '.join(PER_KILO)}.")


def _read(table: Table, request: Request) -> Series:
    if not table.rows:
        raise ValueError(
            f"line {table.header_line}: it needs a header such as time,power (kW), and rows under it."
        )
    totals = [Skipped(row.line, "a total", "it sums other rows") for row in table.totals]
    account = Account(skipped=totals, notes=list(table.notes))
    layout = find_times(table, request)
    line = timeline(table, layout, request, account)
    if not line.moments:
        raise ValueError(nothing_usable(account.skipped))
    choice = choose(table, layout, line, request, account)
    _check_rows(choice)
    stamps, convention = line.stamps, line.stamps_words
    if line.guessed and (side := counts_with(choice.added[0], choice)):
        stamps, convention = (
            side,
            f"each marks the {side} of its step, as the register beside it shows",
        )
    added, less = (
        [measure(one, choice, layout, request, account, ends=stamps is Stamps.END) for one in part]
        for part in (choice.added, choice.exported)
    )
    if added[0].register and not line.of_steps:
        convention = "each is when the register was read"
    # The registers of one row are all needed, even that of a tariff which is not running.
    one_row = added[0].register and len({one.group for one in choice.added}) == 1
    all_at_once = one_row or not choice.take_turns
    steps = total(
        [one.steps for one in added], [one.steps for one in less], all_at_once=all_at_once
    )
    if not steps:
        raise ValueError("it gives no power for any time. Check that its rows have figures.")
    skipped = _skipped(choice, account)
    steps = _with_sign(steps, request, account)
    step = timedelta(seconds=round(usual([end - start for start, end, _ in steps])))
    _check_steps(steps, step, skipped, line, request, account)

    zone = request.site_zone or line.zone
    edges = {
        edge: local(datetime.fromtimestamp(edge, UTC), zone) for one in steps for edge in one[:2]
    }
    peak = max(steps, key=lambda one: one.kw)
    first = ", ".join(f"{one.kw:.6g}" for one in steps[:_FIRST_VALUES])
    values = " plus ".join(one.name for one in choice.added)
    read_as = {
        "time": " and ".join(
            repr(table.header[i][:40] or f"column {i + 1}") for i in layout.columns
        ),
        "values": values + "".join(f", less {one.name}" for one in choice.exported),
        "unit": "; ".join(dict.fromkeys(one.words for one in added + less)),
        "step": _in_words(step),
        "zone": line.zone_words,
        "stamps": convention,
        "rows": f"{counted(len(steps), 'step')} to {edges[steps[-1].end].isoformat(' ', 'minutes')}, "
        f"{counted(len(skipped), 'row')} skipped",
        "first": f"{first} kW from {edges[steps[0].start].isoformat(' ', 'minutes')}",
        "peak": f"{peak.kw:.6g} kW at {edges[peak.start].isoformat(' ', 'minutes')}",
    }
    return Series(
        times=[edges[one.start] for one in steps],
        ends=[edges[one.end] for one in steps],
        kw=[one.kw for one in steps],
        step=step,
        skipped=skipped,
        assumptions=account.notes,
        doubts=list(dict.fromkeys(account.doubts)),
        read_as=read_as,
        net_of_export=not request.solar and any(one.kw < 0 for one in steps),
    )


def _check_rows(choice: Choice) -> None:
    for channel in choice.added:
        if channel.clashes > max(4, len(channel.readings) / 10):
            line = next(row.line for row in channel.skipped if row.reason == "a repeated time")
            raise ValueError(
                f"line {line}: {channel.clashes} rows give another figure for a time that already has "
                "one, and no column says whose they are. Export one meter, with its times in full."
            )
    if all(len(one.readings) < 2 and not one.readings[0].seconds for one in choice.added):
        raise ValueError("it needs at least two rows of time and power, to give the step.")


def _skipped(choice: Choice, account: Account) -> list[Skipped]:
    """An empty cell is no fault in a column of export, or in that of a tariff that is not running."""
    rows = list(account.skipped)
    used = {
        one.line for channel in choice.added for one in channel.readings if one.value is not None
    }
    for channel in choice.added + choice.exported:
        rows += [
            row
            for row in channel.skipped
            if row.reason != "no value"
            or (channel in choice.added and not (choice.take_turns and row.line in used))
        ]
    return sorted({row.line: row for row in rows[::-1]}.values(), key=lambda row: row.line)


def _with_sign(steps: list[Step], request: Request, account: Account) -> list[Step]:
    if request.solar and sum(one.kw for one in steps) < 0:
        account.notes.append("Its values are mostly negative, so output is taken to be written so.")
    elif (
        not request.solar
        and max(one.kw for one in steps) <= 0
        and sum(one.kw < 0 for one in steps) > 0.9 * len(steps)
        and steps[-1].end - steps[0].start >= 86400
    ):
        account.doubts.append(
            "Its values are negative day and night, so load is taken to be written so."
        )
    else:
        return steps
    return [one._replace(kw=-one.kw + 0) for one in steps]


def _check_steps(
    steps: list[Step],
    step: timedelta,
    skipped: list[Skipped],
    line: Timeline,
    request: Request,
    account: Account,
) -> None:
    if holes := sum(
        later.start - earlier.end > step.total_seconds() / 2 for earlier, later in pairwise(steps)
    ):
        account.notes.append(
            f"The series has {counted(holes, 'gap')}, for which it gives no power."
        )
    if step > _HOUR:
        account.doubts.append(
            f"Its steps of {_in_words(step)} hide the peaks, so a limit found with it may be too "
            "small. Export quarter hours or hours."
        )
    if jumped := [row.line for row in skipped if row.reason == "no such time"]:
        year = datetime.fromtimestamp(steps[0].start, UTC).year
        offsets = (datetime(year, month, 1, tzinfo=line.zone).utcoffset() for month in (1, 7))
        hours = min(offset or timedelta() for offset in offsets) / _HOUR
        winter = f"UTC{int(hours):+}" + (f":{abs(hours) % 1 * 60:02.0f}" if hours % 1 else "")
        account.doubts.append(
            f"It has figures for an hour that clocks skip in {line.zone} ({lines(jumped)}), so it "
            "may keep UTC or winter time all year. If so, give "
            f"{request.flag('timezone')}, as UTC{f' or {winter}' if hours else ''}."
        )
    if (peak := max(abs(one.kw) for one in steps)) > _MOST_SITE_KW:
        account.doubts.append(f"It reaches {peak:,.0f} kW, more than one site has. Check its unit.")


def _in_words(step: timedelta) -> str:
    seconds = round(step.total_seconds())
    size, name = next(
        one
        for one in ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
        if seconds % one[0] == 0
    )
    return counted(seconds // size, name)
