"""What is remembered of a car that has won: its seat, and its bill so far."""

from typing import TypedDict

from mechanisms.market import Block
from mechanisms.protocol import Terms


class Seat(TypedDict):
    """A winner's right to charge at its class's speed until it has `until_kwh`."""

    id: str
    speed_kw: float
    until_kwh: float
    bid: float


class Bill(TypedDict):
    won_at: float | None
    """The price of its last seat, if a bid was turned down for it."""
    rate: float
    """What a kWh costs it now: `won_at`, or the energy's cost if that is more."""
    kwh: float
    mean_rate: float
    """Of those `kwh`, which it has had."""
    at_tariff: bool
    """Its rate has been the site's tariff all along."""


def open_bill(received_kwh: float, cost: float) -> Bill:
    return {"won_at": None, "rate": cost, "kwh": received_kwh, "mean_rate": cost, "at_tariff": True}


def advance(bill: Bill, received_kwh: float, cost: float, tariff: float) -> None:
    """Book the energy since the last plan at the rate that it had, and set the next rate."""
    if received_kwh > bill["kwh"]:
        earlier = max(0.0, bill["kwh"]) / received_kwh if received_kwh > 0 else 0.0
        bill["mean_rate"] = bill["rate"] + (bill["mean_rate"] - bill["rate"]) * earlier
        bill["kwh"] = received_kwh
    bill["rate"] = cost if bill["won_at"] is None else max(cost, bill["won_at"])
    bill["at_tariff"] = bill["at_tariff"] and bill["rate"] == tariff


def terms_of(bill: Bill) -> Terms:
    if bill["at_tariff"]:
        return Terms()  # The meter knows better than the plans which kWh fell in which slot.
    if bill["kwh"] <= 0 or bill["mean_rate"] == bill["rate"]:
        return Terms(rest_price=bill["rate"])
    return Terms(blocks=(Block(bill["kwh"], bill["mean_rate"]),), rest_price=bill["rate"])
