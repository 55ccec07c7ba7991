"""Faults of the handshake and the connection."""

import asyncio
import base64

import pytest
from websockets.exceptions import InvalidStatus

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import (
    all_versions,
    amps,
    charging,
    described,
    energy_wh,
    opened,
    send_status,
)
from tests.csms.scripted import SILENCE, CallError


def basic(credentials):
    return {"Authorization": "Basic " + base64.b64encode(credentials).decode()}


async def handshake(park, path=b"/BAY-1", extra=b"Connection: Upgrade\r\n"):
    """The response to an upgrade that no library would write."""
    reader, writer = await asyncio.open_connection("127.0.0.1", park.server.ocpp_port)
    writer.write(
        b"GET %s HTTP/1.1\r\nHost: park\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
        b"Sec-WebSocket-Key: MDEyMzQ1Njc4OWFiY2RlZg==\r\n%s\r\n" % (path, extra)
    )
    response = await reader.readuntil(b"\r\n\r\n")
    await park.settle()
    writer.close()
    return response.decode()


async def ids(park):
    return [charger["id"] for charger in await park.items("chargers")]


@fast
async def test_01_a_charger_that_offers_no_subprotocol_is_served_in_1_6(park):
    await park.open(access={"nameless_charger": "BAY-1"})
    charger = park.make()
    charger.attach(await park.dial("/", None))
    assert "Sec-WebSocket-Protocol" not in charger.socket.response.headers
    assert (await charger.boot())["status"] == "Accepted"
    assert (await described(charger))["protocol"] == "ocpp1.6"


@fast
async def test_01_a_subprotocol_in_capitals_is_echoed_as_it_came(park):
    await park.open()
    assert (await park.dial("/A", ["OCPP2.0.1"])).subprotocol == "OCPP2.0.1"
    await park.settle()
    assert (await park.get("chargers/A"))["protocol"] == "ocpp2.0.1"


@fast
async def test_02_the_version_belongs_to_the_connection_and_can_be_pinned(park):
    await park.open(chargers=[{"id": "PINNED", "protocol": "1.6"}])
    for version in ("1.6", "2.0.1", "2.1", "1.6"):
        charger = await park.charger("BAY-1", version)
        await charger.start(wh=len(park.chargers))
        assert charger.amps() == 32
        await charger.stop(100)
    offered = ["ocpp1.6", "ocpp2.1", "ocpp2.0.1"]
    assert (await park.dial("/FREE", offered)).subprotocol == "ocpp2.1"
    assert (await park.dial("/PINNED", offered)).subprotocol == "ocpp1.6"


@pytest.mark.parametrize(
    ("version", "action", "payload", "cure"),
    [
        ("2.0.1", "BootNotification", {"chargePointVendor": "V", "chargePointModel": "M"}, "1.6"),
        (
            "2.1",
            "StatusNotification",
            {"connectorId": 1, "errorCode": "NoError", "status": "Available"},
            "1.6",
        ),
        (
            "1.6",
            "BootNotification",
            {"reason": "PowerUp", "chargingStation": {"model": "M", "vendorName": "V"}},
            "2.0.1",
        ),
    ],
)
@fast
async def test_03_speaking_another_version_is_named_and_the_rating_reserved(
    park, version, action, payload, cure
):
    other = await charging(park)
    charger = park.make("MIXED", version)
    charger.replies["SetChargingProfile"] = CallError("FormationViolation", "a field is missing")
    await park.connect(charger, boot=False)
    with pytest.raises(CallError, match=f"version mismatch.*Set its protocol to {cure} "):
        await charger.call(action, payload)
    await park.settle(30)
    assert await park.alerts() == {("version mismatch", "MIXED"), ("uncontrollable", "MIXED")}
    assert other.amps() == 8


@fast
async def test_04_the_id_is_the_last_part_of_any_path(park):
    await park.open()
    for path in (b"///B-7", b"/ocpp/4/B-7", b"/ws://park.test:9000/x/B-7", b"/x/B-7/?v=1/2"):
        assert " 101 " in await handshake(park, path)
    assert await ids(park) == ["B-7"]
    assert " 404 " in await handshake(park, b"/")


@pytest.mark.parametrize(
    ("path", "name"),
    [
        (b"/ocpp/BAY%207", "BAY 7"),
        (b"/a%2Fb", "a/b"),
        (b"/a%2520b", "a%20b"),
        (b"/Quai-%C3%A9", "Quai-é"),
        (b"/Quai-%E9", "Quai-é"),
        (b"/Quai-\xc3\xa9", "Quai-é"),
        (b"/bay-one", "BAY-One"),
    ],
)
@fast
async def test_05_an_id_is_decoded_once_and_matched_in_any_case(park, path, name):
    await park.open(access={"unknown_chargers": "reject"}, chargers=[{"id": name}])
    assert " 101 " in await handshake(park, path)
    assert await ids(park) == [name]


@fast
async def test_06_a_hex_key_passes_as_text_and_as_bytes(park):
    key = "00ff3a41" * 5
    await park.open(chargers=[{"id": "A", "password": key}])
    for secret in (key.encode(), bytes.fromhex(key)):
        charger = await park.connect(park.make("A"), additional_headers=basic(b"A:" + secret))
        assert "currentTime" in await charger.call("Heartbeat", {})
    with pytest.raises(InvalidStatus, match="401"):
        await park.dial("/A", additional_headers=basic(b"A:" + bytes.fromhex(key)[:-1]))


@fast
async def test_07_an_empty_password_passes_only_where_none_is_set(park):
    await park.open(chargers=[{"id": "LOCKED", "password": "secret"}])
    await park.connect(park.make("OPEN"), additional_headers=basic(b"OPEN:"))
    with pytest.raises(InvalidStatus, match="401"):
        await park.dial("/LOCKED", additional_headers=basic(b"LOCKED:"))
    assert await ids(park) == ["OPEN"]


@fast
async def test_08_odd_upgrade_headers_are_put_up_with_and_a_refusal_is_logged(park, capsys):
    await park.open(access={"unknown_chargers": "reject"}, chargers=[{"id": "BAY-1"}])
    for headers in (
        b"",
        b"Connection: keep-alive\r\n",
        b"Connection: Upgrade\r\nOrigin: file://\r\n",
        b"Connection: Upgrade\r\nOrigin: http://a.test\r\nOrigin: null\r\n",
        b"Connection: Upgrade\r\nSec-WebSocket-Protocol: \r\n",
    ):
        assert " 101 " in await handshake(park, extra=headers), headers
    await handshake(park, b"/STRANGER")
    assert "this charger is not known here" in capsys.readouterr().err


@fast
async def test_09_the_server_never_pings_and_takes_any_frame_for_life(park):
    charger = await opened(park, server={"heartbeat_interval": "5m"})
    pings = []
    charger.socket.protocol.send_frame, send = (
        lambda frame: pings.append(frame.opcode.name) or send(frame),
        charger.socket.protocol.send_frame,
    )
    for _ in range(12):
        await park.settle(300)
        await (await charger.socket.ping())
    assert "PING" in pings
    assert "PONG" not in pings
    assert (await described(charger))["online"]


@both_versions
@fast
async def test_10_the_newest_connection_wins_and_outlives_the_old_one(park, version):
    charger = await opened(park, version)
    charger.replies["SetChargingProfile"] = SILENCE
    await charger.start()
    old = charger.socket
    del charger.replies["SetChargingProfile"]
    await park.connect(charger, boot=False)
    await old.wait_closed()
    await park.settle(5)  # Less than the old call's timeout.
    assert (await described(charger))["online"]
    assert charger.amps() == 32


@all_versions
@fast
async def test_11_a_charger_that_never_boots_is_served_across_a_restart(park, version):
    await park.open()
    charger = await park.connect(park.make(version=version), boot=False)
    await charger.start(wh=1000)
    await park.settle(3)
    assert charger.amps() == 32
    await park.restart()
    await park.connect(charger, boot=False)
    await charger.stop(1700)
    assert await energy_wh(charger) == 700


@fast
async def test_12_a_bad_frame_keeps_the_socket_and_a_long_absence_keeps_the_share(park):
    await park.open()
    gone, other = await park.row(2)
    await gone.start()
    for frame in ("{", b"\xff\xfe\x00", "[2]"):
        assert (await gone.raw(frame))[0] == 4
    await gone.disconnect()
    await other.start()
    await park.settle(20 * 60)
    assert amps([gone, other]) == [32, 8]
    assert ("offline", "BAY-1") in await park.alerts()


@pytest.mark.parametrize("closes", [True, False], ids=["closes", "hangs"])
@pytest.mark.parametrize("fatal", ["GetConfiguration", "ChangeConfiguration"])
@fast
async def test_13_a_set_up_call_that_crashes_the_charger_is_left_out(park, fatal, closes):
    await park.open()
    charger = park.make()
    crashes = []

    def crash(payload):
        crashes.append(payload)
        if closes:
            charger.socket.transport.abort()
        else:
            charger.socket.transport.pause_reading()
        return SILENCE

    charger.replies[fatal] = crash
    for _ in range(4):
        await park.connect(charger)
        await park.settle(60)
    assert 1 <= len(crashes) <= 2
    await charger.start()
    assert charger.amps() == 32
    assert charger.sent("ChangeAvailability") == []


@all_versions
@fast
async def test_13_unanswered_set_up_calls_only_delay_the_first_profile(park, version):
    await park.open()
    charger = park.make(version=version)
    for action in ("GetConfiguration", "GetVariables", "ChangeConfiguration", "SetVariables"):
        charger.replies[action] = SILENCE
    await park.connect(charger)
    await send_status(charger, "Available")
    await charger.start()
    await park.settle(16)
    assert charger.profiles[-1].purpose == "TxProfile"
    assert charger.amps() == 32
