"""Drivers and their cards, as chargers and the API meet them."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from csms.services.card_updates import GATHER_SECONDS, RETRY_SECONDS
from csms.store import queries
from simulators.car import Car
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import both_versions, fast
from tests.csms.scripted import SILENCE, iso
from tests.csms.web.test_driver_calls import Phone
from tests.csms.web.test_tags import CLOSED, send

CAR = Car(capacity_kwh=100, arrival_kwh=10, target_kwh=90, max_amps=16)


async def driver(park, name, *tags, **more):
    return await send(park, "PUT", f"drivers/{name.lower()}", name=name, tags=tags, **more)


async def simulated(park, version):
    charger = Charger(ChargerSpec(id="SIM", version=version), clock=park.clock, meter=SiteMeter())
    park.tasks.append(asyncio.create_task(charger.run(f"ws://127.0.0.1:{park.server.ocpp_port}")))
    await asyncio.sleep(5)
    return charger


async def stored(park):
    """Oldest first."""
    ids = sorted(session["id"] for session in await park.items("sessions"))
    read = park.server.context.read
    return [await read(lambda db, n=n: queries.get_session(db, n)) for n in ids]


async def info(charger, tag, kind="ISO14443"):
    if charger.version == "1.6":
        return (await charger.call("Authorize", {"idTag": tag}))["idTagInfo"]
    answer = await charger.call("Authorize", {"idToken": {"idToken": tag, "type": kind}})
    return answer["idTokenInfo"]


def sent(charger, action):
    return [payload for name, payload in charger.calls if name == action]


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@fast
async def test_only_the_same_drivers_cards_stop_a_session(park, version):
    await park.open(access=CLOSED, site={"mechanism": "fair"}, tags=[{"id": "PLAIN"}])
    await send(park, "PUT", "groups/staff", price=0)
    await driver(park, "Ann", "A1", "A2", "A3", "A4", group="staff")
    await driver(park, "Bob", "B1", "A3", group="staff")
    await send(park, "PATCH", "tags/A4", blocked=True)
    charger = await simulated(park, version)
    visit = charger.plug(1, CAR, "A1")
    for tag in ("B1", "A3", "A4", "PLAIN", "STRANGER", "A2"):
        await asyncio.sleep(5)
        assert visit.running
        charger.tap(1, tag)
    await asyncio.sleep(5)
    (session,) = await stored(park)
    assert (session.tag, session.driver, session.end_reason) == ("A1", "ann", "Local")
    assert "ann" not in visit.group.lower()
    park.tasks[0].cancel()


@both_versions
@fast
async def test_a_session_reported_late_is_its_holders_of_that_time(park, version):
    await park.open(access=CLOSED, site={"mechanism": "fair"})
    await send(park, "PUT", "groups/staff", price="0.10")
    await driver(park, "Ann", "CARD", group="staff")
    charger = await simulated(park, version)
    charger.go_offline(900)
    charger.plug(1, CAR, "CARD")
    await asyncio.sleep(300)
    charger.unplug(1)
    await send(park, "DELETE", "drivers/ann", 204)
    await driver(park, "Bob", "CARD")
    await asyncio.sleep(1200)
    charger.plug(1, CAR, "CARD")
    await asyncio.sleep(5)
    late, new = await stored(park)
    assert (late.driver, late.holder, str(late.account.group.price)) == ("ann", "Ann", "0.10")
    assert (new.driver, new.holder, new.account.group) == ("bob", "Bob", None)
    park.tasks[0].cancel()


@fast
async def test_a_session_is_the_drivers_whose_card_comes_after_the_plug(park):
    await park.open(access=CLOSED)
    await driver(park, "Ann", "A")
    await driver(park, "Bob", "B")
    await send(park, "PATCH", "tags/A", blocked=True)
    charger = await park.charger(version="2.0.1")
    await charger.start(tag=None)
    for tag in ("A", "B", "A"):
        await charger.event("Updated", 1, 0, idToken={"idToken": tag, "type": "ISO14443"})
    (session,) = await stored(park)
    assert (session.driver, session.authorised) == ("bob", True)


@both_versions
@fast
async def test_a_card_ends_when_chargers_were_told_that_it_would(park, version):
    await park.open()
    charger, ends = await park.charger(version=version), int(park.clock()) + 600
    await send(park, "POST", "tags", 201, id="A", ends=iso(ends))
    told = await info(charger, "A")
    assert told["expiryDate" if version == "1.6" else "cacheExpiryDateTime"][:19] == iso(ends)[:19]
    await asyncio.sleep(600)
    assert await info(charger, "A") == {"status": "Expired"}


@fast
async def test_a_car_enrolled_at_one_charger_is_known_at_those_of_any_version(park):
    await park.open(access=CLOSED)
    old, new = await park.charger("OLD"), await park.charger("NEW", "2.0.1")
    assert (await info(new, "aa:bb:cc:00:11:22", "MacAddress"))["status"] == "Invalid"
    (tap,) = await park.items("taps")
    assert (tap["id"], tap["kind"], tap["charger"]) == ("VID:AABBCC001122", "car", "NEW")
    await driver(park, "Ann", tap["id"])
    parent = (await info(old, "VID:aabbcc001122"))["parentIdTag"]
    assert (await info(new, "AABBCC001122", "MacAddress"))["groupIdToken"]["idToken"] == parent
    new.replies["SendLocalList"] = {"status": "Accepted"}
    await park.http.post("/api/v1/chargers/NEW/send-list", json={})
    (entry,) = sent(new, "SendLocalList")[0]["localAuthorizationList"]
    assert entry["idToken"] == {"idToken": "AABBCC001122", "type": "MacAddress"}


@fast
async def test_a_charger_that_was_away_hears_of_changed_cards_even_after_a_restart(park):
    await park.open(access=CLOSED)
    await driver(park, "Ann", "GONE", "KEPT", "LOST")
    await asyncio.sleep(2 * GATHER_SECONDS)
    charger = await park.charger()
    charger.replies |= {
        "ClearCache": SILENCE,
        "GetLocalListVersion": {"listVersion": 4},
        "SendLocalList": {"status": "Accepted"},
    }
    await charger.disconnect()
    await send(park, "PATCH", "tags/LOST", blocked=True)
    await send(park, "DELETE", "tags/GONE", 204)
    await park.restart()
    await park.connect(charger)
    await asyncio.sleep(2 * GATHER_SECONDS)
    charger.replies["ClearCache"] = {"status": "Accepted"}
    await asyncio.sleep(3 * RETRY_SECONDS)
    assert len(sent(charger, "ClearCache")) == 2
    entries = [{"idTag": "GONE"}, {"idTag": "LOST", "idTagInfo": {"status": "Blocked"}}]
    assert sent(charger, "SendLocalList") == [
        {"listVersion": 5, "updateType": "Differential", "localAuthorizationList": entries}
    ]

    charger.replies["SendLocalList"] = {"status": "Failed"}
    await driver(park, "Bob", "NEW")
    await asyncio.sleep(2 * GATHER_SECONDS)
    assert len(sent(charger, "ClearCache")) == 2
    assert ("local list", "BAY-1") in await park.alerts()


@fast
async def test_a_pin_goes_with_a_replaced_card_and_not_with_one_that_passes_on(park):
    await park.open(access=CLOSED)
    await driver(park, "Ann", "OLD")
    await send(park, "PUT", "tags/OLD/pin", pin="482913")
    await send(park, "PATCH", "tags/OLD", energy_kwh=20)
    new = await send(park, "POST", "tags/OLD/replace", by="NEW")
    assert (new["driver"], new["has_pin"], new["energy_kwh"]) == ("ann", True, 20)
    await driver(park, "Bob", "NEW")
    await park.restart()
    new = await park.get("tags/NEW")
    assert (new["name"], new["has_pin"], new["energy_kwh"]) == ("Bob", False, None)
    assert [holder["name"] for holder in new["earlier_holders"]] == ["Ann"]
    assert (await park.get("drivers/ann"))["unusable_tags"] == ["OLD"]


@fast
async def test_one_who_has_left_keeps_their_id_and_their_address(park):
    await park.open()
    await send(park, "PUT", "groups/staff", margin=0.07)
    await driver(park, "Ann", "A", address="Oak Lane 1\r\nDelft", group="staff")
    await send(park, "DELETE", "groups/staff", 409)
    await send(park, "DELETE", "drivers/ann", 204)
    assert await park.items("drivers") == []
    assert (await park.get("drivers/ann"))["address"] == "Oak Lane 1\nDelft"
    await send(park, "PUT", "drivers/ann", 409, name="Anna Other")
    assert (await send(park, "POST", "drivers", 201, name="Ann"))["id"] == "ann-2"
    assert (await driver(park, "Ann"))["left_at"] is None
    first = await park.get("drivers", q="AN", limit=1)
    second = await park.get("drivers", q="AN", limit=1, cursor=first["next"])
    assert [page["items"][0]["id"] for page in (first, second)] == ["ann", "ann-2"]
    assert (await park.get("groups/staff"))["margin"] == "0.07"


@fast
async def test_bad_input_changes_nothing(park):
    await park.open()
    for body in ({"price": 1, "margin": 1}, {"price": -1}, {"price": "NaN"}, {"priority": -1}):
        await send(park, "PUT", "groups/g", 422, **body)
    for more in ({"group": "g"}, {"email": "a@b.nl\nBcc: c@d.nl"}, {"tags": ["A", " "]}):
        await send(park, "PUT", "drivers/ann", 422, name="Ann", **more)
    await send(park, "POST", "tags", 422, id="A", ends="31 March")
    assert [await park.items(path) for path in ("groups", "drivers", "tags")] == [[], [], []]


@fast
async def test_sessions_stored_without_a_holder_keep_the_name_that_their_card_had(park):
    await park.open(tags=[{"id": "LISTED", "name": "Lisa"}])
    await send(park, "POST", "tags", 201, id="STORED", name="Stan")
    charger = await park.charger()
    for tag in ("listed", "STORED", "UNKNOWN"):
        await charger.start(tag=tag)
        await charger.stop(0)
    await park.close()
    with closing(sqlite3.connect(park.folder / "csms.db")) as db, db:
        db.execute("UPDATE sessions SET holder = NULL, state = json_remove(state, '$.holder')")
        db.execute("DELETE FROM notes WHERE id = 'holders named'")
    await park.restart()
    await send(park, "PATCH", "tags/STORED", name="Somebody else")
    await park.restart(tags=[{"id": "LISTED", "name": "Another"}])
    assert [session.holder for session in await stored(park)] == ["Lisa", "Stan", ""]


@fast
async def test_neither_holder_of_a_card_opens_the_others_receipts(park):
    await park.open(access=CLOSED)
    charger, card = await park.charger(), "04A91B7C3E52F0"
    async with Phone(park) as ann, Phone(park) as bob:

        async def opens(phone, session):
            return (await phone.get(f"/driver/sessions/{session}")).json()["state"] != "hidden"

        for number, (name, phone) in enumerate((("Ann", ann), ("Bob", bob)), start=1):
            await driver(park, name, card)
            await charger.start(tag=card)
            assert (await phone.prove(card)).is_success
            await charger.stop(0)
            assert await opens(phone, number)
            await asyncio.sleep(60)
        assert (await opens(ann, 2), await opens(bob, 1)) == (False, False)
