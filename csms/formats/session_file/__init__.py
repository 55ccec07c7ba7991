"""Reads past stays from a session export. Every row is either used or skipped with a reason."""

from csms.formats.session_file.columns import parse_columns
from csms.formats.session_file.reader import load_sessions, read_sessions
from csms.formats.session_file.stays import Drivers, PastStay, SessionFile, SessionFileError
from csms.formats.skipped import Skipped

__all__ = [
    "Drivers",
    "PastStay",
    "SessionFile",
    "SessionFileError",
    "Skipped",
    "load_sessions",
    "parse_columns",
    "read_sessions",
]
