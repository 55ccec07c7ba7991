"""The options for reading a session export, shared by the commands that take one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.console import err, fail, mistakes_in, printable

if TYPE_CHECKING:
    from csms.formats.session_file import SessionFile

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


def sessions_from(
    path: Path, columns: str | None, timezone: str | None, date_order: str | None
) -> "SessionFile":
    from csms.formats.exports import check_order, zone_named
    from csms.formats.session_file import SessionFileError, load_sessions, parse_columns

    for flag, value, check in (
        ("--columns", columns, parse_columns),
        ("--timezone", timezone, zone_named),
        ("--date-order", date_order, check_order),
    ):
        try:
            if value is not None:
                check(value)
        except ValueError as error:
            fail(f"{flag}: {error}")
    named = None if columns is None else parse_columns(columns)
    with mistakes_in(path, SessionFileError):
        return load_sessions(path, columns=named, timezone=timezone, date_order=date_order)


def report(path: Path, file: "SessionFile") -> None:
    """Say on standard error what was skipped and what was assumed."""
    used = [f"{len(file.stays)} of {file.rows} rows are used."] if file.skipped else []
    for kind, sentences in (("warning", used + file.skipped_summary()), ("note", file.assumptions)):
        for sentence in sentences:
            err.print(printable(f"{kind}: {path}: {sentence}"), soft_wrap=True, markup=False)
