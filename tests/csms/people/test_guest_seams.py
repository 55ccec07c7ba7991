"""Where guests and starts by phone meet prices, hosts and the next person at a bay."""

import pytest

from csms.web.driver.offers import Seen
from tests.csms.park import both_versions, fast
from tests.csms.people.test_guests import (
    BAY,
    FAIR,
    STRICT,
    Phone,
    api,
    driver,
    guest,
    make_code,
    obliging,
    told,
)
from tests.csms.scripted import iso
from tests.csms.web.test_driver_calls import CHEAP_AFTERNOON


@both_versions
@pytest.mark.parametrize("restart", [False, True])
@fast
async def test_a_start_that_a_guest_gave_up_stays_void_when_the_next_person_presses_start(
    park, version, restart
):
    await park.open(site=FAIR, access=STRICT)
    await driver(park)
    bob, code = await driver(park, "bob"), await make_code(park, host="ann")
    phone, charger = await guest(park, code), await obliging(park, version)
    await phone.start("guest")
    await park.settle(125)
    await bob.start("driver")
    if restart:
        await park.restart()
        await park.connect(charger)
    for _ in range(2):  # The charger has kept the guest's start, and tries it twice.
        assert told(await charger.start(tag=code["tag"]))["status"] == "Expired"
        assert charger.amps() == 0
        await charger.stop(0)

    await park.settle(125)
    await phone.start("guest")
    assert told(await charger.start(tag=code["tag"]))["status"] == "Accepted"


@fast
async def test_a_driver_who_is_shut_out_cannot_go_on_with_their_own_guest_code(park):
    await park.open(site=FAIR, access=STRICT)
    ann, charger = await driver(park, tags=["CARD-1"]), await obliging(park)
    own = await ann.call("POST", "guest-codes", ends="2026-03-05")
    managers = await make_code(park, host="ann")
    phone = await guest(park, own)
    await api(park, "PATCH", "tags/CARD-1", blocked=True)
    await ann.start("driver", 403)

    assert "has ended" in (await phone.start("guest", 403))["detail"]
    assert told(await charger.start(tag=own["tag"]))["status"] == "Expired"
    states = {code["tag"]: code["state"] for code in await park.items("guest-codes")}
    assert states == {own["tag"]: "ended", managers["tag"]: "active"}
    await api(park, "PATCH", "tags/CARD-1", blocked=False)
    await Phone(park).call("POST", "guest", code=own["code"])


@fast
async def test_a_free_bay_and_its_start_button_give_a_driver_the_same_terms(park):
    await park.open(site={"mechanism": "quote"}, access=STRICT)
    await api(park, "POST", "tags", 201, id="CARD-1", values=[{"kwh": 20, "price": 0.8}])
    ann = await driver(park, tags=["CARD-1"])
    await obliging(park)
    bay, start = await ann.call("GET", "bay", **BAY), await ann.call("GET", "start", **BAY)
    assert start["prices"]["highest_price"] == 0.8
    assert {key: bay[key] for key in start["prices"]} == start["prices"]


@fast
async def test_a_guest_is_not_told_that_they_pay(park):
    await park.open(site=FAIR, access=STRICT)
    code, charger = await make_code(park), await obliging(park)
    phone = await guest(park, code)
    await charger.start(tag=code["tag"])
    await park.settle(5)
    forecast = (await phone.call("GET", "bay", **BAY))["forecast"]
    assert forecast["basis"] == "unknown" and "you pay" not in forecast["note"].lower()


@fast
async def test_a_guest_who_waits_is_not_asked_for_a_time_that_they_cannot_give(park):
    await park.open(site={"mechanism": "quote"}, prices={"time_of_use": CHEAP_AFTERNOON})
    code, charger = await make_code(park, hours=30, energy_kwh=10), await obliging(park)
    phone = await guest(park, code)
    await charger.start(tag=code["tag"])
    await park.settle(1000)
    session = (await phone.call("GET", "bay", **BAY))["session"]
    assert session["reason"] == "cheaper_hours" and "say when" not in session["why"]


@pytest.mark.parametrize("cards", [["CARD-1"], []])
@fast
async def test_usual_wishes_are_saved_after_a_start_by_phone_or_else_not_offered(park, cards):
    await park.open(site=FAIR, access=STRICT)
    ann, charger = await driver(park, tags=cards), await obliging(park)
    await ann.start("driver")
    await charger.start(tag=charger.sent("RemoteStartTransaction")[0]["idTag"])
    assert (await ann.call("GET", "bay", **BAY))["may_save"] == bool(cards)
    answers = {"departure": iso(park.clock() + 7200), "energy_kwh": 10}
    offer = (await ann.call("POST", "sessions/1/offers", **answers))["offer"]
    seen = {key: offer[key] for key in Seen.model_fields}
    booked = await ann.call("PUT", "sessions/1/plan", answers=answers, seen=seen, save=True)
    assert (booked["booked"], booked["saved"]) == (True, bool(cards))
    tags = park.server.context.site.tags.all()
    assert [(card.id, card.energy_kwh) for card in tags] == [(card, 10) for card in cards]
