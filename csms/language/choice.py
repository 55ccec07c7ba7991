"""Choose a reader's language and formats from what their phone asks for."""

import re

from babel import Locale
from babel.core import get_global

from csms.language.catalogue import SOURCE, catalogues
from csms.language.words import Words, languages, split, words

_LONGEST_HEADER = 512
_ITEM = re.compile(r"\s*([\w-]+)\s*(?:;\s*q\s*=\s*(0(?:\.[0-9]*)?|1(?:\.0*)?)\s*)?", re.I | re.A)


def _wanted(header: str) -> list[tuple[str, str]]:
    """The languages and regions in Accept-Language (RFC 9110), the most wanted first."""
    items = filter(None, map(_ITEM.fullmatch, header[:_LONGEST_HEADER].split(",")))
    weighted = sorted(((float(item[2] or 1), item[1]) for item in items), key=lambda w: -w[0])
    return [split(tag) for weight, tag in weighted if weight > 0]


def choose(chosen: str | None, accept_language: str, site: str) -> Words:
    """The language is the switch's, else the phone's, else the site's.

    The formats are those of the region that goes with that language, on the phone or else at the
    site. Miles go by the phone's first region, whatever the language.
    """
    phone = _wanted(accept_language)
    asked = [*phone, split(site)]
    language = next((code for code, _ in (split(chosen), *asked) if code in catalogues()), SOURCE)
    region = next((region for code, region in asked if code == language and region), "")
    # "de, en-US" is a German browser's usual list, and says nothing of America.
    first = next((region for code, region in phone if code == phone[0][0] and region), "")
    return words(language, region, first or split(site)[1] or "ZZ")


def site_languages(timezone: str, present: str) -> dict[str, str]:
    """What a manager picks from, by tag: each language, also as the zone's country writes it."""
    country = get_global("zone_territories").get(timezone, "")
    names = languages()
    for tag in {present, *(words(code, country).tag for code in names)} - names.keys():
        code, region = split(tag)
        names[tag] = f"{names[code]} ({Locale(SOURCE).territories[region]})"
    return dict(sorted(names.items(), key=lambda item: item[1]))
