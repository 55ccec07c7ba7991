"""Read from a session and its charger what a `Watch` needs to see."""

from typing import Literal

from csms.billing.blocking import TRICKLE_WH
from csms.services.messages.watch import Seen
from csms.site.chargers import Charger
from csms.site.draw import Draw
from csms.site.sessions import Session
from csms.site.wishes import Wishes

_FAULTS = frozenset({
    "emergencystop", "groundfault", "hardreset", "immediatereset", "overcurrentfault",
    "powerloss", "powerquality", "reboot", "softreset",
})  # fmt: skip
_UNEXPLAINED = frozenset({"other", "timeout", "local"})
"""A charger that names no reason is taken to say Local."""
_ENOUGH_KWH = 0.1
_CHARGING_W = 700
_CROSSING_SECONDS = 5
"""A charger may report what a new limit did before it acknowledges that limit."""


def see(session: Session, charger: Charger, wishes: Wishes, now: float) -> Seen:
    draw, car = session.draw, session.car
    connector = charger.connectors.get(session.connector or 1)
    faulted = "faulted" in (charger.status, connector and connector.status)
    measured = connector is not None and (draw.measured_at or 0) > connector.status_at
    unsteered = draw.switched_at is None
    says_no = draw.declines_since is not None and (unsteered or draw.limit_amps > 0)
    # A lent battery rests between its turns, and is meant to stay.
    lent = car is not None and car.battery is not None
    return Seen(
        running=session.active,
        faulted=faulted,
        ending=_ending(session.end_reason),
        delivered=session.imported.trusted_wh > TRICKLE_WH and not lent,
        drawing=faulted and measured and abs(draw.power_w or 0) >= _CHARGING_W,
        drew_at=draw.drew_at,
        satisfied=_satisfied(session, wishes, now),
        stopped_itself=says_no if unsteered else draw.declined_offer and not draw.may_need_more,
        refuses=says_no or draw.ceiling_amps == 0,
        offer=None if unsteered else _offer(draw),
        fee_runs=session.account.is_full,
    )


def _ending(reason: str) -> Literal["meant", "unexplained", "fault"]:
    word = reason.lower()
    return "fault" if word in _FAULTS else "unexplained" if word in _UNEXPLAINED else "meant"


def _satisfied(session: Session, wishes: Wishes, now: float) -> bool:
    if session.doubt or session.draw.expected_w > 0:
        return False
    if session.soc is not None and session.soc >= 100:
        return True
    wish = wishes.of(session)
    lacks_kwh = wish.energy_kwh - session.draw.unmetered_kwh(now)
    return not wish.is_guess and lacks_kwh <= _ENOUGH_KWH


def _offer(draw: Draw) -> Literal["enough", "too little"] | None:
    if draw.limit_amps >= (draw.drew_under_amps or 1):
        return "enough"
    since = draw.declines_since
    return "too little" if since is None or draw.limit_at <= since + _CROSSING_SECONDS else None
