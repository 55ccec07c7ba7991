"""From a charger's trouble to the manager's inbox, through the real server."""

import asyncio
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from pydantic import SecretStr, ValidationError

from csms.config.notices import MailConfig, NoticesConfig
from csms.notify import push
from csms.notify.letters import Outage
from tests.csms.park import fast
from tests.smtp import Smtp, text_of

HOUR = 3600
ANN = {"emails": ["ann@example.com"]}


def subjects(smtp):
    return [mail["Subject"].partition("] ")[2] for mail in smtp.mails]


@contextmanager
def service(status):
    """Takes what Apprise posts to json://, and gives the answer that is first in `status`."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(status[0])
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"json://127.0.0.1:{server.server_port}/t0ken", posts
        finally:
            server.shutdown()


@fast
async def test_an_idle_charger_that_stays_away_is_told_once_through_restarts(park, each_database):
    async with Smtp() as smtp:
        server = each_database | {"public_url": "https://charge.example.com"}
        await park.open(mail=smtp.settings, notices=ANN, server=server)
        await park.charger()
        await park.restart()
        (mail,) = await smtp.received(1, seconds=15 * 60)
        assert "Check its power and network" in text_of(mail)
        assert "https://charge.example.com/console/chargers" in text_of(mail)
        await park.restart()
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == ["Charger offline: BAY-1"]
        await park.restart()
        await park.charger()
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == ["Charger offline: BAY-1", "Over: Charger offline: BAY-1"]


@fast
async def test_a_fault_and_a_wait_for_approval_are_not_over_because_of_a_restart(park):
    async with Smtp() as smtp:
        access, listed = {"unknown_chargers": "pending"}, [{"id": "BAY-1"}]
        await park.open(mail=smtp.settings, notices=ANN, access=access, chargers=listed)
        charger = await park.charger()
        fault = {"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure"}
        await charger.call("StatusNotification", fault)
        await park.dial("/ocpp/NEW")
        await asyncio.sleep(HOUR)
        await park.restart()
        await park.connect(charger, boot=False)
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == ["Charger fault: BAY-1/1", "Charger waits for approval: NEW"]
        await park.restart(chargers=[*listed, {"id": "NEW"}])
        assert await park.alerts() == {("faulted", "BAY-1/1")}
        await park.connect(charger, boot=False)
        await park.charger("NEW")
        await asyncio.sleep(HOUR)
        assert subjects(smtp)[2:] == ["Over: Charger waits for approval: NEW"]


@fast
async def test_a_long_outage_ends_in_one_mail_that_is_up_to_date(park, each_database):
    async with Smtp() as smtp:
        await smtp.stop()
        await park.open(mail=smtp.settings, notices=ANN, server=each_database)
        await park.charger("BAY-1")
        await park.charger("BAY-2")
        await park.restart()
        await asyncio.sleep(HOUR)
        await park.charger("BAY-1")
        await asyncio.sleep(HOUR)
        assert not park.server.context.site.alerts.manager_hears
        assert "csms_outbox_waiting 1.0" in (await park.http.get("/metrics")).text
        await smtp.start()
        await smtp.received(1)
        await asyncio.sleep(60)
        (mail,) = smtp.mails
        stands, _, went = text_of(mail).partition("This came and went")
        assert ("BAY-1" in stands, "BAY-2" in stands, "BAY-1" in went) == (False, True, True)
        assert park.server.context.site.alerts.manager_hears


@fast
async def test_a_new_recipient_hears_what_stands_and_a_failing_channel_blocks_no_other(park):
    status = [401]
    with service(status) as (url, posts):
        async with Smtp() as smtp:
            await park.open(mail=smtp.settings)
            assert (await park.http.post("/api/v1/notices/test")).status_code == 409
            await park.charger("@everyone")
            await park.restart()
            await asyncio.sleep(HOUR)
            await park.restart(notices=ANN | {"apprise": [url]})
            await asyncio.sleep(5)
            assert subjects(smtp) == ["Charger offline: @everyone"]
            overview = await park.get("notices")
            errors = [to["error"] for to in overview["recipients"]]
            assert errors == ["", "The service answered 401. Check the URL and its token."]
            status[0] = 200
            await asyncio.sleep(60)
            messages = await park.items("notices/messages")
            assert [message["state"] for message in messages] == ["sent", "sent"]
            assert posts[1]["title"].endswith("Charger offline: @\u200beveryone")
            assert "t0ken" not in f"{overview} {messages}"


@fast
async def test_tests_are_rationed(park):
    await park.open(notices=ANN)
    answers = [await park.http.post("/api/v1/notices/test") for _ in range(6)]
    assert [answer.status_code for answer in answers] == [200] * 5 + [429]
    assert answers[0].json()["items"][0]["error"] == "No mail server is set."


async def test_apprise_is_stopped_at_its_time_limit(monkeypatch):
    monkeypatch.setattr(push, "LIMIT_SECONDS", 0.01)
    with service([200]) as (url, posts), pytest.raises(Outage, match="did not answer"):
        await push.send(SecretStr(url), "Title", "Text")
    assert posts == []


@pytest.mark.parametrize(
    ("urls", "cause"),
    [
        (["SysLog://t0ken"], "own machine"),
        (["dbus://t0ken"], "own machine"),
        (["json://127.0.0.1/t0ken?a=b&%54emplate=/tmp/x"], "reads a file"),
        (["json://127.0.0.1/t0ken syslog://"], "one Apprise URL"),
        ("json://127.0.0.1/t0ken", "a list"),
        (["json://127.0.0.1/t0ken"] * 2, "twice"),
    ],
)
def test_a_bad_url_is_refused_without_being_shown(urls, cause):
    with pytest.raises(ValidationError) as caught:
        NoticesConfig(apprise=urls)
    said = " ".join(fault["msg"] for fault in caught.value.errors())
    assert cause in said
    assert "t0ken" not in said


def test_a_password_never_crosses_the_network_in_the_clear():
    with pytest.raises(ValidationError, match="unencrypted"):
        MailConfig(host="mail.test", security="none", username="a", password="b", sender="a@b.c")
