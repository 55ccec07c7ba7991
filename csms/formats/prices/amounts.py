"""A column of prices: numbers that may carry a currency's sign, and must all be readable."""

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

from csms.formats import tables
from csms.formats.numbers import decimal_mark, exact_number, own_mark, possible_marks
from csms.formats.prices.series import PriceError, quoted

_LARGEST = 10**9
_SIGNS = re.compile("[€£$]")


def is_blank(text: str) -> bool:
    return tables.is_blank(text) or text.lower() == "n/e"  # ENTSO-E's "not expected".


def is_number(text: str) -> bool:
    return bool(possible_marks(_without_currency(text)))


def amounts(
    cells: Sequence[tuple[str, str]], *, mark: str | None = None, small: bool = False
) -> list[Decimal | None]:
    """The value of each (place, text). `small` prices do not run into thousands."""
    mark = mark or decimal_mark(_without_currency(cell) for _, cell in cells)
    return [None if is_blank(cell) else _amount(place, cell, mark, small) for place, cell in cells]


def _amount(place: str, cell: str, mark: str | None, small: bool) -> Decimal:
    text = _without_currency(cell)
    if not (possible := possible_marks(text)):
        raise PriceError(f"{place}: {quoted(cell)} is no price. Write a number, or nothing")
    if mark is None and not small and ("," in text or "." in text):
        raise PriceError(
            f"{place}: the mark in {quoted(cell)} could stand for decimals or thousands."
            " Write prices with two or four decimals"
        )
    mark = mark or own_mark(text)
    if mark not in possible:
        raise PriceError(
            f"{place}: {quoted(cell)} has another decimal mark than the rest. Use {mark!r} in all"
        )
    with suppress(ValueError):
        if abs(value := exact_number(text, mark)) < _LARGEST:
            return value
    raise PriceError(f"{place}: {quoted(cell)} is too large for a price. Correct it")


def _without_currency(text: str) -> str:
    return _SIGNS.sub("", text).strip()
