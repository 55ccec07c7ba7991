"""The kinds of value that describe drivers and cards, in the API and in files alike."""

import re
import secrets
import unicodedata
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

_EMAIL = re.compile(r"[\w!#$%&'*+/=?^`{|}~.-]+@[\w-]+(\.[\w-]+)*")
YEARS = range(2000, 2200)


def _printable(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("must not hold control characters, such as a line break or a tab")
    return text


def _id(text: str) -> str:
    if "/" in text or not text.strip("."):
        raise ValueError("an id must not hold a slash, or be all dots")
    return text


def _email(text: str) -> str:
    if text and not _EMAIL.fullmatch(text):
        raise ValueError(f"{text[:60]!r} is no e-mail address; write one, as name@example.org")
    return text


def _lines(text: str) -> str:
    lines = [_printable(line.replace("\t", " ").strip()) for line in text.splitlines()]
    return "\n".join(filter(None, lines))


def _day_or_time(given: object) -> date:
    try:
        if isinstance(given, str):
            text = given.strip()
            given = (date if len(text) <= 10 else datetime).fromisoformat(text)
    except ValueError:
        given = None
    if not isinstance(given, date) or given.year not in YEARS:
        raise ValueError(
            "write a day or a time from 2000 to 2199, as 2027-03-31 or 2027-03-31T18:00"
        )
    return given


Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=128), AfterValidator(_printable)
]
Word = Annotated[Text, Field(min_length=1)]
Id = Annotated[Word, AfterValidator(_id)]
Email = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=254),
    BeforeValidator(lambda given: "" if given is None else given),
    AfterValidator(_email),
]
Address = Annotated[str, StringConstraints(max_length=500), AfterValidator(_lines)]
End = Annotated[datetime | date, BeforeValidator(_day_or_time)]


def end_time(end: date | None, zone: tzinfo) -> float | None:
    """A day is the last on which a card works, so it ends at the midnight that follows."""
    if end is None:
        return None
    if not isinstance(end, datetime):
        end = datetime.combine(end + timedelta(days=1), time())
    return float(int(end.replace(tzinfo=end.tzinfo or zone).timestamp()))


def name_key(name: str) -> str:
    """Without its case and spacing."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def same_name(one: str, other: str) -> bool:
    return name_key(one) == name_key(other)


def free_id(name: str, is_taken: Callable[[str], object]) -> str:
    """A readable id: `Zoë de Wit` gives `zoe-de-wit`, and then `zoe-de-wit-2`."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    stem = "-".join(re.findall("[a-z0-9]+", letters))[:40].strip("-") or "id"
    found, number = stem, 1
    while is_taken(found):
        number += 1
        # Names in other scripts all have one stem, and counting through them would be slow.
        found = f"{stem}-{number if number < 10 else secrets.token_hex(3)}"
    return found
