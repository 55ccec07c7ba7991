"""Keep to a price that a driver was just shown, though time has moved it by a coin or two.

A car charges while its driver reads, and the time left shrinks. Without this, an offer that
crosses a rounding edge meanwhile would have to be confirmed twice. The site bears the difference.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from csms.site.sessions import Request, Session
from mechanisms.settlement import exact

HOLD_SECONDS = 300
HOLD_SHARE = 0.02
HOLD_COINS = 2
_KEPT = 12


class _Shown(NamedTuple):
    request: Request
    price: float
    at: float


_shown: WeakKeyDictionary[Session, deque[_Shown]] = WeakKeyDictionary()


def note_shown(session: Session, request: Request, price: float, now: float) -> None:
    _shown.setdefault(session, deque(maxlen=_KEPT)).append(_Shown(request, price, now))


def is_held(
    session: Session, request: Request, seen: float, price: float, *, coin: float, now: float
) -> bool:
    """Whether `seen` still counts against `price`. It does only if the server has shown it."""
    shown = any(
        (one.request, one.price) == (request, seen) and now - one.at <= HOLD_SECONDS
        for one in _shown.get(session, ())
    )
    return shown and price - seen <= max(HOLD_COINS * coin, HOLD_SHARE * abs(seen)) + 1e-9


def hold_to(trial: Session, price: float) -> bool:
    """Make it the most that a promise costs, before that is booked. False if it cannot be."""
    report, confirmations = trial.report, trial.account.confirmations
    if report is None or report.promise is None or not confirmations:
        return False
    last = confirmations[-1]
    if not last.is_ceiling or last.replaced_at is not None or last.at != report.opened_at:
        return False
    confirmations[-1] = replace(last, price=exact(price))
    report.promised_price, report.promise = price, replace(report.promise, price=price)
    return True
