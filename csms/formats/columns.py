"""Finding a table's columns: by the user's word, by their titles, and by what their cells hold."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from enum import StrEnum

from csms.formats.skipped import Unusable
from csms.formats.tables import Row, Table, is_blank, plain, words
from csms.formats.timestamps import Stamp, read_offset, read_stamp

_SAMPLE = 200
_UTC = re.compile(r"(?<!o)utc(?!h\b)|utc\b|(?<!m)gmt")  # Not as in "PlugOutCET" or "Dutch".
_END = re.compile(
    r"\b(?:end|ending|ended|ende|endzeit|enddatum|bis|fin|fine|hasta|to|till?|until|tot|eind|einde"
    r"|eindtijd|slut|slutt|sluttid|he)\b|(?:zeitraum|intervall?|period|hour|time|date)end|^end(?:time|date)"
)
_START = re.compile(r"\b(?:start|begin|beginn|beginning|from|von|van|debut|fra|fran|desde|ab)\b")
_SHIFTED = re.compile(r"(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)(?![:\d])", re.IGNORECASE)


class Stamps(StrEnum):
    """Which end of its step a row's time marks."""

    START = "start"
    END = "end"


def stamps_in_title(title: str) -> Stamps | None:
    """What a title such as `HourEnding`, `Zeit bis` or `Van (datum)` says of its times."""
    text = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]))
    return Stamps.START if _START.search(text) else Stamps.END if _END.search(text) else None


def filled_columns(table: Table) -> list[int]:
    """Those with something in at least one row."""
    columns = range(len(table.header))
    return [i for i in columns if any(not is_blank(row.cells[i]) for row in table.rows)]


def named_columns(
    table: Table, title: str, field: str, *, is_time: bool, option: str = "--columns"
) -> list[int]:
    """The column that the user names for a field, or for a time the two of `Date+Time`."""
    parts = title.split("+", 1) if is_time and title not in table.header else [title]
    columns = []
    for part in map(str.strip, parts):
        if (column := _find_column(table, part)) is None:
            raise ValueError(
                f"line {table.header_line}: no column is named {part[:40]!r}, "
                f"which {option} gives as the {field}. The header has {titles(table)}."
            )
        columns.append(column)
    return columns


def time_columns(
    table: Table, candidates: Sequence[int], choose: Callable[[list[int]], int]
) -> list[int]:
    """One column with the date and the time of day, or else one for each.

    Their cells tell them apart, since `Start time` may or may not have the date in it.
    `choose` picks among columns of the same shape.
    """
    shapes = {column: shape(table, column) for column in candidates}

    def best(*kinds: str) -> list[int]:
        fitting = [column for column in candidates if shapes[column] in kinds]
        return [choose(fitting)] if fitting else []

    return best("both") or best("date", "midnight") + best("clock")


def zone_in_title(title: str) -> tzinfo | None:
    """The zone of a column called such as `Start (UTC)` or `Time GMT+1`."""
    if shifted := _SHIFTED.search(title[:200]):
        with suppress(ValueError):
            return read_offset(shifted[1])
    return UTC if _UTC.search(words(title)) else None


def _find_column(table: Table, name: str) -> int | None:
    """By its title, exact or else plain, or by its number from 1."""
    found = [i for i, title in enumerate(table.header) if title == name] or [
        i for i, title in enumerate(table.header) if plain(name) and plain(title) == plain(name)
    ]
    if len(found) > 1:
        raise ValueError(
            f"line {table.header_line}: two columns are named {name[:40]!r}. Give its number."
        )
    if not found and re.fullmatch(r"[0-9]{1,4}", name) and 0 < int(name) <= len(table.header):
        return int(name) - 1
    return found[0] if found else None


def titles(table: Table) -> str:
    return ", ".join(repr(title[:40]) for title in table.header[:40] if title)


def shape(table: Table, column: int) -> str | None:
    """What most of a column's first cells are: `date`, `clock`, `both`, `midnight` or neither."""
    counts: dict[str, int] = defaultdict(int)
    for row in table.rows[:: len(table.rows) // _SAMPLE + 1]:
        try:
            stamp = read_stamp(row.cells[column])
        except ValueError:
            continue
        counts["clock" if not stamp.dates else "date" if stamp.clock is None else "both"] += 1
        counts["daytime"] += bool(stamp.dates and stamp.clock)
    daytime = counts.pop("daytime", 0)
    kind = max(counts, key=counts.__getitem__, default=None)
    return "midnight" if kind == "both" and not daytime else kind


def stamp_in(row: Row, columns: Sequence[int], name: str) -> Stamp:
    """From one cell, or from a date's and a time's."""
    try:
        day, *rest = (read_stamp(row.cells[column]) for column in columns)
        if not day.dates or (rest and rest[0].clock is None):
            raise ValueError("it needs both a date and a time of day")
    except ValueError as error:
        raise Unusable("unreadable time", f"{name} {text_in(row, columns)!r}: {error}") from None
    return Stamp(day.dates, rest[0].clock, rest[0].zone) if rest else day


def text_in(row: Row, columns: Sequence[int]) -> str:
    return " ".join(row.cells[column][:40] for column in columns)
