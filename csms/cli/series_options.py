"""The options for reading a file of building load or solar output."""

from dataclasses import dataclass
from typing import Annotated

import typer

from csms.formats.columns import Stamps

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
