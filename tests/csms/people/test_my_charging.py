"""What a signed-in driver sees, corrects, downloads and erases."""

import asyncio
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from csms.services.card_updates import GATHER_SECONDS
from csms.site.records import StoreError
from csms.store import personal
from csms.store.tables import metadata
from tests.csms.park import fast
from tests.csms.people.residents import (
    BOB,
    BOB_CARD,
    ZOE,
    ZOE_CARD,
    charge,
    residents,
    tables_holding,
)
from tests.csms.web.test_tags import send

OLD_CARD, SPARE = "5D11E2A390", "9C40B7715E"
TRACES = ("Quist", "zq@example", "earlier@example", "Lindenlaan", ZOE_CARD, OLD_CARD)
KEPT = {"invoices", "audit_log"}


async def invoice(park, driver):
    issued = await send(park, "POST", "invoices", month="2026-03", driver=driver)
    return issued["items"][0]["id"]


async def books(park):
    tables = [metadata.tables[name] for name in ("ledger", "invoices", "invoiced_entries")]
    return await park.server.context.read(
        lambda db: [db.execute(sa.select(t).order_by(*t.primary_key)).all() for t in tables]
    )


@fast
async def test_a_driver_reaches_only_their_own_also_when_a_card_passes_on(
    park, each_database, monkeypatch
):
    monkeypatch.setattr("csms.web.driver.me.pages.PAGE_SIZE", 2)
    async with residents(park, each_database, tags=[{"id": SPARE}]) as (_, zoe, bob):
        charger = await park.charger()
        before_she_was_a_driver = await charge(charger, SPARE, 0.2)
        await send(park, "PUT", f"tags/{SPARE}/driver", driver="zoe-quist")
        hers = [before_she_was_a_driver] + [
            await charge(charger, c, 0.2) for c in (ZOE_CARD, SPARE)
        ]
        his = [await charge(charger, BOB_CARD, 0.2)]
        await send(park, "PUT", f"tags/{SPARE}/driver", driver="bob")
        await asyncio.sleep(2)
        his.append(await charge(charger, SPARE, 0.2))
        serial = await invoice(park, "zoe-quist")
        page = f"/driver/me/invoices/{serial}"
        for path in ("sessions", "invoices", "data", "erasure"):
            assert (await zoe.get(f"/driver/me/{path}")).status_code == 401
        assert (await zoe.get(page)).status_code == 303

        await zoe.sign_in("zoe-quist")
        await bob.sign_in("bob")
        for phone, own in ((zoe, hers), (bob, his)):
            assert await phone.sessions() == own[::-1]
            assert [n for n in sorted(hers + his) if await phone.opens(n)] == own
            data = (await phone.get("/driver/me/data")).json()
            assert [session["id"] for session in data["sessions"]] == own[::-1]
        assert "Quist" not in str(data)
        assert data["sessions"][0]["charges"][0]["amount"] == "1"
        assert [card["id"] for card in (await zoe.state())["cards"]] == [ZOE_CARD]
        assert ZOE["address"] in (await zoe.get(page)).text
        assert (await bob.get(page)).status_code == 303
        assert (await bob.get("/driver/me/invoices")).json()["items"] == []
        (listed,) = (await zoe.get("/driver/me/invoices")).json()["items"]
        assert (listed["page"], listed["total"]) == (page, "€2.00")

        await charger.start(tag=BOB_CARD, wh=charger.wh)
        assert [(await each.bay())["state"] for each in (zoe, bob)] == ["number", "running"]


@fast
async def test_planning_follows_a_drivers_corrections_of_their_habits(park):
    async def planned_with():
        await charger.start(tag=ZOE_CARD, wh=charger.wh)
        await asyncio.sleep(30)
        (parked,) = park.planner.views[-1].cars
        site = park.server.context.site
        wish = site.wishes.of(*site.sessions.by_id.values())
        await charger.stop(charger.wh)
        await asyncio.sleep(2)
        return parked, datetime.fromtimestamp(wish.departure, UTC)

    async with residents(park, site={"mechanism": "fair"}) as (_, zoe, _):
        charger = await park.charger()
        for wh in (1000, 2000, 2000, 3000):
            await charge(charger, ZOE_CARD, 0.5, wh)
        await zoe.sign_in("zoe-quist")
        habits = (await zoe.state())["habits"]
        assert habits["learned"]["takes"] == "2 kWh"
        await zoe.post(
            "/driver/me/habits/unusual", json={"started_at": habits["stays"][0]["started_at"]}
        )
        parked, _ = await planned_with()
        assert [kwh for *_, kwh in parked.past_stays] == [1, 2, 2]

        await zoe.put("/driver/me/habits", json={"departure": "17:45", "energy_kwh": 12.5})
        parked, leaves = await planned_with()
        assert (f"{leaves:%H:%M}", parked.car.energy_kwh, parked.past_stays) == ("17:45", 12.5, ())
        assert not parked.car.departure_is_guess

        await charge(charger, ZOE_CARD, 0.5)
        await zoe.delete("/driver/me/habits")
        parked, _ = await planned_with()
        assert parked.car.departure_is_guess
        assert parked.car.amount_is_guess
        await park.restart()
        assert park.server.context.site.habits.of(ZOE_CARD) == ()


@fast
async def test_a_managers_edit_or_import_keeps_what_the_driver_chose(park):
    async with residents(park) as (_, zoe, _):
        await zoe.sign_in("zoe-quist")
        choices = {"language": "de", "messages": ["charged", "receipt"]}
        assert (await zoe.put("/driver/me/choices", json=choices)).status_code == 200
        wrong = await zoe.put("/driver/me/choices", json=choices | {"language": "xx"})
        assert wrong.status_code == 422
        await send(park, "PUT", "drivers/zoe-quist", **ZOE | {"name": "Zoë Quist-Berg"})
        file = f"id,name,email,address\n{ZOE_CARD},Zoë Quist-Berg,{ZOE['email']},Kade 9\n"
        await park.server.context.services.people.cards.import_file(file.encode(), dry_run=False)
        state = await zoe.state()
        assert state["address"] == "Kade 9"
        assert {key: state[key] for key in choices} == choices
        assert (await send(park, "PUT", "drivers/zoe-quist", **ZOE, language="nl"))[
            "language"
        ] == "nl"


@fast
async def test_erasing_leaves_no_trace_but_in_invoices_and_the_audit_log(park, each_database):
    async with residents(park, each_database) as (smtp, zoe, bob):
        charger = await park.charger()
        await send(park, "PUT", "drivers/zoe-quist", **ZOE | {"email": "earlier@example.org"})
        await zoe.ask("earlier@example.org")
        await smtp.received(1)
        await send(park, "PUT", "drivers/zoe-quist", **ZOE, tags=[ZOE_CARD, OLD_CARD, SPARE])
        await asyncio.sleep(2)
        for card in (ZOE_CARD, OLD_CARD, SPARE, BOB_CARD):
            await charge(charger, card, 0.2)
        guest = await send(
            park, "POST", "guest-codes", 201, name="Ida Quist", host="zoe-quist", ends="2026-03-05"
        )
        (code,) = park.server.context.site.passes.guests.all()
        await charge(charger, code.tag, 0.2)
        await park.http.delete(f"/api/v1/tags/{OLD_CARD}")
        await send(park, "PUT", f"tags/{SPARE}/driver", driver="bob")
        await asyncio.sleep(2)
        await charge(charger, SPARE, 0.2)
        await invoice(park, "zoe-quist")
        await zoe.sign_in("zoe-quist")
        await zoe.put("/driver/me/pin", json={"card": ZOE_CARD, "pin": "4711"})
        await asyncio.sleep(60)
        assert guest["name"] in (await zoe.get("/driver/me/data")).text
        held = await tables_holding(park, *TRACES)
        assert {"drivers", "tags", "sessions", "card_histories", "outbox"} <= held.keys()
        before = await books(park)

        assert (await zoe.post("/driver/me/erasure")).status_code == 200
        await asyncio.sleep(3 * GATHER_SECONDS)
        assert (await tables_holding(park, *TRACES)).keys() == KEPT
        assert await books(park) == before
        assert (await zoe.by_card(ZOE_CARD, "4711")).status_code == 403
        assert ZOE_CARD not in str(await park.get("taps"))
        await bob.sign_in("bob")
        assert len(await bob.sessions()) == 2

        await park.restart()
        assert (await tables_holding(park, *TRACES)).keys() == KEPT
        assert [driver["id"] for driver in await park.items("drivers")] == ["bob"]
        assert await park.items("drivers", left=True) == []
        assert len(await park.items("sessions")) == 6
        # A namesake must not get the id under which her invoices are kept.
        await send(park, "PUT", "drivers/zoe-quist", 409, **ZOE)
        assert (await send(park, "POST", "drivers", 201, **ZOE))["id"] == "zoe-quist-2"


@fast
async def test_erasing_is_no_way_out_of_a_bill(park):
    async def refusal(anyway=False):
        own = await zoe.post("/driver/me/erasure")
        assert own.status_code == 409
        await send(park, "POST", "drivers/zoe-quist/erasure", 409, anyway=anyway)
        return own.json()["detail"]

    async with residents(park) as (_, zoe, _):
        charger = await park.charger()
        await zoe.sign_in("zoe-quist")
        await charger.start(tag=ZOE_CARD)
        assert "running" in await refusal(anyway=True)
        await asyncio.sleep(3600)
        await charger.stop(4000)
        assert "no invoice yet" in await refusal()
        await invoice(park, "zoe-quist")
        await send(park, "POST", "guest-codes", 201, host="zoe-quist", ends="2026-03-05")
        (code,) = park.server.context.site.passes.guests.all()
        await charger.start(tag=code.tag, wh=4000)
        assert "running" in await refusal(anyway=True)
        await asyncio.sleep(3600)
        await charger.stop(8000)
        assert "no invoice yet" in await refusal()
        await invoice(park, "zoe-quist")
        await park.restart()
        zoe.base_url = park.http.base_url
        assert "offline" in await refusal()
        erased = await park.http.post("/api/v1/drivers/zoe-quist/erasure", json={"anyway": True})
        assert erased.status_code == 204
        assert await zoe.name() is None


@pytest.mark.parametrize("step", ["erase_sessions", "erase_the_rest"])
@fast
async def test_an_erasure_that_is_cut_short_is_finished_after_a_restart(park, step, monkeypatch):
    def fail(*_, **__):
        raise StoreError("the disk is full")

    async with residents(park) as (smtp, zoe, _):
        await send(park, "PUT", "drivers/bob", **BOB | {"email": ZOE["email"]})
        await charge(await park.charger(), ZOE_CARD, 0.2)
        await zoe.ask(ZOE["email"])
        await smtp.received(1)
        with monkeypatch.context() as broken:
            broken.setattr(personal, step, fail)
            await send(park, "POST", "drivers/zoe-quist/erasure", 503, anyway=True)
            await park.close()
        await park.open(**park.sections)
        await park.charger()
        await asyncio.sleep(3 * GATHER_SECONDS)
        assert (await tables_holding(park, "Quist", ZOE_CARD)).keys() == {"audit_log"}
        assert "outbox" in await tables_holding(park, ZOE["email"])  # It is Bob's too.
