"""Records signed by npm's @road-labs/ocmf, an implementation that the server shares nothing with."""

import json
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from csms.config.meter_keys import curves, normal_key
from csms.formats.ocmf.record import Unreadable, parse
from csms.formats.ocmf.signature import is_signed_by
from tests.csms.park import fast
from tests.csms.signed.meter import payload, pinned, reading, send, stop
from tests.process import require

HERE = Path(__file__).parent
PAYLOADS = [
    payload(page, reading(mark, kwh), TT="0,40 €/kWh")
    for page, (mark, kwh) in enumerate([("B", 50), ("E", 58.125), ("B", 58.125), ("E", 60.125)])
]


@pytest.fixture(scope="module")
def signed():
    require(shutil.which("node"), "Node.js is not installed")
    require((HERE / "node_modules/@road-labs/ocmf").is_dir(), "run `npm install` in tests/interop")
    jobs = json.dumps([{"curve": curve, "payloads": PAYLOADS} for curve in curves()])
    command = ["node", HERE / "sign_ocmf.js"]
    run = subprocess.run(command, input=jobs.encode(), capture_output=True, check=False)
    assert run.returncode == 0, run.stderr
    return dict(zip(curves(), json.loads(run.stdout), strict=True))


def verifies(data, key):
    try:
        return is_signed_by(parse(data), normal_key(key))
    except Unreadable:
        return False


@pytest.mark.parametrize("curve", curves())
def test_a_record_verifies_on_each_curve_and_fails_with_one_byte_changed(signed, curve):
    key, data = signed[curve]["key"], signed[curve]["records"][1].encode()
    assert verifies(data, key)
    assert not verifies(data.replace(b"58.125", b"58.126"), key)


def test_no_byte_of_a_record_can_change_its_readings_or_signature_unseen(signed):
    key, data = signed["secp256r1"]["key"], signed["secp256r1"]["records"][1].encode()
    places = [*range(data.rindex(b"|") + 1), *range(data.index(b'"SD"'), len(data))]
    changed = (data[:n] + bytes([data[n] ^ 1]) + data[n + 1 :] for n in places)
    assert [each for each in changed if verifies(each, key)] == []


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@fast
async def test_a_signed_session_is_billed_and_one_with_a_changed_byte_is_held(
    park, version, signed
):
    begin, end, next_begin, next_end = signed["secp256r1"]["records"]
    await park.open(**pinned(signed["secp256r1"]["key"]))
    charger = await park.charger(version=version)
    await charger.start(wh=50_000)
    await send(charger, begin)
    await park.settle(3598)
    await charger.meter(55_000)
    await park.settle(1)
    await charger.meter(55_000)
    await park.settle(1800)
    await stop(charger, 58_125, end)
    assert [entry["amount"] for entry in await park.items("ledger")] == [5 * 0.1 + 3.125 * 0.4]
    found = await park.get("sessions/1/signed-readings")
    assert (found["verdict"], found["energy_wh"], found["meter"]) == ("verified", 8125, "M-1")
    file = await park.http.get("/api/v1/sessions/1/signed-readings.xml")
    assert [e.text for e in ElementTree.fromstring(file.content).iter("signedData")] == [begin, end]

    await charger.start(wh=58_125)
    await park.settle(1800)
    answer = await stop(charger, 61_125, next_begin, next_end.replace("60.125", "61.125"))
    assert "totalCost" not in answer
    [held] = await park.items("sessions", state="held")
    assert "does not fit the pinned key" in held["held"]
    assert len(await park.items("ledger")) == 1
