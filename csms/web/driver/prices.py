"""What the page says of the price of a kWh, and of the fee for keeping a bay."""

from typing import Any, Literal

from pydantic import BaseModel

from csms.billing.blocking import blocking
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.driver import times


class Fee(BaseModel):
    hourly: float
    grace_minutes: int
    cap: float | None
    amount: float
    """So far."""
    state: Literal["not full", "due", "running", "paused", "capped"]
    starts: str | None
    """When it began to run, or will if the car stays."""


def prices(site: Site, session: Session | None) -> dict[str, Any]:
    """What a kWh costs a driver who confirms nothing. Without a session, one who is in no group."""
    group = session.account.group if session else None
    fixed = group is not None and group.price is not None
    kind = "fixed" if fixed else "margin" if group and group.margin is not None else "posted"
    tag = session.tag if session else None
    terms = [] if session else [each.terms for each in site.people.groups()]
    return {
        "price": float(site.billing.posted_price(session)),
        "price_kind": kind,
        "highest_price": None if fixed else site.wishes.highest_price(tag),
        "priority": bool(session and session.account.priority),
        "group_prices": any((t.price, t.margin) != (None, None) for t in terms),
        "group_fees": any(t.blocking_fee for t in terms),
        "fee": fee(site, session) if session else None,
    }


def fee(site: Site, session: Session) -> Fee | None:
    account, now = session.account, site.clock()
    group = account.group
    if group is None or not group.blocking_fee or group.blocking_fee_cap == 0:
        return None
    blocked, cap = blocking(account, session.usage(now)), group.blocking_fee_cap
    state: Literal["not full", "due", "running", "paused", "capped"] = "not full"
    if blocked is not None and cap is not None and blocked.amount >= cap:
        state = "capped"
    elif blocked is not None and account.is_full:
        state = "due" if now < blocked.starts else "running"
    elif blocked is not None and blocked.amount:
        state = "paused"
    return Fee(
        hourly=float(group.blocking_fee),
        grace_minutes=int(group.blocking_grace_seconds // 60),
        cap=None if cap is None else float(cap),
        amount=float(blocked.amount) if blocked else 0.0,
        state=state,
        starts=times.when(site, blocked.starts) if blocked else None,
    )
