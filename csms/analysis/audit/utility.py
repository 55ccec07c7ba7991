"""What an outcome is worth to a driver, by their true report."""

import math

from mechanisms.market import Car, Outcome

REQUIRED_WORTH = 1.0
"""For each kWh of a requirement that is met. It is above every cost in the audit's markets."""
_SLACK_KWH = 1e-7


def gain(truth: Car, honest: Outcome, told: Car, lying: Outcome, slot_hours: float) -> float:
    """How much better off a driver is for telling `told`. Negative if the lie is a loss.

    No saving makes up for required energy: a lie that misses more of it is worth minus infinity.
    """
    if _missing_kwh(truth, lying) > _missing_kwh(truth, honest) + _SLACK_KWH:
        return -math.inf
    lie_utility = _utility(truth, told.arrival, lying, slot_hours)
    return lie_utility - _utility(truth, truth.arrival, honest, slot_hours)


def _utility(truth: Car, plugged_in: int, got: Outcome, slot_hours: float) -> float:
    total = truth.value_of(_kept_kwh(truth, got)) - got.payment
    total -= REQUIRED_WORTH * _missing_kwh(truth, got)
    if truth.battery:
        total -= truth.battery.wear_cost * _exported_kwh(got)
    if truth.delay_cost:
        total -= truth.delay_cost * (_done(truth, plugged_in, got) - truth.arrival) * slot_hours
    return total


def _exported_kwh(got: Outcome) -> float:
    return -sum(kwh for kwh in got.kwh if kwh < 0)


def _kept_kwh(truth: Car, got: Outcome) -> float:
    lost_kwh = truth.battery.lost_kwh(_exported_kwh(got)) if truth.battery else 0.0
    return sum(got.kwh) - got.cancelled_kwh - lost_kwh


def _missing_kwh(truth: Car, got: Outcome) -> float:
    """Energy is required of a car with a battery or with no values, as `optimal` has it."""
    if truth.values and not truth.battery:
        return 0.0
    return max(0.0, (truth.energy_kwh or 0.0) - _kept_kwh(truth, got))


def _done(truth: Car, plugged_in: int, got: Outcome) -> int:
    """The first slot by which the car has all that it needs; at the latest, its departure."""
    total_kwh = 0.0
    for slot, kwh in enumerate(got.kwh, plugged_in + 1):
        total_kwh += kwh
        if total_kwh >= truth.need_kwh - _SLACK_KWH:
            return slot
    return truth.departure
