"""What a driver who asked for a guarantee is told."""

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
    kwh, short_kwh = booking["had_kwh"] + booking["promised_kwh"], short_kwh_of(parked, booking)
    some = kwh > NOTICEABLE_KWH
    why = [price_reason(kwh, *prices.promise) if some else reason("nothing_guaranteed")]
    extra_kwh = max(0.0, parked.car.need_kwh - booking["promised_kwh"])
    if extra_kwh > NOTICEABLE_KWH:
        kind = "rest_not_free" if booking["sold_out"] else "rest_above_limit"
        why += [reason(kind, kwh=extra_kwh), reason("rest_is_shared")]
    now = [reason(kind) for kind in _why_now(view, parked, booking, short_kwh)]
    return Explanation(
        promised_kwh=booking["kwh_before"] + kwh,
        price=booking["paid_before"] + prices.promise[0],
        extra_kwh=extra_kwh,
        short_kwh=short_kwh,
        urgent=is_urgent(parked, booking),
    ).because(why, now + short_reasons(short_kwh))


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
