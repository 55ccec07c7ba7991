"""Where My charging meets late messages, refunds, held bills, imports and restores."""

import asyncio

import pytest

from csms.services.card_updates import GATHER_SECONDS
from csms.services.refusals import Invalid
from csms.site.passes import phone_tag
from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.money.books import adjust, call, issue
from tests.csms.park import both_versions, fast
from tests.csms.people.residents import ZOE, ZOE_CARD, charge, handed, residents, tables_holding
from tests.csms.store.test_backup import go_back, take
from tests.smtp import text_of

PRICES = {
    "time_of_use": [{"from": "00:00", "price": 0.20}, {"from": "09:30", "price": 0.30}],
    "tax_percent": 19,
}


async def sums(park):
    """Of the ledger, and of all invoices and credit notes."""
    booked = sum(entry["amount"] for entry in await park.items("ledger"))
    return round(booked, 2), round(sum(each["gross"] for each in await park.items("invoices")), 2)


@both_versions
@pytest.mark.parametrize("passed_on", [False, True])
@fast
async def test_a_late_stop_and_a_refund_bring_no_erased_card_back_and_bill_nobody_else(
    park, version, passed_on
):
    async with residents(park, site={"mechanism": "fair"}, prices=PRICES) as (smtp, zoe, bob):
        await call(park, "PUT", "groups/flats", price=0.1)
        await call(park, "PUT", "drivers/zoe-quist", **ZOE, group="flats")
        await zoe.sign_in("zoe-quist")
        await zoe.put("/driver/me/choices", json={"language": "de", "messages": ["receipt"]})
        charger = await park.charger(version=version)
        await charger.start(tag=ZOE_CARD)
        await asyncio.sleep(1800)
        await charger.meter(3000)
        await charger.disconnect()
        await asyncio.sleep(1800)
        stopped_at = charger.now()
        await call(park, "POST", "sessions/1/close", reason="Dead")
        await issue(park, driver="zoe-quist")
        await call(park, "POST", "drivers/zoe-quist/erasure", anyway=True)
        await asyncio.sleep(2)
        mails = len(smtp.mails)
        if passed_on:
            await call(park, "POST", "tags", id=ZOE_CARD, driver="bob")

        await park.connect(charger, boot=False)
        if version == "1.6":
            stop = {"transactionId": 1, "meterStop": 7000, "idTag": ZOE_CARD}
            await charger.call("StopTransaction", stop | {"timestamp": stopped_at})
        else:
            card = {"idToken": ZOE_CARD, "type": "ISO14443"}
            await charger.event("Updated", 1, 5000, offline=True, idToken=card)
            await asyncio.sleep(1200)
            await charger.event("Ended", 1, 7000, offline=True, idToken=card)
        await adjust(park, 1, "-0.15")
        await asyncio.sleep(120 + 3 * GATHER_SECONDS)

        (draft,) = await park.items("invoices/drafts", month="2026-03")
        assert (draft["name"], draft["gross"]) == ("Erased driver", 0.25)
        await issue(park, driver=draft["driver"])
        assert await sums(park) == (0.55, 0.55)
        traces = ("Quist", "zq@example") if passed_on else ("Quist", "zq@example", ZOE_CARD)
        assert (await tables_holding(park, *traces)).keys() == {"invoices", "audit_log"}
        await bob.sign_in("bob")
        assert (await bob.sessions(), await bob.opens(1)) == ([], False)
        assert len(smtp.mails) == mails


@fast
async def test_a_held_bill_shows_no_sum_and_holds_up_erasing_until_it_is_invoiced(park):
    async with residents(park, prices=PRICES) as (_, zoe, bob):
        await charge(await park.charger(), ZOE_CARD, 0.2, 900_000)
        await zoe.sign_in("zoe-quist")
        (listed,) = (await zoe.get("/driver/me/sessions")).json()["items"]
        assert (listed["energy"], listed["outcome"]) == (None, "Being checked")
        refused = await zoe.post("/driver/me/erasure")
        assert (refused.status_code, "still checking" in refused.text) == (409, True)
        await call(park, "POST", "drivers/zoe-quist/erasure", 409, anyway=True)
        await bob.sign_in("bob")
        assert (await bob.post("/driver/me/erasure")).status_code == 200

        await call(park, "POST", "sessions/1/settle", energy_wh=1000)
        assert "no invoice yet" in (await zoe.post("/driver/me/erasure")).text
        await issue(park, driver="zoe-quist")
        assert (await zoe.post("/driver/me/erasure")).status_code == 200
        assert await sums(park) == (0.24, 0.24)


@fast
async def test_a_refund_is_in_the_lists_the_receipt_and_a_credit_note_of_its_owner_alone(park):
    async with residents(park, prices=PRICES) as (_, zoe, bob):
        zoe.headers["Accept-Language"] = "de-DE"
        session = await charge(await park.charger(), ZOE_CARD, 0.4, 4000)
        await issue(park, driver="zoe-quist")
        await adjust(park, session, "-0.50")
        await issue(park, driver="zoe-quist")
        await zoe.sign_in("zoe-quist")
        await bob.sign_in("bob")
        note, invoice = (await zoe.get("/driver/me/invoices")).json()["items"]
        assert (note["title"], note["total"]) == ("Rechnungskorrektur 000002", "-0,50\xa0€")
        assert (invoice["title"], invoice["total"]) == ("Rechnung 000001", "0,95\xa0€")
        (listed,) = (await zoe.get("/driver/me/sessions")).json()["items"]
        receipt = (await zoe.get(f"/driver/sessions/{session}")).json()["receipt"]
        assert listed["outcome"] == receipt["total"]["text"] == "0,45\xa0€"
        assert [(await each.get(note["page"])).status_code for each in (zoe, bob)] == [200, 303]


@fast
async def test_a_restore_signs_every_phone_out_and_voids_every_link(park):
    async with residents(park) as (_, zoe, bob):
        await zoe.sign_in("zoe-quist")
        link = await handed(park, "bob")
        file = await take(park)
        await park.restart()
        zoe.base_url = park.http.base_url
        assert await zoe.name() == ZOE["name"]
        await go_back(park, file)
        zoe.base_url = bob.base_url = park.http.base_url
        assert await zoe.name() is None
        assert (await bob.use(link)).status_code == 403
        await zoe.sign_in("zoe-quist")
        assert await zoe.name() == ZOE["name"]


@fast
async def test_an_older_list_of_cards_does_not_unblock_one_that_its_driver_has_lost(park):
    async with residents(park) as (_, zoe, _):
        cards = park.server.context.services.people.cards
        older = await cards.export()
        await zoe.sign_in("zoe-quist")
        await zoe.post("/driver/me/block", json={"card": ZOE_CARD})
        with pytest.raises(Invalid, match="reported it lost"):
            await cards.import_file(older, dry_run=False)
        await cards.import_file(await cards.export(), dry_run=False)
        await cards.import_file(f"id,name\n{ZOE_CARD},{ZOE['name']}\n".encode(), dry_run=False)
        assert (await park.get(f"tags/{ZOE_CARD}"))["blocked"]

        await call(park, "PATCH", f"tags/{ZOE_CARD}", blocked=False)
        await cards.import_file(older, dry_run=False)
        assert not (await park.get(f"tags/{ZOE_CARD}"))["blocked"]


@fast
async def test_a_host_sees_and_ends_a_code_that_they_pay_for_although_they_may_not_invite(park):
    async with residents(park) as (_, zoe, bob):
        await zoe.sign_in("zoe-quist")
        await bob.sign_in("bob")
        code = await call(park, "POST", "guest-codes", host="zoe-quist", ends="2026-03-05")
        assert [(await each.state())["guests"] for each in (zoe, bob)] == [True, False]
        assert (await bob.get("/driver/guest-codes")).json()["items"] == []
        path = f"/driver/guest-codes/{code['tag']}"
        assert [(await each.delete(path)).status_code for each in (bob, zoe)] == [404, 200]
        assert (await zoe.get("/driver/guest-codes")).json()["items"][0]["state"] == "ended"


@fast
async def test_a_driver_without_a_card_sees_corrects_and_forgets_their_usual_amount(park):
    async def planned_kwh():
        start = await cy.post(
            "/driver/start", json={"charger": "BAY-1", "connector": 1, "who": "driver"}
        )
        assert start.status_code == 200, start.text
        await charger.start(tag=phone_tag(site.people.driver("cy")))
        wish = site.wishes.of(*site.sessions.by_id.values())
        await charger.stop(0)
        return None if wish.is_guess else wish.energy_kwh

    async with residents(park, site={"mechanism": "fair"}) as (_, cy, _):
        site, charger = park.server.context.site, await park.charger()
        await call(park, "PUT", "drivers/cy", name="Cy")
        await cy.sign_in("cy")
        await cy.put("/driver/me/habits", json={"departure": "17:45", "energy_kwh": 12.5})
        assert (await cy.state())["habits"]["energy_kwh"] == await planned_kwh() == 12.5
        data = (await cy.get("/driver/me/data")).json()
        assert data["usual_without_a_card"]["energy_kwh"] == 12.5
        await cy.delete("/driver/me/habits")
        assert ((await cy.state())["habits"]["energy_kwh"], await planned_kwh()) == (None, None)


@fast
async def test_a_resident_who_only_taps_hears_in_german_when_their_usual_amount_is_in(park):
    group = {"blocking_fee": 2, "blocking_grace_minutes": 30, "blocking_fee_cap": 9}
    async with residents(park, site={"mechanism": "fair"}, prices=PRICES) as (smtp, zoe, _):
        await zoe.sign_in("zoe-quist")
        await zoe.put("/driver/me/choices", json={"language": "de", "messages": ["charged"]})
        await zoe.put("/driver/me/habits", json={"departure": "10:00", "energy_kwh": 2})
        charger = Charger(ChargerSpec(id="BAY-1"), clock=park.clock, meter=SiteMeter())
        async with connected([charger], f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=5):
            for number in (1, 2):
                charger.plug(1, Car(capacity_kwh=60, arrival_kwh=20, target_kwh=60), ZOE_CARD)
                await asyncio.sleep(2400)
                taken = charger.station.connectors[1].taken_kwh(park.clock())
                assert taken == pytest.approx(2, abs=0.4)
                assert len(smtp.mails) == number
                charger.unplug(1)
                await asyncio.sleep(60)
                await call(park, "PUT", "groups/flats", **group)
                await call(park, "PUT", "drivers/zoe-quist", **ZOE, group="flats")
        plain, with_fee = map(text_of, smtp.mails)
        assert "Ihr Auto an BAY-1 ist fertig geladen, mit 2" in plain
        assert "2,00\xa0€ pro Stunde an. Diese Gebühr beträgt maximal 9,00\xa0€." in with_fee
