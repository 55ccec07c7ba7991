import asyncio
import random
from collections import Counter
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from csms.site.records import StoreError
from csms.store import invoices as store
from simulators.fastclock import run_fast
from tests.csms.money.books import (
    HOSTILE,
    OPERATOR,
    PRICES,
    adjust,
    call,
    charge,
    driver,
    exported,
    issue,
    sleep_until,
)
from tests.csms.park import START, Park, fast
from tests.csms.store.stores import refuses, sql, sqlite_at
from tests.csms.store.test_backup import go_back, take
from tests.smtp import Smtp, text_of

AMSTERDAM = {"timezone": "Europe/Amsterdam"}


async def garage(park, **sections):
    """Ada has been billed 2.42, of which 0.42 is VAT."""
    await park.open(**{"prices": PRICES, "invoices": OPERATOR} | sections)
    await driver(park, "ada", "A")
    charger = await park.charger()
    await charge(park, charger, "A", 8000)
    return charger


async def page_of(park, serial):
    return (await park.http.get(f"/api/v1/invoices/{serial}/page")).text


@pytest.mark.parametrize(
    ("each_database", "seed", "currency", "scale"),
    [("sqlite", 1, "EUR", 1), ("sqlite", 2, "JPY", 150), ("postgresql", 3, "EUR", 1)],
    indirect=["each_database"],
)
def test_invoices_add_up_to_the_ledger_whatever_happens(
    tmp_path, each_database, seed, currency, scale
):
    dice, coin = random.Random(seed), Decimal("0.01") if currency == "EUR" else Decimal(1)
    owners, payers, taxes = {"A": "ada", "B": "bo", "C": "cy"}, {}, {}

    async def live_a_month(park, charger, month):
        tax = dice.choice([0, 5.5, 19, 21])
        prices = {"flat": dice.randrange(150, 500) * scale / 1000, "tax_percent": tax}
        await call(park, "PATCH", "settings", prices=prices)
        await park.settle(1800)
        for earlier in await park.items("sessions"):
            if earlier["payment"] > 0 and dice.random() < 0.5:
                await adjust(park, earlier["id"], str(-coin), request_key=month)
        for _ in range(14):
            roll, tag = dice.random(), dice.choice("ABCX")
            if roll < 0.5 or not payers:
                late = dice.random() < 0.3
                await charger.start(tag=tag)
                await park.settle(900)
                await charger.meter(wh := dice.randrange(2500))
                session = (await park.session(charger))["id"]
                payers[session], taxes[session] = owners.get(tag), Decimal(str(tax))
                if late:
                    await charger.disconnect()
                    await call(park, "POST", f"sessions/{session}/close", reason="Stuck")
                    await issue(park, month, driver=owners.get(tag, "ada"))
                    await park.connect(charger, boot=False)
                await park.settle(300)
                await charger.stop(wh + dice.randrange(500))
            elif roll < 0.8:
                session = dice.choice(list(payers))
                paid = round(
                    Decimal(str((await park.get(f"sessions/{session}"))["payment"])) / coin
                )
                if coins := dice.randint(-paid, 20):
                    await adjust(park, session, str(coins * coin), request_key=str(roll))
            elif roll < 0.9 and tag != "X":
                owners[tag] = heir = dice.choice(["ada", "bo", "cy"])
                await driver(park, heir, *(card for card in owners if owners[card] == heir))
            else:
                who = dice.choice(["ada", "bo", "cy"])
                await asyncio.gather(*(issue(park, month, driver=who) for _ in range(2)))

    async def check(park):
        booked = "SELECT id, session, amount, at FROM ledger"
        entries = {n: (s, Decimal(a) / 1000, at) for n, s, a, at in sql(each_database, booked)}
        listed = await park.items("invoices", limit=1000)
        assert [each["number"] for each in listed[::-1]] == [
            f"{n:06}" for n in range(1, len(listed) + 1)
        ]
        assert {each["kind"] for each in listed} == {"invoice", "credit_note"}
        on, amounts, sessions_on = {}, Counter(), {}
        for summary in listed[::-1]:
            whole, by_rate = await park.get(f"invoices/{summary['id']}"), Counter()
            sessions_on[whole["number"]] = {item["session"] for item in whole["items"]}
            for item in whole["items"]:
                session, _, at = entries[item["entry"]]
                assert on.setdefault(item["entry"], whole["id"]) == whole["id"]
                assert payers[session] == whole["driver"]
                assert (
                    f"{datetime.fromtimestamp(at, ZoneInfo('Europe/Amsterdam')):%Y-%m}"
                    <= whole["month"]
                )
                amounts[item["entry"]] += Decimal(str(item["amount"]))
                by_rate[taxes[session]] += Decimal(str(item["amount"]))
            for number in whole["corrects"]:
                assert whole["gross"] < 0
                assert sessions_on[whole["number"]] <= sessions_on[number]
            assert len(whole["rates"]) == len(by_rate)
            for rate in whole["rates"]:
                percent, net, vat = (Decimal(str(rate[k])) for k in ("tax_percent", "net", "vat"))
                assert net + vat == by_rate[percent]
                exact = Fraction(net + vat) * (1 - 100 / Fraction(100 + percent))
                assert abs(Fraction(vat) - exact) <= Fraction(coin) / 2
        due = {n: amount for n, (s, amount, _) in entries.items() if payers[s] and amount}
        assert {n: amount for n, amount in amounts.items() if amount} == due
        assert sum(Decimal(row["gross"]) for row in await exported(park)) == sum(due.values())
        left = await park.get("invoices/drafts")
        assert left["items"] == []
        assert sum(Decimal(str(group["amount"])) for group in left["driverless"]) == sum(
            amount for s, amount, _ in entries.values() if not payers[s]
        )

    async def main(clock):
        park = Park(clock, tmp_path)
        site = AMSTERDAM | {"currency": currency, "mechanism": "fair"}
        try:
            await park.open(server=each_database, site=site, invoices=OPERATOR)
            for tag, who in owners.items():
                await driver(park, who, tag)
            charger = await park.charger()
            for month in (3, 4, 5):
                await live_a_month(park, charger, f"2026-{month:02}")
                await sleep_until(park, f"2026-{month + 1:02}-01T00:10+02:00", charger)
                if month != 4:  # April's go on May's.
                    await issue(park, f"2026-{month:02}")
            await check(park)
        finally:
            await park.close()

    run_fast(main, start=START)


@fast
async def test_an_issued_invoice_never_changes(park, each_database):
    await garage(park, server=each_database)
    [invoice] = await issue(park, driver="ada")
    assert [invoice[key] for key in ("net", "vat", "gross", "due_on")] == [
        2,
        0.42,
        2.42,
        "2026-03-16",
    ]
    before = await park.get("invoices/1"), await page_of(park, 1)
    await driver(park, "ada", "A", name="Someone else", address="Elsewhere")
    changes = {"operator": "Other BV", "number_prefix": "X-", "first_number": 50}
    await call(park, "PATCH", "settings", invoices=changes, prices={"tax_percent": 9})
    await adjust(park, 1, "-1.21")
    [credit] = await issue(park, driver="ada")
    assert [credit[key] for key in ("number", "corrects", "vat")] == ["X-000002", ["000001"], -0.21]
    assert (await park.get("invoices/1"), await page_of(park, 1)) == before
    for table, column in (("invoices", "month"), ("invoiced_entries", "invoice")):
        refuses(each_database, f"UPDATE {table} SET {column} = {column}", "append-only")
        refuses(each_database, f"DELETE FROM {table}", "append-only")


@fast
async def test_a_failure_halfway_leaves_no_gap_and_no_half_invoice(park, monkeypatch):
    charger = await garage(park)
    await driver(park, "bo", "B")
    await charge(park, charger, "B", 4000)
    await sleep_until(park, "2026-04-01T00:10Z")
    add = store.add

    def fail_the_second(db, *more):
        if (invoice := add(db, *more)).serial == 2:
            raise StoreError("the disk is full")
        return invoice

    with monkeypatch.context() as patch:
        patch.setattr(store, "add", fail_the_second)
        await call(park, "POST", "invoices", 503, month="2026-03")
    await park.restart()
    await asyncio.gather(issue(park), issue(park))
    found = await park.items("invoices", month="2026-03")
    assert [(each["number"], each["name"]) for each in found] == [
        ("000002", "Bo"),
        ("000001", "Ada"),
    ]


@fast
async def test_issuing_needs_the_operators_details_and_takes_no_more_than_was_shown(park):
    charger = await garage(park, invoices={})
    refusal = await call(park, "POST", "invoices", 409, month="2026-03", driver="ada")
    assert "name and address" in refusal["detail"]
    await call(park, "PATCH", "settings", invoices=OPERATOR | {"first_number": 700})
    assert "not over" in (await call(park, "POST", "invoices", 409, month="2026-03"))["detail"]
    await call(park, "POST", "invoices", 409, month="2026-04", driver="ada")
    shown = await park.get("invoices/drafts")
    await charge(park, charger, "A", 4000)
    [invoice] = await issue(park, driver="ada", through=shown["through"])
    assert (invoice["number"], invoice["gross"]) == ("000700", 2.42)
    assert [draft["gross"] for draft in await park.items("invoices/drafts")] == [1.21]
    await call(park, "PATCH", "settings", invoices={"first_day": "2026-03-03"})
    assert await park.items("invoices/drafts") == []


@fast
async def test_a_blocking_fee_is_an_item_of_its_own(park):
    await park.open(prices=PRICES, invoices=OPERATOR)
    terms = {"price": 0.5, "blocking_fee": 6, "blocking_grace_minutes": 0, "blocking_fee_cap": 3}
    await call(park, "PUT", "groups/guests", **terms)
    await driver(park, "ada", "A", group="guests")
    charger = await park.charger()
    await charger.start(tag="A")
    await park.settle(1800)
    await charger.meter(4000)
    await charger.call(
        "StatusNotification", {"connectorId": 1, "status": "SuspendedEV", "errorCode": "NoError"}
    )
    for _ in range(24):
        await park.settle(300)
        await charger.meter(4000, Power_Active_Import=0)
    await charger.stop(4000)
    await issue(park, driver="ada")
    items = (await park.get("invoices/1"))["items"]
    found = [(item["kind"], item["amount"], item["tax_percent"]) for item in items]
    assert found == [("charging", 2, 21), ("blocking_fee", 3, 21)]


@fast
async def test_the_month_ends_by_the_sites_clock_and_is_issued_by_itself_once(park):
    charger = await garage(park, site=AMSTERDAM, invoices={"issue_on_day": 1})
    await sleep_until(park, "2026-03-31T23:00+02:00", charger)
    await charge(park, charger, "A", 4000, 1800)
    assert ("invoices", "site") not in await park.alerts()
    await charge(park, charger, "A", 2000, 3600)
    assert ("invoices", "site") in await park.alerts()
    await call(park, "PATCH", "settings", invoices=OPERATOR)
    await park.settle(5)
    assert ("invoices", "site") not in await park.alerts()
    await park.restart()
    await park.settle(1200)
    [invoice] = await park.items("invoices")
    assert (invoice["month"], invoice["issued_on"], invoice["gross"]) == (
        "2026-03",
        "2026-04-01",
        3.63,
    )


@fast
async def test_sessions_from_before_a_card_had_a_driver_are_invoiced_only_by_choice(
    park, each_database
):
    await park.open(server=each_database, invoices=OPERATOR)
    charger = await park.charger()
    await charge(park, charger, "a", 4000)
    await sleep_until(park, "2026-03-10T09:00Z", charger)
    await charge(park, charger, "A", 8000)
    await driver(park, "ada", "A")
    await driver(park, "bo")
    assert await issue(park, driver="ada") == []
    [group] = (await park.get("invoices/drafts"))["driverless"]
    assert (group["sessions"], group["amount"], group["last_day"]) == (2, 3, "2026-03-10")

    async def choose(who, first_day, expect=200):
        days = {"first_day": first_day, "last_day": "2026-03-31"}
        return await call(park, "POST", "invoices/assignments", expect, tag="A", driver=who, **days)

    await choose("nobody", "2026-03-01", 422)
    assert await choose("bo", "2026-03-01") == {"sessions": 2}
    await choose(None, "2026-03-01")
    assert await park.items("invoices/drafts") == []
    await choose("ada", "2026-03-05")
    assert [each["gross"] for each in await issue(park, driver="ada")] == [2]
    assert await choose("bo", "2026-03-01") == {"sessions": 1}
    await adjust(park, 2, "-0.50")
    drafts = [(d["driver"], d["kind"], d["gross"]) for d in await park.items("invoices/drafts")]
    assert drafts == [("ada", "credit_note", -0.5), ("bo", "invoice", 1)]


@fast
async def test_after_a_restore_no_number_is_given_twice(park, each_database):
    charger = await garage(park, server=each_database)
    await issue(park, driver="ada")
    await charge(park, charger, "A", 4000)
    file, before = await take(park), await park.get("invoices/1")
    await issue(park, driver="ada")
    await call(park, "POST", "invoices/numbering", 409, last_serial=9)

    other = each_database | {"database_schema": f"{each_database['database_schema']}_b"}
    target = other if each_database["database_schema"] else sqlite_at(park.folder / "other.db")
    await go_back(park, file, target)
    assert await park.get("invoices/1") == before
    refusal = await call(park, "POST", "invoices", 409, month="2026-03", driver="ada")
    assert "restored" in refusal["detail"]
    for wrong in (0, 2026000002):
        await call(park, "POST", "invoices/numbering", 422, last_serial=wrong)
    await call(park, "POST", "invoices/numbering", last_serial=2)
    await park.restart()
    assert [each["number"] for each in await issue(park, driver="ada")] == ["000003"]
    refuses(target, "DELETE FROM invoices", "append-only")


@pytest.mark.parametrize("step", ["unfinished_mails", "update_mail"])
@fast
async def test_an_invoice_is_mailed_once_wherever_the_server_stops(park, monkeypatch, step):
    def crash(*_, **__):
        raise StoreError("gone")

    async with Smtp() as smtp:
        await garage(park, mail=smtp.settings, invoices=OPERATOR | {"payment_details": "NL02 BANK"})
        with monkeypatch.context() as patch:
            patch.setattr(store, step, crash)
            await issue(park, driver="ada")
            await park.settle(60)
            await park.close()
        await park.open(**park.sections)
        await park.settle(900)
        [mail] = smtp.to("ada@example.com")
        assert mail["Subject"] == "Invoice 000001 from Garage BV, March 2026"
        assert "Please pay €2.42 by 16 Mar 2026, quoting 000001.\n\nNL02 BANK" in text_of(mail)
        assert [m["state"] for m in (await park.get("invoices/1"))["mails"]] == ["sent"]


@fast
async def test_a_refused_mail_shows_why_and_can_be_sent_to_a_new_address(park):
    async with Smtp() as smtp:
        smtp.replies["ada@example.com"] = "550 No such user"
        await garage(park, mail=smtp.settings)
        await issue(park, driver="ada")
        await park.settle(30)
        [failed] = (await park.get("invoices/1"))["mails"]
        assert (failed["state"], "550" in failed["problem"]) == ("failed", True)
        await driver(park, "ada", "A", email="new@example.com")
        await asyncio.gather(*(call(park, "POST", "invoices/1/send") for _ in range(2)))
        await park.settle(600)
        assert len(smtp.to("new@example.com")) == 1


@fast
async def test_hostile_text_stays_text_in_the_page_the_mail_and_the_export(park):
    async with Smtp() as smtp:
        seller = {"operator": f"{HOSTILE}\r\nBcc: x@example.com", "address": HOSTILE}
        await garage(park, mail=smtp.settings, invoices=seller | {"terms": HOSTILE})
        await driver(park, "ada", "A", name=HOSTILE, address=f"@SUM(A1)\n{HOSTILE}")
        await adjust(park, 1, "-0.42", HOSTILE)
        await issue(park, driver="ada")
        [mail] = await smtp.received(1)
        assert mail.envelope_to == ["ada@example.com"]
        assert f"Dear {HOSTILE}," in text_of(mail)
        [attachment] = mail.iter_attachments()
        for page in (attachment.get_payload(decode=True).decode(), await page_of(park, 1)):
            assert "<img" not in page
            assert page.count("&lt;img src=x onerror=alert(1)&gt; {{7*7}}") == 6
        [row] = await exported(park, month="2026-03")
        assert (row["name"][:5], row["address"][:5]) == ("'=1+1", "'@SUM")
        assert [row[k] for k in ("vat_percent", "net", "vat", "gross")] == [
            "21",
            "1.65",
            "0.35",
            "2.00",
        ]


@fast
async def test_the_read_only_role_sees_invoices_and_changes_nothing(park):
    await garage(park)
    await issue(park, driver="ada")
    made = await call(park, "POST", "tokens", name="auditor", role="read-only")
    park.http.headers["Authorization"] = f"Bearer {made['token']}"
    assert len(await park.items("invoices")) == 1
    for path in ("invoices", "invoices/1/send", "invoices/assignments", "invoices/numbering"):
        await call(park, "POST", path, 403, month="2026-03")
    await call(park, "POST", "webhook/skip", 403, entry=1)
    await adjust(park, 1, "-1", expect=403)
