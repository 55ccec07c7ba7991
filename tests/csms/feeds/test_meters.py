"""Meters' payloads and settings, and meters that are polled or that push."""

import asyncio
import base64
import re
from unittest.mock import Mock

import pytest

from csms.config import Config, ConfigError, load_config
from csms.feeds.meters import read, take
from csms.site.records import Saved
from csms.site.site import make_site
from tests.csms.park import fast

HOUSE = {"id": "house", "fallback_amps": 12}


@pytest.mark.parametrize(
    ("payload", "paths", "value"),
    [
        (b"1500", [], 1500),
        (b"\xef\xbb\xbf +0012.50\r\n", [], 12.5),
        (b'"-3e2"', [], -300),
        (b"[1, 2, 3]", [], [1, 2, 3]),
        (b'{"state": "4.2"}', ["state"], 4.2),
        (b'{"m": [{"p": 7}]}', ["$.m[0].p"], 7),
        (b'{"em:0": {"1.7.0": 5}}', ["em:0.1.7.0"], 5),
        (b'{"a": 1, "b": 2, "c": [3]}', ["a", "b", "c.0"], [1, 2, 3]),
        (b'{"amps": [1, 2, 3]}', ["amps"], [1, 2, 3]),
    ],
)
def test_numbers_are_found_in_text_and_json(payload, paths, value):
    assert read(payload, paths) == value


@pytest.mark.parametrize(
    ("payload", "path", "cause"),
    [
        (b"", None, "empty"),
        (b"unavailable", None, "'unavailable' is no number"),
        (b"NaN", None, "'NaN' is no number"),
        (b"1e999", None, "finite"),
        (b"4e12", None, "below 1 GW"),
        (b"1,500", None, "'1,500' is no number"),
        (b"true", None, "true is no number"),
        (b"[1, 2]", None, "a list of 2"),
        (b"[1, 2, null]", None, "null is no number"),
        (b"\xff\xfe1", None, "UTF-8"),
        pytest.param(b"1" * 70_000, None, "64 KiB", id="oversized"),
        (b'{"power": 1}', None, "point path at one of 'power'"),
        (b'{"power": 1}', "watts", "no 'watts' among 'power'"),
        (b'{"power": NaN}', "power", "not valid JSON"),
        (b"12", "power", "no 'power' in 12"),
    ],
)
def test_a_bad_payload_is_explained_and_is_no_reading(payload, path, cause, headroom):
    room = headroom(HOUSE | ({"path": path} if path else {}))
    assert cause in take(room, "house", payload)
    assert (room.meters["house"].heard_at, room.limit_kw) == (None, 8.28)


@pytest.fixture
def headroom():
    def make(meter):
        config = Config.model_validate({"site": {"limit_amps": 40}, "meters": [meter]})
        saved = Saved(chargers=[], sessions=[], last_session_id=0, notes={})
        return make_site(config, None, Mock(), saved, lambda: 0).headroom

    return make


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('topic = "a"', "topic needs an [mqtt] section"),
        ('topic = "a/#"', "without the wildcards"),
        ('url = "ftp://me:hunter2@meter"', "write a whole address"),
        ('token = "hunter2"', "token needs url"),
        ('url = "http://127.0.0.1"\ntoken = "Bearer hunter2"', "the token alone"),
        ('url = "http://127.0.0.1"\ninterval = "1m"', "at least twice interval"),
        ('path = ["a", "b"]', "a list for L1, L2 and L3"),
        ('[mqtt]\nhost = "mqtt://me:hunter2@127.0.0.1"', "a name or address alone"),
        ('[mqtt]\nhost = "127.0.0.1"\npassword = "hunter2"', "password needs user"),
        ('[mqtt]\nhost = "127.0.0.1"\nprefix = "$SYS"', "does not start with $"),
    ],
)
def test_a_wrong_setting_names_its_cause_and_no_secret(tmp_path, lines, cause):
    path = tmp_path / "site.toml"
    path.write_text(f'[site]\nlimit_amps = 40\n[[meters]]\nid = "m"\nfallback_amps = 6\n{lines}')
    with pytest.raises(ConfigError, match=re.escape(cause)) as caught:
        load_config(path)
    assert "hunter2" not in str(caught.value)


@fast
async def test_a_pushed_reading_moves_the_limit_and_stays_out_of_the_audit_log(park):
    await park.open(meters=[HOUSE | {"path": "p", "unit": "kW", "sign": -1}])
    [car] = await park.row(1)
    await car.start()
    answer = await park.http.post("/api/v1/meters/house", json={"p": -13.8})
    await park.settle()
    assert (answer.json()["other_kw"], car.amps()) == (13.8, 20)
    for _ in range(4):
        await park.settle(10)
        answer = await park.http.post("/api/v1/meters/house", json={"p": "unavailable"})
        assert answer.status_code == 422
    [alert] = await park.items("alerts")
    assert (car.amps(), "'unavailable' is no number" in alert["message"]) == (12, True)
    assert await park.items("audit") == []
    assert (await park.http.post("/api/v1/meters/shed", content="1")).status_code == 404


@pytest.mark.parametrize("login", ["token", "password"])
@fast
async def test_a_polled_meter_is_read_through_its_failures(park, login):
    asked, reply = [], {"head": "200 OK", "body": b"6900"}

    async def answer(reader, writer):
        asked.append((await reader.readuntil(b"\r\n\r\n")).decode())
        if reply["head"]:
            writer.write(f"HTTP/1.0 {reply['head']}\r\n\r\n".encode() + reply["body"])
        else:
            await reader.read()
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        place = f"127.0.0.1:{server.sockets[0].getsockname()[1]}/now"
        source, header = {"url": f"http://{place}", "token": "hunter2"}, "Bearer hunter2"
        if login == "password":
            source = {"url": f"http://me:hunter2@{place}"}
            header = f"Basic {base64.b64encode(b'me:hunter2').decode()}"
        await park.open(meters=[HOUSE | source])
        for head, body, fault, limit_kw in [
            ("200 OK", b"6900", "", 20.7),
            ("302 Found\r\nLocation: /else", b"0", "redirects are not followed", 8.28),
            ("500 Oops", b"0", "it answered 500", 8.28),
            ("200 OK", b" " * 70_000 + b"0", "larger than 64 KiB", 8.28),
            (None, b"", "no answer within 10 s", 8.28),
            ("200 OK", b"0", "", 27.6),
        ]:
            reply.update(head=head, body=body)
            await park.settle(32)
            assert fault in (await park.items("meters"))[0]["fault"]
            assert (await park.get("site"))["limit_kw"] == limit_kw
        assert (await park.http.post("/api/v1/meters/house", content="1")).status_code == 409
        await park.close()
    assert all(request.startswith("GET /now ") and header in request for request in asked)
