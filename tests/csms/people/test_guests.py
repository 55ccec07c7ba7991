"""Guests' codes and starts by phone, over the wire, with simulated and scripted chargers."""

import asyncio
from contextlib import asynccontextmanager

import httpx
import pytest

from csms.store.guests import guest_codes
from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.messages import Visit
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import both_versions, fast
from tests.csms.scripted import iso

FAIR = {"mechanism": "fair"}
STRICT = {"unknown_tags": "reject", "drivers_invite_guests": True}
BAY = {"charger": "BAY-1", "connector": 1}


async def api(park, method, path, status=200, **body):
    response = await park.http.request(method, f"/api/v1/{path}", json=body or None)
    assert response.status_code == status, response.text
    return response.json() if response.content else None


async def make_code(park, hours=4, **body):
    return await api(
        park, "POST", "guest-codes", 201, ends=iso(park.clock() + hours * 3600), **body
    )


class Phone:
    def __init__(self, park):
        self.park, self.cookies = park, {}

    async def call(self, method, path, status=200, **body):
        headers = {"X-Driver-Page": "1", "Authorization": ""}
        headers["Cookie"] = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        given = {"params": body} if method == "GET" else {"json": body}
        request = httpx.Request(
            method, self.park.http.base_url.join(f"/driver/{path}"), headers=headers, **given
        )
        response = await self.park.http.send(request)
        self.cookies |= dict(response.cookies)
        assert status in (None, response.status_code), response.text
        return response.json() if status else response.status_code

    async def start(self, who, status=200, **bay):
        return await self.call("POST", "start", status, who=who, **BAY | bay)


async def guest(park, code):
    phone = Phone(park)
    await phone.call("POST", "guest", code=code["code"])
    return phone


async def driver(park, name="ann", **fields):
    await api(park, "PUT", f"drivers/{name}", name=name.title(), **fields)
    context, phone = park.server.context, Phone(park)
    secret = await context.services.my_charging.sign_ins.admit_phone(
        context.site.people.driver(name)
    )
    phone.cookies["csms_me"] = secret
    return phone


@asynccontextmanager
async def simulated(park, *versions):
    meter = SiteMeter()
    specs = [ChargerSpec(id=f"BAY-{n}", version=v) for n, v in enumerate(versions, start=1)]
    chargers = [Charger(spec, clock=park.clock, meter=meter) for spec in specs]
    async with connected(chargers, f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=1):
        await park.settle(5)
        yield chargers


async def plug_without_card(charger):
    car = Car(capacity_kwh=80, arrival_kwh=10, target_kwh=60)
    charger.station.plug(1, car, charger.now())
    charger.visits[1] = Visit(connector=1, car=car, tag="", stopped=True)
    charger.settle()
    await asyncio.sleep(1)


async def obliging(park, version="1.6"):
    """A scripted charger that agrees to start and stop, and then does only what the test says."""
    charger = await park.charger(version=version)
    for action in ("RemoteStart", "RemoteStop", "RequestStart", "RequestStop"):
        charger.replies[f"{action}Transaction"] = {"status": "Accepted"}
    await report(charger, "Available")
    return charger


def told(answer):
    return answer.get("idTagInfo") or answer["idTokenInfo"]


async def report(charger, status):
    payload = {"connectorId": 1}
    if charger.version == "1.6":
        payload |= {"status": status.replace("Occupied", "Preparing"), "errorCode": "NoError"}
    else:
        payload |= {"evseId": 1, "connectorStatus": status, "timestamp": charger.now()}
    await charger.call("StatusNotification", payload)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@pytest.mark.parametrize("plugged_first", [True, False])
@fast
async def test_a_driver_without_a_card_starts_by_phone_on_their_groups_terms(
    park, version, plugged_first
):
    await park.open(site=FAIR, access=STRICT)
    await api(park, "PUT", "groups/staff", price=0.1)
    ann, bob = await driver(park, group="staff"), await driver(park, "bob")
    async with simulated(park, version) as (charger,):
        assert (await ann.call("GET", "start", **BAY))["prices"]["price"] == 0.1
        if plugged_first:
            await plug_without_card(charger)
        answer = await ann.start("driver")
        if not plugged_first:
            assert answer["progress"] == "plug in"
            assert "Somebody else" in (await bob.start("driver", 409))["detail"]
            await park.settle(60)
            await plug_without_card(charger)
        await park.settle(400)
        assert "in use" in (await bob.start("driver", 409))["detail"]
        assert (await ann.call("GET", "bay", **BAY))["state"] == "running"
        assert (await bob.call("GET", "bay", **BAY))["state"] != "running"
        kwh = charger.unplug(1)
        await park.settle(5)
    (session,) = await park.items("sessions")
    assert kwh > 1 and session["driver"] == "ann"
    assert session["payment"] == pytest.approx(0.1 * kwh, abs=0.006)
    assert await park.items("tags") == []


@both_versions
@pytest.mark.parametrize("who", ["driver", "guest"])
@fast
async def test_a_start_that_nobody_used_gives_the_next_car_nothing(park, version, who):
    await park.open()
    phone = await driver(park)
    if who == "guest":
        phone = await guest(park, await make_code(park, host="ann"))
    charger = await obliging(park, version)
    await phone.start(who)
    (asked,) = charger.sent("RemoteStartTransaction") + charger.sent("RequestStartTransaction")
    tag = asked.get("idTag") or asked["idToken"]["idToken"]
    await park.settle(125)
    assert (await phone.call("GET", "start", **BAY))["progress"] == "no car"

    assert told(await charger.start(tag=tag))["status"] == "Expired"
    assert charger.amps() == 0
    await charger.stop(5)
    assert [row["driver"] for row in await park.items("statements", month="2026-03")] == [""]


@fast
async def test_a_transaction_that_waits_for_a_car_is_taken_from_the_driver_in_time(park):
    await park.open(access=STRICT)
    ann, charger = await driver(park), await obliging(park, "2.0.1")
    await ann.start("driver")
    await charger.start(tag=charger.sent("RequestStartTransaction")[0]["idToken"]["idToken"])
    assert (await park.session(charger))["driver"] == "ann"
    await park.settle(125)
    session = await park.session(charger)
    assert (session["driver"], session["authorised"], charger.amps()) == (None, False, 0)
    assert len(charger.sent("RequestStopTransaction")) == 1


@fast
async def test_a_car_that_waits_for_power_is_kept_though_its_bay_says_available(park):
    await park.open(access=STRICT)
    ann, charger = await driver(park), await obliging(park, "2.0.1")
    await ann.start("driver")
    await charger.start(tag=charger.sent("RequestStartTransaction")[0]["idToken"]["idToken"])
    info = {"transactionId": charger.transactions[1], "chargingState": "SuspendedEVSE"}
    await charger.event("Updated", 1, 0, transactionInfo=info)
    await park.settle(125)
    assert (await park.session(charger))["driver"] == "ann"


@fast
async def test_a_charger_that_prepares_without_a_car_and_refuses_a_second_start_still_starts(park):
    await park.open(access=STRICT)
    ann, charger = await driver(park), await obliging(park)
    await ann.start("driver")
    charger.replies["RemoteStartTransaction"] = {"status": "Rejected"}
    await report(charger, "Occupied")
    await park.settle(30)
    first, _ = charger.sent("RemoteStartTransaction")
    assert told(await charger.start(tag=first["idTag"]))["status"] == "Accepted"


@fast
async def test_a_cancelled_start_is_void_and_only_its_owner_can_cancel(park):
    await park.open()
    ann, bob, charger = await driver(park), await driver(park, "bob"), await obliging(park)
    await ann.start("driver")
    await bob.call("DELETE", "start", **BAY)
    assert (await ann.call("GET", "start", **BAY))["progress"] == "plug in"
    await ann.call("DELETE", "start", **BAY)
    tag = charger.sent("RemoteStartTransaction")[0]["idTag"]
    assert told(await charger.start(tag=tag))["status"] == "Expired"


@pytest.mark.parametrize("unknown_tags", ["accept", "reject"])
@fast
async def test_a_transaction_that_began_with_the_cable_becomes_the_drivers(park, unknown_tags):
    await park.open(access={"unknown_tags": unknown_tags})
    ann, charger = await driver(park), await obliging(park, "2.0.1")
    await report(charger, "Occupied")
    await charger.start(tag=None)
    await ann.start("driver")
    token = charger.sent("RequestStartTransaction")[0]["idToken"]
    assert told(await charger.event("Updated", 1, 0, idToken=token))["status"] == "Accepted"
    await park.settle(200)
    assert (await park.session(charger))["driver"] == "ann" and charger.amps() > 0


@fast
async def test_a_phones_tag_starts_only_the_bay_that_it_asked_for_and_survives_a_restart(park):
    await park.open()
    ann, first = await driver(park), await obliging(park)
    second = await park.charger("BAY-2")
    await report(first, "Occupied")
    await ann.start("driver")
    tag = first.sent("RemoteStartTransaction")[0]["idTag"]
    assert told(await second.start(tag=tag))["status"] == "Expired"
    await park.restart()
    await park.connect(first, boot=False)
    assert told(await first.start(tag=tag))["status"] == "Accepted"
    await first.stop(0)
    assert told(await first.start(tag=tag, wh=1))["status"] == "Expired"


@fast
async def test_a_driver_who_reports_their_only_card_lost_still_starts_with_its_wishes(park):
    await park.open(access=STRICT, tags=[{"id": "04A1B2C3", "energy_kwh": 7}])
    ann, charger = await driver(park, tags=["04A1B2C3"]), await obliging(park)
    await ann.call("POST", "me/block", card="04A1B2C3")
    await ann.start("driver")
    await charger.start(tag=charger.sent("RemoteStartTransaction")[0]["idTag"])
    session = await park.session(charger)
    assert (session["driver"], session["remaining_kwh"]) == ("ann", 7)


@fast
async def test_a_start_that_fails_says_why(park):
    await park.open(access=STRICT)
    ann, charger = await driver(park, tags=["04A1B2C3"]), await obliging(park)
    await Phone(park).start("driver", 403)
    await Phone(park).start("guest", 403)
    await report(charger, "Occupied")
    assert (await ann.start("driver"))["progress"] == "starting"
    await park.settle(125)
    assert "did not report" in (await ann.call("GET", "start", **BAY))["progress_words"]
    charger.replies["RemoteStartTransaction"] = {"status": "Rejected"}
    assert "refused" in (await ann.start("driver"))["progress_words"]
    await charger.disconnect()
    await park.settle()
    assert "offline" in (await ann.start("driver", 409))["detail"]
    await api(park, "PATCH", "tags/04A1B2C3", blocked=True)
    assert "None of your cards" in (await ann.start("driver", 403))["detail"]


@both_versions
@fast
async def test_a_code_and_its_tag_work_until_the_end_even_where_any_card_does(park, version):
    await park.open(site=FAIR)
    code, charger = await make_code(park, hours=0.1), await obliging(park, version)
    phone = await guest(park, code)
    info = told(await charger.start(tag=code["tag"].lower()))
    expiry = info.get("expiryDate") or info["cacheExpiryDateTime"]
    assert (info["status"], expiry[:19]) == ("Accepted", code["ends"][:19])
    await park.settle(260)
    assert charger.amps() > 0
    await park.settle(110)
    assert charger.amps() == 0  # It has agreed to stop, and not done so.
    assert charger.sent("RemoteStopTransaction") + charger.sent("RequestStopTransaction")
    await charger.stop(500)

    assert "ended" in (await phone.start("guest", 403))["detail"]
    assert "ended" in (await Phone(park).call("POST", "guest", 403, code=code["code"]))["detail"]
    assert (await phone.call("GET", "sessions/1"))["state"] == "ended"
    assert (await Phone(park).call("GET", "sessions/1"))["state"] == "hidden"
    assert told(await charger.start(tag=code["tag"], wh=1000))["status"] == "Expired"
    assert told(await charger.start(tag="GUEST-0123456789ABCD", wh=1001))["status"] == "Expired"


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_two_cars_at_once_get_no_more_than_their_code_allows(park, mechanism):
    await park.open(site={"mechanism": mechanism}, access=STRICT)
    code = await make_code(park, energy_kwh=3)
    phone = await guest(park, code)
    async with simulated(park, "1.6", "2.0.1") as chargers:
        for charger in chargers:
            await plug_without_card(charger)
            await phone.start("guest", charger=charger.spec.id)
        await park.settle(900)
        assert not any(charger.running() for charger in chargers)
        assert "used up" in (await phone.start("guest", 403))["detail"]
        taken = [charger.unplug(1) for charger in chargers]
    assert min(taken) > 1 and sum(taken) == pytest.approx(3, abs=0.05)


@fast
async def test_a_codes_use_survives_restarts_and_its_secret_is_nowhere(park, each_database):
    await park.open(server=each_database, access=STRICT)
    await api(park, "PUT", "drivers/ann", name="Ann")
    code, charger = await make_code(park, energy_kwh=10, host="ann"), await obliging(park)
    await charger.start(tag=code["tag"])
    await park.settle(1800)
    await charger.stop(6000)
    await park.restart()
    await park.connect(charger)
    await guest(park, code)
    await charger.start(tag=code["tag"], wh=6000)
    assert (await park.session(charger))["remaining_kwh"] == pytest.approx(4, abs=0.05)
    await park.settle(1200)
    await charger.stop(10_000)
    await park.restart()
    await park.connect(charger)
    assert told(await charger.start(tag=code["tag"], wh=10_000))["status"] == "Expired"
    (listed,) = await park.items("guest-codes")
    use = listed["state"], listed["used_kwh"], listed["sessions"], listed["amount"]
    assert use == ("used up", 10, 2, 2.5)

    stored = await park.server.context.database.run(
        lambda db: db.execute(guest_codes.select()).all()
    )
    shown = f"{stored} {listed} {await park.items('audit')} {await park.items('sessions')}"
    assert code["tag"] in shown and code["code"][-5:] not in shown


@fast
async def test_the_host_or_the_site_pays_and_a_guest_cannot_raise_the_bill(park):
    await park.open(site={"mechanism": "quote", "limit_amps": 16}, drivers={"prices": [0.9]})
    ann, chargers = await driver(park), await park.row(2)
    hosted, free = await make_code(park, host="ann", name="Zoë"), await make_code(park)
    for charger, code in zip(chargers, (hosted, free), strict=True):
        await charger.start(tag=code["tag"])
        await park.request(charger, hours=1, values=[{"kwh": 10, "price": 5}], delay_cost=50)
    assert (await ann.call("GET", "bay", **BAY))["state"] != "running"
    await park.settle(1800)
    for charger in chargers:
        await charger.stop(2000)
    assert [session["payment"] for session in await park.items("sessions")] == [0.5, 0.5]

    drafts = await park.get("invoices/drafts", month="2026-03")
    assert [(d["driver"], d["gross"]) for d in drafts["items"]] == [("ann", 0.5)]
    assert drafts["driverless"] == []
    address = f"/api/v1/invoices/drafts/{drafts['items'][0]['draft']}/page"
    invoice = await park.http.get(address, params={"month": "2026-03", "driver": "ann"})
    assert invoice.is_success and "guest" in invoice.text
    statements = await park.items("statements", month="2026-03")
    assert {(s["name"], s["driver"]) for s in statements} == {("Zoë (guest)", "ann"), ("Guest", "")}
    assert park.server.context.site.habits.of(None, "ann") == ()


@fast
async def test_guessing_is_throttled_and_keeps_no_guest_out(park):
    await park.open()
    code, stranger = await make_code(park), Phone(park)
    guesses = [f"{'Y' if code['code'][0] == 'Z' else 'Z'}{n:014}" for n in range(15)]
    answers = [await stranger.call("POST", "guest", None, code=guess) for guess in guesses]
    assert answers == [403] * 10 + [429] * 5
    sloppy = code["code"].lower().replace("-", "  ").replace("0", "o").replace("1", "l")
    await Phone(park).call("POST", "guest", code=f" {sloppy}\n")

    for n in range(10):
        await stranger.call("POST", "guest", 429, code=f"{code['code'][:5]}{n:010}")
    await stranger.call("POST", "guest", 429, code=code["code"])
    await park.settle(61)
    await guest(park, code)


@fast
async def test_knowing_a_guests_tag_neither_starts_a_bay_nor_opens_a_session(park):
    await park.open()
    code, charger, reader = await make_code(park), await obliging(park), Phone(park)
    reader.cookies["csms_guest"] = code["tag"]
    await reader.call("POST", "guest", 403, code=code["tag"])
    await reader.start("guest", 403)
    await charger.start(tag=code["tag"])
    await reader.call("POST", "card", 403, secret=code["tag"], **BAY)


@fast
async def test_a_driver_gives_only_a_few_short_codes_and_nothing_free(park):
    await park.open()
    await api(park, "PUT", "groups/board", price=0, priority=5, blocking_fee=2)
    ann, bob = await driver(park, group="board"), await driver(park, "bob")
    await ann.call("POST", "guest-codes", 403, ends="2026-03-03")
    await api(park, "PATCH", "settings", access={"drivers_invite_guests": True})
    await Phone(park).call("POST", "guest-codes", 403, ends="2026-03-03")
    for more in (
        {"ends": "2026-05-01"},
        {"ends": "2026-03-01"},
        {"group": "board"},
        {"host": "bob"},
    ):
        await ann.call("POST", "guest-codes", 422, **{"ends": "2026-03-03"} | more)
    codes = [await ann.call("POST", "guest-codes", ends="2026-03-03") for _ in range(5)]
    await ann.call("POST", "guest-codes", 403, ends="2026-03-03")
    assert (await bob.call("GET", "guest-codes"))["items"] == []
    await bob.call("DELETE", f"guest-codes/{codes[0]['tag']}", 404)
    await ann.call("DELETE", f"guest-codes/{codes[0]['tag']}")
    await Phone(park).call("POST", "guest", 403, code=codes[0]["code"])

    await obliging(park)
    price = (await (await guest(park, codes[1])).call("GET", "start", **BAY))["prices"]
    assert (price["price"], price["priority"], price["fee"]["hourly"]) == (0.25, False, 2)
    await api(park, "DELETE", "drivers/ann", 204)
    await Phone(park).call("POST", "guest", 403, code=codes[1]["code"])


@fast
async def test_codes_are_checked_listed_in_pages_and_ended(park):
    await park.open()
    for wrong in ({"ends": "2026-03-01"}, {"group": "no"}, {"host": "no"}, {"energy_kwh": 0}):
        await api(park, "POST", "guest-codes", 422, **{"ends": "2026-03-09"} | wrong)
    tags = []
    for _ in range(3):
        tags.insert(0, (await make_code(park))["tag"])
        await park.settle(1)
    first = await park.get("guest-codes", limit=2)
    rest = await park.get("guest-codes", limit=2, cursor=first["next"])
    assert [code["tag"] for code in first["items"] + rest["items"]] == tags and not rest["next"]
    charger = await obliging(park)
    await charger.start(tag=tags[0])
    await api(park, "DELETE", f"guest-codes/{tags[0]}", 204)
    await park.settle(3)
    assert charger.amps() == 0 and charger.sent("RemoteStopTransaction")
    assert [code["tag"] for code in await park.items("guest-codes", active=False)] == tags[:1]
