"""Why a session costs what it does, and why it is or is not charging now."""

import numpy as np

from mechanisms.protocol import Explanation, Parked, View
from mechanisms.quote.memory import Booking
from mechanisms.quote.prices import Prices

NOTICEABLE_KWH = 0.05


def explain(view: View, parked: Parked, booking: Booking, prices: Prices) -> Explanation:
    kwh = booking["had_kwh"] + booking["promised_kwh"]
    price, base = prices.promise
    missing_kwh = booking["promised_kwh"] - parked.received_kwh
    short_kwh, why = short_kwh_of(parked, booking), price_words(kwh, price, base)
    extra_kwh = booking["booked_kwh"] - booking["promised_kwh"]
    if extra_kwh > NOTICEABLE_KWH:
        why += f" Up to {extra_kwh:.1f} kWh more may follow if there is room, at the menu's price."
    if (unbought := parked.car.need_kwh - booking["booked_kwh"]) > NOTICEABLE_KWH:
        cause = (
            "cannot be promised by then"
            if booking["sold_out"]
            else "would cost more than your limit"
        )
        why += f" The other {unbought:.1f} kWh {cause}."
    return Explanation(
        promised_kwh=booking["kwh_before"] + kwh,
        price=booking["paid_before"] + price,
        extra_kwh=extra_kwh,
        short_kwh=short_kwh,
        urgent=is_urgent(parked, booking),
        why_price=why,
        why_now=_why_now(view, parked, booking, missing_kwh + extra_kwh, short_kwh),
    )


def _why_now(
    view: View, parked: Parked, booking: Booking, missing_kwh: float, short_kwh: float
) -> str:
    if missing_kwh <= 0.005:
        return (
            "It has all that was promised."
            if booking["had_kwh"] or booking["promised_kwh"]
            else "Nothing is booked."
        )
    limits = booking["max_cumulative_kwh"][view.slot - booking["booked_in"] :]
    if parked.usable_kw <= 0:
        now = "The car is taking no power, or its charger is out of reach."
    elif booking["plan"][0] > 1e-9:
        now = "Charging."
    elif booking["cheaper_later"]:
        now = "Waiting for cheaper hours before you leave."
    elif limits and limits[0] <= parked.received_kwh + 1e-6:
        now = "Waiting for the hours that it booked, so that leaving early cannot cost too much."
    else:
        now = "Waiting while cars with less time to spare go first."
    return now + short_words(short_kwh)


def is_urgent(parked: Parked, booking: Booking) -> bool:
    return booking.get("urgent", False) and parked.received_kwh < booking["promised_kwh"]


def short_kwh_of(parked: Parked, booking: Booking) -> float:
    """What the schedule cannot deliver of the promise."""
    short_kwh = booking["promised_kwh"] - parked.received_kwh - sum(booking["plan"])
    return short_kwh if short_kwh > NOTICEABLE_KWH else 0.0


def price_words(kwh: float, price: float, base: float) -> str:
    words = f"{kwh:.1f} kWh cost {base:.2f} at the site's rates"
    if price - base < 0.005:
        return f"{words}, with nothing added for scarcity."
    return (
        f"{words}, plus {price - base:.2f} because power is expected to be short before you leave."
    )


def short_words(short_kwh: float) -> str:
    if not short_kwh:
        return ""
    return (
        f" As things stand, {short_kwh:.1f} kWh of the promise cannot be delivered."
        " You pay nothing for those."
    )


def explain_loan(view: View, booking: Booking) -> Explanation:
    loan = booking["loan"]
    kwh, money = np.array(loan["kwh"]), np.array(loan["money"])
    gives, flow = kwh < -1e-9, kwh[view.slot - loan["first_slot"]]
    return Explanation(
        promised_kwh=booking["kwh_before"] + booking["promised_kwh"],
        price=booking["paid_before"] + float(money.sum()),
        why_price=(
            f"{kwh[~gives].sum():.1f} kWh are bought for {money[~gives].sum():.2f}, and you are paid"
            f" {-money[gives].sum():.2f} for giving {-kwh[gives].sum():.1f} kWh back."
        ),
        why_now=(
            "Charging."
            if flow > 1e-9
            else "Giving energy back while it is dear."
            if flow < -1e-9
            else "Waiting for the hours that it booked."
        ),
    )
