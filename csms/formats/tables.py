"""Bytes to a header and numbered rows, for every table that people export or save."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mechanisms.text import decode

MAX_BYTES = 100_000_000
MAX_ROWS = 500_000
MAX_CELLS = 20_000_000

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 60
_HEAD_CHARACTERS = 200_000
_HINT = re.compile(r'"?sep=(.)"?[ ,;\t]*(?=\n)', re.IGNORECASE)
_TOTAL = re.compile(
    r"(grand |sub|sous )?(totals?|totaal|totaux|sum|summe|somme|gesamt(summe)?|average)( .*)?"
)
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d|\d{4}.*\d:\d\d")
_BLANKS = frozenset(["", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"])
_LEGACY = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}
_UNIT = re.compile("[km]?wh?|h|min|s")
_PADDING = "\0 \t\n\xa0\u202f\u3000\ufeff\u200b"


Below = Callable[[list[str], list[list[str]]], int]


class TableError(ValueError):
    """The message gives the line, where there is one, and the cure."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Table:
    """Cells are trimmed text. A row has at least as many as the header, and may have more."""

    header_line: int
    header: list[str]
    rows: list[Row]
    totals: list[Row]
    titles: list[Row]
    separator: str | None
    """None for a workbook, whose numbers have a decimal point and whose dates are ISO 8601."""
    notes: list[str]
    widths: dict[int, int] = field(default_factory=dict)
    """By line, how many cells each row had that was shorter than the header."""
    footer: list[Row] = field(default_factory=list)
    repeats: list[Row] = field(default_factory=list)
    """Where the header stands again."""


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"the file is over {MAX_BYTES // 10**6} MB. Split it.")
    return data


def read_table(
    data: bytes,
    score: Callable[[list[str]], int],
    *,
    legacy: bool = False,
    max_rows: int = MAX_ROWS,
    below: Below | None = None,
) -> Table:
    """The table whose header is the first row with the best `score`, under any separator.

    `below` adds points for a row's cells together with those of the next few rows.
    Blank rows and repeats of the header are not rows. With `legacy`, text that is not Unicode is
    read as Windows-1252 and noted: ask for that only where a wrong letter cannot do harm.
    """
    if len(data) > MAX_BYTES:
        raise TableError(f"the file is over {MAX_BYTES // 10**6} MB. Split it.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError('this is an old or locked workbook. Save it as .xlsx or "CSV UTF-8".')
    notes: list[str] = []
    if data.startswith(b"PK\x03\x04"):
        from csms.formats.workbook import WorkbookError, sheets

        try:
            found = {name: list(_filled(rows)) for name, rows in sheets(data)}
        except WorkbookError as error:
            raise TableError(str(error)) from None
        name, line = _best({name: rows[:_TITLE_ROWS] for name, rows in found.items()}, score, below)
        if sum(map(bool, found.values())) > 1:
            notes.append(f"Of the workbook's sheets, only {name!r} was read.")
        return _table(found[name], line, None, notes, max_rows)
    text, separators = _text(data, legacy, notes), _SEPARATORS
    if hint := _HINT.match(text):
        text, separators = text[hint.end() :], hint[1].replace('"', ",")
    heads = {one: _head(text, one) for one in separators}
    if not any(heads.values()):
        next(_split(text, separators[0]), None)  # It says what is wrong with the first line.
    separator, line = _best(heads, score, below)
    return _table(_split(text, separator), line, separator, notes, max_rows)


def with_units(table: Table) -> Table:
    """With a row of units under the header, as loggers write one, moved into the titles."""
    cells = table.rows[0].cells if table.rows else []
    if re.search(r"\d", "".join(cells)) or not any(_UNIT.fullmatch(plain(c)) for c in cells):
        return table
    header = [
        f"{title} ({cell.strip('[]()')})" if _UNIT.fullmatch(plain(cell)) else title
        for title, cell in zip(table.header, cells, strict=False)
    ]
    return replace(table, header=header, rows=table.rows[1:])


def without_footer(table: Table) -> Table:
    """Without the legend or small print at the end: rows that fill far fewer cells than those above."""
    widths = sorted(sum(map(bool, row.cells)) for row in table.rows[:200])
    end = len(table.rows)
    while end and _is_small_print(table.rows[end - 1].cells, widths[len(widths) // 2]):
        end -= 1
    return replace(table, rows=table.rows[:end], footer=table.rows[end:]) if end else table


def _is_small_print(cells: list[str], usual: int) -> bool:
    first = next(filter(None, cells))
    few = sum(map(bool, cells)) <= max(1, usual // 2) < usual
    return few and not first[0].isdigit() and not any(_DATE.search(cell[:60]) for cell in cells)


def words(title: str) -> str:
    """A title as plain lower-case words: `Énergie_(kWh)` gives `energie kwh`."""
    plain = unicodedata.normalize("NFKD", title[:1000].casefold())
    return " ".join(
        re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    )


def plain(title: str) -> str:
    """A title's letters and digits, so that spacing, case and accents do not matter."""
    return words(title).replace(" ", "")


def is_blank(cell: str) -> bool:
    """Whether it is empty, or one of the ways to write that: `-`, `NA`, `null` and so on."""
    return cell.lower() in _BLANKS


def text_of(data: bytes, *, lenient: bool = False) -> str:
    """In whichever encoding it has. `lenient` is for a first look at a piece that may be cut off."""
    try:
        return _text(data, True, [])
    except TableError:
        if not lenient:
            raise
        return ""


def _text(data: bytes, legacy: bool, notes: list[str]) -> str:
    try:
        text = decode(data)
    except ValueError as error:
        if not legacy or b"\0" in data:
            raise TableError(str(error)) from None
        notes.append(
            "Letters that are not UTF-8 were read as Windows-1252, so names may look wrong."
        )
        # Byte by byte, since a file may be UTF-8 but for a row that was pasted in.
        text = decode(data.decode(errors="surrogateescape").translate(_LEGACY).encode())
    return text.rstrip("\x1a\0")


def _head(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(TableError):  # Another separator's quotes, or a fault that is reported later.
        for row in islice(_split(text[:_HEAD_CHARACTERS], separator), _TITLE_ROWS):
            rows.append(row)
    return rows


def _best(
    heads: dict[str, list[Row]], score: Callable[[list[str]], int], below: Below | None
) -> tuple[str, int]:
    """The separator or sheet that has the header, and its line."""
    options = []
    for key, rows in heads.items():
        for index, (line, cells) in enumerate(rows, 1):
            points = score(cells)
            if below:
                points += below(cells, [row.cells for row in rows[index : index + 6]])
            options.append(((points, sum(map(bool, cells)) if points else len(cells), -line), key))
    if not options:
        raise TableError("the file is empty.")
    (_, _, line), key = max(options, key=lambda option: option[0])
    return key, -line


def _split(text: str, separator: str) -> Iterator[Row]:
    # Space after a closing quote is harmless, but a strict reader would stop at it.
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = 1
        try:
            for cells in reader:
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise TableError(f"line {line}: check its quotes ({error}).") from None

    return _filled(numbered())


def _filled(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    for line, raw in rows:
        if any(cells := [cell.strip(_PADDING) for cell in raw]):
            yield Row(line, [_unquoted(cell) if cell[:1] == "=" else cell for cell in cells])


def _unquoted(cell: str) -> str:
    """Exporters write `="0123"` so that a spreadsheet keeps it as text."""
    return cell[2:-1] if cell[1:2] == cell[-1] == '"' and cell.count('"') == 2 else cell


def _table(
    source: Iterable[Row], header_line: int, separator: str | None, notes: list[str], max_rows: int
) -> Table:
    header: list[str] = []
    rows: list[Row] = []
    totals: list[Row] = []
    titles: list[Row] = []
    repeats: list[Row] = []
    widths: dict[int, int] = {}
    for row in source:
        if row.line < header_line:
            titles.append(row)
        elif row.line == header_line:
            header = row.cells
            while not header[-1] and len(header) > 200:
                header.pop()
            if len(header) > 1000:
                raise TableError(f"line {row.line}: over 1000 columns. Remove those not needed.")
        elif row.cells == header:  # As where files were joined.
            repeats.append(Row(row.line, header))
        else:
            if (missing := len(header) - len(row.cells)) > 0:
                widths[row.line] = len(row.cells)
                row.cells.extend([""] * missing)
            (totals if _is_total(row.cells) else rows).append(row)
            if len(rows) + len(totals) > max_rows:
                raise TableError(f"line {row.line}: more than {max_rows} rows. Split the file.")
            if len(rows) * len(header) > MAX_CELLS:
                raise TableError(f"line {row.line}: more than {MAX_CELLS} cells. Split the file.")
    return Table(
        header_line=header_line,
        header=header,
        rows=rows,
        totals=totals,
        titles=titles,
        separator=separator,
        notes=notes,
        widths=widths,
        repeats=repeats,
    )


def _is_total(cells: list[str]) -> bool:
    """It begins with such a word and has no date, since a station may be called Total."""
    first = next(filter(None, cells))
    if first[0] not in "TtSsGgAa" or not _TOTAL.fullmatch(words(first)):
        return False
    return not any(_DATE.search(cell[:60]) for cell in cells)
