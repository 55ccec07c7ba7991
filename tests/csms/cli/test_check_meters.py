"""`csms check` at meters on loopback, alone and beside a running server."""

import asyncio
import json
import socket
import time

import pytest
import structlog
from typer.testing import CliRunner

from csms.cli.main import app
from tests.csms.feeds.test_p1_meters import telegram
from tests.csms.park import TOKEN, Park
from tests.modbus import image, modbus_server
from tests.senders import p1_adapter, web_meter

MODEL = "eastron-sdm630"


@pytest.fixture
def device():
    with modbus_server() as server:
        server.hold(image(MODEL, [2300, 460, -1150]))
        yield server


@pytest.fixture
def check(tmp_path, monkeypatch):
    logging = structlog.get_config()
    monkeypatch.delenv("CSMS_ADMIN_TOKEN", raising=False)

    def run(*meters, port=0, flags=("--json",), token=None):
        text = f"[site]\nlimit_amps = 20\n[prices]\nflat = 0.3\n[server]\nhttp_port = {port}\n"
        for meter in meters:
            text += "[[meters]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in meter.items())
        (tmp_path / "site.toml").write_text(text)
        arguments = ["check", "--config", str(tmp_path / "site.toml"), *flags]
        done = CliRunner().invoke(app, arguments, env={"CSMS_ADMIN_TOKEN": token})
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)["files"][0] if "--json" in flags else done.stdout

    yield run
    structlog.configure(**logging)


def entry(device, **keys):
    keys = {"exports": True} | keys
    return {"id": "mains", "modbus": device.address, "model": MODEL, "fallback_amps": 6} | keys


def test_a_meter_is_shown_by_phase_with_its_export(check, device):
    assert (
        "Meters:\n"
        "  mains (building): 1.61 kW\n"
        "    L1     2.30 kW    10.0 A\n"
        "    L2     0.46 kW     2.0 A\n"
        "    L3    -1.15 kW    -5.0 A\n"
    ) in check(entry(device), flags=())


def test_a_p1_port_and_a_web_address_are_read(check):
    with (
        p1_adapter(telegram((4600, -2300, 920), (20, 10, 4))) as port,
        web_meter({"w": [1150, 0, 460], "a": [6, 0, 2]}) as host,
    ):
        web = {"id": "web", "url": f"http://{host}/", "path": "w", "current_path": "a"}
        p1 = {"id": "p1", "p1": port, "measures": "grid"}
        report = check(*(meter | {"fallback_amps": 6} for meter in (p1, web)))
    assert [
        (meter["kw"], [phase["amps"] for phase in meter["phases"]], meter["detail"])
        for meter in report["meters"]
    ] == [(3.22, [20, -10, 4], ""), (1.61, [6, 0, 2], "")]


def test_meters_without_a_reading_are_warnings_that_name_the_cause(check, device):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        report = check(
            entry(device, model="abb-b23"),
            {"id": "p1", "p1": address, "fallback_amps": 6},
            {"id": "web", "url": f"http://me:secret@{address}/", "measures": "solar"},
            {"id": "sent", "fallback_amps": 6},
        )
    assert [meter["state"] for meter in report["meters"]] == ["failed"] * 3 + ["not read"]
    wrong_model, p1, web = (w for w in report["warnings"] if "gives no reading" in w)
    assert "Check the model" in wrong_model
    assert "Check the address" in p1
    assert "counts as 0: no connection" in web
    assert "secret" not in json.dumps(report)


def test_file_only_contacts_no_meter(check, device):
    report = check(entry(device), flags=("--json", "--file-only"))
    assert (report["meters"][0]["state"], device.connections) == ("not read", 0)


async def test_a_running_server_is_asked_and_keeps_the_only_connection(check, device, tmp_path):
    (tmp_path / "running").mkdir()
    sent = {"id": "sent", "fallback_amps": 6}
    park = await Park(time.time, tmp_path / "running").open(meters=[entry(device), sent])

    async def checked(*meters, token=TOKEN):
        port = park.server.http_port
        return (await asyncio.to_thread(check, *meters, port=port, token=token))["meters"]

    try:
        while not (await park.items("meters"))[0]["fresh"]:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        await park.http.post("/api/v1/meters/sent", json=900)
        mains, total = await checked(entry(device), sent)
        assert [phase["amps"] for phase in mains["phases"]] == [10, 2, -5]
        assert (total["kw"], total["phases"], total["through_server"]) == (0.9, [], True)
        assert not [e for e in await park.items("audit") if "meter-trials" in json.dumps(e)]

        edited, new = await checked(entry(device, sign=-1), sent | {"unit": "kW"})
        assert (edited["kw"], new["state"]) == (-1.61, "not read")
        for token, words in ((None, "Set CSMS_ADMIN_TOKEN"), ("wrong", "refuses")):
            (mains,) = await checked(entry(device), token=token)
            assert mains["state"] == "not read"
            assert words in mains["detail"]
        assert device.connections == 1
    finally:
        await park.close()
