"""A column of prices, with either decimal mark."""

import re
from collections.abc import Sequence
from decimal import Decimal

from csms.formats import tables
from csms.formats.prices.series import PriceError, quoted

_LARGEST = 10**9
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d{{1,30}}|[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{1,3}})(?:[{mark}]\d{{0,40}})?"
        rf"|[{mark}]\d{{1,40}})(?:e[+-]?\d\d?)?"
    )
    for mark, other in (".,", ",.")
}


def is_blank(text: str) -> bool:
    return tables.is_blank(text) or text.lower() == "n/e"  # ENTSO-E's "not expected".


def _tidy(text: str) -> str:
    text = re.sub(r"[€£$']|(?<=\d)\s(?=\d{3})", "", text.lower().replace("\u2212", "-")).strip()
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _marks(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]


def is_number(text: str) -> bool:
    return bool(_marks(_tidy(text)))


def amounts(
    cells: Sequence[tuple[str, str]], *, mark: str | None = None, small: bool = False
) -> list[Decimal | None]:
    """The value of each (place, text). `small` prices do not run into thousands."""
    texts = ["" if is_blank(text) else _tidy(text) or text for _, text in cells]
    marks = [_marks(text) for text in texts]
    mark = mark or next((found[0] for found in marks if len(found) == 1), None)
    values: list[Decimal | None] = []
    for (place, cell), text, possible in zip(cells, texts, marks, strict=True):
        if not text:
            values.append(None)
            continue
        if not possible:
            raise PriceError(f"{place}: {quoted(cell)} is no price. Write a number, or nothing")
        if mark is None and not small and ("," in text or "." in text):
            raise PriceError(
                f"{place}: the mark in {quoted(cell)} could stand for decimals or thousands."
                " Write prices with two or four decimals"
            )
        own = mark or ("," if "," in text else ".")
        if own not in possible:
            raise PriceError(
                f"{place}: {quoted(cell)} has another decimal mark than the rest. Use {own!r} in all"
            )
        value = Decimal(text.replace("," if own == "." else ".", "").replace(",", "."))
        if abs(value) >= _LARGEST:
            raise PriceError(f"{place}: {quoted(cell)} is too large for a price. Correct it")
        values.append(value)
    return values
