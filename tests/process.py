"""`csms serve` as a process of its own, and what a test does when a tool is missing."""

import json
import os
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

import httpx
import pytest

from tests import forked

TOKEN = "process-token"
SITE = """
[site]
limit_amps = 40
mechanism = "{mechanism}"
slot = "{slot}"
[prices]
flat = 0.25
[server]
ocpp_port = {ocpp_port}
http_port = 0
[access]
unknown_chargers = "accept"
unknown_tags = "accept"
"""


def require(present, reason):
    """In CI a missing tool is a failure. Elsewhere its tests skip, and say why."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@dataclass
class Served:
    process: forked.Fork | subprocess.Popen
    ocpp_port: int
    http: httpx.Client

    @property
    def url(self):
        return f"ws://127.0.0.1:{self.ocpp_port}"


@contextmanager
def served(folder, mechanism="equal-share", slot="15m", ocpp_port=0, more=""):
    text = SITE.format(mechanism=mechanism, slot=slot, ocpp_port=ocpp_port) + more
    (folder / "site.toml").write_text(text)
    command = ["serve", "--config", "site.toml", "--log-json"]
    environment = os.environ | {"CSMS_ADMIN_TOKEN": TOKEN}
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as log:
        process = forked.start(command, cwd=folder, env=environment, stdout=log, stderr=log)
    with os.fdopen(reading) as log:
        try:
            lines = []
            while '"serving"' not in (line := log.readline()):
                assert line, "".join(lines)
                lines.append(line)
            threading.Thread(target=lines.extend, args=(log,), daemon=True).start()
            started = json.loads(line)
            with httpx.Client(
                base_url=started["api"].removesuffix("/api/v1"),
                headers={"Authorization": f"Bearer {TOKEN}"},
                trust_env=False,
                timeout=60,
            ) as http:
                yield Served(process, urlsplit(started["chargers"]).port, http)
        finally:
            process.terminate()
            process.wait(60)
