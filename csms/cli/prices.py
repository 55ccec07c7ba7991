"""`csms prices`: show how a price file is read."""

from collections import Counter
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from csms.cli.console import JsonFlag, err, fail, out, print_json, printable
from csms.cli.price_options import price_file
from csms.formats.timestamps import iso

if TYPE_CHECKING:
    from csms.formats.prices import Series

_MOST_ROWS = 200


def prices(
    file: Annotated[Path, typer.Argument(help="CSV, xlsx, JSON or XML, as it was downloaded.")],
    zone: Annotated[
        str | None, typer.Option(help="The bidding zone or column, if there are several.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of times that name none, such as Europe/Amsterdam.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="If the file names none: EUR/MWh, ct/kWh and so on.")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(help="If the file names none, or several.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=TITLE,...",
            help="Columns that are not recognised: time (or Day+Hour), end, price, zone, unit.",
        ),
    ] = None,
    stamps: Annotated[
        str | None,
        typer.Option(metavar="start|end", help="Whether a time starts or ends its price."),
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates such as 02/03/2026.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Show how a price file is read: each period, and the price of a kWh in it."""
    from pydantic import TypeAdapter, ValidationError

    from csms.config.fields import Zone
    from csms.formats.prices import ReadOptions

    try:
        timezone = None if timezone is None else TypeAdapter(Zone).validate_python(timezone)
    except ValidationError:
        fail(f"--timezone: {timezone!r} is no time zone. Use a name such as Europe/Amsterdam")
    options = ReadOptions(
        zone=zone,
        timezone=timezone,
        unit=unit,
        currency=currency,
        columns=columns,
        stamps=stamps,
        date_order=date_order,
    )
    series = price_file(file, options)

    notes = list(series.notes)
    if gaps := [a.end for a, b in pairwise(series.periods) if a.end < b.start]:
        notes.append(f"{len(gaps)} gap(s) have no price, the first from {iso(gaps[0])}.")
    if series.currency is None:
        notes.append("The file names no currency. --currency states it.")
    if series.next_page:
        notes.append("This is one page of several. [prices] url would follow the rest.")
    if json:
        periods = [
            {"start": iso(start), "end": iso(end), "price": float(price)}
            for start, end, price in series.periods
        ]
        about = {"format": series.format, "zone": series.zone, "currency": series.currency}
        print_json({**about, "read_as": series.read_as, "notes": notes, "prices": periods})
        return
    _show(series, ZoneInfo(timezone or "UTC"))
    for note in notes:
        err.print(printable(f"note: {note}"), soft_wrap=True, markup=False)


def _show(series: "Series", clock: ZoneInfo) -> None:
    periods, unit = series.periods, f"{series.currency or 'price'} per kWh"
    out.print(f"{f'From ({clock})':<26}{'Minutes':>8}{unit:>16}")
    half = _MOST_ROWS // 2
    shown = periods if len(periods) <= _MOST_ROWS else (*periods[:half], None, *periods[-half:])
    for period in shown:
        if period is None:
            out.print(f"... {len(periods) - _MOST_ROWS:,} more, which --json lists")
            continue
        start, minutes = (
            datetime.fromtimestamp(period.start, clock),
            (period.end - period.start) / 60,
        )
        out.print(f"{f'{start:%Y-%m-%d %H:%M %Z}':<26}{minutes:>8.0f}{period.price:>16.5f}")
    steps = Counter(f"{(end - start) / 60:.0f}" for start, end, _ in periods).most_common(4)
    values = [period.price for period in periods]
    summary = (
        f"{', '.join(filter(None, [series.format, series.zone]))}: {len(periods):,} prices"
        f" of {' or '.join(step for step, _ in steps)} minutes, from {min(values):.5f}"
        f" to {max(values):.5f} {unit}, {sum(value < 0 for value in values):,} negative."
    )
    out.print(printable(summary), soft_wrap=True, markup=False)
    for label, how in series.read_as.items():
        out.print(printable(f"  {label.capitalize()}: {how}"), soft_wrap=True, markup=False)
