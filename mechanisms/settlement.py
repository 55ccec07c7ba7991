"""Turn energy and terms into charges, in decimal arithmetic.

Live bills, `clear` and `replay` all settle here.
"""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple, Protocol

from mechanisms.market import Block

_ZERO = Decimal(0)

ChargeKind = Literal["fixed", "export", "agreed", "posted"]


def exact(number: float) -> Decimal:
    """The decimal that a float prints as: 0.1 gives 0.1, not its binary neighbour."""
    return Decimal(repr(float(number)))


class Flow(NamedTuple):
    """The energy of a time in which the site's prices stood still."""

    imported_kwh: Decimal
    exported_kwh: Decimal
    price: Decimal
    sell_price: Decimal


class Charge(NamedTuple):
    kind: ChargeKind
    kwh: Decimal
    price: Decimal
    amount: Decimal
    flow: int | None = None
    """Which flow it is for, if it is for one alone."""


class Rates(Protocol):
    """What settling needs of `Terms`."""

    @property
    def blocks(self) -> Sequence[Block]: ...
    @property
    def rest_price(self) -> float | None: ...
    @property
    def export_reward(self) -> float: ...
    @property
    def fixed(self) -> float: ...


def settle(terms: Rates | None, flows: Sequence[Flow]) -> list[Charge]:
    """What is owed for these flows, of which there is at least one, in order of time.

    Without terms, each flow is bought and sold at its own prices.
    """
    charges = _at_own_prices(flows) if terms is None else _under(terms, flows)
    return [charge for charge in charges if charge.kwh or charge.amount]


def total(charges: Iterable[Charge]) -> Decimal:
    return sum((charge.amount for charge in charges), _ZERO)


def merged(flows: Sequence[Flow]) -> Flow:
    """All of them as one, at their mean prices."""
    if len(flows) == 1:
        return flows[0]
    imported_kwh = sum((flow.imported_kwh for flow in flows), _ZERO)
    exported_kwh = sum((flow.exported_kwh for flow in flows), _ZERO)
    paid = sum((flow.imported_kwh * flow.price for flow in flows), _ZERO)
    earned = sum((flow.exported_kwh * flow.sell_price for flow in flows), _ZERO)
    return Flow(
        imported_kwh,
        exported_kwh,
        paid / imported_kwh if imported_kwh else flows[-1].price,
        earned / exported_kwh if exported_kwh else flows[-1].sell_price,
    )


def _at_own_prices(flows: Sequence[Flow]) -> Iterator[Charge]:
    for index, flow in enumerate(flows):
        yield _charge("posted", flow.imported_kwh, flow.price, index)
        yield _charge("export", -flow.exported_kwh, flow.sell_price, index)


def _under(terms: Rates, flows: Sequence[Flow]) -> Iterator[Charge]:
    whole = merged(flows)
    yield Charge("fixed", _ZERO, _ZERO, exact(terms.fixed))
    yield _charge("export", -whole.exported_kwh, exact(terms.export_reward))
    rest_kwh = whole.imported_kwh - whole.exported_kwh
    for block in terms.blocks:
        if rest_kwh <= 0:
            break
        kwh = min(rest_kwh, exact(block.kwh))
        yield _charge("agreed", kwh, exact(block.price))
        rest_kwh -= kwh
    if terms.rest_price is not None:
        yield _charge("agreed", rest_kwh, exact(terms.rest_price))
    elif rest_kwh < 0 or (whole.exported_kwh and terms.export_reward):
        # The net energy of a loan has no time of its own.
        yield _charge("posted", rest_kwh, whole.price)
    else:
        last = []
        for index in reversed(range(len(flows))):
            kwh = min(rest_kwh, flows[index].imported_kwh)
            last.append(_charge("posted", kwh, flows[index].price, index))
            rest_kwh -= kwh
        yield from reversed(last)


def _charge(kind: ChargeKind, kwh: Decimal, price: Decimal, flow: int | None = None) -> Charge:
    return Charge(kind, kwh, price, kwh * price, flow)
