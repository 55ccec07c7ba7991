from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from pydantic import ValidationError

from csms.billing.invoices import rendering
from csms.billing.invoices.document import Invoice, Party, Reference, rate_totals
from csms.billing.invoices.drafting import Invoiced, draw_up
from csms.billing.statements import Line
from csms.config.invoices import InvoicesConfig

D = Decimal
FIRST = Reference(number="000001", issued_on=date(2026, 3, 1))


def line(number, amount, kind="settlement", session=None, **more):
    usual = Line(
        id=number,
        at=1000,
        session=session or number,
        kind=kind,
        tag="A",
        charger="BAY-1",
        connector=1,
        started_at=0,
        ended_at=1000,
        imported_wh=D(1000),
        exported_wh=D(0),
        cost=D(0),
        amount=D(amount),
        currency="EUR",
        tax_percent=D(21),
    )
    return replace(usual, **more)


def drafts(*lines, invoiced=None):
    return draw_up(lines, invoiced or {}, month_starts=500, timezone="UTC", usual_tax_percent=D(9))


def rates(draft):
    totals = rate_totals(draft.items, draft.currency)
    return [(rate.tax_percent, str(rate.net), str(rate.vat)) for rate in totals]


def test_vat_is_rounded_once_on_the_total_of_each_rate():
    # Line by line, each 0.03 would hold 0.01 of VAT, and ten of them 0.10.
    [draft] = drafts(*(line(n, "0.03") for n in range(1, 11)), line(11, "10.90", tax_percent=None))
    assert rates(draft) == [(21, "0.25", "0.05"), (9, "10.00", "0.90")]


def test_a_fee_is_taxed_with_its_session_and_energy_given_back_is_not_taxed():
    [draft] = drafts(
        line(1, "12.10", fee=D("2.42"), export_credit=D(3)),
        line(2, "-3.00", "export", 1),
        line(3, "0.21", "correction", 1, export_credit=D(1)),
    )
    assert [(item.kind, str(item.amount)) for item in draft.items] == [
        ("charging", "9.68"),
        ("blocking_fee", "2.42"),
        ("export", "-3.00"),
        ("correction", "1.21"),
        ("export", "-1.00"),
    ]
    assert rates(draft) == [(21, "11.00", "2.31"), (None, "-4.00", "0.00")]


def test_only_a_session_that_is_lowered_after_its_invoice_goes_on_a_credit_note():
    invoice, credit = drafts(
        line(1, "5"),
        line(2, "-1", "adjustment", 1),
        line(3, "2", "correction", 7),
        line(4, "-12", "adjustment", 7, tax_percent=None),
        line(5, "1", "adjustment", 8),
        invoiced={7: Invoiced((FIRST,), D(19)), 8: Invoiced((FIRST,), D(21))},
    )
    assert (invoice.kind, invoice.corrects, list(invoice.tax_percents)) == (
        "invoice",
        (),
        [1, 2, 5],
    )
    assert (credit.kind, credit.corrects) == ("credit_note", (FIRST,))
    assert rates(credit) == [(19, "-8.40", "-1.60")]


def test_free_sessions_make_no_invoice_and_do_not_pile_up():
    assert drafts(line(1, "0")) == []
    [draft] = drafts(line(1, "0", at=0), line(2, "0"), line(3, "1"))
    assert list(draft.tax_percents) == [2, 3]


@pytest.mark.parametrize(
    ("currency", "language", "amount", "shown"),
    [
        ("JPY", "en-GB", "1000", ["JP¥826", "JP¥174", "JP¥1,000"]),
        ("IQD", "en-GB", "1.005", ["0.831", "0.174", "1.005"]),
        ("EUR", "de-DE", "1210", ["1.000,00\xa0€", "210,00\xa0€", "März 2026"]),
    ],
)
def test_amounts_are_shown_to_the_smallest_coin_in_the_invoices_language(
    currency, language, amount, shown
):
    [draft] = drafts(line(1, amount, currency=currency))
    invoice = Invoice(
        kind="invoice",
        month="2026-03",
        issued_on=date(2026, 4, 1),
        due_on=None,
        language=language,
        currency=currency,
        site="North",
        seller=Party(name="Garage"),
        driver="ada",
        buyer=Party(name="Ada"),
        payment_details="",
        terms="",
        items=draft.items,
        rates=rate_totals(draft.items, currency),
    )
    page = rendering.as_page(invoice)
    assert [text for text in shown if text not in page] == []


@pytest.mark.parametrize(
    "setting",
    [{"number_prefix": "=A"}, {"issue_on_day": 31}, {"first_day": 20270101}, {"operator": "a\0"}],
)
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        InvoicesConfig(**setting)
