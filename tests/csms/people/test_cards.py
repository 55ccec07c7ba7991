import json

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from csms.people.card_numbers import card_number, spellings, tag_key
from tests.csms.park import both_versions, fast
from tests.csms.store.stores import work_on
from tests.csms.store.test_migrations import make

CLOSED = {"unknown_tags": "reject"}
BUTTON = {"idToken": "", "type": "NoAuthorization"}
second_versions = pytest.mark.parametrize("version", ["2.0.1", "2.1"])


async def status(charger, tag):
    if charger.version == "1.6":
        return (await charger.call("Authorize", {"idTag": tag}))["idTagInfo"]["status"]
    token = {"idToken": tag, "type": "ISO14443"}
    return (await charger.call("Authorize", {"idToken": token}))["idTokenInfo"]["status"]


async def charge(charger, tag, wh):
    await charger.start(tag=tag)
    await charger.park.settle(3600)
    await charger.stop(wh)


async def owed(park):
    found = await park.items("statements", month="2026-03")
    return {statement["tag"]: statement["amount"] for statement in found}


async def press_start(charger, event="Started"):
    charger.transactions[1] = charger.transactions.get(1, "by-button")
    answer = await charger.event(event, 1, 0, evse={"id": 1}, idToken=BUTTON)
    await charger.park.settle(3)
    return answer["idTokenInfo"]["status"]


@pytest.mark.parametrize(
    "written", ["04:A1:B2:C3", "04-a1-b2-c3", " 04 A1 B2 C3 ", "04A1 B2C3", "0x04A1B2C3"]
)
def test_a_uid_is_one_number_however_its_bytes_are_set_apart(written):
    assert card_number(written) == "04a1b2c3"


def test_a_contract_id_is_one_number_with_or_without_its_hyphens():
    assert card_number("NL-ABC-C12345678-X") == card_number("NLABCC12345678X")


@pytest.mark.parametrize(
    ("one", "other"),
    [("A-12", "A1-2"), ("12-34", "1234"), ("1-2345678", "12-345678"), ("04A1B2C3", "C3B2A104")],
)
def test_other_ids_that_differ_stay_different(one, other):
    assert card_number(one) != card_number(other)


@given(st.text("0ax:- *", max_size=20) | st.binary(max_size=9).map(lambda uid: uid.hex(":")))
def test_the_spellings_of_a_tag_include_its_own_and_all_have_its_number(tag):
    assert tag_key(tag) in spellings(tag)
    assert {card_number(key) for key in spellings(tag)} == {card_number(tag)}


@both_versions
@fast
async def test_a_card_charges_and_is_billed_as_one_in_every_spelling(park, version):
    tags = [{"id": "04A1B2C3"}, {"id": "0B:AD:CA:4D", "blocked": True}]
    await park.open(access=CLOSED, tags=tags)
    charger = await park.charger(version=version)
    asked = ("04:A1:B2:C3", "0badca4d", "04:A1:B2:C4")
    assert [await status(charger, tag) for tag in asked] == ["Accepted", "Blocked", "Invalid"]
    await charge(charger, "04:A1:B2:C3", 2000)
    await charge(charger, "04a1b2c3", 4000)
    assert await owed(park) == {"04A1B2C3": 1.5}
    assert len(await park.items("sessions", tag="04-A1-B2-C3")) == 2
    assert (await park.http.post("/api/v1/tags", json={"id": "04 A1 B2 C3"})).status_code == 409


@fast
async def test_a_file_that_spells_one_new_card_in_two_ways_is_refused(park):
    await park.open()
    answer = await park.http.post("/api/v1/tags.csv", content="id\n04A1B2C3\n04:A1:B2:C3\n")
    assert (answer.status_code, "also on line 2" in answer.text) == (422, True)


@fast
async def test_stored_cards_with_one_number_stay_apart_until_one_is_deleted(park, each_database):
    make(each_database, "004")
    cards = [{"id": "04A1B2C3", "name": "Ann"}, {"id": "04:A1:B2:C3", "name": "Bob"}]
    cards.append({"id": "0C:0F:FE:E5", "name": "Cy"})
    rows = [{"id": c["id"].lower(), "state": json.dumps(c | {"enrolled": True})} for c in cards]
    tags = sa.table("tags", sa.column("id"), sa.column("state"))
    work_on(each_database, lambda db: db.execute(tags.insert(), rows))
    await park.open(server=each_database, access=CLOSED)
    charger = await park.charger("BAY-2")
    assert ("same card number", "04a1b2c3") in await park.alerts()
    assert [await status(charger, t) for t in ("04-A1-B2-C3", "0c0ffee5")] == [
        "Invalid",
        "Accepted",
    ]
    await charge(charger, "04A1B2C3", 2000)
    await charge(charger, "04:A1:B2:C3", 4000)
    assert (await owed(park)).items() >= {"04A1B2C3": 0.5, "04:A1:B2:C3": 1.0}.items()
    assert len(await park.items("sessions", tag="04A1B2C3")) == 1
    exported = (await park.http.get("/api/v1/tags.csv")).content
    assert (await park.http.post("/api/v1/tags.csv", content=exported)).json()["unchanged"] == 3

    await park.http.delete("/api/v1/tags/04A1B2C3")
    await park.http.patch("/api/v1/tags/0C0FFEE5", json={"name": "Cyril"})

    assert ("same card number", "04a1b2c3") not in await park.alerts()
    await park.restart()
    assert [tag["name"] for tag in await park.items("tags", q="0")] == ["Bob", "Cyril"]
    statements = await park.items("statements", month="2026-03")
    merged = {s["name"]: s["amount"] for s in statements if s["tag"] == "04:A1:B2:C3"}
    assert merged == {"Ann": 0.5, "Bob": 1.0}


@fast
async def test_a_third_spelling_does_not_get_round_a_block(park):
    await park.open(tags=[{"id": "04A1B2C3", "blocked": True}, {"id": "04:A1:B2:C3"}])
    charger, asked = await park.charger(), ("04A1B2C3", "04:A1:B2:C3", "04-A1-B2-C3")
    assert [await status(charger, tag) for tag in asked] == ["Blocked", "Accepted", "Blocked"]


@both_versions
@fast
async def test_a_free_vend_charger_alone_takes_any_card_that_is_not_blocked(park, version):
    listed = [{"id": "BAY-1", "free_vend": True}]
    await park.open(access=CLOSED, chargers=listed, tags=[{"id": "LOST", "blocked": True}])
    free, other = await park.row(2, version)
    for charger in (free, other):
        await charger.start(tag="STRANGER")
    await park.settle(3)
    assert (free.amps(), other.amps()) == (32, 0)
    assert await status(free, "LOST") == "Blocked"


@second_versions
@fast
async def test_a_start_button_charges_at_a_free_vend_charger(park, version):
    await park.open(access=CLOSED, chargers=[{"id": "BAY-1", "free_vend": True}])
    charger = await park.charger(version=version)
    assert await press_start(charger) == "Accepted"
    assert (charger.amps(), await park.alerts()) == (32, set())


@pytest.mark.parametrize("plugged_in_first", [False, True])
@fast
async def test_a_start_button_elsewhere_is_reported_until_free_vend_is_set(park, plugged_in_first):
    await park.open(access=CLOSED)
    charger = await park.charger(version="2.0.1")
    if plugged_in_first:
        await charger.start(tag=None)
        assert await park.alerts() == set()
    assert await press_start(charger, "Updated" if plugged_in_first else "Started") == "Accepted"
    assert (charger.amps(), await park.alerts()) == (0, {("no card", "BAY-1")})
    await park.http.put("/api/v1/chargers/BAY-1", json={"free_vend": True})
    await park.settle(3)
    assert (charger.amps(), await park.alerts()) == (32, set())


@fast
async def test_a_stop_button_raises_no_alert(park):
    await park.open(access=CLOSED, tags=[{"id": "TAG"}])
    charger = await park.charger(version="2.0.1")
    await charger.start()
    await press_start(charger, "Ended")
    assert await park.alerts() == set()
