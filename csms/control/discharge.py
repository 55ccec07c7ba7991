"""When, how fast and for how long a car may be discharged."""

from collections.abc import Callable
from dataclasses import replace

from csms.config import Settings
from csms.control.profiles.variants import takes_steps
from csms.site.chargers import Charger
from csms.site.clocks import RIGHT_SECONDS
from csms.site.profiles import ProfileVariant
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from mechanisms.market import Battery

LEAST_SECONDS = 20
"""A shorter discharge is not begun."""


def lent_battery(chargers: ChargerRegistry, session: Session) -> Battery | None:
    """The battery as it is now, if its driver lends it and both car and charger can discharge."""
    battery, needs = session.request.battery if session.request else None, session.needs
    charger = chargers.get(session.charger)
    if battery is None or charger is None or session.cannot_discharge or session.soc is None:
        return None
    if not charger.discharges and chargers.settings(charger.id).discharge == "off":
        return None
    outlet = chargers.outlet(charger.id, session.connector or 1, session)
    kw = min(battery.discharge_kw, outlet.max_amps * outlet.watts_per_amp / 1000)
    min_kwh = battery.min_kwh
    if needs is not None and needs.discharge_w is not None:
        kw = min(kw, needs.discharge_w / 1000)
    if needs is not None and needs.floor_wh is not None:
        min_kwh = min(battery.max_kwh, max(min_kwh, battery.kwh + needs.floor_wh / 1000))
    amps = int(kw * 1000 / outlet.watts_per_amp + 1e-6)
    if amps < outlet.min_amps:
        return None
    kwh = min(battery.max_kwh, max(0.0, battery.kwh + session.kept_kwh))
    return replace(
        battery, kwh=kwh, min_kwh=min_kwh, discharge_kw=amps * outlet.watts_per_amp / 1000
    )


def can_end_by_itself(charger: Charger, variant: ProfileVariant | None) -> bool:
    """Discharge needs a timed step after it, in a profile that the next car does not inherit."""
    return variant is not None and variant.purpose == "session" and takes_steps(charger, variant)


def soc_fresh_until(config: Settings, session: Session) -> float:
    return (session.soc_at or 0) + 2 * config.server.meter_interval + 60


def spare_kwh(
    session: Session,
    battery: Battery,
    *,
    config: Settings,
    chargers: ChargerRegistry,
    clock: Callable[[], float],
) -> float:
    """What it can still export above the floor, by the meter or a fresh SoC, whichever is less."""
    now = clock()
    if session.soc is None or session.soc_at is None or now >= soc_fresh_until(config, session):
        return 0.0
    # `max_kwh` may lie below the true capacity, which errs on the safe side.
    capacity_wh = session.needs and session.needs.capacity_wh
    by_soc_kwh = session.soc / 100 * (capacity_wh / 1000 if capacity_wh else battery.max_kwh)
    draw = session.draw
    since_soc_kwh = min(0.0, draw.limit_w) * (now - max(session.soc_at, draw.limit_at)) / 3.6e6
    if draw.last_wh and draw.last_wh[0] > session.soc_at + RIGHT_SECONDS:
        # Later readings had no state of charge, so what flowed before this limit is not known.
        outlet = chargers.outlet(session.charger, session.connector or 1)
        since_soc_kwh -= outlet.rating_w * max(0.0, draw.limit_at - session.soc_at) / 3.6e6
    above_kwh = (min(battery.kwh, by_soc_kwh) - battery.min_kwh) * battery.efficiency
    return max(0.0, above_kwh + min(0.0, draw.unmetered_kwh(now), since_soc_kwh))


def ends_at(
    now: float, watts: float, spare: float, planned_kwh: float, slot_end: float
) -> float | None:
    """When a discharge at this power stops by itself. `None` if it is not worth beginning."""
    at_floor = now + spare * 3.6e6 / watts - RIGHT_SECONDS
    as_planned = now + planned_kwh * 3.6e6 / watts
    # A little past the slot, so that the next slot's profile follows without a gap.
    until = min(
        at_floor, max(slot_end + 30, now + 60) if as_planned >= slot_end - 1 else as_planned
    )
    return int(until) if until >= now + LEAST_SECONDS else None
