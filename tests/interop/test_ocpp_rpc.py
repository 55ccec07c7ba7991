"""The server against npm's ocpp-rpc, an implementation that it shares nothing with."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.process import require, served

HERE = Path(__file__).parent


@pytest.mark.parametrize("protocol", ["ocpp1.6", "ocpp2.0.1"])
def test_a_strict_client_completes_a_session_and_receives_a_profile(tmp_path, protocol):
    require(shutil.which("node"), "Node.js is not installed")
    require((HERE / "node_modules" / "ocpp-rpc").is_dir(), "run `npm install` in tests/interop")
    with served(tmp_path) as server:
        command = ["node", HERE / "session.js", server.url, protocol]
        run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert run.returncode == 0, run.stderr
        [session] = server.http.get("/api/v1/sessions").json()["items"]
    report = json.loads(run.stdout)
    assert report["violations"] == []
    schedule = report["profile"]["chargingSchedule"]
    schedule = schedule[0] if isinstance(schedule, list) else schedule
    assert schedule["chargingSchedulePeriod"] == [{"startPeriod": 0, "limit": 32}]
    assert [session[key] for key in ("state", "energy_wh", "soc", "payment")] == [
        "ended",
        4000,
        44,
        1,
    ]
