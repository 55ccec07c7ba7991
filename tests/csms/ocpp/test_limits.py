"""The limits on size, nesting and rate lie above real use, and touch only who exceeds them."""

import asyncio
import json

import pytest

from csms.ocpp import connection as link
from csms.ocpp.frames import Broken, Call, read_frame
from tests.csms.park import fast
from tests.csms.scripted import CallError, iso

MIB = 2**20


def padded(size):
    head, tail = '[2,"m","DataTransfer",{"vendorId":"v","data":"', '"}]'
    return head + "x" * (size - len(head + tail)) + tail


@pytest.mark.parametrize("compression", [None, "deflate"])
@fast
async def test_a_frame_above_2_mib_closes_only_its_own_socket(park, compression):
    await park.open()
    large = await park.connect(park.make("LARGE"), compression=compression)
    other = await park.charger("OTHER")
    assert (await large.raw(padded(2 * MIB)))[0] == 3
    await large.socket.send(padded(2 * MIB + 1))
    await park.settle(15)
    assert not (await park.get("chargers/LARGE"))["online"]
    await other.start()
    assert other.amps() == 32


def test_a_frame_may_be_nested_32_deep_and_brackets_in_text_do_not_count():
    def nested(depth):
        return '[2,"m","A",' + '{"a":' * (depth - 1) + '"\\"[[[["' + "}" * (depth - 1) + "]"

    assert isinstance(read_frame(nested(32)), Call)
    assert "nested" in read_frame(nested(33)).reason


@pytest.mark.parametrize("piece", ["[", '{"a":', '"', '\\"', ", ", " ", ",", "\\", "9", '",'])
@pytest.mark.parametrize("size", [MIB // 4 - 20, 2 * MIB])
def test_long_repetitive_rubbish_is_refused_under_its_own_id(piece, size):
    found = read_frame('[2,"m","A",' + piece * (size // len(piece)))
    assert isinstance(found, Broken)
    assert found.id == "m"


@fast
async def test_a_stop_with_thousands_of_faulty_samples_is_booked_to_the_last(park):
    await park.open()
    charger = await park.charger()
    await charger.start()
    data = [
        {"timestamp": iso(park.clock() + n), "sampledValue": [{"value": n}]} for n in range(4000)
    ]
    await park.settle(4000)
    stop = {"transactionId": 1, "timestamp": charger.now()}
    await charger.call("StopTransaction", stop | {"transactionData": data})
    assert (await park.session(charger))["energy_wh"] == 3999


@fast
async def test_a_backlog_of_thousands_is_all_confirmed_while_others_are_served(park):
    await park.open()
    charger, other = await park.row(2)
    await charger.start()
    for n in range(1, 5001):
        values = [{"timestamp": iso(park.clock() - 6000 + n), "sampledValue": [{"value": str(n)}]}]
        payload = {"connectorId": 1, "transactionId": 1, "meterValue": values}
        await charger.socket.send(json.dumps([2, str(n), "MeterValues", payload]))
    await other.call("Heartbeat", {})
    assert charger.stray.qsize() < 5000
    assert [await charger.stray.get() for _ in range(5000)] == [
        [3, str(n), {}] for n in range(1, 5001)
    ]
    assert (await park.session(charger))["energy_wh"] == 5000


@fast
async def test_a_flood_is_slowed_and_refused_but_its_stop_is_still_booked(park, monkeypatch):
    monkeypatch.setattr(link, "BURST_FRAMES", 200)
    await park.open()
    charger, other = await park.row(2)
    await charger.start()
    began = park.clock()
    flood = [charger.call("Heartbeat", {}) for _ in range(500)]
    replies = await asyncio.gather(*flood, return_exceptions=True)
    refused = [reply.args[0] for reply in replies if isinstance(reply, CallError)]
    assert set(refused) == {"GenericError"}
    assert len(refused) >= 300
    assert park.clock() - began >= 2.9
    assert "currentTime" in await other.call("Heartbeat", {})
    await charger.stop(900)
    assert (await park.session(charger))["energy_wh"] == 900
    await park.settle(2)
    assert "currentTime" in await charger.call("Heartbeat", {})


@fast
async def test_a_large_frame_counts_as_many(park, monkeypatch):
    monkeypatch.setattr(link, "BURST_FRAMES", 200)
    await park.open()
    charger = await park.charger()
    assert (await charger.raw(padded(MIB)))[0] == 3
    assert await charger.raw(padded(MIB)) is None
    assert (await charger.stray.get())[2] == "GenericError"
