"""A live lender's running bill: each kWh that really flowed, at the price of its own slot."""

from typing import TypedDict

from mechanisms.protocol import Parked, Terms
from mechanisms.v2g.store import NOTHING_KWH


class Account(TypedDict):
    """Stored as JSON in the car's entry."""

    refill_price: float
    site_share: float
    buy_price: float
    """Of the last slot in which it was to charge. Readings come late, so it holds until the next."""
    sale_price: float
    """The same for discharge."""
    fixed: float
    """What earlier energy cost beyond those two prices."""


def opened(refill_price: float, site_share: float) -> Account:
    return Account(
        refill_price=refill_price,
        site_share=site_share,
        buy_price=refill_price,
        sale_price=refill_price,
        fixed=0.0,
    )


def price_flow(account: Account, parked: Parked, flow_kwh: float, buy: float, sale: float) -> None:
    """Set the price of the flow that is planned now. What has flowed keeps the price that it had."""
    if flow_kwh > NOTHING_KWH:
        bought_kwh = max(0.0, parked.received_kwh + parked.exported_kwh)
        account["fixed"] += bought_kwh * (account["buy_price"] - buy)
        account["buy_price"] = buy
    elif flow_kwh < -NOTHING_KWH:
        account["fixed"] -= parked.exported_kwh * (account["sale_price"] - sale)
        account["sale_price"] = sale


def terms_of(account: Account) -> Terms:
    buy = account["buy_price"]
    return Terms(rest_price=buy, export_reward=account["sale_price"] - buy, fixed=account["fixed"])
