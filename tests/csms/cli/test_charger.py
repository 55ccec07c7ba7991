"""`csms charger` and `csms doctor`, against `csms serve` as a process and a scripted charger."""

import asyncio
import json
import os
import signal
import socket
import sys
import time
from asyncio.subprocess import PIPE
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner
from websockets.asyncio.client import connect

from csms.cli.main import app
from tests.csms.scripted import CallError, Scripted
from tests.process import TOKEN, served

YES = {"status": "Accepted"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with served(tmp_path_factory.mktemp("site")) as running:
        yield running


@pytest.fixture
async def charger(server):
    park = SimpleNamespace(
        clock=time.time,
        faults=[],
        tasks=[],
        settle=lambda: asyncio.sleep(0),
        profile_applied=lambda: None,
    )
    scripted = Scripted(park, "BAY-1", "1.6")
    async with connect(f"{server.url}/BAY-1", subprotocols=["ocpp1.6"], proxy=None) as websocket:
        scripted.attach(websocket)
        await scripted.boot()
        yield scripted
    assert park.faults == []


@pytest.fixture
def run(server):
    async def invoke(*words, where=None, stdin=None, **environment):
        where = ["--url", str(server.http.base_url)] if where is None else where
        environment = {"CSMS_ADMIN_TOKEN": TOKEN} | environment
        return await asyncio.to_thread(
            CliRunner().invoke, app, [*words, *where], input=stdin, env=environment
        )

    return invoke


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield unused.getsockname()[1]


async def test_each_command_sends_its_action(run, charger):
    for words, action, part in (
        ("start A --connector 1", "RemoteStartTransaction", {"idTag": "A", "connectorId": 1}),
        ("reset --hard", "Reset", {"type": "Hard"}),
        ("unlock", "UnlockConnector", {"connectorId": 1}),
        ("availability off", "ChangeAvailability", {"type": "Inoperative"}),
        ("get-config K", "GetConfiguration", {"key": ["K"]}),
        ("set-config K -", "ChangeConfiguration", {"key": "K", "value": "from stdin"}),
        ("trigger heartbeat", "TriggerMessage", {"requestedMessage": "Heartbeat"}),
        ("send-list --version 3", "SendLocalList", {"listVersion": 3}),
        ("list-version", "GetLocalListVersion", {}),
        ("reserve A --minutes 5", "ReserveNow", {"idTag": "A"}),
        ("cancel-reservation 4", "CancelReservation", {"reservationId": 4}),
        ("update-firmware ftp://files.example/f --retries 1", "UpdateFirmware", {"retries": 1}),
        ("get-logs ftp://files.example/ --security", "GetLog", {"logType": "SecurityLog"}),
        ("get-schedule --unit W", "GetCompositeSchedule", {"chargingRateUnit": "W"}),
        ('call DataTransfer {"vendorId":"acme"}', "DataTransfer", {"vendorId": "acme"}),
    ):
        charger.replies[action] = YES | {"listVersion": 1, "configurationKey": [{"key": "K"}]}
        name, *rest = words.split()
        result = await run("charger", name, "BAY-1", *rest, stdin="from stdin\n")
        assert (result.exit_code, result.stdout.split(":")[0]) == (0, action), result.output
        assert any(part.items() <= sent.items() for sent in charger.sent(action)), words


async def test_commands_and_routes_have_the_same_names(server):
    paths = server.http.get("/api/openapi.json").json()["paths"]
    routes = {
        path.rsplit("/", 1)[1]
        for path, methods in paths.items()
        if "operations" in methods.get("post", {}).get("tags", ())
    }
    (group,) = (g.typer_instance for g in app.registered_groups if g.name == "charger")
    assert {command.name for command in group.registered_commands} == routes | {"list"}


async def test_a_chargers_refusal_or_error_exits_1_and_its_text_stays_text(run, charger):
    charger.replies["Reset"] = {"status": "Rejected"}
    result = await run("charger", "reset", "BAY-1", "--json")
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (1, "Rejected")
    charger.replies["Reset"] = CallError("InternalError", "[bold]\x9b2J")
    result = await run("charger", "reset", "BAY-1", "--json")
    assert (result.exit_code, json.loads(result.stdout)["code"]) == (1, "call-error")
    assert "[bold]" in result.stderr
    assert "\x9b" not in result.stderr


async def test_the_server_is_found_by_its_file_and_no_proxy_is_used(
    run, server, charger, tmp_path, closed_port
):
    file = tmp_path / "site.toml"
    file.write_text(f"[site]\nlimit_amps = 40\n[server]\nhttp_port = {server.http.base_url.port}")
    proxy = dict.fromkeys(("http_proxy", "HTTP_PROXY"), f"http://127.0.0.1:{closed_port}")
    proxy |= {"no_proxy": None, "NO_PROXY": None}
    result = await run("charger", "list", where=["--config", str(file)], **proxy)
    assert result.stdout.splitlines()[1].split()[:3] == ["BAY-1", "online", "ocpp1.6"]


async def test_a_mistake_exits_2_with_its_cure(run, charger, tmp_path, closed_port):
    reset = ("charger", "reset", "BAY-1")
    for result, cure in (
        (await run(*reset, CSMS_ADMIN_TOKEN=None), "set CSMS_ADMIN_TOKEN"),
        (await run(*reset, CSMS_ADMIN_TOKEN="wröng"), "refuses the token"),
        (await run(*reset, where=["--config", str(tmp_path / "none.toml")]), "--url"),
        (await run(*reset, where=["--url", "ws://127.0.0.1"]), "such as http://"),
        (await run(*reset, where=["--url", f"http://127.0.0.1:{closed_port}"]), "csms serve"),
        (await run("doctor", ".."), "csms charger list"),
        (await run("charger", "stop", "BAY-1"), "no running session"),
        (await run("charger", "trigger", "BAY-1", "meter"), "meter-values"),
        (await run("charger", "call", "BAY-1", "Reset", "{type"), "no JSON"),
        (await run("charger", "call", "BAY-1", "ClearChargingProfile"), "fuse rule"),
    ):
        assert (result.exit_code, cure in result.stderr) == (2, True), result.output


async def test_the_doctor_prints_its_checks_the_deviations_and_the_settings(run, charger):
    await charger.call("Heartbeat", {"stray": 1})
    result = await run("doctor", "BAY-1")
    assert result.exit_code == 0, result.output
    for part in ("profiles  works", "Needs a car", "1 x  Heartbeat", '[[chargers]]\nid = "BAY-1"'):
        assert part in result.stdout
    assert json.loads((await run("doctor", "BAY-1", "--json")).stdout)["state"] == "done"


async def test_ctrl_c_even_twice_cancels_the_checkup(server, charger):
    await charger.start()
    command = [sys.executable, "-m", "csms", "doctor", "BAY-1", "--json"]
    process = await asyncio.create_subprocess_exec(
        *command,
        f"--url={server.http.base_url}",
        env=os.environ | {"CSMS_ADMIN_TOKEN": TOKEN},
        stdout=PIPE,
        stderr=PIPE,
    )
    assert (await process.stderr.readline()).startswith(b"...")
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGINT)
    output, _ = await process.communicate()
    await charger.stop(0)
    assert (process.returncode, json.loads(output)["state"]) == (1, "cancelled")
