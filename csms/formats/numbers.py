"""Numbers as tables write them: with either decimal mark, and any grouping of thousands."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal

_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBERS = {
    point: re.compile(
        rf"[+-]?([1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?"
        rf"|(\d+(\{point}\d*)?|\{point}\d+)(e[+-]?\d{{1,3}})?)",
        re.IGNORECASE | re.ASCII,
    )
    for point, group in (".,", ",.")
}


def number(cell: str, mark: str = ".") -> float:
    """A finite number with this decimal mark."""
    return float(_with_point(cell, mark))


def exact_number(cell: str, mark: str = ".") -> Decimal:
    """The same, with every digit that was written."""
    return Decimal(_with_point(cell, mark))


def possible_marks(cell: str) -> list[str]:
    """The decimal marks with which it is a number: both for `12` and `1,234`, none for text."""
    text = _bare(cell)
    return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text)]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of a column's numbers prove. None if all could be either, as 1,234 can."""
    votes: Counter[str] = Counter()
    unsure = False
    for cell in cells:
        if "." in cell or "," in cell:
            possible = possible_marks(cell)
            unsure |= len(possible) == 2
            votes.update(possible if len(possible) == 1 else ())
    if votes:
        return votes.most_common(1)[0][0]
    return None if unsure else "."


def likely_mark(cells: Sequence[str]) -> tuple[str, bool]:
    """A column's decimal mark, and whether that could as well be its mark of thousands."""
    if mark := decimal_mark(cells):
        return mark, False
    return own_mark("".join(cells)), True


def own_mark(cell: str) -> str:
    """The decimal mark of a number that is known to have no mark for thousands."""
    return "," if "," in cell else "."


def _with_point(cell: str, mark: str) -> str:
    text = _bare(cell)
    if _NUMBERS[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "").replace(",", ".")
        if math.isfinite(float(text)):
            return text
    raise ValueError(f"{cell[:40]!r} is not a number such as 12{mark}5")


def _bare(cell: str) -> str:
    if len(cell) > 80:
        return ""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if cell[-1:] == "-" or cell[:1] + cell[-1:] == "()":  # As accounts write a negative.
        cell = f"-{cell[:-1].removeprefix('(')}"
    return _GROUPING.sub("", cell.removeprefix("'"))
