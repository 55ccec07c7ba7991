"""Judge an ended session: did its car leave short, by how much, and why?"""

from collections.abc import AsyncIterator
from functools import partial
from typing import Literal

from csms.services.fields import utc
from csms.services.history.appetite import FULL_PERCENT, falls_short, is_full, wanted
from csms.services.history.models import Cause, ShortStay
from csms.services.history.periods import Period
from csms.services.records import Records
from csms.site.sessions import Session
from csms.store import history as store
from csms.store.history import Withheld
from csms.store.rows import SESSION

Verdict = ShortStay | Literal["enough", "not known"]

_BATCH = 100
_EARLY_SECONDS = 900
_NOTICEABLE_KWH = 0.3
_BRIEF_SECONDS = 300
"""A stay with no energy that is shorter than this was a false start."""
_FAULTS = {
    *("powerloss", "groundfault", "overcurrentfault", "powerquality"),
    *("reboot", "hardreset", "softreset", "immediatereset"),
}
_STOPS = {"remote", "deauthorized", "unlockcommand", "emergencystop", "masterpass"}


async def judged(
    records: Records, period: Period, battery_kwh: float
) -> AsyncIterator[tuple[Session, Verdict]]:
    """The sessions that ended in a period and were allowed to charge, oldest first."""
    read = partial(store.ended_between, start=period.start, end=period.end, limit=_BATCH)
    after = None
    while batch := await records.read(partial(read, after=after)):
        for after in batch:
            session = SESSION.validate_json(after.state)
            if session.authorised:
                verdict = "enough" if after.resumed else judge(session, after.withheld, battery_kwh)
                yield session, verdict


def judge(session: Session, withheld: Withheld | None, battery_kwh: float) -> Verdict:
    """`withheld` is `None` if the stay was not watched. `battery_kwh` is the site's usual size."""
    ended_at, had_kwh, amount = session.ended_at or 0, session.kept_kwh, wanted(session)
    if session.doubt:
        return "not known"
    # The first for the driver's last wish. A car that overstays gets more, which nobody asked for.
    guarantee = next((c for c in session.account.confirmations if c.replaced_at is None), None)
    guaranteed_kwh = float(guarantee.kwh) if guarantee else 0
    due_kwh = max(amount.kwh, guaranteed_kwh) if amount else guaranteed_kwh or None
    if due_kwh is not None and not falls_short(had_kwh, due_kwh):
        return "enough"
    if amount and amount.by == "card" and withheld is None:
        due_kwh = guaranteed_kwh or None  # An older record may not say that its amount was a guess.
    broke_down = withheld is not None and withheld.fault_at > session.draw.drew_at
    if not broke_down:
        took_nothing = not session.imported.total_wh
        if took_nothing and ended_at - session.started_at < _BRIEF_SECONDS:
            return "enough"
        if is_full(session, ended_at):
            may_have_slept = took_nothing and (session.soc or 0) < FULL_PERCENT
            return "not known" if may_have_slept else "enough"
        if not session.stop_received or (due_kwh is None and not _seen_wanting(session)):
            return "not known"

    missing_kwh = None if due_kwh is None else due_kwh - had_kwh
    unmet = falls_short(had_kwh, guaranteed_kwh)
    forfeited = unmet and guarantee is not None and guarantee.by - ended_at > _EARLY_SECONDS
    cause: Cause
    if broke_down or session.end_reason.lower() in _FAULTS:
        cause = "charger"
    elif session.end_reason.lower() in _STOPS:
        cause = "stopped"
    elif forfeited or _left_early(session, missing_kwh):
        cause = "left_early"
    else:
        cause = _why_withheld(withheld, missing_kwh)
    return ShortStay(
        session=session.id,
        name=session.holder or "",
        tag=session.tag or "",
        charger=session.charger,
        started_at=utc(session.started_at),
        ended_at=utc(ended_at),
        energy_kwh=round(had_kwh, 2),
        wanted_kwh=None if due_kwh is None else round(due_kwh, 2),
        missing_kwh=None if missing_kwh is None else round(missing_kwh, 2),
        missing_at_most_kwh=_at_most(session, withheld, battery_kwh) if due_kwh is None else None,
        guaranteed_kwh=round(guaranteed_kwh, 2) if unmet else None,
        soc=session.soc,
        cause=cause,
    )


def stated_departure(session: Session) -> float | None:
    request, needs = session.request, session.needs
    return (request.departure if request else None) or (needs.departure if needs else None)


def _seen_wanting(session: Session) -> bool:
    """It was never offered power, or took it the last time that it was."""
    draw = session.draw
    if draw.switched_at is None and not session.imported.total_wh:
        return True
    if not draw.drew_at:
        return False
    offered_until = session.ended_at if draw.limit_amps > 0 else draw.switched_at
    return (offered_until or 0) - draw.drew_at <= _EARLY_SECONDS


def _left_early(session: Session, missing_kwh: float | None) -> bool:
    """Before the time that was named, and the rest of that time could have been enough."""
    seconds = (stated_departure(session) or 0) - (session.ended_at or 0)
    car_kw = session.car.max_kw if session.car else (session.rating_w or 0) / 1000
    return seconds > _EARLY_SECONDS and car_kw * seconds / 3600 >= (missing_kwh or 0)


def _why_withheld(withheld: Withheld | None, missing_kwh: float | None) -> Cause:
    if withheld is None:
        return "unknown"
    causes: dict[Cause, float] = {
        "limit": withheld.limit_kwh,
        "charger": withheld.fault_kwh,
        "plan": withheld.plan_kwh,
    }
    greatest = max(causes, key=lambda cause: causes[cause])
    # Every car waits a moment for its first limit, which is not why it left short.
    matters = causes[greatest] > max(_NOTICEABLE_KWH, 0.1 * (missing_kwh or 0))
    return greatest if matters else "short_stay"


def _at_most(session: Session, withheld: Withheld | None, battery_kwh: float) -> float | None:
    """No more than it was denied, nor than its battery had room for."""
    if withheld is None:
        return None
    if session.needs and session.needs.capacity_wh:
        battery_kwh = session.needs.capacity_wh / 1000
    room_kwh = battery_kwh - session.kept_kwh
    if session.soc is not None:
        room_kwh = battery_kwh * (1 - session.soc / 100)
    denied_kwh = withheld.limit_kwh + withheld.plan_kwh + withheld.fault_kwh
    kwh = min(denied_kwh, room_kwh) if room_kwh > 0 else denied_kwh
    return round(kwh, 2) if kwh > _NOTICEABLE_KWH else None
