"""Late messages, restores and changed settings, followed from the card to the invoice."""

import pytest

from tests.csms.money.books import (
    OPERATOR,
    PRICES,
    adjust,
    call,
    charge,
    driver,
    issue,
    sleep_until,
)
from tests.csms.park import fast
from tests.csms.scripted import iso
from tests.csms.store import conftest
from tests.csms.store.test_backup import go_back, take
from tests.smtp import Smtp

target = conftest.target

CARD = {"idToken": {"idToken": "A", "type": "ISO14443"}}


async def garage(park, version="1.6", group=None, **sections):
    usual = {"site": {"mechanism": "fair"}, "prices": PRICES, "invoices": OPERATOR}
    await park.open(**usual | sections)
    if group:
        await call(park, "PUT", "groups/staff", **group)
    await driver(park, "ada", "A", group=group and "staff")
    return await park.charger(version=version)


async def close_unreachable(park, charger):
    await charger.disconnect()
    await call(park, "POST", "sessions/1/close", reason="Dead")
    await park.connect(charger, boot=False)


@fast
async def test_a_card_that_is_reported_after_its_session_was_closed_still_pays(park):
    charger = await garage(park, "2.0.1", {"price": 0.1})
    await charger.start(tag=None)
    tapped_at = iso(park.clock() + 30)
    await park.settle(3600)
    await close_unreachable(park, charger)
    await charger.event("Updated", 1, 0, timestamp=tapped_at, offline=True, **CARD)
    await charger.stop(8000)
    assert [each["gross"] for each in await issue(park, driver="ada")] == [0.8]


@fast
async def test_a_late_stop_of_a_free_session_brings_its_energy_and_cost_to_the_books(park):
    charger = await garage(park, group={"price": 0})
    await charger.start(tag="A")
    await park.settle(1800)
    await charger.meter(2000)
    await park.settle(1800)
    await close_unreachable(park, charger)
    await charger.stop(8000)
    [statement] = await park.items("statements")
    [total] = (await park.get("reports/revenue"))["totals"]
    assert (statement["energy_kwh"], statement["amount"], total["cost"]) == (8, 0, 2.42)
    assert await issue(park, driver="ada") == []


@fast
async def test_a_long_queue_of_late_readings_is_one_row_and_leaves_the_bill_refundable(park):
    charger = await garage(park)
    await charger.start(tag="A")
    started = park.clock()
    await charger.disconnect()
    await park.settle(4 * 3600)
    await call(park, "POST", "sessions/1/close", reason="Dead")
    await park.connect(charger, boot=False)
    for minute in range(1, 201):
        value = {
            "timestamp": iso(started + 60 * minute),
            "sampledValue": [{"value": f"{minute}00"}],
        }
        await charger.call(
            "MeterValues", {"connectorId": 1, "transactionId": 1, "meterValue": [value]}
        )
    await charger.stop(20_000)
    assert (await adjust(park, 1, "-1.05"))["payment"] == 5
    await issue(park, driver="ada")
    page = (await park.http.get("/api/v1/invoices/1/page")).text
    assert page.count("session 1<") == 2
    assert all(text in page for text in ("20.000", "€6.05", "-€1.05", "€5.00"))


@fast
async def test_after_a_restore_nobody_is_invoiced_again_unasked(park):
    charger = await garage(park, invoices=OPERATOR | {"issue_on_day": 1})
    await sleep_until(park, "2026-03-31T09:00Z", charger)
    await charge(park, charger, "A", 8000)
    file = await take(park)
    await sleep_until(park, "2026-04-01T00:10Z")
    await park.settle(5)
    assert len(await park.items("invoices")) == 1
    await go_back(park, file)
    await call(park, "POST", "invoices/numbering", last_serial=1)
    await park.settle(1300)
    assert await park.items("invoices") == []
    assert ("invoices", "site") in await park.alerts()
    [draft] = await park.items("invoices/drafts", month="2026-03")
    assert any("restore" in warning for warning in draft["warnings"])
    await call(park, "PATCH", "settings", invoices={"first_day": "2026-04-01"})
    await park.settle(5)
    assert await park.items("invoices") == []
    assert ("invoices", "site") not in await park.alerts()
    await charge(park, await park.connect(charger), "A", 4000)
    [draft] = await park.items("invoices/drafts", month="2026-04")
    assert (draft["gross"], draft["warnings"]) == (1.21, [])


@fast
async def test_a_backup_holds_people_settings_invoices_and_waiting_mail(
    park, each_database, target
):
    async def everything():
        paths = ("drivers", "groups", "tags", "settings/changes", "ledger", "sessions")
        invoice = await park.get("invoices/1")
        return [await park.items(path) for path in paths], invoice | {"mails": None}

    async with Smtp() as smtp:
        smtp.replies["ada@example.com"] = "451 Try later"
        charger = await garage(
            park, group={"margin": 0.1}, server=each_database, mail=smtp.settings
        )
        await call(park, "PATCH", "settings", prices={"flat": 0.5})
        await charge(park, charger, "A", 8000)
        await adjust(park, 1, "-0.64")
        await issue(park, driver="ada")
        await driver(park, "bo", "A")
        await park.settle(30)
        before, file = await everything(), await take(park)
        await park.close()
        del smtp.replies["ada@example.com"]
        await go_back(park, file, target)
        assert await everything() == before
        await park.settle(1800)
        [mail] = smtp.to("ada@example.com")
        [attachment] = mail.iter_attachments()
        assert "€5.00" in attachment.get_payload(decode=True).decode()

        await call(park, "POST", "invoices/numbering", last_serial=1)
        change = (await park.items("settings/changes"))[0]
        await call(park, "POST", f"settings/changes/{change['id']}/undo")
        await charge(park, await park.connect(charger), "A", 8000)
        assert [(i["number"], i["gross"]) for i in await issue(park, driver="bo")] == [
            ("000002", 2.42)
        ]
        await park.settle(30)
        assert len(smtp.to("bo@example.com")) == 1


@fast
async def test_a_draft_says_that_a_refund_after_the_months_end_is_not_on_it(park):
    await charge(park, await garage(park), "A", 8000)
    await sleep_until(park, "2026-04-01T00:10Z")
    await adjust(park, 1, "-1.21")
    [draft] = await park.items("invoices/drafts", month="2026-03")
    [warning] = draft["warnings"]
    assert (draft["gross"], "after the month's end" in warning) == (2.42, True)
    [both] = await issue(park, "2026-04", driver="ada")
    assert both["gross"] == 1.21


@fast
async def test_a_driver_who_left_is_invoiced_for_a_session_at_a_charger_that_was_replaced(park):
    charger = await garage(park, group={"price": 0.5})
    await charger.start(tag="A")
    await park.settle(3600)
    await charger.meter(4000)
    await call(park, "DELETE", "drivers/ada")
    await driver(park, "bo", "A")
    await charger.disconnect()
    await call(park, "POST", "chargers/BAY-1/replace", by="BAY-9")
    await park.restart()
    await adjust(park, 1, "-0.50")
    assert await issue(park, driver="bo") == []
    assert [(i["name"], i["gross"]) for i in await issue(park, driver="ada")] == [("Ada", 1.5)]


@pytest.mark.parametrize("margin", [0, 0.3])
@pytest.mark.parametrize("free_vend", [False, True])
@fast
async def test_a_card_that_follows_the_plug_pays_its_groups_margin(park, margin, free_vend):
    access = {"unknown_tags": "accept" if free_vend else "reject"}
    prices = PRICES | {"margin": 0.1}
    charger = await garage(park, "2.0.1", {"margin": margin}, prices=prices, access=access)
    await charger.start(tag=None)
    await park.settle(60)
    await charger.event("Updated", 1, 0, **CARD)
    await park.settle(3600)
    await charger.stop(8000)
    assert (await park.session(charger))["payment"] == round(8 * (0.3025 + margin), 2)
