"""Bills as a pure function, against sums by hand and a count minute by minute."""

from decimal import Decimal as D

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csms.billing.account import Account, CarriedOver, Confirmation
from csms.billing.bill import turning_points, work_out
from csms.billing.energy import Usage, around, wh_at
from csms.billing.ledger import amounts_due
from csms.billing.prices import Markup, PriceStep
from mechanisms.market import Block
from mechanisms.protocol import Terms

H = 3600


def step(hour, posted, cost=None, sale="0"):
    return PriceStep(starts=hour * H, posted=D(posted), cost=D(cost or posted), sale=D(sale))


def curve(*points):
    return [(hour * H, D(kwh * 1000)) for hour, kwh in points]


PRICES = [step(0, "0.20", "0.10", "0.05"), step(2, "0.50", "0.40", "0.30")]
EVEN = curve((0, 0), (4, 20))


def agreed(terms, since=0, **more):
    account = Account(currency="EUR")
    account.agree(since * H, **more)
    account.state_terms(since * H, terms)
    return account


def bill(account=None, imported=EVEN, exported=(), ends=4):
    usage = Usage(imported=imported, exported=exported, ends=ends * H)
    return work_out(account or Account(currency="EUR"), usage, PRICES)


def lines(found):
    return [(line.kind, line.kwh, line.amount) for line in found.lines]


def test_energy_costs_the_price_that_was_posted_as_it_flowed_and_the_site_its_own():
    found = bill()
    assert lines(found) == [("posted", 10, 2), ("posted", 10, 5)]
    assert [(line.starts, line.ends) for line in found.lines] == [(0, 2 * H), (2 * H, 4 * H)]
    assert (found.payment, found.cost) == (7, 5)


def test_export_without_terms_earns_the_selling_price_of_its_time():
    found = bill(exported=curve((1, 0), (3, 4)))
    assert (found.payment, found.export_credit, found.cost) == (D("6.30"), D("0.70"), D("4.30"))


def test_a_session_keeps_the_markup_of_its_start():
    markup = Markup(margin=D("0.05"), most=D("0.42"))
    assert bill(Account(currency="EUR", markup=markup)).payment == D("1.50") + D("4.20")


def test_terms_price_only_the_energy_after_they_were_agreed():
    found = bill(agreed(Terms(blocks=(Block(3, 0.1), Block(2, 0.7))), since=1))
    assert lines(found) == [
        ("posted", 5, 1),
        ("agreed", 3, D("0.3")),
        ("agreed", 2, D("1.4")),
        ("posted", 10, 5),
    ]


def test_terms_for_a_loan_pay_for_export_and_price_the_net_energy():
    terms = Terms(rest_price=0.3, export_reward=0.1, fixed=0.25)
    found = bill(agreed(terms), exported=curve((1, 0), (3, 4)))
    assert (found.payment, found.export_credit) == (D("0.25") - D("0.4") + D("4.8"), D("0.40"))


@pytest.mark.parametrize(("ends", "payment"), [(1.5, 18), (2, 12), (2.9, 12), (4, 6)])
def test_the_terms_that_count_are_those_of_the_time_of_leaving(ends, payment):
    account = Account(currency="EUR")
    account.agree(H)
    rates = [(0, 0.9), (2, 0.6), (3, 0.3)]
    account.fix_terms([(hour * H, Terms(rest_price=p)) for hour, p in rates], continues=False)
    account.still_there(1.4 * H)
    assert bill(account, curve((1, 0), (1.5, 20)), ends=ends).payment == payment


def test_terms_for_leaving_earlier_are_forgotten_once_the_car_has_stayed():
    account = agreed(Terms(rest_price=0.9))
    assert account.state_terms(H, Terms(rest_price=0.6))
    assert not account.state_terms(2 * H, Terms(rest_price=0.6))
    account.still_there(H)
    assert account.agreements[0].terms == [(H, Terms(rest_price=0.6))]


def test_an_agreement_made_after_the_car_had_left_is_void():
    account = agreed(Terms(rest_price=0.1))
    account.agree(5 * H)
    account.state_terms(5 * H, Terms(fixed=9))
    assert bill(account).payment == 2


@pytest.mark.parametrize(("continues", "payment"), [(True, 15 * 0.1 + 5), (False, 4 + 1)])
def test_a_price_list_that_continues_the_last_prices_the_energy_of_both(continues, payment):
    account = agreed(Terms(rest_price=0.4))
    account.agree(2 * H)
    account.fix_terms([(0, Terms(blocks=(Block(15, 0.1),), rest_price=1))], continues=continues)
    assert bill(account).payment == D(str(payment))


def test_a_time_at_the_posted_price_between_two_agreements_stays_so():
    account = agreed(Terms(rest_price=1))
    for hour in (1, 2, 3):
        account.agree(hour * H)
    account.fix_terms([(0, Terms(rest_price=2))], continues=True)
    assert bill(account).payment == 5 + 1 + D("2.5") + 10


@pytest.mark.parametrize(("price", "payment"), [(0.9, 7), (0.1, 2)])
def test_who_agreed_to_no_surcharge_pays_at_most_the_posted_price(price, payment):
    assert bill(agreed(Terms(rest_price=price), at_most_posted=True)).payment == payment


@pytest.mark.parametrize(
    ("confirmed", "payment"),
    [
        ({"kwh": D(25)}, 9),
        ({"kwh": D(20)}, 9),
        ({"kwh": D(18)}, 9 + D("1.6")),
        ({"kwh": D(18), "covers_more": False}, 9 + 1),
        ({"kwh": D(20), "price": D(17)}, 16),
        ({"kwh": D(20), "replaced_at": 3 * H}, 16),
        ({"kwh": D(20), "is_ceiling": False}, 16),
        ({"kwh": D(20), "at": 5 * H}, 16),
    ],
)
def test_a_confirmed_price_is_the_most_that_the_confirmed_energy_costs(confirmed, payment):
    account = agreed(Terms(rest_price=0.8))
    account.confirmations.append(Confirmation(**{"at": 0, "price": D(9), "by": 9 * H} | confirmed))
    assert bill(account).payment == payment


def test_a_confirmed_price_still_holds_for_the_time_before_plans_were_changed():
    account = agreed(Terms(rest_price=0.8))
    account.confirmations.append(Confirmation(at=0, kwh=D(12), price=D(6), by=9 * H))
    account.withdraw_confirmations(2 * H)
    account.agree(2 * H)
    assert lines(bill(account)) == [("agreed", 10, 8), ("ceiling", 0, -2), ("posted", 10, 5)]


@pytest.mark.parametrize(
    ("kwh_then", "payment", "cost"),
    [(6, "6.70", "5.20"), (2, "5.75", "4.50")],
    ids=["sound", "spike"],
)
def test_what_an_earlier_release_had_priced_is_carried_over(kwh_then, payment, cost):
    account = Account(currency="EUR")
    account.agree(0)
    account.carried_over = CarriedOver(
        at=2 * H,
        imported_wh=D(4000),
        amount=D("1.5"),
        credit=D(0),
        cost=D("1"),
        open_imported_wh=D(2000),
        open_exported_wh=D(0),
        open_cost=D("0.2"),
        open_earnings=D(0),
    )
    found = bill(account, curve((0, 0), (2, kwh_then), (4, kwh_then + 10)))
    assert (found.payment, found.cost) == (D(payment), D(cost))


def test_the_ledger_gets_a_settlement_and_a_credit_and_then_only_corrections():
    found = bill(exported=curve((1, 0), (3, 4)))
    assert amounts_due(found, None, exported=True) == [("settlement", 7), ("export", D("-0.7"))]
    assert amounts_due(bill(), None, exported=False) == [("settlement", 7)]
    assert amounts_due(found, D("6.30"), exported=True) == []
    assert amounts_due(found, D(7), exported=True) == [("correction", D("-0.7"))]


@given(
    st.lists(st.tuples(st.integers(1, 40), st.integers(0, 300)), min_size=1, max_size=12),
    st.dictionaries(st.integers(1, 300), st.integers(-10, 90), max_size=6),
    st.integers(0, 300),
)
def test_a_bill_equals_a_count_by_the_minute_also_from_the_readings_that_are_kept(
    spells, cents, agreed_at
):
    cents = {0: 25} | cents
    prices = [
        PriceStep(starts=60 * at, posted=D(c) / 100, cost=D(0), sale=D(0))
        for at, c in sorted(cents.items())
    ]
    account = agreed(Terms(blocks=(Block(2, 0.7),)), since=agreed_at / 60)
    points, minute, owed, block_wh = [(0, D(0))], 0, D(0), 2000
    for minutes, wh in spells:
        for at in range(minute, minute + minutes):
            in_block = min(wh, block_wh) if at >= agreed_at else 0
            block_wh -= in_block
            owed += in_block * 70 + (wh - in_block) * cents[max(t for t in cents if t <= at)]
        minute += minutes
        points.append((60 * minute, points[-1][1] + minutes * wh))
    for readings in (points, around(points, turning_points(account, prices))):
        assert work_out(account, Usage(imported=readings, ends=60 * minute), prices).amount == (
            owed / 100_000
        )


def test_energy_between_readings_is_spread_evenly_in_whole_watt_hours():
    points = [(10, D(0)), (13, D(10)), (20, D("10.4"))]
    found = [wh_at(points, at) for at in (0, 10, 11, 12, 13, 19.9, 20, 99)]
    assert found == [0, 0, 3, 7, 10, 10, D("10.4"), D("10.4")]


def test_a_stray_watt_hour_of_export_is_no_loan():
    stray = [(0, D(0)), (H, D(1))]
    assert bill(agreed(Terms(rest_price=0.9), at_most_posted=True), exported=stray).payment == 7
    assert bill(agreed(Terms(blocks=(Block(10, 0.1),))), exported=stray).payment == 6


def test_a_report_that_no_plan_answered_does_not_sell_the_cheap_blocks_twice():
    terms = Terms(blocks=(Block(5, 0.1),), rest_price=0.5)
    account = agreed(terms)
    for at in (2 * H, 2 * H + 1):
        account.forget_unanswered()
        account.agree(at)
    account.fix_terms([(2 * H, terms)], continues=True)
    assert bill(account).payment == 8


def test_a_step_too_large_for_its_few_seconds_counts_at_the_later_reading():
    points = [(0, D(0)), (10, D(2000))]
    assert [wh_at(points, at, 22_000) for at in (5, 10)] == [0, 2000]
    assert wh_at(points, 5, 400_000) == 1000
