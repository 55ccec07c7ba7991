import asyncio

from csms.web.access.links import login_link, setup_link
from tests.csms.park import fast
from tests.csms.web.access.visitor import PASSWORD, Visitor, add_user, logged_in


async def set_up(visitor, link, **fields):
    data = {"name": "ada", "password": PASSWORD, "repeat": PASSWORD} | fields
    return await visitor.send("POST", "/setup", data={"code": link.partition("=")[2], **data})


@fast
async def test_only_the_latest_printed_link_creates_the_first_login_and_only_once(park):
    await park.open()
    stale, link = [await setup_link(park.server.context) for _ in range(2)]
    ada, stranger = Visitor(park), Visitor(park)
    assert (await stranger.send("GET", "/login")).headers["Location"] == "/setup"
    assert "<form" not in (await stranger.send("GET", "/setup")).text
    for wrong in ("", "code=guess", stale):
        assert (await set_up(stranger, wrong)).status_code == 403
    assert "differ" in (await set_up(ada, link, repeat="something else")).text
    assert "10 to 256" in (await set_up(ada, link, password="short", repeat="short")).text
    assert (await set_up(ada, link)).headers["Location"] == "/"
    assert (await ada.me())["role"] == "admin"
    await set_up(stranger, link, name="eve")
    assert [user["name"] for user in await park.items("users")] == ["ada"]
    assert await setup_link(park.server.context) is None


@fast
async def test_the_setup_link_used_twice_at_once_makes_one_admin(park):
    await park.open()
    link = await setup_link(park.server.context)
    await asyncio.gather(*(set_up(Visitor(park), link, name=name) for name in "ab"))
    assert len(await park.items("users")) == 1


@fast
async def test_a_login_survives_a_restart_and_ends_after_a_week(park):
    await park.open(site={"slot": "1h"})
    await add_user(park)
    ada = Visitor(park)
    cookies = (await ada.log_in(" ADA ")).headers.get_list("Set-Cookie")
    assert all("HttpOnly" in cookie and "SameSite=lax" in cookie for cookie in cookies)
    for days, valid in ((6, True), (1, False)):
        await park.close()
        await asyncio.sleep(days * 86400)
        await park.restart()
        assert bool(await ada.me()) is valid


@fast
async def test_logging_out_voids_even_a_copy_of_the_cookie(park):
    await park.open()
    await add_user(park)
    ada, copy = await logged_in(park), Visitor(park)
    copy.cookies.set("csms_login", ada.cookies["csms_login"])
    await ada.send("POST", "/logout", data={"csrf": (await copy.me())["csrf"]})
    assert (await ada.me(), await copy.me()) == (None, None)


@fast
async def test_a_new_password_needs_the_current_one_and_ends_other_logins(park):
    await park.open()
    await add_user(park)
    await add_user(park, "rob", "read-only")
    here, there = await logged_in(park, "rob"), await logged_in(park, "rob")
    for current, status in (("not this one", 403), (PASSWORD, 204)):
        body = {"current": current, "password": "caf\u00e9 au lait noir"}
        assert (await here.change("PUT", "/api/v1/me/password", json=body)).status_code == status
    assert ((await here.me())["name"], await there.me()) == ("rob", None)
    assert (await there.log_in("rob")).status_code == 401
    assert (await there.log_in("rob", "cafe\u0301 au lait noir")).status_code == 303


@fast
async def test_guessing_is_throttled_even_when_the_guesses_come_at_once(park):
    await park.open()
    await add_user(park)
    tries = [Visitor(park).log_in(password=f"guess {n}") for n in range(8)]
    assert sorted(r.status_code for r in await asyncio.gather(*tries)) == [401] * 5 + [429] * 3
    held = await Visitor(park).log_in()
    assert held.status_code == 429
    assert (await Visitor(park, "192.0.2.1").log_in()).status_code == 303
    await asyncio.sleep(int(held.headers["Retry-After"]))
    assert (await Visitor(park).log_in()).status_code == 303


@fast
async def test_strangers_at_many_addresses_cannot_lock_out_the_operators_own_browser(park):
    await park.open()
    await add_user(park)
    ada = await logged_in(park)
    await ada.change("POST", "/logout")
    for number in range(21):
        last = await Visitor(park, f"192.0.2.{number}").log_in(password="a guess")
    assert last.status_code == 429
    assert (await ada.log_in()).status_code == 303


@fast
async def test_the_login_form_cannot_be_sent_by_another_site_or_lead_to_one(park):
    await park.open()
    await add_user(park)
    forged = await Visitor(park).send("POST", "/login", data={"name": "ada", "password": PASSWORD})
    assert forged.status_code == 403
    for place in ("//example.com", "/\\example.com", "https://example.com", "/\t/example.com"):
        assert (await Visitor(park).log_in(next=place)).headers["Location"] == "/"
    assert (await Visitor(park).log_in(next="/a?b=c")).headers["Location"] == "/a?b=c"


@fast
async def test_an_unknown_name_is_answered_like_a_wrong_password_and_stays_text(park):
    await park.open()
    await add_user(park)
    for name in ("ada", '"><script>x</script>'):
        response = await Visitor(park).log_in(name, "wrong")
        assert (response.status_code, "Wrong name or password" in response.text) == (401, True)
        assert "<script>" not in response.text
    failed = [entry for entry in await park.items("audit") if entry["status"] == 401]
    assert [(entry["actor"], entry["detail"]) for entry in failed] == [("ada", "wrong password")]


@fast
async def test_a_login_link_lets_in_its_holder_and_gives_no_password(park):
    await park.open()
    await add_user(park)
    link, guest = await login_link(park.server.context), Visitor(park)
    assert "no longer works" in (await guest.send("GET", link + "x")).text
    assert (await guest.log_in("demo", "")).status_code == 401
    await guest.send("GET", link)
    assert (await guest.me())["name"] == "demo"


@fast
async def test_the_console_sends_a_stranger_to_set_up_and_later_to_log_in(park):
    await park.open()
    assert (await Visitor(park).send("GET", "/console")).headers["Location"] == "/setup"
    await add_user(park)
    place = (await Visitor(park).send("GET", "/console/tags?q=a")).headers["Location"]
    assert place == "/login?next=%2Fconsole%2Ftags%3Fq%3Da"
