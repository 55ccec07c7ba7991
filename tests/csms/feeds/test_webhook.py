import asyncio
import hmac
import json
from contextlib import asynccontextmanager

import pytest
from pydantic import ValidationError

from csms.config.model import WebhookConfig
from tests.csms.park import fast

SECRET = "sixteen-characters"


class Receiver:
    def __init__(self):
        self.status, self.posts = 200, []

    async def serve(self, reader, writer):
        first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = {k.lower(): v for k, v in (line.split(": ", 1) for line in lines)}
        body = await reader.readexactly(int(headers["content-length"]))
        self.posts.append((first.split()[1], headers, body))
        if self.status is None:
            await reader.read()
        else:
            writer.write(b"HTTP/1.1 %d X\r\nLocation: /moved\r\n\r\n" % self.status)
        writer.close()

    @property
    def events(self):
        return [json.loads(body) for _, _, body in self.posts]


@asynccontextmanager
async def receiving():
    receiver = Receiver()
    async with await asyncio.start_server(receiver.serve, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/hook"
        yield receiver, {"url": url, "secret": SECRET}


async def charge(park, charger, wh):
    await charger.start()
    await park.settle(1800)
    await charger.stop(wh)
    await park.settle(1)


@fast
async def test_a_settlement_is_posted_signed_but_history_is_not(park):
    async with receiving() as (receiver, webhook):
        await park.open()
        charger = await park.charger()
        await charge(park, charger, 1000)
        await park.restart(webhook=webhook)
        await charge(park, await park.connect(charger), 4400)
        [(_, headers, body)], [event] = receiver.posts, receiver.events
        signed = headers["csms-timestamp"].encode() + b"." + body
        expected = hmac.new(SECRET.encode(), signed, "sha256").hexdigest()
        assert headers["csms-signature"] == f"sha256={expected}"
        assert headers["idempotency-key"] == event["id"]
        assert (event["kind"], event["session"], event["amount"]) == ("settlement", 2, "1.10")


@pytest.mark.parametrize("status", [500, 307, None])
@fast
async def test_nothing_is_lost_while_the_receiver_fails_even_across_a_restart(park, status):
    async with receiving() as (receiver, webhook):
        receiver.status = status
        await park.open(webhook=webhook)
        charger = await park.charger()
        await charge(park, charger, 1000)
        await charge(park, charger, 2000)
        assert ("webhook", "site") in await park.alerts()
        assert 3 < len(receiver.posts) < 12
        assert {path for path, _, _ in receiver.posts} == {"/hook"}
        [first_id] = {event["id"] for event in receiver.events}
        await park.restart()
        await park.settle(1)
        receiver.status, receiver.posts = 204, []
        await park.settle(60)
        assert ("webhook", "site") not in await park.alerts()
        await park.restart()
        await park.settle(60)
        assert [event["amount"] for event in receiver.events] == ["0.25", "0.50"]
        assert receiver.events[0]["id"] == first_id


@pytest.mark.parametrize(
    ("url", "secret", "cause"),
    [("pay.example.com", SECRET, "whole address"), ("https://pay.example.com", "short", "16")],
)
def test_a_bad_setting_is_refused(url, secret, cause):
    with pytest.raises(ValidationError, match=cause):
        WebhookConfig(url=url, secret=secret)
