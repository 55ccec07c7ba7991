"""What a printed sign says of the price. It stays true until a setting or a group is changed."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import groupby

from csms.billing.prices import Markup, markup_for
from csms.billing.tariff import WeeklyTariff, with_tax
from csms.config.prices import PricesConfig
from csms.language import Words
from csms.site.site import Site
from csms.site.wishes import makes_promises
from csms.web.driver.prices import bids_for_delay, highest_fee
from mechanisms import registry
from mechanisms.settlement import exact

MOST_RATES = 8
"""With more lines than this, a sign gives the lowest and the highest price."""
_MONDAY = datetime(2024, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)

_Spans = list[tuple[timedelta, timedelta, Decimal]]
"""Times from midnight, and the price between them."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PriceNotice:
    headline: str
    rates: list[tuple[str, str]]
    """When, and the price of a kWh then."""
    notes: list[str]


def price_notice(site: Site, say: Words) -> PriceNotice:
    config = site.config
    currency, markup = (
        config.site.currency,
        markup_for(config.prices, config.site.mechanism, config.mechanism),
    )
    notes = _notes(site, say)
    if config.prices.is_feed and (markup.most is None or markup.least != markup.most):
        return PriceNotice(
            headline=say("The price follows the energy market"),
            rates=[],
            notes=[*_feed_rule(config.prices, markup, currency, say), *notes],
        )
    tariff = WeeklyTariff(config.prices, "UTC")
    week = [_spans(tariff, markup, _MONDAY + day * _DAY) for day in range(7)]
    low, *others = sorted({price for spans in week for _, _, price in spans})
    if not others:
        price = say.price(low, currency)
        return PriceNotice(
            headline=say("{price} a kWh", price=price) if low else say("Energy is free"),
            rates=[],
            notes=notes,
        )
    headline = say(
        "{low} to {high} a kWh", low=say.price(low, currency), high=say.price(others[-1], currency)
    )
    rates = _rates(week, currency, say)
    return PriceNotice(
        headline=headline, rates=rates if len(rates) <= MOST_RATES else [], notes=notes
    )


def _spans(tariff: WeeklyTariff, markup: Markup, day: datetime) -> _Spans:
    midnight = day.timestamp()
    steps = tariff.steps(midnight, (day + _DAY).timestamp())
    posted = ((timedelta(seconds=at - midnight), markup.posted(cost)) for at, cost, _ in steps)
    changes = [next(run) for _, run in groupby(posted, key=lambda step: step[1])]
    ends = [*(at for at, _ in changes[1:]), _DAY]
    return [(at, end, price) for (at, price), end in zip(changes, ends, strict=True)]


def _rates(week: list[_Spans], currency: str, say: Words) -> list[tuple[str, str]]:
    rates, alike = [], all(spans == week[0] for spans in week)
    for spans, run in groupby(range(7), key=week.__getitem__):
        names = [say.weekday(_MONDAY + day * _DAY) for day in run]
        days = "" if alike else "\N{EN DASH}".join(dict.fromkeys([names[0], names[-1]]))
        if alike and spans[0][2] == spans[-1][2]:  # The night is one span.
            spans = [*spans[1:-1], (spans[-1][0], spans[0][1], spans[0][2])]
        for starts, ends, price in spans:
            hours = "\N{EN DASH}".join(say.time(_MONDAY + at) for at in (starts, ends))
            rates.append(
                (f"{days} {hours if len(spans) > 1 else ''}".strip(), say.price(price, currency))
            )
    return rates


def _feed_rule(prices: PricesConfig, markup: Markup, currency: str, say: Words) -> list[str]:
    fees = [exact(rate.price) for rate in prices.grid_fees or ()] or [Decimal(0)]
    low, high = (
        with_tax(fee + exact(prices.surcharge), prices) + markup.margin
        for fee in (min(fees), max(fees))
    )
    extra = "\N{EN DASH}".join(dict.fromkeys(say.price(each, currency) for each in (low, high)))
    rule = [
        say("A kWh costs the market price of its time, with any tax, plus {extra}.", extra=extra)
        if low or high
        else say("A kWh costs the market price of its time, with any tax.")
    ]
    if markup.most is not None:
        rule.append(
            say("It never costs more than {price}.", price=say.price(markup.most, currency))
        )
    return rule


def _notes(site: Site, say: Words) -> list[str]:
    config, groups = site.config, [group.terms for group in site.people.groups()]
    currency, notes = config.site.currency, []
    if config.prices.tax_percent:
        notes.append(
            say("Prices include {percent} tax.", percent=say.percent(config.prices.tax_percent))
        )
    if bids_for_delay(site, None):
        notes.append(say("When power is short, it can cost more."))
    elif highest := site.wishes.highest_price(None):
        notes.append(
            say(
                "When power is short, it can cost up to {price} a kWh.",
                price=say.price(highest, currency),
            )
        )
    if makes_promises(registry.lookup(config.site.mechanism)):
        notes.append(say("A guarantee is optional, and can cost more."))
    if any((terms.price, terms.margin) != (None, None) for terms in groups):
        notes.append(say("Some cards have a price of their own."))
    if fee := highest_fee(groups):
        notes.append(
            say(
                "Some cards pay up to {fee} an hour for keeping the bay when full.",
                fee=say.money(fee, currency),
            )
        )
    else:
        notes.append(say("There are no other fees."))
    return notes
