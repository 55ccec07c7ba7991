"""What a kWh costs one session: the posted price, at its own tax rate and on its group's terms."""

from dataclasses import replace
from decimal import Decimal

from csms.billing.account import Account
from csms.billing.prices import Markup, PriceStep

_ZERO = Decimal(0)


def own_price(account: Account, step: PriceStep) -> Decimal:
    group, markup = account.group, account.markup
    if group is not None and group.price is not None:
        return group.price
    if group is not None and group.margin is not None:
        # One price for everybody, as a V2G mechanism may set, is no cap on a group's own.
        if markup is None or markup.least == markup.most:
            markup = Markup()
        return replace(markup, margin=group.margin).posted(_retaxed(step.cost, account, step))
    return ordinary_price(account, step)


def ordinary_price(account: Account, step: PriceStep) -> Decimal:
    """What it would be without a group."""
    if account.markup is None:
        return _retaxed(step.posted, account, step)
    return account.markup.posted(_retaxed(step.cost, account, step))


def own_sale_price(account: Account, step: PriceStep) -> Decimal:
    """Giving energy back earns no more than a fixed price, or a car could trade on the gap."""
    fixed = account.fixed_price
    return step.sale if fixed is None else max(_ZERO, min(fixed, step.sale))


def _retaxed(amount: Decimal, account: Account, step: PriceStep) -> Decimal:
    own, posted = account.tax_percent, step.tax_percent
    if own is None or posted is None or own == posted:
        return amount
    return round(amount * (100 + own) / (100 + posted), 12)
