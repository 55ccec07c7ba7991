"""What would stop `csms serve`, as far as it shows with no database opened and no port taken."""

import asyncio
import os
import socket
import ssl
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Literal

from csms.billing.tariff import FeedTariff
from csms.config import Config
from csms.config.doubts import named
from csms.config.model import ServerConfig
from csms.feeds.price_feed import PriceFeed
from csms.formats.prices import PriceError
from csms.server import tls
from csms.site.alerts import Alerts
from csms.site.records import StoreError
from csms.store.database import Database
from csms.store.engines import create_engine
from csms.store.journal import SqlJournal

_SQLITE_HEADER = b"SQLite format 3\0"


@dataclass(frozen=True, slots=True)
class Finding:
    level: Literal["error", "warning"]
    message: str


def obstacles(config: Config) -> Iterator[Finding]:
    server = config.server
    try:
        tls.for_chargers(server)
    except tls.TlsError as error:
        yield Finding("error", str(error))
    try:
        with socket.socket(socket.AF_INET6 if ":" in server.host else socket.AF_INET) as probe:
            probe.bind((server.host, 0))
    except (OSError, TypeError):  # The latter is for a name that cannot be encoded.
        yield Finding("error", f"[server] host: {server.host!r} is no address of this machine")
    if config.mqtt and (authority := config.mqtt.tls_ca):
        try:
            ssl.create_default_context(cafile=authority)
        except OSError:
            yield Finding("error", f"[mqtt] tls_ca: {authority} is no readable PEM certificate")
    try:
        is_new = _is_new_database(server)
    except StoreError as error:
        is_new = True
        yield Finding("error", f"[server] database: {error}")
    lacking = [c.id for c in config.chargers if config.security_profile(c) and not c.password]
    if lacking and server.tls_client_ca is None:
        message = f"the security profile of {named(lacking)} needs a password"
        if is_new:
            yield Finding("error", message)
        else:
            yield Finding("warning", f"{message}. The server starts only if it has rotated one")
    if config.prices.file:
        yield from asyncio.run(_price_file(config))


def clashes(sites: Mapping[Path, Config]) -> Iterator[tuple[Path, Finding]]:
    """Each is reported on the later of its two files."""
    for (other, first), (file, second) in combinations(sites.items(), 2):
        a, b = first.server, second.server
        one_schema = (a.database_schema or "public") == (b.database_schema or "public")
        if a.database == b.database and (one_schema or a.database.startswith("sqlite")):
            cure = "Give each site its own, or on PostgreSQL its own database_schema"
            yield file, Finding("error", f"[server] database is also that of {other}. {cure}")
        if _share_an_address(a.host, b.host):
            for setting, port in _ports(b).items():
                if port and port in _ports(a).values():
                    message = f"[server] {setting}: {other} has port {port} too. Choose another"
                    yield file, Finding("error", message)
        one, two = first.mqtt, second.mqtt
        if one and two and (one.host, one.port, one.prefix) == (two.host, two.port, two.prefix):
            message = f"[mqtt] prefix is also that of {other}, so their topics mix. Choose another"
            yield file, Finding("error", message)


def _ports(server: ServerConfig) -> dict[str, int]:
    secure = {"tls_port": server.tls_port} if server.tls_cert else {}
    return {"ocpp_port": server.ocpp_port, "http_port": server.http_port, **secure}


def _share_an_address(one: str, two: str) -> bool:
    hosts = {"127.0.0.1" if host == "localhost" else host for host in (one, two)}
    same_family = (":" in one) == (":" in two)
    return len(hosts) == 1 or (same_family and bool(hosts & {"0.0.0.0", "::"}))


def _is_new_database(server: ServerConfig) -> bool:
    """Whether it is known to hold nothing yet. Raises `StoreError` if it could not be used."""
    url = create_engine(server.database, server.database_schema).url
    if url.get_backend_name() != "sqlite":
        return False
    if url.database in (None, "", ":memory:"):
        return True
    file = Path(str(url.database))
    if not os.access(file.parent, os.W_OK | os.X_OK):
        raise StoreError(f"{file.parent} is no folder that this user can write to")
    try:
        with file.open("rb") as opened:
            header = opened.read(len(_SQLITE_HEADER))
    except FileNotFoundError:
        return True
    except OSError as error:
        raise StoreError(f"cannot read {file} ({error.strerror})") from None
    if header not in (b"", _SQLITE_HEADER):
        raise StoreError(f"{file} is not a database")
    if not os.access(file, os.W_OK):
        raise StoreError(f"this user cannot write to {file}")
    return not header


async def _price_file(config: Config) -> list[Finding]:
    """Read as the server reads it, with a database that lives in memory."""
    database = Database("sqlite:///:memory:")
    journal = SqlJournal(database)
    tariff = FeedTariff(config, {}, time.time())
    try:
        await database.open()
        alerts = Alerts(journal, time.time)
        feed = PriceFeed(
            tariff, lambda: None, config=config, alerts=alerts, journal=journal, clock=time.time
        )
        await feed.start()
    except PriceError as error:
        return [Finding("error", f"[prices] file: {error}")]
    finally:
        await journal.close()
        await database.close()
    if tariff.knows(time.time()):
        return []
    return [Finding("warning", f"[prices] file: {config.prices.file} has no price for this time")]
