"""The history of the posted price, with no server."""

from datetime import UTC, datetime
from decimal import Decimal as D

import pytest

from csms.billing.prices import Markup, PostedPrices, markup_for, options_with_tax
from csms.billing.tariff import WeeklyTariff
from csms.config.prices import PricesConfig

H = 3600
MIDNIGHT = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
TWO_RATES = {"time_of_use": [{"from": "00:00", "price": 0.1}, {"from": "10:00", "price": 0.4}]}


class Store:
    """Outlives the server."""

    def __init__(self):
        self.steps, self.notes, self.now = {}, {}, MIDNIGHT + 9 * H

    def save_price(self, starts, step):
        self.steps[starts] = step

    def note(self, key, text):
        self.notes[key] = text

    def start(self, settings, markup=Markup()):  # noqa: B008
        tariff = WeeklyTariff(PricesConfig.model_validate(settings), "UTC")
        stored = [step for _, step in sorted(self.steps.items()) if step]
        prices = PostedPrices(tariff, self, stored, self.notes, lambda: self.now)
        prices.post(markup)
        return prices


def posted(prices, first_hour, last_hour):
    steps = prices.between(MIDNIGHT + first_hour * H, MIDNIGHT + last_hour * H)
    return [((step.starts - MIDNIGHT) / H, float(step.posted)) for step in steps]


def test_a_new_tariff_holds_from_the_restart_and_the_old_one_until_then():
    store = Store()
    store.start(TWO_RATES)
    store.now += 3 * H
    for _ in range(2):
        assert posted(store.start({"flat": 0.3}), 9, 60) == [(9, 0.1), (10, 0.4), (12, 0.3)]


def test_a_new_margin_changes_what_drivers_pay_from_then_and_never_what_the_site_pays():
    store = Store()
    prices = store.start(TWO_RATES)
    store.now += 2 * H
    prices.post(markup := Markup(margin=D("0.05")))
    assert posted(prices, 9, 24) == [(9, 0.1), (10, 0.4), (11, 0.45), (24, 0.15)]
    assert (prices.now().posted, prices.now().cost) == (D("0.45"), D("0.4"))
    assert prices.mean(MIDNIGHT + 9.5 * H, MIDNIGHT + 11.5 * H) == D("0.3375")
    assert (prices.markup_since(store.now), prices.markup_since(store.now - 1)) == (markup, None)


def test_prices_are_posted_on_for_as_long_as_the_server_runs_and_after_a_long_pause():
    store = Store()
    prices = store.start(TWO_RATES)
    store.now += 7 * 24 * H
    prices.post(Markup())
    assert posted(prices, 14 * 24, 14 * 24 + 11) == [(14 * 24, 0.1), (14 * 24 + 10, 0.4)]
    store.now += 20 * 24 * H
    assert posted(store.start(TWO_RATES), 20 * 24, 20 * 24 + 11) == [(480, 0.1), (490, 0.4)]


def test_a_session_from_before_the_first_start_is_priced_by_the_tariff_and_stays_so():
    store = Store()
    store.start(TWO_RATES).reach_back(MIDNIGHT - 2 * H)
    assert posted(store.start({"flat": 0.9}), -3, 8) == [(-2, 0.4), (0, 0.1)]


@pytest.mark.parametrize(
    ("prices", "mechanism", "options", "cost", "price"),
    [
        ({"margin": 0.1}, "equal-share", {}, "0.2", "0.3"),
        ({"margin": 0.1, "tax_percent": 20}, "quote", {"margin": 0.05}, "0.24", "0.42"),
        ({}, "fair", {"margin": 0.3, "price_cap": 0.45}, "0.2", "0.45"),
        ({}, "fair", {}, "-0.1", "0"),
        ({}, "equal-share", {}, "-0.1", "-0.1"),
        ({}, "v2g-policy", {"energy_price": 0.3}, "0.5", "0.3"),
        ({}, "v2g-policy", {"energy_price": "tariff"}, "0.5", "0.5"),
    ],
)
def test_the_posted_price_holds_all_that_a_driver_pays(prices, mechanism, options, cost, price):
    assert markup_for(PricesConfig(**prices), mechanism, options).posted(D(cost)) == D(price)


def test_a_mechanism_is_given_its_margin_with_tax():
    options = options_with_tax(PricesConfig(tax_percent=20), {"margin": 0.05, "price_cap": 1})
    assert options == {"margin": 0.06, "price_cap": 1}
