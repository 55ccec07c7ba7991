"""`csms fleet` as a user runs it, in real time, against a scripted central system."""

import asyncio
import json
import signal
import socket
import sys
import time
from asyncio.subprocess import PIPE

import pytest

from tests.simulators.central import central_system


async def start_fleet(*args):
    command = [sys.executable, "-m", "csms", "fleet", *args]
    return await asyncio.create_subprocess_exec(*command, stdout=PIPE, stderr=PIPE)


async def test_ctrl_c_ends_every_session_and_still_prints_the_summary():
    async with central_system(time.time) as central, asyncio.timeout(120):
        fleet = await start_fleet("--url", central.url, "--chargers", "2", "--json")
        charging = set()
        while len(charging) < 2:
            line = (await fleet.stderr.readline()).decode()
            assert line, "the fleet ended early"
            if "charging at" in line:
                charging.add(line.split()[1])
        fleet.send_signal(signal.SIGINT)
        stdout, stderr = await fleet.communicate()
    summary = json.loads(stdout)
    assert (fleet.returncode, b"Traceback" in stderr) == (0, False)
    assert (summary["sessions"], summary["ocpp_versions"]) == (2, ["1.6", "2.0.1"])
    assert len(central.payloads("StopTransaction")) == 1
    assert central.payloads("TransactionEvent")[-1]["eventType"] == "Ended"


async def test_a_servers_text_cannot_steer_the_terminal():
    async with central_system(time.time) as central, asyncio.timeout(120):
        central.answers["BootNotification"] = "\x1b[2J[bold]"
        fleet = await start_fleet("--url", central.url, "--chargers", "1", "--duration", "1")
        stdout, stderr = await fleet.communicate()
    assert b"\\x1b[2J[bold]" in stdout and b"\x1b" not in stdout + stderr
    assert b"0 of 1" in stdout


def test_an_unreachable_server_is_named(csms):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"ws://127.0.0.1:{not_listening.getsockname()[1]}"
        result = csms("fleet", "--url", url, "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert f"no charger could connect to {url}" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--url", "http://127.0.0.1"),
        ("--url", "ws://127.0.0.1:port"),
        ("--url", "ws://a..b"),
        ("--ocpp", "1.5"),
        ("--chargers", "0"),
        ("--faults", "drops,gremlins"),
        ("--duration", "nan"),
    ],
)
def test_a_bad_option_is_named(csms, flag, value):
    result = csms("fleet", flag, value)
    assert result.returncode == 2
    assert flag in result.stderr and "Traceback" not in result.stderr
