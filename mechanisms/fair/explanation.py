"""What a driver who asked for a guarantee is told."""

from functools import lru_cache

from mechanisms.protocol import Explanation, Parked, View
from mechanisms.quote.explanation import (
    NOTICEABLE_KWH,
    has_no_room,
    is_urgent,
    price_reason,
    short_kwh_of,
    short_reasons,
)
from mechanisms.quote.memory import Booking
from mechanisms.quote.prices import Prices
from mechanisms.reasons import reason


def explain(view: View, parked: Parked, booking: Booking, prices: Prices) -> Explanation:
    """`parked` counts from its quote."""
    short_kwh = short_kwh_of(parked, booking)
    return _worded(
        booking["kwh_before"],
        booking["had_kwh"] + booking["promised_kwh"],
        booking["paid_before"],
        prices.promise,
        max(0.0, parked.car.need_kwh - booking["promised_kwh"]),
        short_kwh,
        booking["sold_out"],
        is_urgent(parked, booking),
        *_why_now(view, parked, booking, short_kwh),
    )


@lru_cache(maxsize=4096)  # Most cars are told the same at each plan.
def _worded(
    kwh_before: float,
    kwh: float,
    paid_before: float,
    price_and_base: tuple[float, float],
    extra_kwh: float,
    short_kwh: float,
    sold_out: bool,
    urgent: bool,
    *now: str,
) -> Explanation:
    some = kwh > NOTICEABLE_KWH
    why = [price_reason(kwh, *price_and_base) if some else reason("nothing_guaranteed")]
    if extra_kwh > NOTICEABLE_KWH:
        kind = "rest_not_free" if sold_out else "rest_above_limit"
        why += [reason(kind, kwh=extra_kwh), reason("rest_is_shared")]
    return Explanation(
        promised_kwh=kwh_before + kwh,
        price=paid_before + price_and_base[0],
        extra_kwh=extra_kwh,
        short_kwh=short_kwh,
        urgent=urgent,
    ).because(why, [*map(reason, now), *short_reasons(short_kwh)])


def _why_now(view: View, parked: Parked, booking: Booking, short_kwh: float) -> list[str]:
    if parked.remaining_kwh <= 0.005:
        return ["has_asked"]
    if parked.usable_kw <= 0:
        return ["out_of_reach"]
    if booking.get("charging"):
        return ["charging"]
    if booking.get("cheaper_later"):
        return ["cheaper_hours"]
    if parked.received_kwh < booking["promised_kwh"] - 0.005:
        kind = "no_room" if has_no_room(view, parked) else "others_first"
        return [kind] if short_kwh else [kind, "time_enough"]
    return ["above_limit" if booking.get("above_limit") else "has_guaranteed"]
