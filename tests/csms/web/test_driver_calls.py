"""The driver's calls, as the owner of a session makes them and as a stranger does."""

from contextlib import asynccontextmanager

import httpx
import pytest

from csms.web.driver.cards import REMEMBER_SECONDS, is_guessable
from tests.csms.park import fast
from tests.csms.scripted import iso

CARD, OTHER_CARD = "04A7C3F19B", "7E52D0941C"
QUOTE = {"site": {"mechanism": "quote"}}
CHEAP_AFTERNOON = [{"from": "00:00", "price": 0.40}, {"from": "12:00", "price": 0.10}]


class Phone(httpx.AsyncClient):
    def __init__(self, park, **options):
        self.park = park
        super().__init__(
            base_url=park.http.base_url,
            headers={"X-Driver-Page": "1"},
            trust_env=False,
            verify=False,
            timeout=None,
            limits=httpx.Limits(max_keepalive_connections=0),
            **options,
        )

    async def bay(self, name="BAY-1"):
        return (await self.get("/driver/bay", params={"charger": name, "connector": 1})).json()

    async def prove(self, secret, name="BAY-1"):
        claim = {"charger": name, "connector": 1, "secret": secret}
        return await self.post("/driver/card", json=claim)

    def answers(self, hours=4, **more):
        return {"departure": iso(self.park.clock() + hours * 3600), "energy_kwh": 10, **more}

    async def offers(self, answers, session=1):
        return await self.post(f"/driver/sessions/{session}/offers", json=answers)

    async def book(self, answers, offer, session=1, **more):
        seen = {key: offer[key] for key in ("price", "kwh", "firm")}
        body = {"answers": answers, "seen": seen, **more}
        return await self.put(f"/driver/sessions/{session}/plan", json=body)


@asynccontextmanager
async def parked(park, version="1.6", **sections):
    """A car at BAY-1, with its owner's phone and a stranger's."""
    await park.open(**sections)
    charger = await park.charger(version=version)
    await charger.start(tag=CARD)
    async with Phone(park) as owner, Phone(park) as stranger:
        assert (await owner.prove("04:a7:c3:f1:9b")).status_code == 200
        yield charger, owner, stranger


@fast
async def test_a_stranger_can_neither_read_nor_change_a_session(park):
    async with parked(park) as (charger, owner, stranger):
        neighbour = await park.charger("BAY-2")
        await neighbour.start(tag=OTHER_CARD)
        assert (await stranger.prove(OTHER_CARD)).status_code == 403
        assert (await stranger.prove(OTHER_CARD, "BAY-2")).status_code == 200
        assert CARD not in (await stranger.get("/bay/BAY-1/1")).text
        seen = await stranger.bay()
        assert seen["state"] == "number"
        assert not {"session", "receipt"} & set(seen)
        anything = {"price": 1e6, "kwh": 0, "firm": False}
        for refused in (
            await stranger.offers(stranger.answers()),
            await stranger.book(stranger.answers(), anything),
            await stranger.post("/driver/sessions/1/stop"),
        ):
            assert refused.status_code == 404
        assert (await park.session(charger))["wish_from"] == "default"
        await charger.stop(1000)
        assert (await stranger.get("/driver/sessions/1")).json()["state"] == "hidden"
        assert (await stranger.bay())["last_receipt"] is None
        assert (await owner.bay())["last_receipt"] == 1
        assert (await owner.get("/driver/sessions/1")).json()["receipt"]["payment"] == 0.25


@fast
async def test_a_phone_is_remembered_for_its_own_card_only_and_across_a_restart(park):
    async with parked(park) as (charger, owner, _):
        await charger.stop(0)
        await charger.start(tag=OTHER_CARD)
        assert (await owner.bay())["state"] == "number"
        await charger.stop(0)
        await charger.start(tag=CARD)
        await park.restart()
        owner.base_url = park.http.base_url
        assert (await owner.bay())["state"] == "running"
        await owner.delete("/driver/card")
        assert (await owner.bay())["state"] == "number"


@fast
async def test_the_cookie_is_hidden_from_scripts_and_cannot_be_forged_or_kept_for_ever(park):
    async with parked(park) as (_, owner, stranger):
        header = (await owner.prove(CARD)).headers["set-cookie"].lower()
        assert "httponly" in header
        assert "samesite=strict" in header
        assert CARD.lower() not in header
        real = owner.cookies["csms_driver"]
        expiry, signature = real.split("-")
        for forged in (f"{int(expiry) + 1}-{signature}", f"{expiry}-{'0' * 64}", "-", "1-x.."):
            stranger.cookies.set("csms_driver", forged)
            assert (await stranger.bay())["state"] == "number"
        site, cards = park.server.context.site, park.server.app.state.door.cards
        assert cards.opens(real, site.sessions.by_id[1])
        object.__setattr__(site, "clock", lambda: park.clock() + REMEMBER_SECONDS + 1)
        assert not cards.opens(real, site.sessions.by_id[1])


@fast
async def test_a_pin_replaces_the_number_and_a_new_pin_or_a_block_shuts_known_phones_out(park):
    async with parked(park) as (_, owner, _):
        tags = park.server.context.site.tags
        await tags.set_pin(CARD, "4711")
        assert (await owner.bay())["state"] == "pin"
        assert (await owner.prove(CARD)).status_code == 403
        assert (await owner.prove("4711")).status_code == 200
        assert (await owner.bay())["state"] == "running"
        await tags.set_pin(CARD, "0815")
        assert (await owner.bay())["state"] == "pin"
        await owner.prove("0815")
        (await park.http.patch(f"/api/v1/tags/{CARD}", json={"blocked": True})).raise_for_status()
        assert (await owner.bay())["state"] == "refused"
        assert (await owner.prove("0815")).status_code == 403
        assert (await owner.offers(owner.answers())).status_code == 404


@fast
async def test_guessing_is_throttled_and_does_not_lock_out_a_known_phone(park):
    async with parked(park) as (_, owner, stranger):
        codes = [(await stranger.prove(f"0000000{n}")).status_code for n in range(7)]
        assert codes == [403] * 5 + [429] * 2
        assert (await stranger.prove(CARD)).status_code == 429
        assert (await owner.offers(owner.answers())).status_code == 200


@pytest.mark.parametrize(
    "number",
    [
        "",
        "1234",
        "00000000",
        "12345678",
        "FFFFFFFF",
        "NoAuthorization",
        "DRIVER-0042",
        "WB-4471-93",
    ],
)
def test_a_short_patterned_or_worded_number_is_guessable(number):
    assert is_guessable(number, "WB-4471")


@pytest.mark.parametrize("number", ["04A1B2C3", "deadbe71", "04:7F:22:9A:C1:5D:80", "3829104756"])
def test_an_ordinary_card_number_is_not_guessable(number):
    assert not is_guessable(number, "BAY-1")


@fast
async def test_a_guessable_or_shared_card_proves_nothing(park):
    async with parked(park) as (_, owner, stranger):
        second = await park.charger("BAY-2")
        await second.start(tag="FREE")
        assert (await stranger.bay("BAY-2"))["state"] == "private"
        assert (await stranger.prove("FREE", "BAY-2")).status_code == 403
        await second.stop(0)
        await second.start(tag=CARD)
        assert (await owner.bay("BAY-2"))["state"] == "private"
        await second.stop(0)
        assert (await stranger.prove(CARD)).status_code == 403


@fast
async def test_another_site_cannot_use_the_owners_cookie(park):
    async with parked(park) as (charger, owner, _):
        stop = "/driver/sessions/1/stop"
        assert (await owner.post(stop, headers={"Sec-Fetch-Site": "same-site"})).status_code == 403
        del owner.headers["X-Driver-Page"]
        assert (await owner.post(stop)).status_code == 403
        assert charger.sent("RemoteStopTransaction") == []


@fast
async def test_previews_are_rationed_and_book_nothing(park):
    async with parked(park) as (charger, owner, _):
        codes = [(await owner.offers(owner.answers())).status_code for _ in range(32)]
        assert codes == [200] * 30 + [429] * 2
        assert (await park.session(charger))["wish_from"] == "default"


@fast
async def test_the_price_that_is_seen_is_promised_and_leaving_later_is_cheaper(park):
    async with parked(park, prices={"time_of_use": CHEAP_AFTERNOON}, **QUOTE) as (car, owner, _):
        answers = owner.answers(hours=2)
        offers = (await owner.offers(answers)).json()
        assert (offers["offer"]["price"], offers["later"]["price"]) == (4.0, 1.0)
        assert "lending" not in offers
        later = answers | {"departure": offers["later"]["departure"]}
        assert (await owner.book(later, offers["later"])).json()["booked"]
        await park.settle(5)
        promise = (await park.session(car))["promise"]
        assert (promise["kwh"], promise["price"]) == (10, 1.0)
        assert (await owner.bay())["session"]["outlook"]["price"] == 1.0


@fast
async def test_an_offer_that_has_become_worse_is_shown_again_and_not_booked(park):
    async with parked(park, **QUOTE) as (charger, owner, _):
        answers = owner.answers()
        offer = (await owner.offers(answers)).json()["offer"]
        for better in ({"price": offer["price"] - 0.01}, {"kwh": offer["kwh"] + 1}):
            result = (await owner.book(answers, offer | better, save=True)).json()
            assert result == {"booked": False, "offer": offer}
        assert (await park.session(charger))["wish_from"] == "default"
        assert park.server.context.site.tags.get(CARD) is None


@pytest.mark.parametrize("mechanism", ["equal-share", "edf", "marginal-cost", "msp", "v2g-policy"])
@fast
async def test_other_mechanisms_give_an_estimate_from_the_same_answers(park, mechanism):
    async with parked(park, site={"mechanism": mechanism}) as (charger, owner, _):
        answers = owner.answers()
        offer = (await owner.offers(answers)).json()["offer"]
        assert not offer["firm"]
        assert offer["kwh"] == pytest.approx(10, abs=0.5)
        assert 0 <= offer["price"] <= 3
        assert (await owner.book(answers, offer)).json()["booked"]
        await park.settle(5)
        assert (await park.session(charger))["wish_from"] == "request"
        assert (await owner.bay())["session"]["outlook"]["kwh"] == pytest.approx(10, abs=0.5)


@fast
async def test_lending_is_offered_once_the_battery_is_known_and_it_pays(park):
    rates = [{"from": "00:00", "price": 0.5, "sell": 0.45}, {"from": "12:00", "price": 0.1}]
    async with parked(park, "2.1", prices={"time_of_use": rates}, **QUOTE) as (charger, owner, _):
        loan = {"floor_percent": 40, "wear": 0.05, "capacity_kwh": 60}
        assert (await owner.offers(owner.answers(8, loan=loan))).status_code == 422
        await charger.meter(0, SoC=70)
        await park.settle()
        offers = (await owner.offers(owner.answers(8))).json()
        assert offers["lending"]["price"] < offers["offer"]["price"]
        lent = owner.answers(8, loan=loan)
        assert (await owner.book(lent, offers["lending"])).json()["booked"]
        battery = park.server.context.site.sessions.by_id[1].request.battery
        assert (battery.kwh, battery.min_kwh, battery.wear_cost) == (42, 24, 0.05)


@fast
async def test_saved_answers_come_back_at_the_next_stay_and_a_highest_price_can_be_cleared(park):
    async with parked(park, **QUOTE) as (charger, owner, _):
        answers = {"departure": "2026-03-02T17:30", "energy_kwh": 12, "max_price": 0.2}
        offer = (await owner.offers(answers)).json()["offer"]
        assert offer["kwh"] == 0
        await owner.book(answers, offer, save=True)
        await charger.stop(0)
        await charger.start(tag=CARD)
        asked = (await owner.bay())["session"]["questions"]
        assert asked["departure"].startswith("2026-03-02T17:30")
        assert (asked["energy_kwh"], asked["max_price"]) == (12, 0.2)
        assert (await owner.offers(answers | {"max_price": None}, 2)).json()["offer"]["kwh"] == 12


@pytest.mark.parametrize(
    "wrong",
    [
        {"departure": "0001-01-01T00:00:00+10:00"},
        {"departure": "9999-12-31T23:59:59-10:00"},
        {"energy_kwh": 0},
        {"max_price": -1},
    ],
)
@fast
async def test_impossible_answers_are_refused(park, wrong):
    async with parked(park) as (_, owner, _):
        assert (await owner.offers(owner.answers() | wrong)).status_code == 422


@fast
async def test_a_bay_says_whether_it_is_unknown_free_faulted_or_offline(park):
    await park.open()
    charger = await park.charger()
    async with Phone(park) as phone:
        for path in ("/bay/NOWHERE/1", "/bay/BAY-1/9", "/bay/BAY-1/x", "/bay/BAY-1"):
            assert (await phone.get(path)).status_code == 404
        assert (await phone.bay("NOWHERE"))["state"] == "unknown"
        assert (await phone.bay("bay-1"))["state"] == "free"
        fault = {"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure"}
        await charger.call("StatusNotification", fault)
        assert (await phone.bay())["state"] == "faulted"
        await charger.disconnect()
        await park.settle()
        assert (await phone.bay())["state"] == "offline"
