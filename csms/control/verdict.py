"""What a car is doing, and why it waits: a pure function of a small state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mechanisms.reasons import Reason, reason

Activity = Literal["charging", "giving", "waiting", "done", "trouble"]
Had = Literal[
    "has_code",
    "has_asked",
    "has_enough",
    "has_ration",
    "has_promised",
    "has_rest",
    "nothing_booked",
]

CHARGING_W = 500
"""A car that takes less only keeps its electronics awake."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Rival:
    """Another car that is allowed power behind the same limit."""

    priority: int = 0
    owed: bool = False
    """It has yet to get all that it was promised."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Bottleneck:
    """One of the car's own limits, which has no room left for its least current."""

    rivals: Sequence[Rival] = ()
    narrowed_by: Reason | None = None
    """What takes so much of it, other than steered cars, that this car would fit otherwise."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Situation:
    reachable: bool = True
    """Its charger is connected, and reports no fault."""
    authorised: bool = True
    steered: bool = True
    tested: bool = False
    """The operator has put a fixed limit in place of the plan."""
    measured_w: float | None = None
    """By a recent reading. It is needed where no limit tells what the car gets."""
    limit_amps: int = 0
    """As its charger has acknowledged."""
    aimed_amps: int = 0
    """What its charger is about to be told."""
    declines: bool = False
    """The car itself takes nothing."""
    planned: bool = True
    """The last plan knew of its present wish."""
    planned_now: bool = False
    planned_from: float | None = None
    """The start of the first later slot in which the plan has it charge."""
    rests: bool = False
    had: Had | None = None
    """Why nothing more is due to it, if so."""
    priority: int = 0
    owed: bool = False
    on_course: bool = False
    """Its driver has a guarantee, and the plan delivers all of it."""
    guessed_departure: float | None = None
    """When the site takes it to leave, if nobody has said."""
    limit_price: float | None = None
    """The most that its driver will pay for the next kWh, if they said, and that counts."""
    price: float = 0.0
    cheaper_from: float | None = None
    """The start of the first slot before it leaves in which power costs less than now."""
    cheaper_planned: bool = False
    """The plan has it charge in such a slot."""
    told: Reason | None = None
    """What its mechanism says."""
    bottlenecks: Sequence[Bottleneck] = ()


@dataclass(frozen=True, slots=True)
class Verdict:
    activity: Activity
    reasons: tuple[Reason, ...]
    """The cause comes first."""


def verdict(car: Situation) -> Verdict:
    """What is measured outranks what is allowed, and that outranks what is planned."""
    if not car.reachable:
        return _just("trouble", "unreachable")
    if car.measured_w is not None and car.measured_w > CHARGING_W:
        return _just("charging", "charging" if car.steered else "unsteered_charging")
    if not car.steered:
        if car.measured_w is None:
            return _just("waiting", "unsteered_unmeasured")
        if car.measured_w >= -CHARGING_W:
            return _just("waiting", "unsteered_idle")
    if car.limit_amps < 0 or not car.steered:
        return _just("giving", "giving")
    if not car.authorised:
        return _just("waiting", "unauthorised")
    if car.declines:
        return _just("done", "has_code") if car.had == "has_code" else _just("waiting", "declines")
    if car.limit_amps > 0:
        return _just("charging", "charging")
    if car.tested:
        return _just("waiting", "tested")
    if not car.planned:
        return _just("waiting", "planning")
    if car.had == "nothing_booked":
        return _just("waiting", "nothing_booked" if car.limit_price is None else "nothing_in_limit")
    if car.had:
        return _just("done", car.had)
    if car.aimed_amps > 0:
        return _just("waiting", "starting")
    return Verdict("waiting", _by_choice(car) or _for_lack_of_room(car) or (_as_planned(car),))


def _just(activity: Activity, kind: str) -> Verdict:
    return Verdict(activity, (reason(kind),))


def _by_choice(car: Situation) -> tuple[Reason, ...]:
    """Why it would wait even if there were room."""
    if car.planned_now:
        return ()
    told = car.told.kind if car.told else None
    if car.told and car.told.text:
        return (car.told,)
    if car.cheaper_from is not None and told == "habit_cheaper":
        return (reason(told, at=car.cheaper_from),)
    seems_so = told is None and car.cheaper_planned and not car.bottlenecks
    if car.cheaper_from is not None and (told == "cheaper_hours" or seems_so):
        if car.guessed_departure is None:
            return (reason("cheaper_hours", at=car.cheaper_from),)
        return (reason("guess_cheaper", at=car.cheaper_from, leaves=car.guessed_departure),)
    booked = car.owed or car.planned_from is not None
    if car.limit_price is not None and car.limit_price < car.price - 1e-9 and not booked:
        return (reason("above_limit", price=car.price, limit=car.limit_price),)
    paced = told == "paced" and car.planned_from is not None and not car.bottlenecks
    return (reason("paced"),) if paced else ()


def _for_lack_of_room(car: Situation) -> tuple[Reason, ...]:
    if not car.bottlenecks:
        return ()
    # One that is full with no other car behind it would stop this car whatever the others did.
    neck = min(car.bottlenecks, key=lambda neck: bool(neck.rivals))
    rivals = [rival for each in car.bottlenecks for rival in each.rivals] if neck.rivals else []
    if not rivals:
        kind = "no_room"
    elif any(rival.priority > car.priority for rival in rivals):
        kind = "priority"
    elif car.planned_now:
        kind = "turns"
    elif car.told and car.told.kind == "habit_yields":
        kind = "habit_yields"
    elif not car.owed and any(rival.owed for rival in rivals):
        kind = "promises_first"
    else:
        kind = "others_first"
    narrowed = next((n.narrowed_by for n in (neck, *car.bottlenecks) if n.narrowed_by), None)
    comfort = reason("time_enough") if car.owed and car.on_course else None
    return tuple(each for each in (reason(kind), narrowed, comfort) if each)


def _as_planned(car: Situation) -> Reason:
    if car.planned_now and car.rests:
        return reason("rests")
    if not car.planned_now and car.planned_from is not None:
        return reason("planned_later", at=car.planned_from)
    return reason("none_for_now")
