"""Reads a building's load or a solar array's output, as a meter or a portal exports it."""

from csms.formats.series_file.reader import known_unit, load_series
from csms.formats.series_file.request import parse_columns
from csms.formats.series_file.series import Series, SeriesFileError

__all__ = ["Series", "SeriesFileError", "known_unit", "load_series", "parse_columns"]
