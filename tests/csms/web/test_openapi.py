"""Schemathesis makes requests from the OpenAPI file, and holds the real server's answers to it."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime

from websockets.sync.client import connect

from tests.process import TOKEN, served

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"
CHECKS += ",response_schema_conformance"
SETTINGS = """
[parameters]
"path.session_id" = 1
"path.charger_id" = "BAY-1"
"query.month" = "{month}"
[checks.not_a_server_error]
expected-statuses = ["2xx", "4xx", "503"]  # The last is for a charger that is offline.
"""


def record_a_session(server):
    """So that lists and bills have something in them. The charger is offline afterwards."""
    now = {"timestamp": datetime.now(UTC).isoformat()}
    start = {"connectorId": 1, "idTag": "TAG", "meterStart": 0, **now}
    calls = [
        ("BootNotification", {"chargePointVendor": "Acme", "chargePointModel": "W1"}),
        ("StartTransaction", start),
        ("StopTransaction", {"transactionId": 1, "meterStop": 1, **now}),
        ("StartTransaction", start | {"meterStart": 1}),
    ]
    with connect(f"{server.url}/BAY-1", subprotocols=["ocpp1.6"], proxy=None) as socket:
        for action, payload in calls:
            socket.send(json.dumps([2, action, action, payload]))
            while (frame := json.loads(socket.recv(60)))[0] == 2:
                pass
            assert frame[0] == 3


def test_every_answer_to_generated_requests_is_as_the_openapi_file_describes(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS.format(month=f"{datetime.now(UTC):%Y-%m}"))
    with served(tmp_path) as server:
        record_a_session(server)
        command = [
            *(sys.executable, "-m", "schemathesis.cli", "run"),
            str(server.http.base_url.join("/api/openapi.json")),
            f"--header=Authorization: Bearer {TOKEN}",
            f"--checks={CHECKS}",
            "--exclude-path=/api/v1/events",  # It never ends.
            "--exclude-path=/api/v1/meter-trials",  # It would dial the hosts that are made up.
            "--phases=fuzzing",
            "--mode=all",
            "--seed=1",
            f"--max-examples={os.environ.get('CSMS_API_EXAMPLES', 5)}",
            "--generation-database=none",
            "--suppress-health-check=all",
            "--no-shrink",
        ]
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900
        )
    assert run.returncode == 0, run.stdout + run.stderr
