"""Write and read numbers by a locale's rules. static/driver/words.js does the same by `Style`."""

import re
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

from babel import Locale
from babel.numbers import get_decimal_symbol, get_group_symbol, get_minus_sign_symbol

Amount = float | Decimal

NO_BREAK = "\N{NO-BREAK SPACE}"
# ISO 4217: every other currency has two decimals.
_WHOLE = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"
_THOUSANDTHS = "BHD IQD JOD KWD LYD OMR TND"
COIN_PLACES = dict.fromkeys(_WHOLE.split(), 0) | dict.fromkeys(_THOUSANDTHS.split(), 3)
_EXACT = Context(prec=400, rounding=ROUND_HALF_UP)
_LONGEST_TYPED = 40


@dataclass(frozen=True)
class Style:
    decimal: str
    group: str
    grouping: tuple[int, int]
    """The digits in the last group, and in each group before it."""
    minus: str
    money: tuple[str, str]
    """For a sum and for a negative one, with # for the digits and ¤ for the currency."""
    percent: str
    symbols: dict[str, str]

    @classmethod
    def of(cls, locale: Locale) -> "Style":
        sums, shares = locale.currency_formats["standard"], locale.percent_formats[None]
        return cls(
            decimal=get_decimal_symbol(locale),
            group=get_group_symbol(locale),
            grouping=locale.decimal_formats[None].grouping,
            minus=get_minus_sign_symbol(locale),
            money=(f"{sums.prefix[0]}#{sums.suffix[0]}", f"{sums.prefix[1]}#{sums.suffix[1]}"),
            percent=f"{shares.prefix[0]}#{shares.suffix[0]}",
            symbols={code: sign for code, sign in locale.currency_symbols.items() if sign != code},
        )

    def _digits(self, amount: Amount, least: int, most: int) -> tuple[bool, str]:
        exact = _EXACT.quantize(Decimal(str(amount)), Decimal(1).scaleb(-most))
        whole, _, fraction = f"{exact.copy_abs():f}".partition(".")
        fraction = fraction.rstrip("0").ljust(least, "0")
        last, others = self.grouping
        if len(whole) > last:
            whole = re.sub(rf"\B(?=(\d{{{others}}})*\d{{{last}}}$)", self.group, whole)
        return exact < 0, whole + (self.decimal + fraction if fraction else "")

    def number(self, amount: Amount, least: int, most: int) -> str:
        negative, digits = self._digits(amount, least, most)
        return self.minus + digits if negative else digits

    def sum(self, amount: Amount, currency: str, least: int, most: int) -> str:
        negative, digits = self._digits(amount, least, most)
        pattern, symbol = self.money[negative], self.symbols.get(currency, currency)
        if re.search(r"[A-Za-z]$", symbol):
            pattern = pattern.replace("¤#", f"¤{NO_BREAK}#")
        return pattern.replace("-", self.minus).replace("#", digits).replace("¤", symbol)

    def read(self, typed: str) -> Decimal | None:
        """A phone's keypad may offer only one of comma and point, so either is the decimal sign.

        "1,500" in English and "1.500" in German could be either of two numbers, and are refused.
        """
        text = typed.strip().replace("\N{MINUS SIGN}", "-")
        if len(text) > _LONGEST_TYPED:
            return None
        if self.group in ",." and re.fullmatch(
            rf"[-+]?[1-9][0-9]{{0,2}}[{self.group}][0-9]{{3}}", text
        ):
            return None
        if re.fullmatch(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)", text):
            return Decimal(text.replace(",", "."))
        grouped = re.fullmatch(
            r"([-+]?[1-9][0-9]{0,2}([.,'\u2019\s])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?",
            text,
        )
        if grouped is None:
            return None
        return Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}")
