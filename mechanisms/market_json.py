"""From a file's bytes to plain data, strictly: no key twice, and nothing too large or deep."""

import json
import re
from collections import Counter
from typing import Any

from mechanisms.fields import Repeated
from mechanisms.market import MarketError
from mechanisms.text import decode

MAX_BYTES = 64 * 2**20
MAX_NESTING = 16
TOO_DEEP = f"lists and objects are nested more than {MAX_NESTING} deep. Flatten them."


def text_of(source: bytes | str) -> str:
    if len(source) > MAX_BYTES:
        raise MarketError(f"is larger than {MAX_BYTES // 2**20} MiB. Split it into smaller files.")
    try:
        text = decode(source) if isinstance(source, bytes) else source.lstrip("\ufeff")
    except ValueError as error:
        raise MarketError(str(error)) from None
    if not text.strip():
        raise MarketError('is empty. Write a market: an object with "slot_minutes" and "cars".')
    return text


def parse(text: str, *, one_line: bool = False) -> Any:
    """One JSON value. NaN is let through, to be refused where its field can be named."""
    try:
        return json.loads(text, object_pairs_hook=_object, parse_int=_integer)
    except RecursionError:
        raise MarketError(TOO_DEEP) from None
    except json.JSONDecodeError as error:
        place = (
            f"column {error.colno}" if one_line else f"line {error.lineno}, column {error.colno}"
        )
        raise MarketError(
            f"{place}: not valid JSON ({error.msg}). {_cure(error, one_line)}"
        ) from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) == len(pairs):
        return entries
    repeated = Repeated(entries)
    repeated.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return repeated


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= 30 else float(digits)


def _cure(error: json.JSONDecodeError, one_line: bool) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if rest.startswith(("//", "/*", "#")):
        return "Remove the comment."
    if rest.startswith("```"):
        return "Remove the lines of backticks."
    if re.match(r",\s*[]}]", rest) or (before.endswith(",") and rest.startswith(("]", "}"))):
        return "Remove the comma before the closing bracket."
    if rest.startswith(("'", "\u201c", "\u201d", "\u2018", "\u2019")):
        return 'Use straight double quotes (").'
    if one_line and (not rest.strip() or error.msg == "Extra data"):
        return "In a .jsonl file, write one whole market on each line."
    if error.msg == "Extra data" and rest.startswith("{"):
        return "For one market on each line, end the file's name in .jsonl."
    if not rest.strip():
        return "The file ends too soon: close its brackets."
    return f"Check the commas, quotes and brackets at {rest[:12].partition(chr(10))[0]!r}."
