"""The ways in which chargers and people write one card's number.

Only a card's UID (4 to 16 bytes in hex), a car's Autocharge address (6 bytes, after `VID:` in OCPP
1.6) and a contract id (eMAID) have several. In any other id, such as `A-12`, punctuation may be all
that tells two cards apart.
"""

import re
from functools import lru_cache

_UID = re.compile(r"(?:[0-9a-f]{2}){4,16}")
_EMAID = re.compile(r"([a-z]{2})([a-z0-9]{3})([a-z0-9]{9})([a-z0-9]?)")
_PUNCTUATION = re.compile(r"^0x|^vid:|[-:. *]")
_CAR_ADDRESS = re.compile(r"[0-9a-f]{12}")


def tag_key(tag: str | None) -> str:
    """One spelling, without its case and padding. Cards and sessions are stored under it."""
    return (tag or "").strip().casefold()


@lru_cache(maxsize=4096)
def card_number(tag: str | None) -> str:
    """What all spellings of a card have in common: `04:A1:B2:C3` gives `04a1b2c3`."""
    key = tag_key(tag)
    bare = _PUNCTUATION.sub("", key)
    return bare if bare == key or key in _spellings(bare) else key


def spellings(tag: str | None) -> frozenset[str]:
    """Every `tag_key` with the same `card_number`. They are few, so an index can look up each."""
    return _spellings(card_number(tag))


def as_car(address: str) -> str:
    """As OCPP 1.6 writes it: `aa:bb:cc:dd:ee:ff` gives `VID:AABBCCDDEEFF`."""
    number = card_number(address)
    return f"VID:{number.upper()}" if _CAR_ADDRESS.fullmatch(number) else address


def is_car(tag: str | None) -> bool:
    """Whether it is written as an Autocharge address, which is no secret."""
    return tag_key(tag).startswith("vid:") and bool(_CAR_ADDRESS.fullmatch(card_number(tag)))


@lru_cache(maxsize=4096)
def _spellings(number: str) -> frozenset[str]:
    found = {number}
    if _UID.fullmatch(number):
        found.add(f"0x{number}")
        for group in ("..", ".{1,4}"):
            found |= {mark.join(re.findall(group, number)) for mark in ":-. "}
    if _CAR_ADDRESS.fullmatch(number):
        found |= {f"vid:{mark.join(re.findall('..', number))}" for mark in ("", ":", "-")}
    if parts := _EMAID.fullmatch(number):
        found |= {mark.join(filter(None, parts.groups())) for mark in "-*"}
    return frozenset(found)
