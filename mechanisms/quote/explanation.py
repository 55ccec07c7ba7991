"""Why a session costs what it does, and why it is or is not charging now."""

import numpy as np

from mechanisms.protocol import Explanation, Parked, View
from mechanisms.quote.memory import Booking
from mechanisms.quote.prices import Prices
from mechanisms.quote.trial import alone_kw
from mechanisms.reasons import Reason, reason

NOTICEABLE_KWH = 0.05


def explain(view: View, parked: Parked, booking: Booking, prices: Prices) -> Explanation:
    kwh = booking["had_kwh"] + booking["promised_kwh"]
    price, base = prices.promise
    missing_kwh = booking["promised_kwh"] - parked.received_kwh
    short_kwh, why = short_kwh_of(parked, booking), [price_reason(kwh, price, base)]
    extra_kwh = booking["booked_kwh"] - booking["promised_kwh"]
    if extra_kwh > NOTICEABLE_KWH:
        why.append(reason("more_may_follow", kwh=extra_kwh))
    if (unbought := parked.car.need_kwh - booking["booked_kwh"]) > NOTICEABLE_KWH:
        kind = "rest_sold_out" if booking["sold_out"] else "rest_too_dear"
        why.append(reason(kind, kwh=unbought))
    now = reason(_why_now(view, parked, booking, missing_kwh + extra_kwh))
    return Explanation(
        promised_kwh=booking["kwh_before"] + kwh,
        price=booking["paid_before"] + price,
        extra_kwh=extra_kwh,
        short_kwh=short_kwh,
        urgent=is_urgent(parked, booking),
    ).because(why, [now, *short_reasons(short_kwh)])


def _why_now(view: View, parked: Parked, booking: Booking, missing_kwh: float) -> str:
    if missing_kwh <= 0.005:
        return "has_promised" if booking["had_kwh"] or booking["promised_kwh"] else "nothing_booked"
    limits = booking["max_cumulative_kwh"][view.slot - booking["booked_in"] :]
    if parked.usable_kw <= 0:
        return "out_of_reach"
    if booking.get("charging", booking["plan"][0] > 1e-9):
        return "charging"
    if booking["cheaper_later"]:
        return "cheaper_hours"
    if has_no_room(view, parked):
        return "no_room"
    if limits and limits[0] <= parked.received_kwh + 1e-6:
        return "paced"
    return booking.get("behind") or "booked_hours"


def has_no_room(view: View, parked: Parked) -> bool:
    """Whether it could not charge now even if it were alone."""
    return alone_kw(parked, view.supply) < max(parked.car.min_kw - 1e-6, 1e-6)


def is_urgent(parked: Parked, booking: Booking) -> bool:
    return booking.get("urgent", False) and parked.received_kwh < booking["promised_kwh"]


def short_kwh_of(parked: Parked, booking: Booking) -> float:
    """What the schedule cannot deliver of the promise."""
    short_kwh = booking["promised_kwh"] - parked.received_kwh - sum(booking["plan"])
    short_kwh -= booking.get("made_up_kwh", 0.0)
    return short_kwh if short_kwh > NOTICEABLE_KWH else 0.0


def price_reason(kwh: float, price: float, base: float) -> Reason:
    if price - base < 0.005:
        return reason("site_rates", kwh=kwh, base=base)
    return reason("scarcity", kwh=kwh, base=base, added=price - base)


def short_reasons(short_kwh: float) -> list[Reason]:
    return [reason("short", kwh=short_kwh)] if short_kwh else []


def explain_loan(view: View, booking: Booking) -> Explanation:
    loan = booking["loan"]
    kwh, money = np.array(loan["kwh"]), np.array(loan["money"])
    gives, flow = kwh < -1e-9, kwh[view.slot - loan["first_slot"]]
    why = reason(
        "loan",
        bought_kwh=kwh[~gives].sum(),
        cost=money[~gives].sum(),
        earned=-money[gives].sum(),
        given_kwh=-kwh[gives].sum(),
    )
    now = "charging" if flow > 1e-9 else "giving" if flow < -1e-9 else "booked_hours"
    return Explanation(
        promised_kwh=booking["kwh_before"] + booking["promised_kwh"],
        price=booking["paid_before"] + float(money.sum()),
    ).because([why], [reason(now)])
