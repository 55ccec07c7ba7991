"""What the page says of the price of a kWh, and of the fee for keeping a bay."""

from itertools import groupby
from typing import Any, Literal

from pydantic import BaseModel

from csms.billing.account import Account
from csms.billing.blocking import blocking
from csms.billing.groups import GroupTerms
from csms.billing.guests import is_guest_tag
from csms.billing.own_prices import own_price
from csms.billing.tariff import FeedTariff, LiveTariff
from csms.language import Words
from csms.site.sessions import Session
from csms.site.site import Site
from csms.site.wishes import makes_promises
from csms.web.driver import times
from mechanisms import registry

AHEAD_HOURS = 24
_MOST_EXACT_SPANS = 8
"""With more changes than this, the coming prices are given by the hour."""


class Fee(BaseModel):
    hourly: float
    grace_minutes: int
    cap: float | None
    amount: float
    """So far."""
    state: Literal["not full", "due", "running", "paused", "capped"]
    starts: str | None
    """When it began to run, or will if the car stays."""


class Span(BaseModel):
    """It lasts until the next one."""

    at: float | None
    """`None` is now."""
    starts: str | None
    low: float
    high: float
    expected: bool
    """The feed has not given this price yet."""


def prices(
    site: Site,
    session: Session | None,
    terms: GroupTerms | None = None,
    say: Words | None = None,
    *,
    card: str | None = None,
    known: bool = False,
) -> dict[str, Any]:
    """What a kWh costs a driver who confirms nothing.

    Without a session it is for one with these `terms` and this `card`. If the driver is not
    `known`, it also says what other groups may have.
    """
    say = say or Words.of("en")
    account = session.account if session else _account(site, terms)
    group = account.group
    fixed = account.fixed_price is not None
    kind = "fixed" if fixed else "margin" if group and group.margin is not None else "posted"
    others = [] if session or terms or known else [each.terms for each in site.people.groups()]
    card = site.passes.card_for(session.tag) if session else card
    for_guest = is_guest_tag(session.tag if session else card)
    bids = account.bids and not for_guest
    mechanism = registry.lookup(site.config.site.mechanism)
    return {
        "currency": account.currency,
        "price": float(own_price(account, site.prices.now())),
        "price_kind": kind,
        "coming": coming(site, account, say),
        "tax_percent": float(account.tax_percent or 0),
        "highest_price": None
        if fixed
        else site.wishes.highest_price(session.tag if session else card),
        "standing_bid": bids and bids_for_delay(site, card),
        "guarantees": bids and makes_promises(mechanism),
        "for_guest": for_guest,
        "priority": bool(account.priority),
        "group_prices": any((t.price, t.margin) != (None, None) for t in others),
        "group_fee": highest_fee(others),
        "fee": fee(site, account, session, say),
    }


def bids_for_delay(site: Site, card: str | None) -> bool:
    """Whether the operator has named a cost of waiting, where that is what lets a price rise."""
    if registry.lookup(site.config.site.mechanism).bid != "delay_cost":
        return False
    listed = site.tags.get(card)
    own = listed is not None and listed.delay_cost is not None
    return own or "delay_cost" in site.config.drivers.model_fields_set


def highest_fee(groups: list[GroupTerms]) -> float:
    """For an hour."""
    return float(max((t.blocking_fee for t in groups if t.blocking_fee_cap != 0), default=0))


def _account(site: Site, terms: GroupTerms | None) -> Account:
    """That of a session which would begin now."""
    account = site.billing.open_account(site.config.site.currency, site.clock())
    account.group = terms
    return account


def coming(site: Site, account: Account, say: Words) -> list[Span]:
    """Nothing if the price stays as it is."""
    now = site.clock()
    steps = site.prices.between(now, now + AHEAD_HOURS * 3600 - 1)
    priced = ((max(now, step.starts), float(own_price(account, step))) for step in steps)
    changes = [next(run) for _, run in groupby(priced, key=lambda change: change[1])]
    if len(changes) == 1:
        return []
    spans = [(at, price, price) for at, price in changes]
    if len(changes) > _MOST_EXACT_SPANS:
        spans = _by_the_hour(site, changes)
    return [
        Span(
            at=at if at > now else None,
            starts=times.when(site, at, say) if at > now else None,
            low=low,
            high=high,
            expected=at > now and not _is_given(site, at),
        )
        for at, low, high in spans
    ]


def _by_the_hour(
    site: Site, changes: list[tuple[float, float]]
) -> list[tuple[float, float, float]]:
    now = changes[0][0]
    hour = times.local(site, now).replace(minute=0, second=0, microsecond=0).timestamp()
    spans = []
    for n in range(AHEAD_HOURS):
        starts, ends = max(now, hour + n * 3600), hour + (n + 1) * 3600
        held = [price for at, price in changes if at <= starts][-1:]
        held += [price for at, price in changes if starts < at < ends]
        spans.append((starts, min(held), max(held)))
    return spans


def _is_given(site: Site, moment: float) -> bool:
    tariff = site.prices.tariff
    tariff = tariff.present if isinstance(tariff, LiveTariff) else tariff
    return not isinstance(tariff, FeedTariff) or tariff.knows(moment + 1)


def fee(site: Site, account: Account, session: Session | None, say: Words) -> Fee | None:
    now, group = site.clock(), account.group
    if group is None or not group.blocking_fee or group.blocking_fee_cap == 0:
        return None
    blocked = blocking(account, session.usage(now)) if session else None
    cap = group.blocking_fee_cap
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
        starts=times.when(site, blocked.starts, say) if blocked else None,
    )
