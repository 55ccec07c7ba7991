"""A live reading of each meter, without taking a device away from a server that is running."""

import asyncio
import os
import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import httpx

from csms.cli.client import reachable
from csms.config import Config
from csms.config.meters import MeterConfig
from csms.config.model import ServerConfig
from csms.config.tables import masked, whole
from csms.feeds.meters import read_once
from csms.server.tls import TlsError, trusting_only
from csms.site.meter_readings import MeterError
from mechanisms.circuits import LINES

_CONNECT_SECONDS = 2
_ANSWER_SECONDS = 40
"""A P1 port is given 25 s to send a telegram."""
_IN_CONSOLE = "see Settings, Meters in the console"


@dataclass(frozen=True, slots=True)
class Phase:
    phase: str
    watts: float
    amps: float


@dataclass(frozen=True, slots=True, kw_only=True)
class LiveMeter:
    id: str
    measures: str
    state: Literal["read", "failed", "not read"]
    detail: str = ""
    """Why there is no reading, or what is odd about it."""
    kw: float | None = None
    phases: list[Phase] = field(default_factory=list)
    """Empty if it gives only a total."""
    through_server: bool = False

    @property
    def warning(self) -> str | None:
        if self.state == "failed":
            effect = "counts as 0" if self.measures == "solar" else "has its fallback in force"
            return f"meter {self.id!r} gives no reading, so it {effect}: {self.detail}"
        return f"meter {self.id!r}: {self.detail}" if self.state == "read" and self.detail else None

    def lines(self) -> Iterator[str]:
        title = f"  {self.id} ({self.measures}): "
        if self.kw is None:
            yield title + ("no reading" if self.state == "failed" else f"not read: {self.detail}")
            return
        flow = " fed back" if self.kw < 0 and self.measures != "solar" else ""
        total = "" if self.phases else ", not by phase"
        route = ", from the running server" if self.through_server else ""
        yield f"{title}{abs(self.kw) if flow else self.kw:.2f} kW{flow}{total}{route}"
        for each in self.phases:
            yield f"    {each.phase} {each.watts / 1000:8.2f} kW {each.amps:7.1f} A"


def not_read(meter: MeterConfig, why: str) -> LiveMeter:
    return LiveMeter(id=meter.id, measures=meter.measures, state="not read", detail=why)


async def read_meters(config: Config) -> list[LiveMeter]:
    token = os.environ.get("CSMS_ADMIN_TOKEN", "").strip()
    token = token if token.isprintable() else ""
    wanted = any(_takes_one_reader(m) or (token and m.source != "url") for m in config.meters)
    running = wanted and await _is_running(config.server)

    async def read(meter: MeterConfig) -> LiveMeter:
        if meter.source == "url" or (_takes_one_reader(meter) and not running):
            return await _directly(meter, config)
        if running and token:
            return await _through_server(meter, config.server, token)
        if _takes_one_reader(meter):
            why = "a server is running, and may hold its only connection"
            return not_read(meter, f"{why}. Set CSMS_ADMIN_TOKEN to ask it, or {_IN_CONSOLE}")
        why = "it sends its readings to the server. While that runs"
        return not_read(meter, f"{why}, set CSMS_ADMIN_TOKEN to ask it, or {_IN_CONSOLE}")

    return await asyncio.gather(*map(read, config.meters))


def _takes_one_reader(meter: MeterConfig) -> bool:
    """A second one may push the first out, or garble its answers."""
    return meter.source in ("modbus", "p1")


async def _is_running(server: ServerConfig) -> bool:
    if not server.http_port:
        return False
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            host = reachable(server.host).strip("[]")
            _, writer = await asyncio.open_connection(host, server.http_port)
    except (OSError, ValueError):
        return False
    writer.close()
    return True


async def _directly(meter: MeterConfig, config: Config) -> LiveMeter:
    try:
        reading = await read_once(meter, config.site.voltage, config.meters)
    except MeterError as error:
        return _live(meter, None, str(error))
    phases = zip(LINES, reading.watts, reading.amps, strict=True)
    told = {
        "kw": round(sum(reading.watts) / 1000, 3),
        "phases": [{"phase": n, "watts": round(w, 1), "amps": round(a, 2)} for n, w, a in phases],
        "by_phase": reading.by_phase,
        "warning": reading.warning,
    }
    return _live(meter, told, "")


async def _through_server(meter: MeterConfig, server: ServerConfig, token: str) -> LiveMeter:
    try:
        async with _client(server, token) as client:
            answer = await _ask(client, meter)
        if answer is None:
            return not_read(meter, "the running server does not have these settings yet")
        fault = answer["fault"] or "nothing has come from it lately. Check what sends its readings"
        return _live(meter, answer["reading"], fault, through_server=True)
    except (httpx.HTTPError, TlsError, ValueError, LookupError, TypeError) as error:
        refused = isinstance(error, httpx.HTTPStatusError) and error.response.status_code == 401
        why = "refuses CSMS_ADMIN_TOKEN" if refused else "does not answer as this version does"
        return not_read(meter, f"the server on port {server.http_port} {why}; {_IN_CONSOLE}")


def _client(server: ServerConfig, token: str) -> httpx.AsyncClient:
    trust: ssl.SSLContext | None = None
    if server.https and server.tls_cert:
        trust = trusting_only(server.tls_cert)
    address = f"{'https' if trust else 'http'}://{reachable(server.host)}:{server.http_port}"
    return httpx.AsyncClient(
        base_url=f"{address}/api/v1",
        headers={b"Authorization": f"Bearer {token}".encode()},
        timeout=httpx.Timeout(_ANSWER_SECONDS, connect=_CONNECT_SECONDS),
        trust_env=False,  # No proxy may see the token.
        verify=trust or False,
    )


async def _ask(client: httpx.AsyncClient, meter: MeterConfig) -> Any:
    """The server's own reading if it has the same settings, and else a trial of these."""
    shown = masked(whole(meter))
    entries = (await client.get("settings")).raise_for_status().json()["meters"]
    if shown in entries:
        items = (await client.get("meters")).raise_for_status().json()["items"]
        return {item["id"]: item for item in items}[meter.id]
    if not _takes_one_reader(meter):
        return None
    return (await client.post("meter-trials", json=shown)).raise_for_status().json()


def _live(
    meter: MeterConfig, reading: dict[str, Any] | None, fault: str, *, through_server: bool = False
) -> LiveMeter:
    """`reading` is as the API gives it."""
    phases = reading["phases"] if reading and reading["by_phase"] else ()
    return LiveMeter(
        id=meter.id,
        measures=meter.measures,
        state="read" if reading else "failed",
        detail=reading["warning"] if reading else fault,
        kw=reading["kw"] if reading else None,
        phases=[Phase(each["phase"], each["watts"], each["amps"]) for each in phases],
        through_server=through_server,
    )
