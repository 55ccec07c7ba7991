"""`csms clear`: run a mechanism on market files, with no chargers."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csms.cli.console import JsonFlag, fail, mistakes_in, out, print_json, printable

if TYPE_CHECKING:
    from mechanisms import Market, Result

_DIGITS = 9
"""Enough to hide the solver's rounding, and no more."""


def clear(
    file: Annotated[Path, typer.Argument(help="One market (.json), or one on each line (.jsonl).")],
    mechanism: Annotated[
        str, typer.Option(help="Such as marginal-cost, equal-share, llf or optimal.")
    ],
    json: JsonFlag = False,
) -> None:
    """Run a mechanism on a market file: who gets what, and what they pay."""
    import mechanisms
    from mechanisms import MarketError, registry
    from mechanisms.market_file import on_line
    from mechanisms.market_json import MAX_BYTES

    try:
        registry.lookup(mechanism)
    except MarketError as error:
        fail(f"--mechanism: {error}")

    # Every market is checked before any is cleared, so a mistake leaves no partial output.
    with mistakes_in(file, MarketError):
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        for line, market in _markets(file, data):
            with on_line(line):
                registry.create_for(mechanism, market).check(market)

    for line, market in _markets(file, data):
        with mistakes_in(file, MarketError), on_line(line):
            result = mechanisms.clear(market, mechanism)
        if json:
            print_json(_as_json(result))
        else:
            _print_table(market, result, line)


def _markets(file: Path, data: bytes) -> "Iterable[tuple[int | None, Market]]":
    from mechanisms.market_file import read_market, read_market_lines

    if file.suffix.lower() in {".jsonl", ".ndjson"}:
        return read_market_lines(data)
    return [(None, read_market(data))]


def _as_json(result: "Result") -> dict[str, Any]:
    return {
        "mechanism": result.mechanism,
        "welfare": _tidy(result.welfare),
        "cost": _tidy(result.cost),
        "revenue": _tidy(_revenue(result)),
        "peak_kw": _tidy(result.peak_kw),
        "cars": {
            car_id: {"kwh": [_tidy(kwh) for kwh in got.kwh], "payment": _tidy(got.payment)}
            | ({"cancelled_kwh": _tidy(got.cancelled_kwh)} if got.cancelled_kwh else {})
            for car_id, got in result.cars.items()
        },
    }


def _print_table(market: "Market", result: "Result", line: int | None) -> None:
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    table.add_column("car", overflow="fold")
    for heading in ("slots", "asked kWh", "got kWh", "value", "payment"):
        table.add_column(heading, justify="right", overflow="fold")
    for car in market.cars:
        got = result.cars[car.id]
        kwh = sum(got.kwh) - got.cancelled_kwh
        table.add_row(
            printable(car.id).replace("\n", r"\n"),
            f"{car.arrival}-{car.goes - 1}" if got.kwh else "none",
            _two_places(car.need_kwh),
            _two_places(kwh),
            _two_places(car.value_of(kwh)) if car.values else "-",
            _two_places(got.payment),
        )
    out.print(
        result.mechanism if line is None else f"line {line}: {result.mechanism}", style="bold"
    )
    out.print(table)
    out.print(
        f"welfare {_two_places(result.welfare)}, energy cost {_two_places(result.cost)}, "
        f"payments {_two_places(_revenue(result))}, peak {_two_places(result.peak_kw)} kW"
    )
    if line is not None:
        out.print()


def _revenue(result: "Result") -> float:
    return sum(got.payment for got in result.cars.values())


def _tidy(number: float) -> float:
    return round(number, _DIGITS) + 0.0  # adding zero turns -0.0 into 0.0


def _two_places(number: float) -> str:
    return f"{number:z,.2f}"
