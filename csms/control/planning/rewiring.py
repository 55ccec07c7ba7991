"""Keep running sessions in step with their chargers' ratings and the site's wiring."""

import math
from dataclasses import replace

from csms.config.chargers import DC_EFFICIENCY
from csms.control.planning.progress import max_amps
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from mechanisms.circuits import is_power_limit
from mechanisms.market import Car


def as_wired(car: Car, session: Session, chargers: ChargerRegistry, site_volts: int) -> Car:
    """The car, with the speeds and the circuits of its session's outlet."""
    outlet = chargers.outlet(session.charger, session.connector or 1, session)
    amps = min(max_amps(chargers, session), session.draw.top_amps or outlet.max_amps)
    return replace(
        car,
        max_kw=min(outlet.dc_kw or math.inf, amps * outlet.watts_per_amp / 1000),
        min_kw=outlet.min_amps * outlet.watts_per_amp / 1000,
        charger_efficiency=DC_EFFICIENCY if outlet.dc else 1.0,
        shares={
            name: (weight if is_power_limit(name) else site_volts) / outlet.watts_per_amp
            for name, weight in outlet.loads.items()
        },
    )


def rewire(session: Session, chargers: ChargerRegistry, site_volts: int) -> bool:
    """Whether anything changed. Its report is amended, since a new one would be priced anew."""
    changed = False
    rating_w = chargers.outlet(session.charger, 1).rating_w
    if rating_w > (session.rating_w or math.inf):  # Or its faster readings would be doubted.
        session.rating_w, changed = rating_w, True
        for register in (session.imported, session.exported):
            if register.is_loaded:
                register.metering.rerate(rating_w)
    if (report := session.report) is not None:
        car = as_wired(report.car, session, chargers, site_volts)
        changed |= any(
            getattr(car, fact) != getattr(report.car, fact)
            for fact in ("max_kw", "min_kw", "charger_efficiency", "shares")
        )
        report.car = car
    return changed
