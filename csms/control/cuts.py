"""Notice that what a driver confirmed can no longer be delivered."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from csms.billing.account import Confirmation
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.sessions import Session
from mechanisms.reasons import Reason

STANDS_SECONDS = 300
"""A loss is announced once it has stood for this long."""
NOTICEABLE_KWH = 0.1
_ROUNDING_KWH, _ROUNDING_SHARE = 0.3, 0.02


@dataclass(frozen=True, slots=True, kw_only=True)
class Loss:
    """Amounts are for the whole session."""

    confirmed_at: float
    """It tells one of a session's guarantees from the next."""
    confirmed_kwh: float
    kwh: float
    """What can still be counted on."""
    by: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Cut(Loss):
    cause: Reason


@dataclass(frozen=True, slots=True)
class GuaranteeCut:
    """Published once for each guarantee, and again after a restart if the loss still stands."""

    session: Session
    cut: Cut


def guarantee_of(session: Session) -> Confirmation | None:
    """The one that its driver goes by. A car that overstays is booked again, but unasked."""
    if (report := session.report) is None or session.plans_changed:
        return None
    standing = (c for c in session.account.confirmations if c.replaced_at is None)
    confirmed = next((c for c in standing if c.by > report.opened_at), None)
    stated = session.request.departure if session.request else None
    return None if confirmed and stated is not None and stated <= confirmed.at else confirmed


def loss_of(session: Session) -> Loss | None:
    """Whether the plan falls short of the promise, or a later quote has lowered the promise."""
    report, promise, confirmed = session.report, session.promise, guarantee_of(session)
    if report is None or promise is None or confirmed is None:
        return None
    wanted_kwh = min(float(confirmed.kwh), session.earlier_kwh + report.car.need_kwh)
    kwh = promise.promised_kwh - promise.short_kwh
    if report.car.battery is None:
        kwh = max(kwh, session.net_kwh)
    if wanted_kwh - kwh < NOTICEABLE_KWH:
        return None
    return Loss(
        confirmed_at=confirmed.at, confirmed_kwh=float(confirmed.kwh), kwh=kwh, by=confirmed.by
    )


class CutWatch:
    def __init__(
        self,
        cut_of: Callable[[Session], Cut | None],
        *,
        sessions: ActiveSessions,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._cut_of = cut_of
        self._sessions = sessions
        self._events = events
        self._clock = clock
        self._due: dict[tuple[int, float], float] = {}
        self._told: set[tuple[int, float]] = set()

    def look(self) -> float:
        """Call it after each plan. Returns the moment by which to look again."""
        now, due = self._clock(), {}
        self._told = {key for key in self._told if key[0] in self._sessions.by_id}
        for session in list(self._sessions.by_bay.values()):
            loss = loss_of(session)
            if loss is None or not _is_news(session, loss):
                continue
            if (key := (session.id, loss.confirmed_at)) in self._told:
                continue
            due[key] = self._due.get(key, now + STANDS_SECONDS)
            if due[key] <= now and (cut := self._cut_of(session)):
                self._told.add(key)
                self._events.publish(GuaranteeCut(session, cut))
        self._due = due
        return min((moment for moment in due.values() if moment > now), default=math.inf)


def _is_news(session: Session, loss: Loss) -> bool:
    """Whole amps lose a little that is made up later, and a car that is full has lost nothing."""
    draw = session.draw
    full = draw.drew_at > 0 and (draw.ceiling_amps == 0 or draw.declines_since is not None)
    spare_kwh = _ROUNDING_KWH + _ROUNDING_SHARE * loss.confirmed_kwh
    return not full and loss.confirmed_kwh - loss.kwh > spare_kwh
