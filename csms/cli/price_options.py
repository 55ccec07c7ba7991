"""The options for a price or a price file, shared by `csms demo` and `csms replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.console import fail, mistakes_in

if TYPE_CHECKING:
    from csms.formats.prices import ReadOptions, Series

PricesOption = Annotated[
    str | None,
    typer.Option(
        "--prices", metavar="FILE", help="A price file, or one price per kWh such as 0.30."
    ),
]
ZoneOption = Annotated[str | None, typer.Option("--zone", help="The price file's bidding zone.")]
UnitOption = Annotated[
    str | None, typer.Option("--unit", help="The price file's unit, as EUR/MWh.")
]
CurrencyOption = Annotated[
    str | None, typer.Option("--currency", help="The price file's currency.")
]
PriceColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--price-columns",
        metavar="ROLE=TITLE,...",
        help="The price file's columns, as in time=Day+Hour,price=Total.",
    ),
]
PriceStampsOption = Annotated[
    str | None,
    typer.Option(
        "--price-stamps", metavar="start|end", help="What the price file's times are of a period."
    ),
]
PriceTimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--price-timezone", metavar="ZONE", help="The price file's, if it is not --timezone."
    ),
]
PriceDateOrderOption = Annotated[
    str | None,
    typer.Option("--price-date-order", metavar="dmy|mdy|ymd", help="For the price file's dates."),
]

_MOST_PRICE = 1_000_000


def prices_from(given: str | None, options: "ReadOptions") -> "Series | float | None":
    """What `--prices` gives: a file's prices, or one for all times."""
    flat = None if given is None else _number(given)
    if given is not None and flat is None:
        return price_file(Path(given), options)
    if options.zone or options.unit:
        fail("--zone and --unit describe a price file. Give one with --prices FILE.")
    if options.columns or options.stamps or options.date_order:
        fail("the --price- options describe a price file. Give one with --prices FILE.")
    if flat is not None and not abs(flat) <= _MOST_PRICE:
        fail(f"--prices: {given} is no price per kWh. Give one such as 0.30, or a file.")
    return flat


def price_file(path: Path, options: "ReadOptions") -> "Series":
    from csms.formats.prices import MAX_BYTES, PriceError, read_prices

    with mistakes_in(path, PriceError), path.open("rb") as stream:
        return read_prices(stream.read(MAX_BYTES + 1), options)


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
