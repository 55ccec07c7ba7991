"""Bills on a group's terms, with no server. The sums are done by hand, or minute by minute."""

import random
from dataclasses import replace
from decimal import Decimal as D
from fractions import Fraction

import pytest

from csms.billing.account import Account
from csms.billing.bill import work_out
from csms.billing.energy import Usage
from csms.billing.groups import GroupTerms
from csms.billing.prices import Markup, PriceStep, markup_for
from csms.billing.tariff import WeeklyTariff
from csms.config.prices import PricesConfig
from csms.store.rows import SESSION, session_state
from mechanisms.market import Block
from mechanisms.protocol import Terms
from tests.csms.billing.test_service import Books, at

FEE = GroupTerms(group="visitors", blocking_fee=D(3), blocking_grace_seconds=1800)
AGREED = [
    None,
    Terms(),
    Terms(blocks=(Block(6, 0.9),)),
    Terms(rest_price=0.7),
    Terms(rest_price=0.0, fixed=8.0),
]


def charged(group, terms=None):
    """4 kWh that cost the site 0.10, then 6 that cost 0.40. The site's margin is 0.05."""
    books = Books()
    session = books.start()
    session.account.agree(at(9))
    session.account.state_terms(at(9), terms)
    books.meter(session, 10, 4)
    session.account.group = group  # Its card may come late.
    books.meter(session, 11, 10)
    return books, session


@pytest.mark.parametrize("terms", AGREED)
@pytest.mark.parametrize(("price", "payment"), [("0", "0"), ("0.31", "3.10")])
def test_a_fixed_price_holds_whatever_the_tariff_and_the_mechanism_ask(terms, price, payment):
    books, session = charged(GroupTerms(group="staff", price=D(price)), terms)
    bill = books.end(session)
    assert books.amounts() == [("settlement", D(payment))]
    assert [(line.kwh, line.price) for line in bill.lines] == [(10, D(price))]
    assert (bill.cost, books.billing.posted_price(session)) == (D("2.80"), D(price))


@pytest.mark.parametrize(
    ("terms", "ordinary"), list(zip(AGREED, ["3.30", "3.30", "7.20", "7.00", "8.00"], strict=True))
)
@pytest.mark.parametrize(("margin", "more"), [("0", "-0.50"), ("0.05", "0"), ("0.2", "1.50")])
def test_a_margin_takes_the_place_of_the_sites_in_every_price(terms, ordinary, margin, more):
    books, session = charged(GroupTerms(group="tenants", margin=D(margin)), terms)
    assert books.end(session).payment == D(ordinary) + D(more)
    assert books.billing.posted_price(session) == D("0.40") + D(margin)


def test_a_low_margin_never_pays_a_driver_for_charging():
    books, session = charged(GroupTerms(group="tenants", margin=D(0)), Terms(rest_price=0.02))
    assert books.end(session).payment == 0


@pytest.mark.parametrize(
    ("markup", "terms", "price"),
    [
        (Markup(most=D("0.45")), None, "0.45"),
        (Markup(most=D("0.45")), Terms(rest_price=0.44), "0.45"),
        (Markup(least=D("0.3"), most=D("0.3")), None, "0.60"),
        (Markup(least=D("0.3"), most=D("0.3")), Terms(rest_price=0.3), "0.60"),
    ],
)
def test_a_price_cap_holds_for_a_margin_and_one_price_for_all_does_not(markup, terms, price):
    account = Account(currency="EUR", markup=markup, group=GroupTerms(group="g", margin=D("0.2")))
    account.agree(0)
    account.state_terms(0, terms)
    step = PriceStep(starts=0, posted=markup.posted(D("0.4")), cost=D("0.4"), sale=D(0))
    usage = Usage(imported=[(0, D(0)), (3600, D(1000))], ends=3600)
    assert work_out(account, usage, [step]).payment == D(price)


@pytest.mark.parametrize(("price", "payment"), [("0", "0"), ("0.1", "0.60"), ("0.5", "3.80")])
def test_a_car_at_a_fixed_price_cannot_earn_by_giving_its_energy_back(price, payment):
    account = Account(currency="EUR", group=GroupTerms(group="g", price=D(price)))
    step = PriceStep(starts=0, posted=D("0.4"), cost=D("0.4"), sale=D("0.3"))
    flows = {"imported": 10_000, "exported": 4000}
    usage = Usage(**{name: [(0, D(0)), (7200, D(wh))] for name, wh in flows.items()}, ends=7200)
    assert work_out(account, usage, [step]).payment == D(payment)


@pytest.mark.parametrize(
    ("group", "payment"), [(None, "3.60"), (GroupTerms(group="g", margin=D("0.12")), "4.20")]
)
def test_a_session_keeps_the_tax_rate_of_its_start_and_its_bill_is_at_that_rate(group, payment):
    books = Books()

    def tax(percent):
        prices = PricesConfig(flat=0.25, margin=0.05, tax_percent=percent)
        books.prices.tariff = WeeklyTariff(prices, "UTC")
        books.prices.post(markup_for(prices, "fair", {}))

    tax(20)
    session = books.start()
    session.account.group = group
    books.meter(session, 10, 4)
    tax(5)
    books.meter(session, 11, 10)
    assert books.billing.posted_price(session) == D(payment) / 10
    assert books.billing.posted_price() == D("0.315")
    books.end(session)
    assert [(e.amount, e.tax_percent) for e in books.ledger] == [(D(payment), 20)]
    assert books.start(9.5).account.tax_percent == 20  # It is reported late.
    assert books.start(11).account.tax_percent == 5


def stood(group, spells, leaves, kwh=10):
    books = Books()
    session = books.start()
    session.account.group = group
    books.meter(session, 10, kwh)
    for since, until in spells:
        session.account.note_full(True, at(since))
        if until is not None:
            session.account.note_full(False, at(until))
    books.meter(session, leaves, kwh)
    return books, session


@pytest.mark.parametrize(
    ("group", "spells", "fee"),
    [
        (FEE, [(10, None)], "7.50"),
        (FEE, [(12.5, None)], "0"),
        (FEE, [(10, 10.25), (12, None)], "2.25"),
        (FEE, [(9.25, 9.75)], "0"),
        (replace(FEE, blocking_fee_cap=D(5)), [(10, None)], "5"),
        (replace(FEE, price=D(0)), [(10, None)], "7.50"),
    ],
)
def test_the_fee_is_for_the_time_that_a_car_stood_full_after_its_grace(group, spells, fee):
    books, session = stood(group, spells, 13)
    bill, energy = books.end(session), D("1.50") if group.price is None else 0
    assert (bill.fee, books.amounts()) == (D(fee), [("settlement", energy + D(fee))])


def test_a_car_that_never_charged_pays_no_fee():
    books, session = stood(FEE, [(9, None)], 20, kwh=0)
    assert books.end(session).payment == 0


def test_a_car_that_charges_again_was_not_full_and_an_offer_is_for_energy_alone():
    books, session = stood(FEE, [(10, None)], 13)
    assert books.billing.bill(session).fee == D("7.50")
    assert books.billing.estimate(session, [], at(20)).payment == D("1.50")
    books.meter(session, 14, 15)
    assert books.billing.bill(session).fee == 0


def test_a_stop_that_is_stamped_in_the_future_adds_nothing_to_the_fee():
    books, session = stood(FEE, [(10, None)], 13)
    session.ended_at = at(15)
    assert books.billing.settle(session).fee == D("7.50")


@pytest.mark.parametrize("seed", range(40))
def test_the_fee_is_that_of_a_count_of_minutes_and_the_same_without_the_readings(seed):
    rng, books = random.Random(seed), Books()
    grace, hourly = rng.choice([0, 10, 45]), rng.choice(["0.99", "2.5", "7"])
    session = books.start()
    session.account.group = replace(FEE, blocking_fee=D(hourly), blocking_grace_seconds=60 * grace)
    wh, full, minutes, charges_until = 0, False, [], rng.randrange(20, 200)
    for minute in range(300):
        full ^= rng.random() < 0.05
        session.account.note_full(full, at(9) + 60 * minute)
        wh += rng.choice([0, 100, 150]) if minute < charges_until else rng.choice([0, 1])
        minutes.append((full, wh))
        books.now = at(9) + 60 * (minute + 1)
        books.meter(session, (books.now - at(0)) / 3600, D(wh) / 1000)
    before = [0, *(had for _, had in minutes)]
    counted = sum(full and wh - had <= 500 for (full, _), had in zip(minutes, before, strict=False))
    cents = int(Fraction(hourly) * max(0, counted - grace) * 100 / 60 + Fraction(1, 2))
    bill = books.end(session)
    assert bill.fee == D(cents) / 100

    stored = SESSION.validate_json(session_state(session))
    assert len(stored.imported.points) < 12
    assert books.billing.bill(stored) == bill
