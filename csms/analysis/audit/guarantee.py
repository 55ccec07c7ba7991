"""The part of an outcome that was guaranteed, apart from power that the car got unbooked."""

from decimal import Decimal

from mechanisms.market import Car, Outcome
from mechanisms.protocol import Explanation, Terms
from mechanisms.settlement import exact

MEASURES = ("all", "guarantee", "unbooked")
"""What a search counts: a lie's whole gain, that on the guarantee alone, or the rest."""


def guaranteed(
    told: Car, got: Outcome, promise: Explanation | None, terms: Terms | None, slot_hours: float
) -> Outcome:
    """What the car was certain to have when it really left, and what that alone cost.

    Of a promise for a later time, that is what could no longer be delivered after it left.
    """
    if promise is None or terms is None:
        return Outcome((0.0,), 0.0)
    if terms.export_reward or min(got.kwh) < 0:  # A loan is a firm schedule.
        return got
    later_kwh = told.max_kw * slot_hours * max(0, told.departure - told.goes)
    kwh = max(0.0, min(promise.promised_kwh - later_kwh, sum(got.kwh)))
    return Outcome((kwh,), float(terms.payment(exact(kwh), Decimal(0), Decimal(0))))
