"""Gives a scenario other prices, and gives the server the scenario's."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from csms.formats.prices import Curve, Series
from csms.formats.timestamps import iso
from simulators.scenario import Scenario, buy_only

_OUTLOOK_SECONDS = 8 * 86_400
"""Prices go on after the last car has left, since the server plans beyond that."""


def priced(scenario: Scenario, prices: Series | float) -> Scenario:
    """Where a file has no price, it gets the one that the server would assume."""
    if not isinstance(prices, Series):
        return replace(scenario, tariff=(buy_only(prices),))
    curve = Curve(prices.periods, scenario.timezone)
    pieces = curve.pieces(scenario.start, scenario.end + _OUTLOOK_SECONDS)
    return replace(
        scenario,
        currency=prices.currency or scenario.currency,
        dated_prices=tuple((piece.start, float(piece.price)) for piece in pieces),
    )


def covers(prices: Series, scenario: Scenario) -> bool:
    """Whether the file has a price for every moment at which a car is parked."""
    curve = Curve(prices.periods, scenario.timezone)
    return all(curve.covers(stay.arrival, stay.leaves) for stay in scenario.stays)


def prices_table(scenario: Scenario, folder: Path) -> dict[str, Any]:
    """`[prices]` of site.toml. Dated prices are written to a file in `folder`."""
    if not scenario.dated_prices:
        return {
            "time_of_use": [
                {"from": f"{rate.starts:%H:%M}", "price": rate.price, "sell": rate.sell}
                for rate in scenario.tariff
            ]
        }
    steps = pairwise([*scenario.dated_prices, (scenario.end + _OUTLOOK_SECONDS, 0.0)])
    rows = [f"{iso(start)},{iso(end)},{price!r}" for (start, price), (end, _) in steps]
    path = folder / "prices.csv"
    path.write_text("\n".join(["start,end,price per kWh", *rows]), encoding="utf-8")
    return {"file": path}
