"""The unit of a power or an energy: in a title of any length, in a column, or on a line nearby."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise

from csms.formats.tables import Table, is_blank, plain

PER_KILO = {"W": 0.001, "kW": 1.0, "MW": 1000.0, "Wh": 0.001, "kWh": 1.0, "MWh": 1000.0}
"""What one of each is in kW or kWh."""

_BY_LETTERS = {unit.lower(): unit for unit in PER_KILO}
_UNIT = re.compile(
    r"(?<![^\W\d_])(?:(k|m|kilo|mega) ?)?(?:watts?|w)"
    r"(?:[ .\-·*]?(h|hrs?|hours?|stunden?|heures?|uur))?(?:el?)?(?![^\W_])(?<!\bw(?=\.\w))"
)
_JOINED = re.compile(
    r"(?<=[a-z]{2})(?=[kKM][wW][hH]?(?![a-z]))|(?<=[a-jln-z])(?=Wh?(?![a-zA-Z]))|(?<=[wW]h)(?=[A-Z][a-z])"
)
_GLUED = re.compile(r"(?<=[a-z]{3})(?=kwh?\b)")
_RATIO = re.compile(r"\s*/\s*(?:m2|m\^2|sqm|kwp|kw\b|100)")
_SIZE = re.compile(r"(?:^|[ (\[])\d{1,5}(?:[.,]\d+)? ?$")
_PER_HOUR = re.compile(r"\s*/\s*(?:h|hr|hour)\b")
_PRICED = re.compile(
    r"(?:[€$£¢]|\b(?:eur|euro|usd|gbp|chf|[dns][koe]k|kr|ct|cents?|p|c|g|kg|ore|per))\W*$"
)
_UNIT_TITLE = re.compile(
    r"units?(ofmeasure(ment)?)?|uom|(mass|mess)?einheit|eenheid|unite|unidad|unita|enhe[dt]|yksikko"
)


def unit_named(text: str) -> str | None:
    """The unit that is all of this text, such as `KWH` or `[kW]`."""
    return (
        unit_in(text) if len(text) < 20 and _UNIT.fullmatch(text.lower().strip("[]() ")) else None
    )


def unit_in(title: str) -> str | None:
    """`Verbrauch [kWh]`, `Power (K W)` or `energyWh`. Not `EUR/kWh`, `W/m2` or `kWp`.

    One in brackets counts before others, and else the last.
    """
    text = unicodedata.normalize("NFKC", title if len(title) < 600 else title[:300] + title[-300:])
    text = _GLUED.sub(" ", _JOINED.sub(" ", text).lower())
    found = []
    for match in _UNIT.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        rate = _PRICED.search(before) and re.search(r"(/|per)\W*$", before)
        if rate or _RATIO.match(after) or (_SIZE.search(before) and not match[2]):
            continue  # A price, an irradiance, or a size as in "10 kW roof".
        hours = "h" if match[2] and not _PER_HOUR.match(after) else ""
        unit = _BY_LETTERS[f"{(match[1] or '')[:1]}w{hours}"]
        found.append((before.rstrip()[-1:] in ("(", "["), match.start(), unit))
    return max(found)[2] if found else None


def unit_column(table: Table) -> int | None:
    """The first column whose cells are units of power or energy."""
    return next((column for column, known in unit_columns(table).items() if known), None)


def unit_columns(table: Table) -> dict[int, bool]:
    """Each column of units, and whether any is of power or energy, unlike m3."""
    rows = table.rows[:20] + table.rows[20 :: len(table.rows) // 200 + 1]
    found = {}
    for column, title in enumerate(table.header):
        cells = {row.cells[column] for row in rows if not is_blank(row.cells[column])}
        units = [unit for cell in cells if (unit := unit_named(cell))]
        # A lone W may as well be a code for a status.
        if cells and (is_unit_title(title) or (len(units) == len(cells) and "W" not in units)):
            found[column] = bool(units)
    return found


def is_unit_title(title: str) -> bool:
    return bool(_UNIT_TITLE.fullmatch(plain(title)))


def unit_nearby(table: Table, column: int, *, energy: bool = False) -> tuple[str, int] | None:
    """A column's unit and its line, from above the header or from a legend under the rows.

    A preamble may also give a contract's kW. So a unit of power that is not labelled as the unit
    counts only on a line without figures, and never for a column that is known to be `energy`.
    """
    legend = re.compile(rf"{re.escape(table.header[column])} ?[:=]")
    around = [*table.titles, *table.footer]
    above = [row for row in table.titles[-3:] if sum(map(bool, row.cells)) > 1]
    labelled = [
        (row.line, " ".join(row.cells))
        for row in table.titles
        if any(is_unit_title(re.split("[:=]", cell)[0]) for cell in row.cells)
    ] + [
        (under.line, cell)
        for row, under in pairwise(table.titles)
        for title, cell in zip(row.cells, under.cells, strict=False)
        if is_unit_title(title)
    ]
    loose = [
        (row.line, cell)
        for row in table.titles
        for cell in row.cells
        if (unit := unit_in(cell))
        and (unit.endswith("h") or not (energy or re.search(r"\d", "".join(row.cells))))
    ]
    return (
        _only((row.line, " ".join(row.cells)) for row in around if legend.match(row.cells[0]))
        or _only(
            (row.line, row.cells[column])
            for row in above
            if column < len(row.cells) and unit_named(row.cells[column])
        )
        or _only(labelled)
        or _only(loose)
    )


def _only(texts: Iterable[tuple[int, str]]) -> tuple[str, int] | None:
    found = {unit: line for line, text in texts if (unit := unit_in(text))}
    return next(iter(found.items())) if len(found) == 1 else None
