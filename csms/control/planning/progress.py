"""How far a session has got with its present report, and what it can still take."""

import math

from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from mechanisms.market import Car

DONE_KWH = 0.005
"""A car that lacks no more than this has what it asked for."""


def received_kwh(session: Session, now: float) -> float:
    """Net, with what it has probably had since its last reading."""
    return session.net_kwh - session.earlier_kwh + session.draw.unmetered_kwh(now)


def exported_kwh(session: Session) -> float:
    report = session.report
    wh = session.exported.trusted_wh - report.exported_wh if report else 0
    return max(0.0, float(wh) / 1000)


def kept_kwh(session: Session, now: float) -> float:
    car = session.car
    lost_kwh = car.battery.lost_kwh(exported_kwh(session)) if car and car.battery else 0.0
    return received_kwh(session, now) - lost_kwh


def left_kwh(session: Session, now: float) -> tuple[float, float]:
    """What is still due to it, and the most that it may still be given.

    Due is what it asked for, or was promised if that is less. A lent battery can hold more.
    """
    if (report := session.report) is None:
        return 0.0, 0.0
    car, promise, earlier_kwh = report.car, report.promise, session.earlier_kwh
    due_kwh = car.need_kwh
    if promise and (kwh := promise.promised_kwh + promise.extra_kwh - earlier_kwh) < due_kwh:
        due_kwh = kwh
    had_kwh = session.net_kwh - earlier_kwh + session.draw.unmetered_kwh(now)
    most_kwh = due_kwh
    if battery := car.battery:
        had_kwh -= battery.lost_kwh(exported_kwh(session))
        most_kwh = battery.max_kwh - battery.kwh
    due_kwh, room_kwh = due_kwh - had_kwh, most_kwh - had_kwh
    return (
        due_kwh if due_kwh > DONE_KWH else 0.0,
        room_kwh if room_kwh > DONE_KWH and session.authorised else 0.0,
    )


def usable_kw(chargers: ChargerRegistry, session: Session, car: Car, now: float) -> float:
    outlet = chargers.outlet(session.charger, session.connector or 1, session)
    amps = session.draw.usable_amps(now, outlet.max_amps)
    return min(car.max_kw, amps * outlet.watts_per_amp / 1000)


def max_amps(chargers: ChargerRegistry, session: Session) -> int:
    """The most that is worth offering: the charger's rating, or less if the car has said so."""
    outlet = chargers.outlet(session.charger, session.connector or 1, session)
    amps = outlet.max_amps
    if needs := session.needs:
        if needs.max_amps and not outlet.dc:
            amps = min(amps, int(needs.max_amps))
        if needs.max_w:
            amps = min(amps, math.ceil(needs.max_w / outlet.watts_per_amp))
    return max(amps, outlet.min_amps)
