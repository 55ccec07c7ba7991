"""The options for reading a session export, shared by the commands that take one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from csms.cli.console import err, fail, mistakes_in, printable
from csms.formats.date_order import check_order
from csms.formats.local_time import zone_named
from csms.formats.session_file import (
    Drivers,
    SessionFile,
    SessionFileError,
    check_stamps,
    check_unit,
    load_sessions,
    parse_columns,
)
from csms.formats.skipped import counted, lines

ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="FIELD=TITLE,...",
        help="Columns that are not recognised, as in arrival=Day+Time,energy=Used:Wh.",
    ),
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The site's, such as Europe/Berlin. Default for times without an offset: UTC.",
    ),
]
DateOrderOption = Annotated[
    str | None,
    typer.Option(
        "--date-order", metavar="dmy|mdy|ymd", help="For dates that the file leaves ambiguous."
    ),
]
SessionUnitOption = Annotated[
    str | None,
    typer.Option(
        "--session-unit", metavar="kWh|Wh", help="Of the sessions' energy or meter readings."
    ),
]
SessionStampsOption = Annotated[
    str | None,
    typer.Option(
        "--session-stamps",
        metavar="start|end",
        help="What the time marks, where a session has only one time and a duration.",
    ),
]
SessionTimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--session-timezone",
        metavar="ZONE",
        help="The clock of the sessions' times, such as UTC, where it is not the site's.",
    ),
]
DriversOption = Annotated[
    Drivers,
    typer.Option(
        "--drivers",
        help="What drivers tell: the true departure and energy, what the file's columns "
        "stated_departure, stated_kwh and stated_values say, or nothing.",
    ),
]


@dataclass(frozen=True, slots=True)
class SessionOptions:
    """The values of `--session-unit`, `--session-stamps` and `--session-timezone`."""

    unit: str | None = None
    stamps: str | None = None
    timezone: str | None = None


def sessions_from(
    path: Path,
    columns: str | None,
    timezone: str | None,
    date_order: str | None,
    options: SessionOptions | None = None,
) -> SessionFile:
    options = options or SessionOptions()
    for flag, value, check in (
        ("--columns", columns, parse_columns),
        ("--timezone", timezone, zone_named),
        ("--date-order", date_order, check_order),
        ("--session-unit", options.unit, check_unit),
        ("--session-stamps", options.stamps, check_stamps),
        ("--session-timezone", options.timezone, zone_named),
    ):
        try:
            if value is not None:
                check(value)
        except ValueError as error:
            fail(f"{flag}: {error}")
    named = None if columns is None else parse_columns(columns)
    with mistakes_in(path, SessionFileError):
        return load_sessions(
            path,
            columns=named,
            timezone=timezone,
            date_order=date_order,
            unit=options.unit,
            stamps=options.stamps,
            file_timezone=options.timezone,
        )


def unheard(file: SessionFile, drivers: Drivers) -> list[str]:
    """Warnings about drivers who are silent under `--drivers stated` against expectation."""
    if drivers is not Drivers.STATED:
        return []
    if "stated_departure" not in file.columns:
        return [
            "no column is known as the stated departure, so every driver only shows a card. "
            "Add one, or give --columns stated_departure=TITLE."
        ]
    found = sorted(s.line for s in file.stays if s.requested_kwh and not s.stated_departure)
    if not found:
        return []
    return [
        f"a request needs a departure, so the driver only shows a card in "
        f"{counted(len(found), 'stay')} with a stated energy alone ({lines(found)})."
    ]


def report(path: Path, file: SessionFile) -> None:
    """Say on standard error what was skipped and what was assumed."""
    used = [f"{len(file.stays):,} of {file.rows:,} rows are used."] if file.skipped else []
    for kind, sentences in (("warning", used + file.skipped_summary()), ("note", file.assumptions)):
        for sentence in sentences:
            err.print(printable(f"{kind}: {path}: {sentence}"), soft_wrap=True, markup=False)


def show_reading(path: Path, file: SessionFile) -> None:
    """Say on standard error how the file was read."""
    for sentence in file.reading_lines():
        err.print(printable(f"read: {path}: {sentence}"), soft_wrap=True, markup=False)
