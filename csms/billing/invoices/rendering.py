"""An invoice in words: as a page to print, and as a mail. Numbers and dates follow its language."""

from copy import copy
from dataclasses import replace
from datetime import date
from decimal import Decimal
from importlib.resources import files

from babel import Locale, dates, numbers
from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from csms.billing.invoices.document import Invoice, Item
from csms.billing.money import rounded

LANGUAGE = "en-GB"
STYLE = files(__package__).joinpath("templates/invoice.css").read_text("utf-8")

_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=select_autoescape(["html"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ITEMS = {
    "charging": "Charging",
    "blocking_fee": "Fee for blocking the bay",
    "export": "Energy given back",
    "correction": "Corrected by a late meter reading",
    "adjustment": "Adjustment",
}


class _Words:
    def __init__(self, invoice: Invoice) -> None:
        self._currency = invoice.currency
        self._locale = Locale.parse(invoice.language, sep="-")
        # Babel drops the coins that few people use, and the lines would then not add up.
        places = -int(rounded(Decimal(0), invoice.currency).as_tuple().exponent)
        self._money = copy(self._locale.currency_formats["standard"])
        self._money.frac_prec = places, places
        name = "Invoice" if invoice.kind == "invoice" else "Credit note"
        self.title = f"{name} {invoice.number}" if invoice.number else f"Draft {name.lower()}"
        first = date.fromisoformat(f"{invoice.month}-01")
        self.month = dates.format_skeleton("yMMMM", first, locale=self._locale)

    def money(self, amount: Decimal) -> str:
        return str(self._money.apply(amount, self._locale, self._currency, currency_digits=False))

    def day(self, day: date) -> str:
        return dates.format_date(day, "medium", self._locale)

    def kwh(self, kwh: Decimal) -> str:
        return numbers.format_decimal(kwh, "#,##0.000", self._locale) if kwh else ""

    def percent(self, percent: Decimal | None) -> str:
        if percent is None:
            return "No VAT"
        return numbers.format_percent(percent / 100, "0.###%", self._locale)

    def item(self, item: Item) -> str:
        return "Refund" if item.kind == "adjustment" and item.amount < 0 else _ITEMS[item.kind]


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


def as_page(invoice: Invoice, *, stylesheet: str = "", script: str = "") -> str:
    """Without the address of a `stylesheet` it holds its own style, and needs no other file."""
    return _TEMPLATES.get_template("invoice.html").render(
        invoice=invoice,
        rows=_rows(invoice),
        say=_Words(invoice),
        stylesheet=stylesheet,
        script=script,
        style=STYLE,
    )


def as_text(invoice: Invoice) -> str:
    return _TEMPLATES.get_template("mail.txt").render(invoice=invoice, say=_Words(invoice))


def subject(invoice: Invoice) -> str:
    words = _Words(invoice)
    return f"{words.title} from {invoice.seller.name}, {words.month}"
