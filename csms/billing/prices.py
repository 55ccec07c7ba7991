"""The posted price: all that a kWh costs a driver who has agreed to nothing else.

It is posted some days ahead and stored. A change of settings or of a feed replaces the steps from
that moment on, so energy that has flowed keeps its price, even if it is reported much later.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter
from typing import Any, Protocol

from csms.billing.tariff import Tariff, with_tax
from csms.config.prices import PricesConfig
from mechanisms import registry
from mechanisms.protocol import exact

NOTE = "prices posted until"
AHEAD_SECONDS = 8 * 86400
BEHIND_SECONDS = 35 * 86400
"""A session that began before the first posted price is priced back this far by today's tariff."""

_starts = attrgetter("starts")


@dataclass(frozen=True, kw_only=True)
class PriceStep:
    """The prices of a kWh from this moment until the next step."""

    starts: float
    posted: Decimal
    cost: Decimal
    """What the site pays for it."""
    sale: Decimal
    """What the site earns for one that it feeds into the grid."""
    tax_percent: Decimal | None = None
    """What `posted` and `cost` include. `None` if it was stored without that."""


@dataclass(frozen=True, kw_only=True)
class Markup:
    """How the posted price follows from the site's cost."""

    margin: Decimal = Decimal(0)
    least: Decimal | None = None
    most: Decimal | None = None
    tax_percent: Decimal | None = None

    def posted(self, cost: Decimal) -> Decimal:
        price = cost + self.margin
        price = price if self.least is None else max(self.least, price)
        return price if self.most is None else min(self.most, price)


def markup_for(prices: PricesConfig, mechanism: str, options: Mapping[str, Any]) -> Markup:
    """A mechanism's own `margin`, `price_cap` or fixed `energy_price` holds for every driver."""
    margin = with_tax(exact(prices.margin) + exact(options.get("margin", 0)), prices)
    markup = Markup(margin=margin, tax_percent=exact(prices.tax_percent))
    if "price_cap" in registry.option_names(mechanism):  # These never pay a driver to charge.
        markup = replace(markup, least=Decimal(0))
    if options.get("price_cap") is not None:
        markup = replace(markup, most=exact(options["price_cap"]))
    if isinstance(fixed := options.get("energy_price"), int | float):
        markup = replace(markup, least=exact(fixed), most=exact(fixed))
    return markup


def options_with_tax(prices: PricesConfig, options: Mapping[str, Any]) -> dict[str, Any]:
    """A mechanism works with the prices that drivers see, so its margin must include tax too."""
    if "margin" not in options:
        return dict(options)
    return {**options, "margin": float(with_tax(exact(options["margin"]), prices))}


class PriceJournal(Protocol):
    def save_price(self, starts: float, step: PriceStep | None) -> None:
        """`None` deletes it."""

    def note(self, key: str, json_text: str) -> None: ...


class PostedPrices:
    def __init__(
        self,
        tariff: Tariff,
        journal: PriceJournal,
        stored: Sequence[PriceStep],
        notes: Mapping[str, str],
        clock: Callable[[], float],
    ) -> None:
        """Call `post` before asking for a price."""
        self.tariff = tariff
        self._journal = journal
        self._clock = clock
        self._steps = list(stored)
        self._until = float(notes[NOTE]) if stored and NOTE in notes else clock()
        self._markup = Markup()
        self._posted_for: tuple[int, Markup] | None = None

    def post(self, markup: Markup) -> None:
        """Post the coming days' prices, if they have changed or are running out."""
        now, basis = self._clock(), (self.tariff.version, markup)
        if basis == self._posted_for and now + AHEAD_SECONDS - 86400 < self._until:
            return
        since = max(min(now, self._until), now - BEHIND_SECONDS)
        self._markup, self._posted_for, self._until = markup, basis, now + AHEAD_SECONDS
        kept = [step for step in self._steps if step.starts < since]
        self._replace(kept + list(self._changes(since, self._until, kept[-1] if kept else None)))
        self._journal.note(NOTE, repr(self._until))

    def reach_back(self, moment: float) -> None:
        """Post prices for a session that began before any were posted."""
        first = self._steps[0].starts
        if (since := max(moment, self._clock() - BEHIND_SECONDS)) < first:
            self._replace([*self._changes(since, first, None), *self._steps])

    def markup_since(self, moment: float) -> Markup | None:
        """The present one, if it has given every posted price since then."""
        steps = self.between(moment, self._clock())
        held = all(self._markup.posted(step.cost) == step.posted for step in steps)
        return self._markup if held else None

    def between(self, start: float, end: float) -> list[PriceStep]:
        """The steps in force at any time from `start` to `end`. The first step holds before it."""
        first = max(0, bisect_right(self._steps, start, key=_starts) - 1)
        return self._steps[first : max(first + 1, bisect_right(self._steps, end, key=_starts))]

    def now(self) -> PriceStep:
        now = self._clock()
        return self.between(now, now)[0]

    def mean(self, start: float, end: float) -> Decimal:
        """The posted price of a kWh that is taken evenly between two moments."""
        steps = self.between(start, end)
        if len(steps) == 1:
            return steps[0].posted
        edges = pairwise([start, *(step.starts for step in steps[1:]), end])
        weighed = (exact(b - a) * step.posted for (a, b), step in zip(edges, steps, strict=True))
        return round(sum(weighed, Decimal(0)) / exact(end - start), 12)

    def _changes(self, start: float, end: float, last: PriceStep | None) -> Iterator[PriceStep]:
        for starts, cost, sale in self.tariff.steps(start, end):
            step = PriceStep(
                starts=starts,
                posted=self._markup.posted(cost),
                cost=cost,
                sale=sale,
                tax_percent=self._markup.tax_percent,
            )
            if last is None or replace(last, starts=starts) != step:
                yield (last := step)

    def _replace(self, steps: list[PriceStep]) -> None:
        old, new = ({step.starts: step for step in each} for each in (self._steps, steps))
        for starts in old.keys() | new.keys():
            if old.get(starts) != new.get(starts):
                self._journal.save_price(starts, new.get(starts))
        self._steps = steps
