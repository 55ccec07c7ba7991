"""Real sessions priced and settled into a ledger, with no server. The sums are done by hand."""

from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal as D

import pytest

from csms.billing.prices import Markup, PostedPrices
from csms.billing.service import Billing
from csms.billing.tariff import WeeklyTariff
from csms.config.prices import PricesConfig
from csms.site.metering import Sample
from csms.site.registers import Register
from csms.site.sessions import Session
from mechanisms.protocol import Terms

MIDNIGHT = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
TWO_RATES = {"time_of_use": [{"from": "00:00", "price": 0.1}, {"from": "10:00", "price": 0.4}]}


def at(hour):
    return MIDNIGHT + hour * 3600


class Books:
    """From 9:00, drivers pay 0.15 for a kWh that costs 0.10. From 10:00, 0.45 for 0.40."""

    def __init__(self):
        self.now, self.ledger, self.announced = at(9), [], []
        self.post(TWO_RATES, "0.05")

    def post(self, settings, margin):
        """Start with no history of prices."""
        tariff = WeeklyTariff(PricesConfig.model_validate(settings), "UTC")
        self.prices = PostedPrices(tariff, self, [], {}, lambda: self.now)
        self.prices.post(Markup(margin=D(margin)))
        self.billing = Billing(
            self.prices, self, lambda: self.announced.append(len(self.ledger)), lambda: self.now
        )

    def save_price(self, starts, step):
        pass

    def note(self, key, text):
        pass

    def append(self, entry):
        self.ledger.append(entry)

    def start(self, hour=9):
        session = Session(
            id=7,
            charger="BAY-1",
            connector=1,
            key="key",
            transaction="1",
            started_at=at(hour),
            seen_at=self.now,
            imported=Register(at=at(hour)),
            exported=Register(at=at(hour)),
            account=self.billing.open_account("EUR", at(hour)),
        )
        for register in (session.imported, session.exported):
            register.load([Sample(at(hour), D(0))], 22_000, at(hour))
        return session

    def meter(self, session, hour, kwh, exported_kwh=0):
        self.now = max(self.now, at(hour))
        session.imported.read(Sample(at(hour), D(kwh * 1000)))
        session.exported.read(Sample(at(hour), D(exported_kwh * 1000)))

    def end(self, session):
        session.ended_at = session.imported.at
        return self.billing.settle(session)

    def amounts(self):
        return [(entry.kind, entry.amount) for entry in self.ledger]


@pytest.fixture
def books():
    return Books()


def test_asking_for_a_bill_or_an_estimate_changes_nothing(books):
    session = books.start()
    books.meter(session, 9.5, 4)
    estimate = books.billing.estimate(session, [(at(10), 2), (at(11), 3)], at(11))
    assert estimate.payment == 6 * D("0.15") + 3 * D("0.45")
    assert books.billing.bill(session).payment == D("0.60")
    assert (books.ledger, session.account.booked, session.account.prices) == ([], None, [])


def test_an_estimate_goes_by_the_terms_for_its_time_of_leaving_and_counts_discharge(books):
    session = books.start()
    session.account.agree(at(9))
    later = Terms(rest_price=0.2, export_reward=0.1)
    session.account.fix_terms([(at(9), Terms(rest_price=0.9)), (at(11), later)], continues=False)
    estimate = books.billing.estimate(session, [(at(10), 8), (at(11), -3)], at(12))
    assert (estimate.payment, estimate.export_credit) == (5 * D("0.2") - D("0.3"), D("0.3"))


def test_a_session_is_booked_once_however_often_it_is_settled(books):
    session = books.start()
    books.meter(session, 11, 10)
    assert [books.end(session).payment for _ in range(3)] == [3, 3, 3]
    [entry] = books.ledger
    assert (entry.at, entry.session, entry.kind, entry.currency) == (at(11), 7, "settlement", "EUR")
    assert (entry.amount, entry.cost, entry.imported_wh) == (3, D("2.5"), 10_000)
    assert (books.billing.bookings, books.announced) == (1, [1])


def test_later_readings_are_booked_as_corrections_at_the_prices_of_their_time(books):
    session = books.start()
    books.meter(session, 9.5, 4)
    books.end(session)
    books.meter(session, 10.5, 8)
    books.end(session)
    session.imported.read(Sample(at(10.5), D(6000), "stop"))
    assert books.end(session).payment == 5 * D("0.15") + D("0.45")
    assert books.amounts() == [
        ("settlement", D("0.60")),
        ("correction", D("1.20")),
        ("correction", D("-0.60")),
    ]


def test_discharge_is_credited_in_an_entry_of_its_own(books):
    session = books.start()
    session.account.agree(at(9))
    session.account.state_terms(at(9), Terms(rest_price=0.2, export_reward=0.1))
    books.meter(session, 11, 10, exported_kwh=4)
    assert books.end(session).payment == D("0.80")
    assert books.amounts() == [("settlement", D("1.20")), ("export", D("-0.40"))]
    assert [entry.exported_wh for entry in books.ledger] == [4000, 4000]


def test_a_settled_bill_is_worked_out_again_without_its_readings_or_the_price_history(books):
    session = books.start()
    for hour, kwh in [(9.5, 1), (10, 8), (10.5, 9), (11, 9), (12, 10)]:
        books.meter(session, hour, kwh)
    settled = books.end(session)
    assert (settled.payment, settled.cost) == (D("2.10"), D("1.60"))
    stored = replace(
        session, imported=replace(session.imported), exported=replace(session.exported)
    )
    books.post({"flat": 0.9}, "0.3")
    assert books.billing.settle(stored) == settled
    assert books.amounts() == [("settlement", D("2.10"))]


def test_a_new_margin_is_paid_by_later_sessions_and_not_by_one_that_is_running(books):
    running = books.start()
    books.now = at(10)
    books.prices.post(Markup(margin=D("0.2")))
    later = books.start(10)
    books.meter(running, 11, 10)
    books.meter(later, 11, 10)
    assert (books.end(running).payment, books.end(later).payment) == (3, 6)


def test_a_session_that_began_before_any_price_was_posted_is_priced_by_its_own_hours(books):
    session = books.start(-1)
    books.meter(session, 1, 10)
    assert books.billing.bill(session).payment == 5 * D("0.45") + 5 * D("0.15")
