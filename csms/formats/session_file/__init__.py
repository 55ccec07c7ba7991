"""Reads past stays from a session export. Every row is either used or skipped with a reason."""

from csms.formats.session_file.layout import check_unit, parse_columns
from csms.formats.session_file.reader import check_stamps, load_sessions, read_sessions
from csms.formats.session_file.stays import Drivers, PastStay, SessionFile, SessionFileError
from csms.formats.skipped import Skipped

__all__ = [
    "Drivers",
    "PastStay",
    "SessionFile",
    "SessionFileError",
    "Skipped",
    "check_stamps",
    "check_unit",
    "load_sessions",
    "parse_columns",
    "read_sessions",
]
