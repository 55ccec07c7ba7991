"""Work out a bill from a session's energy, its agreements and the posted prices, and nothing else."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter, sub
from typing import Literal

from csms.billing.account import Account, Agreement, CarriedOver, Confirmation
from csms.billing.blocking import blocking
from csms.billing.energy import Usage
from csms.billing.money import rounded
from csms.billing.own_prices import ordinary_price, own_price, own_sale_price
from csms.billing.prices import PriceStep
from mechanisms.protocol import Terms
from mechanisms.settlement import Charge, ChargeKind, Flow, merged, settle, total

_ZERO = Decimal(0)
_starts = attrgetter("starts")


@dataclass(frozen=True, slots=True, kw_only=True)
class BillLine:
    kind: ChargeKind | Literal["ceiling", "carried_over", "blocking"]
    starts: float
    ends: float
    kwh: Decimal = _ZERO
    price: Decimal = _ZERO
    amount: Decimal
    """Not rounded."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Bill:
    currency: str
    lines: Sequence[BillLine]
    cost: Decimal
    """What the energy cost the site, less what its export earned."""

    @property
    def amount(self) -> Decimal:
        return _sum(self.lines)

    @property
    def payment(self) -> Decimal:
        """With the blocking fee, and without the operator's adjustments."""
        fee = self.fee
        return rounded(self.amount - fee, self.currency) + fee

    @property
    def fee(self) -> Decimal:
        """For keeping the bay when full."""
        return rounded(_sum([e for e in self.lines if e.kind == "blocking"]), self.currency)

    @property
    def export_credit(self) -> Decimal:
        """What discharging has earned the driver. `payment` is net of it."""
        credits = (-line.amount for line in self.lines if line.kind == "export")
        return rounded(sum(credits, _ZERO), self.currency)


@dataclass(slots=True)  # Each bill makes many, and a frozen one is slower to make.
class _Stretch:
    """A time under one agreement and one step of the posted price."""

    starts: float
    ends: float
    flow: Flow
    cost: Decimal
    group_extra: Decimal = _ZERO
    """What its group's margin adds to the price of a kWh. Negative if it takes some off."""


def work_out(account: Account, usage: Usage, prices: Sequence[PriceStep]) -> Bill:
    """`prices` are in order and reach over `usage.span`. The first also holds before it starts."""
    bill = for_energy(account, usage, prices)
    if (blocked := blocking(account, usage)) is None or not blocked.amount:
        return bill
    fee = BillLine(kind="blocking", starts=blocked.starts, ends=blocked.ends, amount=blocked.amount)
    return replace(bill, lines=[*bill.lines, fee])


def for_energy(account: Account, usage: Usage, prices: Sequence[PriceStep]) -> Bill:
    """The same without the blocking fee."""
    if account.fixed_price is not None:
        return _at_fixed_price(account, usage, prices)
    most = account.markup.most if account.markup else None
    if account.markup and account.markup.least == most:
        most = None
    lines: list[BillLine] = []
    stretches: list[_Stretch] = []
    carried, cost = account.carried_over, _ZERO
    for start, end, agreement in _periods(account, usage):
        moment = min(end, usage.ends)
        terms = agreement.terms_at(moment)
        since = max(start, carried.at) if carried else start
        own = list(_stretches(account, usage, prices, since, end))
        if carried is not None and start == -math.inf:
            lines, cost, opening = _carried_over(carried, usage, prices)
            own = [_as_one([opening, *own])] if terms else [opening, *own]
        lines += (_cheaper if agreement.at_most_posted else _lines)(terms, own, most)
        stretches += own
        for confirmation in account.confirmations:
            if confirmation.is_ceiling and confirmation.holds_at(moment):
                net_kwh = sub(*usage.kwh_at(end))
                lines += _held_to(confirmation, lines, stretches, net_kwh, moment)
    cost += sum((stretch.cost for stretch in stretches), _ZERO)
    return Bill(currency=account.currency, lines=lines, cost=cost)


def _at_fixed_price(account: Account, usage: Usage, prices: Sequence[PriceStep]) -> Bill:
    """No mechanism's terms count, even those from before the session had its card."""
    stretches = list(_stretches(account, usage, prices, -math.inf, math.inf))
    whole = _as_one(stretches)
    whole = replace(whole, flow=whole.flow._replace(price=stretches[0].flow.price))
    return Bill(currency=account.currency, lines=list(_lines(None, [whole])), cost=whole.cost)


def turning_points(account: Account, prices: Sequence[PriceStep]) -> list[float]:
    """The moments at which `work_out` may ask how much energy had flowed."""
    carried = [account.carried_over.at] if account.carried_over else []
    return [*(a.since for a in account.agreements), *(step.starts for step in prices), *carried]


def _periods(account: Account, usage: Usage) -> Iterator[tuple[float, float, Agreement]]:
    """Each agreement's time. One that began after the car had left is void."""
    agreements = account.agreements
    if account.carried_over is None:
        agreements = [Agreement(since=-math.inf), *agreements]
    first = agreements[0]
    later = [b for a, b in pairwise(agreements) if b.since < usage.ends and (a.terms or b.terms)]
    edges = pairwise([-math.inf, *(agreement.since for agreement in later), math.inf])
    for (start, end), agreement in zip(edges, [first, *later], strict=True):
        yield start, end, agreement


def _stretches(
    account: Account, usage: Usage, prices: Sequence[PriceStep], start: float, end: float
) -> Iterator[_Stretch]:
    first = _index_at(prices, start)
    last = max(first, bisect_left(prices, end, key=_starts) - 1)
    earliest, latest = usage.span
    a, (imported_by_a, exported_by_a) = start, usage.kwh_at(start)
    for index in range(first, last + 1):
        step, b = prices[index], prices[index + 1].starts if index < last else max(start, end)
        imported_by_b, exported_by_b = usage.kwh_at(b)
        imported_kwh, exported_kwh = imported_by_b - imported_by_a, exported_by_b - exported_by_a
        price = own_price(account, step)
        flow = Flow(imported_kwh, exported_kwh, price, own_sale_price(account, step))
        cost = imported_kwh * step.cost - exported_kwh * step.sale
        extra = price - ordinary_price(account, step) if account.group else _ZERO
        yield _Stretch(max(a, earliest), max(a, earliest, min(b, latest)), flow, cost, extra)
        a, imported_by_a, exported_by_a = b, imported_by_b, exported_by_b


def _index_at(prices: Sequence[PriceStep], moment: float) -> int:
    return max(0, bisect_right(prices, moment, key=_starts) - 1)


def _lines(
    terms: Terms | None, stretches: Sequence[_Stretch], most: Decimal | None = None
) -> Iterator[BillLine]:
    charges = settle(terms, [stretch.flow for stretch in stretches])
    if terms is not None and any(stretch.group_extra for stretch in stretches):
        charges = _with_group_margin(charges, stretches, most)
    for charge in charges:
        during = stretches if charge.flow is None else stretches[charge.flow : charge.flow + 1]
        yield BillLine(
            kind=charge.kind,
            starts=during[0].starts,
            ends=during[-1].ends,
            kwh=charge.kwh,
            price=charge.price,
            amount=charge.amount,
        )


def _with_group_margin(
    charges: list[Charge], stretches: Sequence[_Stretch], most: Decimal | None
) -> list[Charge]:
    """A mechanism's prices hold the site's margin, so the group's takes its place in them.

    That lifts no price over the site's cap, and pays no driver for charging.
    """
    imported_kwh = sum((stretch.flow.imported_kwh for stretch in stretches), _ZERO)
    agreed_kwh = sum((charge.kwh for charge in charges if charge.kind == "agreed"), _ZERO)
    if not (imported_kwh and agreed_kwh):
        return charges
    extra = sum((s.group_extra * s.flow.imported_kwh for s in stretches), _ZERO) / imported_kwh
    if agreed_kwh > 0:
        owed = total(charge for charge in charges if charge.kind in ("agreed", "fixed"))
        extra = max(extra, -max(_ZERO, owed) / agreed_kwh)

    def shifted(charge: Charge) -> Charge:
        price = charge.price + extra
        price = price if most is None else min(price, max(most, charge.price))
        return charge._replace(price=price, amount=charge.kwh * price)

    return [shifted(charge) if charge.kind == "agreed" else charge for charge in charges]


def _cheaper(
    terms: Terms | None, stretches: Sequence[_Stretch], most: Decimal | None
) -> list[BillLine]:
    """By the terms or at the posted price. A loan has no posted price, so its terms hold."""
    agreed = list(_lines(terms, stretches, most))
    if terms is None or any(line.kind == "export" and line.amount for line in agreed):
        return agreed
    return min(list(_lines(None, stretches)), agreed, key=_sum)


def _sum(lines: Sequence[BillLine]) -> Decimal:
    return sum([line.amount for line in lines], _ZERO)


def _held_to(
    confirmation: Confirmation,
    lines: Sequence[BillLine],
    stretches: Sequence[_Stretch],
    net_kwh: Decimal,
    moment: float,
) -> list[BillLine]:
    """What must come off, so that the confirmed energy costs no more than the confirmed price."""
    if confirmation.covers_more:
        bought = [(line.kwh, line.price) for line in lines if line.kind in ("posted", "agreed")]
    else:
        bought = [(stretch.flow.imported_kwh, stretch.flow.price) for stretch in stretches]
    most, more_kwh = confirmation.price, net_kwh - confirmation.kwh
    for kwh, price in reversed(bought):
        if more_kwh <= 0:
            break
        most += min(kwh, more_kwh) * price
        more_kwh -= kwh
    over = _sum(lines) - most
    if over <= 0:
        return []
    return [BillLine(kind="ceiling", starts=confirmation.at, ends=moment, amount=-over)]


def _carried_over(
    carried: CarriedOver, usage: Usage, prices: Sequence[PriceStep]
) -> tuple[list[BillLine], Decimal, _Stretch]:
    """The lines and cost of the agreements that had ended, and the start of the one that had not.

    A spike that had been counted, and is taken back since, comes off the latest energy first.
    """
    starts, step = usage.span[0], prices[_index_at(prices, carried.at)]
    imported_wh = usage.kwh_at(carried.at)[0] * 1000
    ended_wh = min(imported_wh, carried.imported_wh)
    share = ended_wh / carried.imported_wh if carried.imported_wh else Decimal(1)
    line = BillLine(
        kind="carried_over",
        starts=starts,
        ends=carried.at,
        kwh=ended_wh / 1000,
        amount=(carried.amount + carried.credit) * share,
    )
    credit = replace(line, kind="export", kwh=_ZERO, amount=-carried.credit)

    def mean(amount: Decimal, wh: Decimal, otherwise: Decimal) -> Decimal:
        return amount * 1000 / wh if wh else otherwise

    flow = Flow(
        (imported_wh - ended_wh) / 1000,
        carried.open_exported_wh / 1000,
        mean(carried.open_cost, carried.open_imported_wh, step.cost),
        mean(carried.open_earnings, carried.open_exported_wh, step.sale),
    )
    opening = _Stretch(
        starts, carried.at, flow, flow.imported_kwh * flow.price - carried.open_earnings
    )
    return [each for each in (line, credit) if each.amount], carried.cost * share, opening


def _as_one(stretches: Sequence[_Stretch]) -> _Stretch:
    """Terms from before the history of prices knew only the mean price of all their energy."""
    cost = sum((stretch.cost for stretch in stretches), _ZERO)
    flow = merged([stretch.flow for stretch in stretches])
    return _Stretch(stretches[0].starts, stretches[-1].ends, flow, cost)
