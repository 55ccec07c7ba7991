"""An invoice in words: as a page to print, and as a mail. Numbers and dates follow its language."""

from copy import copy
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from babel import Locale, dates, numbers

from csms.billing.invoices.document import Invoice, Item
from csms.billing.money import rounded
from csms.language import Words, later
from csms.language.numbers import Style
from csms.language.words import fill

if TYPE_CHECKING:
    from jinja2 import Environment

STYLE = files(__package__).joinpath("templates/invoice.css").read_text("utf-8")

_ITEMS = {
    "charging": later("Charging"),
    "blocking_fee": later("Fee for blocking the bay"),
    "export": later("Energy given back"),
    "correction": later("Corrected by a late meter reading"),
    "adjustment": later("Adjustment"),
}
_TITLES = {
    ("invoice", True): later("Invoice {number}"),
    ("invoice", False): later("Draft invoice"),
    ("credit_note", True): later("Credit note {number}"),
    ("credit_note", False): later("Draft credit note"),
}


class _Words:
    def __init__(self, invoice: Invoice) -> None:
        self._currency = invoice.currency
        self._locale = Locale.parse(invoice.language, sep="-")
        # Babel drops the coins that few people use, and the lines would then not add up.
        places = -int(rounded(Decimal(0), invoice.currency).as_tuple().exponent)
        self._money = copy(self._locale.currency_formats["standard"])
        self._money.frac_prec = places, places
        self._percent = Style.of(self._locale).percent
        self._live = Words.of(invoice.language)
        self.wording = dict(invoice.wording or {})
        self.direction = self._locale.text_direction
        self.title = self(_TITLES[invoice.kind, bool(invoice.number)], number=invoice.number)
        first = date.fromisoformat(f"{invoice.month}-01")
        self.month = dates.format_skeleton("yMMMM", first, locale=self._locale)

    def __call__(self, text: str, /, **values: object) -> str:
        return fill(self.wording.setdefault(text, self._live(text)), values)

    def money(self, amount: Decimal) -> str:
        return str(self._money.apply(amount, self._locale, self._currency, currency_digits=False))

    def day(self, day: date) -> str:
        return dates.format_date(day, "medium", self._locale)

    def kwh(self, kwh: Decimal) -> str:
        return numbers.format_decimal(kwh, "#,##0.000", self._locale) if kwh else ""

    def percent(self, percent: Decimal | None) -> str:
        if percent is None:
            return self(later("No VAT"))
        return self._percent.replace("#", numbers.format_decimal(percent, "0.###", self._locale))

    def item(self, item: Item) -> str:
        is_refund = item.kind == "adjustment" and item.amount < 0
        return self(later("Refund") if is_refund else _ITEMS[item.kind])


def _rows(invoice: Invoice) -> list[Item]:
    """A charger's queue can correct a bill hundreds of times, so a session's like items are one."""
    rows: dict[tuple[int, str, int], Item] = {}
    for item in invoice.items:
        kind = "charging" if item.kind == "correction" else item.kind
        key = item.session, kind, item.entry if kind == "adjustment" else 0
        if (row := rows.get(key)) is None:
            rows[key] = item
        else:
            rows[key] = replace(row, kwh=row.kwh + item.kwh, amount=row.amount + item.amount)
    return [row for row in rows.values() if row.amount or row.kwh or row.kind == "charging"]


def language_for(driver: str | None, site: str) -> str:
    """The driver's, else the site's."""
    tag = Words.of(driver, site).tag
    return "en-GB" if tag == "en" else tag


def with_wording(invoice: Invoice) -> Invoice:
    """To be issued: a catalogue that is later edited or removed then changes nothing in it."""
    if Words.of(invoice.language).language == "en":
        return invoice
    numbered = replace(invoice, number="1")
    say = _Words(numbered)
    for part in (_page, _text, _subject):
        part(numbered, say)
    return replace(invoice, wording=say.wording)


def as_page(invoice: Invoice, *, stylesheet: str = "", script: str = "") -> str:
    """Without the address of a `stylesheet` it holds its own style, and needs no other file."""
    return _page(invoice, _Words(invoice), stylesheet, script)


def as_text(invoice: Invoice) -> str:
    return _text(invoice, _Words(invoice))


def subject(invoice: Invoice) -> str:
    return _subject(invoice, _Words(invoice))


def _page(invoice: Invoice, say: _Words, stylesheet: str = "", script: str = "") -> str:
    return (
        _templates()
        .get_template("invoice.html")
        .render(
            invoice=invoice,
            rows=_rows(invoice),
            say=say,
            stylesheet=stylesheet,
            script=script,
            style=STYLE,
        )
    )


def _text(invoice: Invoice, say: _Words) -> str:
    return _templates().get_template("mail.txt").render(invoice=invoice, say=say)


def _subject(invoice: Invoice, say: _Words) -> str:
    seller = invoice.seller.name
    return say(
        "{document} from {seller}, {month}", document=say.title, seller=seller, month=say.month
    )


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

    return Environment(
        loader=PackageLoader(__package__),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
