from datetime import datetime
from decimal import Decimal

import pytest

from csms.billing.tariff import WeeklyTariff
from csms.config.prices import PricesConfig

RATES = [
    {"from": "07:00", "price": 0.4, "days": ["mon", "tue", "wed", "thu", "fri"]},
    {"from": "02:30", "price": 0.2, "days": ["sun"]},
    {"from": "23:00", "price": 0.1},
]


@pytest.mark.parametrize(
    ("start", "end", "price"),
    [
        ("2026-03-02T00:00+01:00", "2026-03-02T07:00+01:00", "0.1"),
        ("2026-03-02T06:00+01:00", "2026-03-02T09:00+01:00", "0.3"),
        ("2026-03-02T07:00+01:00", "2026-03-02T07:00+01:00", "0.4"),
        ("2026-03-07T12:00+01:00", "2026-03-07T13:00+01:00", "0.1"),
        ("2026-07-06T07:00+02:00", "2026-07-06T08:00+02:00", "0.4"),
        ("2026-03-29T01:00+01:00", "2026-03-29T04:00+02:00", "0.15"),  # 02:30 never comes.
        ("2026-10-25T02:00+02:00", "2026-10-25T03:00+01:00", "0.15"),  # It comes twice.
    ],
)
def test_time_of_use_follows_the_local_clock(start, end, price):
    tariff = WeeklyTariff(PricesConfig(time_of_use=RATES), "Europe/Amsterdam")
    moments = [datetime.fromisoformat(text).timestamp() for text in (start, end)]
    assert tariff.buy(*moments) == Decimal(price)


def test_a_rates_own_selling_price_outranks_the_sites_and_never_exceeds_buying():
    rates = [
        {"from": "00:00", "price": 0.1},
        {"from": "01:00", "price": 0.4, "sell": 0.3},
        {"from": "02:00", "price": 0.2, "sell": 0.5},
    ]
    tariff = WeeklyTariff(PricesConfig(time_of_use=rates, sell=0.05), "UTC")
    hourly = [tariff.sell(hour * 3600, (hour + 1) * 3600) for hour in range(3)]
    assert hourly == [Decimal("0.05"), Decimal("0.3"), Decimal("0.2")]
    assert tariff.sell(3600, 3 * 3600) == Decimal("0.25")
