"""Standing lies: what a driver states at every stay, as a multiple of the truth."""

from dataclasses import dataclass, replace

from csms.analysis.replay.case import Case
from csms.analysis.replay.inputs import Visit
from mechanisms import Block


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    speaks: bool = True
    values: float = 1.0
    """0 names no price, and so agrees to none but the posted one."""
    stay: float = 1.0
    amount: float = 1.0


TRUTH, SILENCE = Rule(), Rule(speaks=False)
RULES = {
    "say-nothing": SILENCE,
    "name-no-price": Rule(values=0),
    "shade-values": Rule(values=0.7),
    "inflate-values": Rule(values=1.5),
    "understate-stay": Rule(stay=0.5),
    "overstate-stay": Rule(stay=1.5),
    "understate-amount": Rule(amount=0.7),
    "overstate-amount": Rule(amount=1.5),
}


def stating(case: Case, place: int, rule: Rule) -> Visit:
    """That visit, with what a driver who follows the rule says in place of the file's columns."""
    visit, car, timeline = case.visits[place], case.cars[place], case.timeline
    if not rule.speaks:
        return replace(visit, stated_departure=None, stated_kwh=None, stated_values=())
    slots = max(1, round((car.departure - car.arrival) * rule.stay))
    values = (Block(block.kwh * rule.amount, block.price * rule.values) for block in car.values)
    return replace(
        visit,
        stated_departure=float(timeline.starts[car.arrival]) + slots * timeline.slot_seconds,
        stated_kwh=car.need_kwh * rule.amount,
        stated_values=tuple(values) if rule.values else (),
    )
