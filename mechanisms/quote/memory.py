"""What `quote` remembers between plans. It is stored as JSON, so a rename needs an upgrade here."""

from typing import Any, TypedDict, cast

from mechanisms.protocol import Memory


class Loan(TypedDict):
    """A lender's firm schedule."""

    first_slot: int
    first_slot_share: float
    """What was left of that slot when it was booked."""
    kwh: list[float]
    money: list[float]
    top_price: float


class Booking(TypedDict, total=False):
    """One driver's menu, and what is booked from it. Energy counts from when the menu was made."""

    car: str | None
    """The report that it answers. `None` while the driver asks for nothing."""
    menu: dict[str, Any]
    sale_prices: list[float]
    menu_starts: int
    menu_ends: int
    surcharges: list[list[float]]
    """The edges and prices of a ladder: what prices had risen by, when plans were changed."""
    changed: bool
    """Its price list continues that of an earlier report on the same menu."""
    listed_from_kwh: float
    """Its price list begins after this much. The energy before that keeps the price that it had."""
    kwh_before: float
    """What the session had taken before the menu was made."""
    paid_before: float
    """What was owed for that. A live bill never reads it: see `Prices.price_list`."""
    had_kwh: float
    """What had been taken under earlier reports on this menu."""
    booked_kwh: float
    promised_kwh: float
    departure: int
    sold_out: bool
    plan: list[float]
    planned_from: int
    max_cumulative_kwh: list[float]
    """What the car may have had by the end of each slot from `booked_in`. Then there is no limit."""
    booked_in: int
    loan: Loan
    basket: list[Any]
    """The first slot and the kWh of each from then, on which its price rests."""
    history_place: list[int] | None
    away_since: int
    charging: bool
    charging_kw: float
    urgent: bool
    cheaper_later: bool
    made_up_kwh: float
    """What its last slot can give beyond `plan`, which keeps that slot spare."""
    behind: str
    """The kind of reason for which other booked cars charge before it. Empty if none does."""
    above_limit: bool
    """The posted price is above what its driver would pay for more."""


class QuoteMemory(TypedDict, total=False):
    """`History` keeps its own keys beside these."""

    drivers: dict[str, Booking]
    pre_quote_kwh: dict[str, float]
    """What each car had taken before its quote, although it was metered only after."""
    expected: list[Any]
    """A slot, and from then each slot's price with its scarcity, as of the last quote."""


_BOOKING_KEYS = {
    "from": "menu_starts",
    "until": "menu_ends",
    "rises": "surcharges",
    "most": "max_cumulative_kwh",
    "most_from": "booked_in",
    "lent": "loan",
    "place": "history_place",
    "on": "charging",
}
_LOAN_KEYS = {"from": "first_slot", "part": "first_slot_share", "price": "top_price"}


def recall(memory: Memory) -> QuoteMemory:
    """The same memory, with the keys of the first release renamed in place."""
    _rename(memory, {"heads": "pre_quote_kwh"})
    for booking in memory.setdefault("drivers", {}).values():
        if "from" in booking:
            _rename(booking, _BOOKING_KEYS)
            _rename(booking.get("loan", {}), _LOAN_KEYS)
    return cast(QuoteMemory, memory)


def _rename(entry: dict[str, Any], names: dict[str, str]) -> None:
    for old in names.keys() & entry.keys():
        entry[names[old]] = entry.pop(old)
