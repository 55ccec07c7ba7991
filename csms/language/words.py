"""Say a text, a number or a moment as one reader expects it."""

import datetime as dt
import re
from decimal import Decimal
from functools import cache, lru_cache

from babel import Locale, localedata
from babel.dates import format_date, format_skeleton, format_time

from csms.language.catalogue import PLACEHOLDER, SOURCE, catalogues
from csms.language.numbers import COIN_PLACES, NO_BREAK, Amount, Style

KM_IN_A_MILE = 1.609344
# Where road signs give miles.
_MILES = "US GB LR MM PR GU AS MP VI IM JE GG AG AI BS BZ DM FK GD KN KY LC MS SH TC VC VG"
_TAG = re.compile(
    r"([a-z]{2,3})(?:[-_][a-z]{4})?(?:[-_]([a-z]{2}|[0-9]{3}))?(?:[-_]\w+)*", re.I | re.A
)


def later(text: str) -> str:
    """Mark a text for the catalogues. Whoever shows it passes it to a `Words`."""
    return text


def languages() -> dict[str, str]:
    """Each language's own name for itself, by its code. English is first."""
    return {code: _name(code) for code in catalogues()}


@cache
def _name(code: str) -> str:
    name = Locale.parse(code).get_display_name() or code
    return name[0].upper() + name[1:]


@lru_cache(maxsize=256)
def _split(tag: str) -> tuple[str, str]:
    found = _TAG.fullmatch(tag)
    return (found[1].lower(), (found[2] or "").upper()) if found else ("", "")


def split(tag: str | None) -> tuple[str, str]:
    """The language and the region of a tag such as "de-CH". Either may be empty."""
    return _split((tag or "").strip()[:64])


def known_tag(tag: str) -> str:
    """The usual spelling of "de" or "en-US". A language with no catalogue is a `ValueError`."""
    language, region = split(tag)
    if language not in catalogues():
        listed = ", ".join(f"{code} ({name})" for code, name in languages().items())
        raise ValueError(f"{tag!r} is not one of the languages: {listed}")
    if region and region not in Locale(SOURCE).territories:
        raise ValueError(f"{region!r} is no country's code; write it as in en-GB or de-CH")
    return f"{language}-{region}" if region else language


class Words:
    """Get one from `Words.of`. All results are plain text, which a page still has to escape."""

    def __init__(self, language: str, region: str = "", country: str = "") -> None:
        """`region` chooses the formats, and `country`, if it is another, miles or kilometres."""
        local = bool(region) and localedata.exists(f"{language}_{region}")
        self.language = language
        self.tag = f"{language}-{region}" if local else language
        """With the region, if that has formats of its own. `Words.of` takes it."""
        self.miles = (country or region) in _MILES.split()
        self.catalogue = catalogues()[language]
        self._locale = Locale.parse(self.tag, sep="-")
        self.style = Style.of(self._locale)
        # CLDR's plain English is American. Here it has the day first, and 24 hours.
        self._dates = Locale("en", "GB") if self.tag == SOURCE else self._locale

    @staticmethod
    def of(*tags: str | None) -> "Words":
        """For the first tag whose language has a catalogue, or else English.

        A driver's "de" takes the region of a site's "de-CH" that follows it.
        """
        if len(tags) == 1:  # As a site's displays ask, with each reading.
            language, region = split(tags[0])
            return words(language, region) if language in catalogues() else words(SOURCE, "")
        asked = [split(tag) for tag in tags]
        language = next((code for code, _ in asked if code in catalogues()), SOURCE)
        region = next((region for code, region in asked if code == language and region), "")
        return words(language, region)

    @property
    def direction(self) -> str:
        return self._locale.text_direction

    def __call__(self, text: str, /, **values: object) -> str:
        return fill(self.catalogue.texts.get(text, (text,))[0], values)

    def count(self, one: str, many: str, n: Amount, /, **values: object) -> str:
        """The form that the language has for `n`, which fills {n}."""
        whole = abs(int(n)) if n == int(n) else 2
        found = self.catalogue.texts.get(one, ())
        index = self.catalogue.plural(whole)
        text = found[index] if index < len(found) else one if whole == 1 else many
        return fill(text, {"n": self.number(n), **values})

    def number(self, amount: Amount, places: int | None = None) -> str:
        """With exactly `places` decimals, or with as many as it needs, up to three."""
        return self.style.number(amount, places or 0, 3 if places is None else places)

    def read_number(self, typed: str) -> Decimal | None:
        """What a driver typed, or `None` if that is not clearly one number."""
        return self.style.read(typed)

    def money(self, amount: Amount, currency: str) -> str:
        places = COIN_PLACES.get(currency, 2)
        return self.style.sum(amount, currency, places, places)

    def price(self, per_kwh: Amount, currency: str, places: int | None = None) -> str:
        """As money, but with up to four decimals, or with exactly `places`."""
        least, most = (COIN_PLACES.get(currency, 2), 4) if places is None else (places, places)
        return self.style.sum(per_kwh, currency, least, most)

    def percent(self, percent: Amount) -> str:
        return self.style.percent.replace("#", self.style.number(percent, 0, 3))

    def kwh(self, energy: Amount, places: int | None = None) -> str:
        """With up to one decimal, or with exactly `places`."""
        return f"{self.style.number(energy, places or 0, 1 if places is None else places)} kWh"

    def kw(self, power: Amount) -> str:
        return f"{self.number(power, 1)} kW"

    def distance(self, km: float) -> str:
        """In whole kilometres or miles."""
        if self.miles:
            return f"{self.number(km / KM_IN_A_MILE, 0)} mi"
        return f"{self.number(km, 0)} km"

    def duration(self, minutes: float) -> str:
        """Such as "1 h 30 min"."""
        hours, rest = divmod(int(minutes + 0.5), 60)
        if hours and rest:
            return self("{hours} h {minutes} min", hours=hours, minutes=rest)
        return self("{hours} h", hours=hours) if hours else self("{minutes} min", minutes=rest)

    def time(self, moment: dt.datetime | dt.time) -> str:
        """Such as "17:30" or "5:30 PM", in the moment's own zone."""
        clock = dt.time(moment.hour, moment.minute)
        return _spaced(format_time(clock, "short", locale=self._dates))

    def day(self, day: dt.date) -> str:
        """Such as "21 Dec 2026"."""
        return self._skeleton("yMMMd", day)

    def near_day(self, day: dt.date) -> str:
        """Such as "Mon 21 Dec"."""
        return self._skeleton("MMMEd", day)

    def weekday(self, day: dt.date, *, full: bool = False) -> str:
        """Such as "Mon", or "Monday"."""
        return format_date(_date(day), "cccc" if full else "ccc", locale=self._dates)

    def month(self, day: dt.date) -> str:
        """Such as "December 2026"."""
        return format_date(_date(day), "LLLL y", locale=self._dates)

    def moment(self, moment: dt.datetime) -> str:
        """Such as "21 Dec 2026, 17:30"."""
        return f"{self.day(moment)}, {self.time(moment)}"

    def _skeleton(self, skeleton: str, day: dt.date) -> str:
        noon = dt.datetime.combine(_date(day), dt.time(12), dt.UTC)
        return _spaced(format_skeleton(skeleton, noon, locale=self._dates))


@lru_cache(maxsize=256)
def words(language: str, region: str = "", country: str = "") -> Words:
    return Words(language, region, country)


def _date(day: dt.date) -> dt.date:
    return dt.date(day.year, day.month, day.day)


def _spaced(text: str) -> str:
    return text.replace("\N{NARROW NO-BREAK SPACE}", NO_BREAK)


def fill(text: str, values: dict[str, object]) -> str:
    """Not `str.format`, which would let a catalogue reach into the values."""
    return PLACEHOLDER.sub(lambda found: str(values[found[1]]), text) if values else text
