"""Tags as a CSV file, read as people and spreadsheets save it."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

from pydantic import TypeAdapter, ValidationError

from csms.formats.numbers import number, own_mark, possible_marks
from csms.formats.spreadsheet import as_text, from_text, write_csv
from csms.formats.tables import TableError, plain, read_table
from csms.formats.timestamps import read_stamp
from csms.people.directory import People
from csms.people.end_dates import read_ends, write_end
from csms.people.fields import Address, Email, Id
from csms.people.tag_records import Card, preferences_of
from csms.people.tags import Tags
from mechanisms.protocol import exact

MAX_TAGS = 20_000
MAX_FAULTS = 20
COLUMNS = (
    *("id", "name", "blocked", "departure", "stay", "energy_kwh", "delay_cost", "values"),
    *("driver_id", "email", "address", "group", "ends"),
)

_SPELLINGS = {
    "id": "id tag tagid idtag idtoken token card cardid cardnumber cardno carduid rfid rfidtag uid",
    "name": "name fullname driver drivername holder cardholder owner label user employee",
    "blocked": "blocked isblocked block disabled status",
    "active": "active isactive enabled",
    "departure": "departure departuretime leaves",
    "stay": "stay duration",
    "energy_kwh": "energykwh energy kwh",
    "delay_cost": "delaycost",
    "values": "values",
    "driver_id": "driverid",
    "email": "email emailaddress mail",
    "address": "address postaladdress invoiceaddress",
    "group": "group groupname",
    "ends": "ends end enddate lastday until validuntil expires expiry expirydate",
}
_OF_DRIVER: dict[str, TypeAdapter[str]] = {
    "driver_id": TypeAdapter(Id),
    "email": TypeAdapter(Email),
    "address": TypeAdapter(Address),
    "group": TypeAdapter(str),
}
_NOTHING = {"", "-", "--", "\u2013", "\u2014", "?", "n/a", "na", "none", "null", "never"}
_FIELDS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_YES = {"true", "yes", "y", "1", "x", "on", "ja", "oui", "waar", "wahr", "vrai"}
_NO = {"false", "no", "n", "0", "off", "nee", "nein", "non", "onwaar", "falsch", "faux"}
_STATUSES = {"blocked": True, "disabled": True, "inactive": True}
_STATUSES |= {"active": False, "accepted": False, "enabled": False}
_MANGLED = re.compile(r"\d+([.,]\d+)?E[+-]\d+|\d+[.,]\d+E\d+|\d+[.,]0+|\d{1,3}(,\d{3})+", re.I)
_NUMBER_LIKE = re.compile(r"0\d+|\d{12,}|[\d.,]+E[+-]?\d+|\d+[.,][\d.,]+", re.I)
_NO_ID = re.compile(r"(grand |sub)?(totals?|totaal|sum|summe|gesamt):?|#.* .*|`{3}.*|[-=_]+", re.I)


class TagFileError(ValueError):
    """One line of the message for each fault."""


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    card: Card
    """As it would be after the import, if it stays in the same hands."""
    changes: dict[str, Any]
    driver: dict[str, str]
    """The cells that describe its driver."""
    sets_end: bool = False
    ends: float | None = None


@dataclass(frozen=True, slots=True)
class TagFile:
    rows: list[Row]
    ignored_columns: list[str]


def write_tags(tags: Tags, people: People, zone: tzinfo) -> bytes:
    rows = []
    for tag in tags.members():
        driver = people.driver_of(tag.id)
        details = (driver.id, driver.email, driver.address, driver.group) if driver else (None,) * 4
        texts = preferences_of(tag).model_dump()
        rows.append(
            [
                _kept(tag.id),
                _kept(tag.name),
                "yes" if tag.blocked else "no",
                texts["departure"],
                texts["stay"],
                *(None if n is None else exact(n) for n in (tag.energy_kwh, tag.delay_cost)),
                " ".join(f"{exact(b.kwh):f}@{exact(b.price):f}" for b in tag.values or ()),
                *(_kept(text or "") for text in details),
                write_end(tags.ends(tag.id), zone),
            ]
        )
    return write_csv(COLUMNS, rows)


def _kept(text: str) -> str:
    """Marked as text if a spreadsheet would take it for a number and lose digits."""
    marked = _NUMBER_LIKE.fullmatch(text) or (text[:1] == "'" and as_text(text)[:2] != "''")
    return f"'{text}" if marked else text


def read_tags(data: bytes, known: Tags, zone: tzinfo, *, has_groups: bool) -> TagFile:
    """Each card as it would be after the import. A column that is absent changes nothing."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # Its ids may have lost digits.
        raise TagFileError('this is a workbook; save it as "CSV UTF-8"')
    try:
        table = read_table(data, _score, max_rows=MAX_TAGS)
    except TableError as error:
        raise TagFileError(str(error)) from None
    header_line, header = table.header_line, table.header
    if not _score(header):
        raise TagFileError(
            'line 1: no column is called "id". Begin with a header, such as: id,name,blocked'
        )
    fields = [_field(title) for title in header]
    if not has_groups:  # Then such a column is the manager's own, as for a department.
        fields = [None if field == "group" else field for field in fields]
    for field in filter(None, fields):
        if len(titles := [t for t, f in zip(header, fields, strict=True) if f == field]) > 1:
            raise TagFileError(
                f"line {header_line}: columns {titles[0]!r} and {titles[1]!r} both give the"
                f" {field}; rename or remove one"
            )
    rows: dict[str, Row] = {}
    end_cells: dict[int, str] = {}
    faults = []
    for line, cells in sorted(table.rows + table.totals):
        try:
            if any(cells[len(header) :]):
                raise ValueError("it has more cells than the header; put quotes round such text")
            pairs = zip(fields, cells[: table.widths.get(line)], strict=False)
            given = {field: cell for field, cell in pairs if field}
            end = given.pop("ends", None)
            row = replace(_row(line, given, known), sets_end=end is not None)
            if end and end.casefold() not in _NOTHING:
                end_cells[line] = _text(end)
            first = rows.setdefault(known.key(row.card.id), row)
            same = first.card == row.card and first.driver == row.driver
            if not same or end_cells.get(first.line) != end_cells.get(line):
                raise ValueError(f"{row.card.id!r} is also on line {first.line}; keep one")
        except ValueError as error:
            faults.append((line, reason(error)))
    ends, wrong_ends = read_ends(end_cells, zone)
    refuse(faults + wrong_ends)
    ignored = [title for title, field in zip(header, fields, strict=True) if title and not field]
    return TagFile([replace(row, ends=ends.get(row.line)) for row in rows.values()], ignored)


def refuse(faults: Iterable[tuple[int, str]]) -> None:
    """Raise `TagFileError` if there are any. Each has its line."""
    if lines := [f"line {line}: {fault}" for line, fault in sorted(faults)]:
        more = [f"and {len(lines) - MAX_FAULTS} more"] if lines[MAX_FAULTS:] else []
        raise TagFileError("\n".join(lines[:MAX_FAULTS] + more))


def reason(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    fault = error.errors()[0]
    return ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])


def _field(title: str) -> str | None:
    return _FIELDS.get(plain(title))


def _score(cells: list[str]) -> int:
    """A header names the id."""
    fields = [_field(cell) for cell in cells]
    return sum(map(bool, fields)) if "id" in fields else 0


def _row(line: int, cells: dict[str, str], known: Tags) -> Row:
    driver = {field: _detail(field, cells.pop(field)) for field in _OF_DRIVER if field in cells}
    written = cells.pop("id", "")
    if _MANGLED.fullmatch(written):
        raise ValueError(
            f"a spreadsheet has turned the id into the number {written}."
            " Format the column as text, and enter the id again"
        )
    tag = _text(written)
    if not tag:
        raise ValueError("the id is missing")
    before = known.get(tag)
    if before is None and _NO_ID.fullmatch(tag):
        raise ValueError(f"{tag[:40]!r} looks like a total or a remark, not an id; remove the line")
    changes: dict[str, Any] = {}
    for field, cell in cells.items():
        if field == "name":
            changes[field] = " ".join(
                _text(cell).replace("\xa0", " ").replace("\t", " ").splitlines()
            )
        elif field in ("blocked", "active"):
            if cell:  # An empty cell must not unblock a card.
                changes["blocked"] = changes.get("blocked", False) | _blocked(field, cell)
        else:
            changes[field] = _preference(field, cell) if cell else None
    if changes.get("blocked") is False and known.blocked_by_file(tag):
        raise ValueError(f"site.toml blocks {tag!r}; unblock it there")
    if changes.get("blocked") is False and known.is_lost(tag):  # The file may be older than that.
        raise ValueError(
            f"the driver of {tag!r} has reported it lost. Mark it as blocked here, or if it has"
            " been found, unblock it under Cards first"
        )
    card = Card.changed(before, changes) if before else Card(id=tag, **changes)
    return Row(line, card, changes, driver)


def _detail(field: str, cell: str) -> str:
    text = _text(cell).replace("\xa0", " ").strip()
    if not text or (field in ("email", "address") and text.casefold() in _NOTHING):
        return ""
    try:
        return _OF_DRIVER[field].validate_python(text.removeprefix("mailto:"))
    except ValidationError as error:
        raise ValueError(f"{field}: {reason(error)}") from None


def _text(cell: str) -> str:
    formula = re.fullmatch(r'="([^"]*)"', cell)
    return unicodedata.normalize("NFC", formula[1] if formula else from_text(cell))


def _blocked(field: str, cell: str) -> bool:
    word = cell.casefold()
    if word in _STATUSES:
        return _STATUSES[word]
    if word not in _YES | _NO:
        raise ValueError(f"{field}: {cell[:40]!r} is neither yes nor no")
    return (word in _YES) == (field == "blocked")


def _preference(field: str, cell: str) -> object:
    if field == "departure":
        return _time_of_day(cell)
    if field == "stay":
        return cell
    if field != "values":
        return _number(field, cell)
    blocks = [block.partition("@") for block in cell.split()]
    if not all(at for _, at, _ in blocks):
        raise ValueError("values: write each block as kWh@price, such as 12@0.60 8@0.30")
    return [{"kwh": _number(field, kwh), "price": _number(field, p)} for kwh, _, p in blocks]


def _number(field: str, cell: str) -> float:
    if "," in cell and len(possible_marks(cell)) == 2:
        raise ValueError(f"{field}: the comma in {cell} could mean two things; use a point or none")
    try:
        return number(cell, own_mark(cell))
    except ValueError:
        raise ValueError(f"{field}: {cell[:40]!r} is no number") from None


def _time_of_day(cell: str) -> str:
    """As `17:30`, however it was written. What is no time of day is left for the card's checks."""
    with suppress(ValueError):
        dates, clock, zone = read_stamp(cell)
        if clock is not None and not (dates or zone or clock.days or clock.seconds % 60):
            return f"{clock.seconds // 3600:02}:{clock.seconds // 60 % 60:02}"
    return cell
