"""What a driver who asked for a guarantee is told."""

from mechanisms.protocol import Explanation, Parked
from mechanisms.quote.explanation import (
    NOTICEABLE_KWH,
    is_urgent,
    price_words,
    short_kwh_of,
    short_words,
)
from mechanisms.quote.memory import Booking
from mechanisms.quote.prices import Prices


def explain(parked: Parked, booking: Booking, prices: Prices) -> Explanation:
    """`parked` counts from its quote."""
    kwh, short_kwh = booking["had_kwh"] + booking["promised_kwh"], short_kwh_of(parked, booking)
    why = price_words(kwh, *prices.promise) if kwh > NOTICEABLE_KWH else "Nothing is guaranteed."
    extra_kwh = max(0.0, parked.car.need_kwh - booking["promised_kwh"])
    if extra_kwh > NOTICEABLE_KWH:
        cause = "no more is free by then" if booking["sold_out"] else "that would pass your limit"
        why += (
            f" The other {extra_kwh:.1f} kWh are not guaranteed, since {cause}."
            " They come at the posted price, if there is power to share"
            " and no lower limit is set."
        )
    return Explanation(
        promised_kwh=booking["kwh_before"] + kwh,
        price=booking["paid_before"] + prices.promise[0],
        extra_kwh=extra_kwh,
        short_kwh=short_kwh,
        urgent=is_urgent(parked, booking),
        why_price=why,
        why_now=_why_now(parked, booking) + short_words(short_kwh),
    )


def _why_now(parked: Parked, booking: Booking) -> str:
    if parked.remaining_kwh <= 0.005:
        return "It has all that you asked for."
    if parked.usable_kw <= 0:
        return "The car is taking no power, or its charger is out of reach."
    if booking.get("charging"):
        return "Charging."
    if booking.get("cheaper_later"):
        return "Waiting for cheaper hours before you leave."
    if parked.received_kwh < booking["promised_kwh"] - 0.005:
        return "Waiting while others charge. There is time enough for your guarantee."
    if booking.get("above_limit"):
        return "The posted price is above your limit at the moment."
    return "It has all that was guaranteed, and gets more when there is power to share."
