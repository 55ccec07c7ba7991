"""The memory that each further small site adds to one `csms serve`. Linux only, as it reads /proc.

python -m tests.benchmarks.bench_sites [CHECKOUT OF ANOTHER VERSION]

Each site has four chargers with a planned session, a driver who has been made an offer, and an
operator who has listed the sessions. All sites are busy at the same moment. Memory is the PSS of
the server and all its children, which counts a shared page once.
"""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from tests.benchmarks.light_charger import LightCharger, now

FEW, MANY, CHARGERS, IDLE_SECONDS = 1, 11, 4, 10
TOKEN = "benchmark-token-of-some-length"
SITE = """
[site]
name = "Site {number}"
limit_amps = 63
[prices]
flat = 0.25
[server]
host = "127.0.0.1"
ocpp_port = 0
http_port = 0
database = "sqlite:///{number}.db"
[access]
unknown_chargers = "accept"
unknown_tags = "accept"
"""


def family(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [
        pid,
        *(p for file in lists for child in file.read_text().split() for p in family(child)),
    ]


def pss_mib(pid):
    return int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024


def cpu_seconds(pids):
    files = (file for pid in pids for file in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    return sum(int(file.read_text().split()[0]) for file in files) / 1e9


async def use(site):
    chargers = [LightCharger(f"CP{n}") for n in range(CHARGERS)]
    for n, charger in enumerate(chargers):
        await charger.connect(urlsplit(site["chargers"]).port)
        await charger.boot()
        await charger.has_default.wait()
        card = f"04A1B7C9D3E5{n:02}"
        start = {"connectorId": 1, "idTag": card, "meterStart": charger.wh, "timestamp": now()}
        charger.transaction = (await charger.call("StartTransaction", **start))["transactionId"]
        await charger.profiled.wait()
        await charger.meter()
    headers = {"Authorization": f"Bearer {TOKEN}", "X-Driver-Page": "1"}
    async with httpx.AsyncClient(
        base_url=site["console"], headers=headers, trust_env=False, verify=False, timeout=None
    ) as http:
        session = (await http.get("/api/v1/sessions")).raise_for_status().json()["items"][0]["id"]
        (await http.get(f"/bay/{charger.name}/1")).raise_for_status()
        claim = {"charger": charger.name, "connector": 1, "secret": card}
        (await http.post("/driver/card", json=claim)).raise_for_status()
        wish = {"departure": (datetime.now(UTC) + timedelta(hours=6)).isoformat(), "energy_kwh": 20}
        offers = await http.post(f"/driver/sessions/{session}/offers", json=wish)
        assert offers.raise_for_status().json()["offer"]["kwh"] > 0
    return chargers


async def watch(server, log, count):
    while len(lines := [x for x in log.read_text().splitlines() if '"serving"' in x]) < count:
        assert server.poll() is None, log.read_text()
        await asyncio.sleep(0.2)
    fleets = await asyncio.gather(*(use(json.loads(line)) for line in lines))
    await asyncio.sleep(3)
    pids = family(server.pid)
    began, cpu = time.monotonic(), cpu_seconds(pids)
    await asyncio.sleep(IDLE_SECONDS)
    share = (cpu_seconds(pids) - cpu) / (time.monotonic() - began)
    assert "is shared equally" not in log.read_text(), "the mechanism failed"
    assert all(charger.amps for fleet in fleets for charger in fleet)
    own, *others = map(pss_mib, family(server.pid))
    print(f"  {count:2} sites: {own:.0f} MiB, and {sum(others):.0f} in {len(others)} children")
    return own + sum(others), own, share * 1000


def measure(checkout, count, folder):
    for number in range(count):
        (folder / f"{number}.toml").write_text(SITE.format(number=number))
    command = [sys.executable, "-m", "csms", "serve", "--config", ".", "--log-json"]
    env = os.environ | {"PYTHONPATH": str(checkout), "CSMS_ADMIN_TOKEN": TOKEN}
    log = folder / "log"
    with (
        log.open("w") as file,
        subprocess.Popen(command, cwd=folder, env=env, stderr=file) as server,
    ):
        try:
            return asyncio.run(asyncio.wait_for(watch(server, log, count), 300))
        finally:
            server.kill()


def main(*others):
    for checkout in (Path(__file__).parents[2], *map(Path, others)):
        print(checkout, flush=True)
        found = []
        for count in (FEW, MANY):
            with tempfile.TemporaryDirectory() as folder:
                found.append(measure(checkout.resolve(), count, Path(folder)))
        whole, own, ms = ((many - few) / (MANY - FEW) for few, many in zip(*found, strict=True))
        print(f"  each further site: {whole:.1f} MiB, {own:.1f} of it in the server itself")
        print(f"  and {ms:.2f} ms of CPU a second while nothing happens")


if __name__ == "__main__":
    main(*sys.argv[1:])
