"""Green Button XML (ESPI), which North American utilities give their customers, as a table."""

from decimal import Decimal
from typing import TYPE_CHECKING

from csms.formats.tables import MAX_ROWS, Row, Table, TableError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"1": "import", "4": "net", "19": "export"}
_HEADER = ["meter", "channel", "start", "duration (s)", "value", "unit"]


def as_table(data: bytes) -> Table:
    """Its readings of active power and energy, numbered from 1."""
    from defusedxml.ElementTree import ParseError, fromstring

    try:
        entries = fromstring(data.lstrip()).findall(".//{*}entry")
    except (ParseError, ValueError, LookupError) as error:
        raise TableError(f"it is not XML that can be read ({error}). Export it as CSV.") from None
    kinds = {
        _link(entry): kind
        for entry in entries
        if (kind := entry.find(".//{*}ReadingType")) is not None
    }
    linked = {
        _link(entry): kinds[href]
        for entry in entries
        if entry.find(".//{*}MeterReading") is not None
        for link in entry.findall("{*}link")
        if (href := link.get("href", "")) in kinds
    }
    rows: list[Row] = []
    for entry in entries:
        if readings := entry.findall(".//{*}IntervalReading"):
            owner = _link(entry).partition("/IntervalBlock")[0]
            if owner not in linked and len(kinds) != 1:
                raise TableError("it does not say what its readings measure. Export it as CSV.")
            meter = owner.partition("/MeterReading")[0].rpartition("/")[2]
            _add(rows, meter, linked.get(owner, next(iter(kinds.values()))), readings)
    if not rows:
        raise TableError("it holds no Green Button readings of electricity. Export it as CSV.")
    return Table(
        header_line=1,
        header=list(_HEADER),
        rows=rows,
        totals=[],
        titles=[],
        separator=None,
        notes=[],
    )


def _add(rows: list[Row], meter: str, kind: "Element", readings: list["Element"]) -> None:
    if not (unit := _UNITS.get(_text(kind, "uom"))):
        return
    if len(rows) + len(readings) > MAX_ROWS:
        raise TableError(f"it has more than {MAX_ROWS} readings. Export a shorter time.")
    channel = _DIRECTIONS.get(_text(kind, "flowDirection"), "import")
    power = _text(kind, "powerOfTenMultiplier") or "0"
    if not power.removeprefix("-").isdecimal() or len(power) > 2:
        raise TableError(f"{power[:20]!r} is not a power of ten. Download it again.")
    for reading in readings:
        value = _text(reading, "value")
        if value.removeprefix("-").isdecimal() and len(value) < 20:
            value = f"{Decimal(value).scaleb(int(power)):.9f}"
        when = [_text(reading, "start"), _text(reading, "duration")]
        rows.append(Row(len(rows) + 1, [meter, channel, *when, value, unit]))


def _link(entry: "Element") -> str:
    links = {link.get("rel"): link.get("href", "") for link in entry.findall("{*}link")}
    return links.get("self") or links.get("up", "")


def _text(element: "Element", name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()
