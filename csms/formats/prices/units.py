"""A price's unit and currency, from however a heading spells them."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

from csms.formats.prices.series import PriceError, ReadOptions, quoted

_CODES = (
    "AUD BGN BRL CAD CHF CNY CZK DKK EUR GBP HUF INR ISK JPY KRW MXN NOK NZD PLN RON RSD SEK SGD"
    " TRY UAH USD ZAR"
)
_MAJOR = {code.lower(): code for code in _CODES.split()}
_MAJOR |= {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK"}
_MAJOR |= {"lei": "RON", "ft": "HUF", "円": "JPY", "yen": "JPY", "tl": "TRY", "rs": "INR"}
_MINOR: dict[str, str | None] = dict.fromkeys(
    [
        "c",
        "¢",
        "ct",
        "cts",
        "cent",
        "cents",
        "centimes",
        "snt",
        "öre",
        "øre",
        "ore",
        "senti",
        "céntimos",
        "gr",
    ]
)
_MINOR |= {"p": "GBP", "pence": "GBP", "gbx": "GBP", "rp": "CHF", "rappen": "CHF"}
_MINOR |= dict.fromkeys(["eurocent", "eurocents", "eurct", "ceur"], "EUR")
_RUN_TOGETHER = re.compile(
    r"(?i)\b(?:(hour|time)(utc|dk)|(price)(area)|(spot|dayahead)(price)(dkk|eur))\b"
)
_RATE = re.compile(
    r"(?i)(?<![^\W\d_])((?:(?:cents?|ct|c) (?=eur|€))?(?:[^\W\d_]|[€£¢$]){1,12})"
    r"\.? ?(?:/|per |pro |par ) ?(1000?)? ?([km] ?wh)"
)
_FIGURE = re.compile(r"\d ?$")
_KWH = {"kwh": 1, "mwh": 1000, "mwhe": 1000}


@dataclass(frozen=True, slots=True)
class Unit:
    kwh: int | None = None
    """How many kWh a price is for."""
    hundredths: bool = False
    currency: str | None = None

    def __str__(self) -> str:
        money = self.currency or "money"
        energy = {1: "kWh", 1000: "MWh"}.get(self.kwh or 1, f"{self.kwh} kWh")
        if self.hundredths:
            return f"hundredths{f' of {money}' if self.currency else ''} per {energy}"
        return f"{self.currency or ''} per {energy}".lstrip()

    def per_kwh(self, price: Decimal) -> Decimal:
        return price / ((self.kwh or 1) * (100 if self.hundredths else 1)) + 0


def words(text: str) -> list[str]:
    """`SpotPriceEUR` and `spot_price [EUR]` give the same words."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(?i)(?:(k)ilo|(m)ega)[ _]?watt[ _-]?(?:hours?|stunde)", r"\1\2wh", text)
    text = _RUN_TOGETHER.sub(lambda found: " ".join(filter(None, found.groups())), text)
    text = re.sub(r"(?i)([km]) ?wh(e(?![a-z]))?", lambda found: f" {found[1].lower()}wh ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+|[€£¢]", text.casefold())


def unit_in(text: str) -> Unit:
    """In a long title, what is written as money per energy counts, and not the words around it."""
    whole = _unit_among(text)
    rates = [rate for rate in _RATE.finditer(text[:2000]) if _names_money(rate[1])]
    if not rates:
        return whole
    units = []
    for rate in rates:
        unit = _unit_among(f"{rate[1]}/{rate[3]}")
        kwh = (unit.kwh or 1) * int(rate[2] or 1)
        units.append(Unit(kwh, unit.hundredths, unit.currency or whole.currency))
    if len({(unit.kwh, unit.hundredths) for unit in units}) > 1:
        # As in "with a levy of 2 ct/kWh (EUR/MWh)": a rate after a figure is not the unit.
        units = [
            u for u, r in zip(units, rates, strict=True) if not _FIGURE.search(text[: r.start()])
        ]
    return units[0] if len({(unit.kwh, unit.hundredths) for unit in units}) == 1 else Unit()


def _names_money(text: str) -> bool:
    unit = _unit_among(f"{text}/kWh")
    return bool(unit.currency or unit.hundredths or "$" in text)


def _unit_among(text: str) -> Unit:
    found = words(text)
    kwh = next((_KWH[word] for word in found if word in _KWH), None)
    # A lone letter is a coin only where it stands just before the energy: not in "Region C".
    lone = re.search(r"(?i)(?<![^\W_])([cp])[\s_€]*(?:/|per|_)[\s_]*[km]wh", text)
    coins = [w for w in found if w in _MINOR and (w not in "cp" or (lone and lone[1].lower() == w))]
    currency = next((_MAJOR[word] for word in found if word in _MAJOR), None)
    if not (currency or coins) and (code := re.search(r"\b([A-Z]{3}) ?/ ?[kKM][wW][hH]", text)):
        currency = None if code[1] == "VAT" else code[1]
    return Unit(kwh, bool(coins), currency or (_MINOR[coins[0]] if coins else None))


def without_unit(text: str) -> str:
    """A heading up to its bracket: the zone, in a table with a column for each."""
    return re.split(r"[\[(][^\[(]*[kKmM][wW][hH]", text)[0].strip() or text


def given_unit(options: ReadOptions) -> Unit:
    unit = unit_in(options.unit or "")
    if options.unit is not None and unit.kwh is None:
        raise PriceError(
            f"{options.prefix}unit: {quoted(options.unit)} is no unit of price."
            " Write it as EUR/MWh, EUR/kWh, ct/kWh or p/kWh"
        )
    code = options.currency and options.currency.strip().upper()
    if code is not None and not re.fullmatch("[A-Z]{3}", code):
        raise PriceError(f"{options.prefix}currency: use three letters, such as EUR")
    if code and unit.currency not in (None, code):
        raise PriceError(f"{options.prefix}unit and {options.prefix}currency disagree. Remove one")
    return Unit(unit.kwh, unit.hundredths, code or unit.currency)


def settled(stated: Unit, options: ReadOptions, place: str) -> Unit:
    """What the file states, completed by the options. They never overrule it."""
    given, prefix = given_unit(options), options.prefix
    if stated.kwh is None and given.kwh is None:
        raise PriceError(
            f"{place}: the prices have no unit. Set {prefix}unit to EUR/MWh, EUR/kWh, ct/kWh,"
            " p/kWh or the like"
        )
    if stated.kwh and given.kwh and stated.per_kwh(Decimal(1)) != given.per_kwh(Decimal(1)):
        raise PriceError(f"{place} states another unit than {prefix}unit. Remove that setting")
    if stated.currency and given.currency not in (None, stated.currency):
        raise PriceError(
            f"{place}: the prices are in {stated.currency}, not {given.currency}."
            f" {prefix}currency and {prefix}unit convert nothing; correct or remove them"
        )
    return Unit(
        stated.kwh or given.kwh,
        stated.hundredths or given.hundredths,
        stated.currency or given.currency,
    )
