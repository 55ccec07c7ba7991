"""The options for reading a file of building load or solar output."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from csms.cli.console import fail, mistakes_in
from csms.formats.columns import Stamps
from csms.formats.local_time import zone_named
from csms.formats.timestamps import read_offset

if TYPE_CHECKING:
    from csms.formats.series_file import Series

T = TypeVar("T")

_PANEL = "Reading the load and solar files"
_COLUMNS = "Such as time=Day+Hour,power=Import:kWh. Also export=TITLE, register=TITLE and meter=ID."
_UNIT = "W, kW or MW for power; Wh, kWh or MWh for the energy of each step."
_STAMPS = "Whether a row's time is the start or the end of its step."
_ZONE = "The zone of the file's times, if it is not the site's."


def _option(flag: str, text: str, metavar: str | None = None) -> object:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=_PANEL)


LoadColumnsOption = Annotated[str | None, _option("--load-columns", _COLUMNS, "ROLE=TITLE,...")]
LoadUnitOption = Annotated[str | None, _option("--load-unit", _UNIT, "UNIT")]
LoadStampsOption = Annotated[Stamps | None, _option("--load-stamps", _STAMPS)]
LoadTimezoneOption = Annotated[str | None, _option("--load-timezone", _ZONE, "ZONE")]
SolarColumnsOption = Annotated[str | None, _option("--solar-columns", _COLUMNS, "ROLE=TITLE,...")]
SolarUnitOption = Annotated[str | None, _option("--solar-unit", _UNIT, "UNIT")]
SolarStampsOption = Annotated[Stamps | None, _option("--solar-stamps", _STAMPS)]
SolarTimezoneOption = Annotated[str | None, _option("--solar-timezone", _ZONE, "ZONE")]


@dataclass(frozen=True, slots=True)
class SeriesOptions:
    columns: str | None = None
    unit: str | None = None
    stamps: Stamps | None = None
    timezone: str | None = None


def series_from(
    path: Path, options: SeriesOptions, zone: tzinfo, date_order: str | None, *, solar: bool
) -> "Series":
    """`zone` is the site's."""
    from csms.formats.series_file import SeriesFileError, known_unit, load_series, parse_columns

    def checked(option: str, text: str | None, read: Callable[[str], T]) -> T | None:
        try:
            return None if text is None else read(text)
        except ValueError as error:
            fail(f"--{'solar' if solar else 'load'}-{option}: {error}")

    with mistakes_in(path, SeriesFileError):
        return load_series(
            path,
            columns=checked("columns", options.columns, parse_columns),
            unit=checked("unit", options.unit, known_unit),
            file_timezone=checked("timezone", options.timezone, _zone),
            stamps=options.stamps,
            timezone=zone,
            date_order=date_order,
            solar=solar,
        )


def _zone(text: str) -> tzinfo:
    """Also an offset such as UTC+1, for a logger that never changes its clock."""
    return read_offset(text) if re.search(r"^(utc|gmt)?[+-]\d", text.lower()) else zone_named(text)
