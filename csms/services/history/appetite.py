"""Whether a car wants more energy, as far as its session shows."""

from typing import Literal, NamedTuple

from csms.site.sessions import Session

FULL_PERCENT = 97
UNPLUGGING_SECONDS = 60
"""Many cars stop charging a moment before their session ends, since they are being unplugged."""


class Wanted(NamedTuple):
    kwh: float
    by: Literal["driver", "car", "card"]


def wanted(session: Session) -> Wanted | None:
    """Over the whole session. `None` if nobody named an amount."""
    request, needs, car = session.request, session.needs, session.car
    if request and request.energy_kwh is not None:
        return Wanted(request.energy_kwh, "driver")
    if request and request.values:
        return Wanted(sum(block.kwh for block in request.values), "driver")
    if needs and needs.energy_wh is not None:
        return Wanted(needs.energy_wh / 1000, "car")
    if car and not car.amount_is_guess and session.soc is None:
        return Wanted(session.earlier_kwh + car.need_kwh, "card")
    return None


def falls_short(had_kwh: float, due_kwh: float) -> bool:
    return due_kwh - had_kwh > max(0.3, 0.02 * due_kwh)


def is_full(session: Session, at: float) -> bool:
    """It declines power that is on offer, or takes under half of what it took before."""
    draw = session.draw
    if (session.soc or 0) >= FULL_PERCENT or draw.stopped_itself:
        return True
    if draw.ceiling_amps is not None and draw.ceiling_amps <= draw.most_amps / 2:
        return True
    if draw.declines_since is not None and draw.limit_amps > 0:
        return at - draw.declines_since > UNPLUGGING_SECONDS
    return draw.declined_offer or draw.declined_amps > 0
