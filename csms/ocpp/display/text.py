"""Make a text fit a display."""

import unicodedata
from collections.abc import Sequence

_PLAIN = str.maketrans({
    "\N{RIGHT SINGLE QUOTATION MARK}": "'", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-",
    "«": '"', "»": '"', "„": '"', "“": '"', "”": '"', "ß": "ss", "œ": "oe", "æ": "ae", "ø": "o",
})  # fmt: skip
_GERMAN = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue"})


def as_ascii(text: str, language: str) -> str:
    if text.isascii():
        return text
    text = text.translate(_GERMAN) if language == "de" else text
    return unicodedata.normalize("NFKD", text.translate(_PLAIN)).encode("ascii", "ignore").decode()


def fitted(sentences: Sequence[str], most_bytes: int) -> str:
    """Whole sentences only, since half of one could name a wrong price."""
    text = ""
    for sentence in sentences:
        if len((longer := f"{text} {sentence}".strip()).encode()) > most_bytes:
            break
        text = longer
    return text
