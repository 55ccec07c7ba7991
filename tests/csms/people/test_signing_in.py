"""Links, cards and PINs, as their owners and strangers use them."""

import asyncio

import pytest

from csms.services.card_updates import GATHER_SECONDS
from csms.services.my_charging.entrance import MAIL_SECONDS, MAILS_AT_ONCE
from csms.services.my_charging.sign_ins import LINK_SECONDS
from csms.web.driver.me.sign_in import own_page
from tests.csms.park import fast
from tests.csms.people.residents import (
    BOB,
    BOB_CARD,
    PUBLIC,
    ZOE,
    ZOE_CARD,
    Resident,
    handed,
    links,
    residents,
    tables_holding,
)
from tests.csms.web.test_tags import send
from tests.smtp import text_of

ELSEWHERE = {"X-Forwarded-For": "192.0.2.7"}


async def set_pin(park, card, pin):
    await park.server.context.site.tags.set_pin(card, pin)


@fast
async def test_a_link_signs_in_its_owner_once_and_only_in_its_time(park, each_database):
    async with residents(park, each_database) as (smtp, phone, other):
        await phone.ask("ZQ@example.org ", headers={"Host": "elsewhere.example"})
        (link,) = links((await smtp.received(1))[0])
        assert link.startswith(f"{PUBLIC}/driver/me#link=")
        await asyncio.sleep(5)
        secret = link.rpartition("=")[2]
        assert await tables_holding(park, secret) == {}

        # A mail scanner fetches the page, and runs its script.
        await other.get("/driver/me")
        await other.post("/driver/me/link/owner", json={"secret": secret})
        assert await other.name() is None
        both = await asyncio.gather(phone.use(link), phone.use(link))
        assert sorted(answer.status_code for answer in both) == [200, 403]
        assert await phone.name() == ZOE["name"]
        assert await tables_holding(park, phone.cookies["csms_me"]) == {}
        assert (await other.use(link)).status_code == 403
        assert (await other.use(phone.cookies["csms_me"])).status_code == 403

        await phone.ask(BOB["email"])
        (late,) = links((await smtp.received(2))[1])
        await asyncio.sleep(LINK_SECONDS)
        assert (await other.use(late)).status_code == 403
        cookies = dict(phone.cookies)
        await park.restart()
        async with Resident(park, cookies=cookies) as again:
            assert await again.name() == ZOE["name"]


@fast
async def test_links_and_phones_die_when_the_address_changes_or_the_driver_leaves(park):
    async with residents(park) as (smtp, phone, other):
        await phone.sign_in("zoe-quist")
        link = await handed(park, "zoe-quist")
        await send(park, "PUT", "drivers/zoe-quist", **ZOE | {"address": "Elm Street 1"})
        assert await phone.name() == ZOE["name"]
        await send(park, "PUT", "drivers/zoe-quist", **ZOE | {"email": "new@example.org"})
        await send(park, "PUT", "drivers/zoe-quist", **ZOE)
        assert await phone.name() is None
        assert (await phone.use(link)).status_code == 403

        await other.sign_in("bob")
        link = await handed(park, "bob")
        await park.http.delete("/api/v1/drivers/bob")
        assert await other.name() is None
        assert (await other.use(link)).status_code == 403
        await other.ask(BOB["email"])  # For his last invoice.
        await other.use(*links((await smtp.received(1))[0]))
        assert (await other.state())["left"]


@fast
async def test_two_drivers_with_one_address_get_a_link_each_in_one_mail(park):
    async with residents(park) as (smtp, phone, _):
        await send(park, "PUT", "drivers/bob", **BOB | {"email": ZOE["email"]})
        await phone.ask(ZOE["email"])
        (mail,) = await smtp.received(1)
        names = []
        for link in links(mail):
            await phone.use(link)
            names.append(await phone.name())
            assert f"{names[-1]}:\n{link}" in text_of(mail)
        assert names == [ZOE["name"], BOB["name"]]


@fast
async def test_asking_for_a_link_is_answered_alike_and_before_any_address_is_looked_up(park):
    async with residents(park) as (smtp, phone, _):
        seen = []
        for number, email in enumerate((ZOE["email"], "nobody@example.org")):
            headers = {"X-Forwarded-For": f"192.0.2.{number}"}
            answers = [await phone.ask(email, headers=headers) for _ in range(32)]
            if email == ZOE["email"]:
                assert await tables_holding(park, "sign-in ") == {}
            seen.append([(each.status_code, each.text, sorted(each.headers)) for each in answers])
        assert seen[0] == seen[1]
        assert seen[0][0][0] == 200
        assert seen[0][-1][0] == 429
        await asyncio.sleep(60)
        assert [mail.envelope_to for mail in smtp.mails] == [[ZOE["email"]]]


@fast
async def test_a_stranger_neither_floods_an_inbox_nor_leaves_it_without_a_working_link(park):
    async with residents(park) as (smtp, phone, stranger):
        for _ in range(26):
            await stranger.ask(ZOE["email"])
            await asyncio.sleep(1000)
            secret = links(smtp.mails[-1])[0].rpartition("=")[2]
            owner = await phone.post("/driver/me/link/owner", json={"secret": secret})
            assert owner.status_code == 200
        assert len(smtp.mails) == MAILS_AT_ONCE + 26_000 // MAIL_SECONDS


@fast
async def test_guessing_is_throttled_alike_for_any_card_and_does_not_lock_the_owner_out(park):
    async with residents(park) as (_, phone, stranger):
        await set_pin(park, ZOE_CARD, "4711")
        seen = []
        for card in (ZOE_CARD, BOB_CARD, "0BADC0FFEE"):
            answers = [await stranger.by_card(card, "0000", headers=ELSEWHERE) for _ in range(6)]
            seen.append([(each.status_code, each.text) for each in answers])
        assert seen[0] == seen[1] == seen[2]
        assert [status for status, _ in seen[0]] == [403] * 5 + [429]
        spelled = await stranger.by_card("04:a7:c3:f1:9b", "4711", headers=ELSEWHERE)
        assert spelled.status_code == 429
        assert (await phone.by_card("04:a7:c3:f1:9b", "4711")).status_code == 200
        assert await phone.name() == ZOE["name"]

        many = [{"X-Forwarded-For": f"192.0.2.{n}"} for n in range(20, 40)]
        statuses = [(await stranger.by_card(ZOE_CARD, "1", headers=h)).status_code for h in many]
        assert statuses == [403] * 15 + [429] * 5

        stranger.headers.update(ELSEWHERE)
        guesses = [(await stranger.use(f"={n}")).status_code for n in range(31)]
        assert guesses == [403] * 30 + [429]
        await phone.sign_in("bob")


@fast
async def test_a_lost_card_is_refused_and_signs_nobody_in_even_once_it_is_unblocked(park):
    async with residents(park) as (_, phone, finder):
        charger = await park.charger()
        await asyncio.sleep(2 * GATHER_SECONDS)
        await phone.sign_in("zoe-quist")
        await phone.put("/driver/me/pin", json={"card": ZOE_CARD, "pin": "4711"})
        assert (await finder.by_card(ZOE_CARD, "4711")).status_code == 200
        for path, method in (("block", "POST"), ("pin", "PUT")):
            body = {"card": BOB_CARD} | ({"pin": "1234"} if path == "pin" else {})
            assert (await phone.request(method, f"/driver/me/{path}", json=body)).status_code == 404
        charger.calls.clear()
        await phone.post("/driver/me/block", json={"card": ZOE_CARD})
        await asyncio.sleep(2 * GATHER_SECONDS)
        assert "ClearCache" in [name for name, _ in charger.calls]
        answer = await charger.call("Authorize", {"idTag": ZOE_CARD})
        assert answer["idTagInfo"]["status"] == "Blocked"
        assert (await phone.name(), await finder.name()) == (ZOE["name"], None)
        assert (await finder.by_card(ZOE_CARD, "4711")).status_code == 403
        tags = park.server.context.site.tags
        assert tags.reported_lost(ZOE_CARD)
        await send(park, "PATCH", f"tags/{ZOE_CARD}", blocked=False)
        assert await finder.name() is None
        await send(park, "PATCH", f"tags/{ZOE_CARD}", blocked=True)
        assert not tags.reported_lost(ZOE_CARD)


@fast
async def test_a_new_pin_and_signing_out_everywhere_shut_other_phones_out(park):
    async with residents(park) as (_, phone, other):
        await set_pin(park, ZOE_CARD, "4711")
        for each in (phone, other):
            await each.by_card(ZOE_CARD, "4711")
        new = {"card": ZOE_CARD, "pin": "12"}
        assert (await phone.put("/driver/me/pin", json=new)).status_code == 422
        await phone.put("/driver/me/pin", json=new | {"pin": "123456"})
        assert (await phone.name(), await other.name()) == (ZOE["name"], None)

        await (await park.charger()).start(tag=ZOE_CARD)
        await other.prove("123456")
        link = await handed(park, "zoe-quist")
        assert await other.opens(1)
        await phone.delete("/driver/me/phones")
        assert not await other.opens(1)
        assert (await other.use(link)).status_code == 403

        await phone.sign_in("zoe-quist")
        copied = dict(phone.cookies)
        await phone.delete("/driver/me/phone")
        async with Resident(park, cookies=copied) as copy:
            assert await copy.name() is None


@fast
async def test_without_mail_or_a_public_address_only_the_manager_gives_links(park):
    await park.open()
    await send(park, "PUT", "drivers/bob", **BOB)
    async with Resident(park) as phone:
        assert "sends no links" in (await phone.get("/driver/me")).text
        assert (await phone.ask(BOB["email"])).status_code == 409
        refused = await send(park, "POST", "drivers/bob/sign-in-links", 409, send=True)
        assert "no mail server" in refused["detail"]
        link = await handed(park, "bob")
        assert link.startswith("/driver/me#link=")
        await phone.use(link)
        assert await phone.name() == BOB["name"]
        assert await tables_holding(park, link.rpartition("=")[2]) == {}


def test_a_sign_in_goes_on_only_to_a_bay_or_a_receipt():
    for path in ("/bay/BAY%201/2", "/driver/receipts/12"):
        assert own_page(path) == path
    for path in ("//example.org", "https://example.org", "/bay/../1", "/console", "/bay/A/1\n"):
        assert own_page(path) == ""


@pytest.mark.parametrize("route", ["/driver/me/phone", "/driver/card"])
@fast
async def test_signing_out_on_any_page_voids_a_copy_of_the_cookie(park, route):
    async with residents(park) as (_, phone, other):
        await phone.sign_in("zoe-quist")
        other.cookies.update(phone.cookies)
        assert await other.name() == ZOE["name"]
        await phone.delete(route)
        assert (await phone.name(), await other.name()) == (None, None)
