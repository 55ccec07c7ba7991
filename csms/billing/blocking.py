"""The fee for keeping a bay when full, from the times that are stored with the session."""

from bisect import bisect_left
from dataclasses import dataclass
from decimal import Decimal
from operator import itemgetter

from csms.billing.account import Account
from csms.billing.energy import Usage, total_wh
from csms.billing.money import rounded
from mechanisms.protocol import exact

TRICKLE_WH = 500
"""A full car may still take this much, to balance its cells or to keep its own systems awake."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Blocking:
    starts: float
    """When the grace time ran out. While it has not, when it will if the car stays full."""
    ends: float
    minutes: int
    """The whole minutes that are charged for."""
    amount: Decimal
    """Rounded to the smallest coin."""


def charged_until(usage: Usage) -> float | None:
    """The first reading after which only a trickle flowed. `None` if no more than that ever did."""
    nearly_wh = total_wh(usage.imported) - TRICKLE_WH
    if nearly_wh <= 0:
        return None
    return usage.imported[bisect_left(usage.imported, nearly_wh, key=itemgetter(1))][0]


def blocking(account: Account, usage: Usage) -> Blocking | None:
    """`None` if it has not stood full. A car that charged again was not full before that."""
    group = account.group
    if not (group and group.blocking_fee and account.full):
        return None
    if (charged := charged_until(usage)) is None:
        return None
    spells = [
        (max(since, charged), usage.ends if until is None else min(until, usage.ends))
        for since, until in account.full
    ]
    spells = [(since, until) for since, until in spells if since <= until]
    if not spells:
        return None
    full_seconds, starts = 0.0, 0.0
    for since, until in spells:
        if full_seconds <= group.blocking_grace_seconds:
            starts = since + group.blocking_grace_seconds - full_seconds
        full_seconds += until - since
    minutes = int(max(0.0, full_seconds - group.blocking_grace_seconds) // 60)
    amount = group.blocking_fee * exact(minutes) / 60
    if group.blocking_fee_cap is not None:
        amount = min(amount, group.blocking_fee_cap)
    return Blocking(
        starts=starts, ends=spells[-1][1], minutes=minutes, amount=rounded(amount, account.currency)
    )
