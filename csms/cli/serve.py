"""`csms serve`"""

import asyncio
import json
import os
import secrets
import signal
import socket
import sys
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.client import reachable
from csms.cli.console import err, fail, mistakes_in
from csms.cli.site_source import SITE_FILE
from csms.server.process import event_loop_factory, prepare_for_many_chargers

if TYPE_CHECKING:
    from csms.config import Config
    from csms.server.wiring import Server


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def serve(
    config: Annotated[
        list[Path] | None,
        typer.Option(
            help="A site's file, or a folder of them. May be repeated. Default: site.toml."
            " With no file, the site is set up in the console."
        ),
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(envvar="CSMS_LISTEN_HOST", help="The address to listen on, for one site."),
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(envvar="CSMS_HTTP_PORT", min=0, max=65535, help="The console's and API's."),
    ] = None,
    ocpp_port: Annotated[
        int | None,
        typer.Option(envvar="CSMS_OCPP_PORT", min=0, max=65535, help="The chargers' port."),
    ] = None,
    advertise: Annotated[
        str | None,
        typer.Option(
            metavar="HOST", help="Where other nodes reach this one. Default: its host name."
        ),
    ] = None,
    log_level: Annotated[Level, typer.Option(help="The least that is logged.")] = Level.INFO,
    log_json: Annotated[
        bool, typer.Option("--log-json", help="Log one JSON object a line.")
    ] = False,
) -> None:
    """Run the central system until Ctrl-C or SIGTERM."""
    from csms.config.built_in import with_server
    from csms.server.ports import StartError
    from csms.server.wiring import configure_logging

    configure_logging(log_level, json=log_json)
    sites = load_sites(config) if config else _site_here()
    given = {"host": host or None, "http_port": http_port, "ocpp_port": ocpp_port}
    if listen := {key: value for key, value in given.items() if value is not None}:
        if len(sites) > 1:
            fail("--host and the ports are for one site. Give several theirs under [server].")
        sites = {path: with_server(site, **listen) for path, site in sites.items()}
        if any(s.server.http_port == s.server.ocpp_port != 0 for s in sites.values()):
            fail("--http-port and --ocpp-port must differ.")
    prepare_for_many_chargers()
    loop_factory = event_loop_factory(mqtt=any(site.mqtt for site in sites.values()))
    try:
        with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=loop_factory) as runner:
            runner.run(_serve(sites, advertise, log_json))
    except StartError as error:
        fail(str(error))


def _site_here() -> "dict[Path, Config]":
    from csms.config.built_in import built_in

    if SITE_FILE.exists() or SITE_FILE.is_symlink():
        return load_sites([SITE_FILE])
    # Starting without a file that is only misnamed would leave its site with no limit or chargers.
    for other in sorted(Path().glob("*.toml")):
        with suppress(OSError):
            if b"[site]" in other.read_bytes():
                fail(f"{SITE_FILE}: no such file. To use {other}, name it with --config.")
    return {Path.cwd(): built_in(Path())}


def load_sites(paths: list[Path]) -> "dict[Path, Config]":
    """Ends the command on a mistake in any."""
    from csms.config import ConfigError, load_config
    from csms.config.built_in import built_in

    sites: dict[Path, Config] = {}
    stores: dict[tuple[str, str], Path] = {}
    topics: dict[tuple[str, int | None, str], Path] = {}
    for path in paths:
        files = sorted(path.glob("*.toml")) if path.is_dir() else [path]
        if not files and len(paths) == 1:
            return {path: built_in(path)}
        if not files or not path.exists():
            fail(f"{path}: no such file. Write one with `csms init`, or name yours with --config.")
        for file in files:
            with mistakes_in(file, ConfigError):
                sites[file] = site = load_config(file)
            store = site.server.database, site.server.database_schema or "public"
            if (other := stores.setdefault(store, file)) != file:
                fail(
                    f"{file}: [server] database is also that of {other}."
                    " Give each site its own, or on PostgreSQL its own database_schema."
                )
            if mqtt := site.mqtt:
                other = topics.setdefault((mqtt.host, mqtt.port, mqtt.prefix), file)
                if other != file:
                    fail(f"{file}: [mqtt] prefix is also that of {other}. Give each site its own.")
    return sites


async def _serve(sites: "Mapping[Path, Config]", advertise: str | None, log_json: bool) -> None:
    import structlog

    stop = asyncio.Event()
    with suppress(NotImplementedError):
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    token = os.environ.get("CSMS_ADMIN_TOKEN", "").strip()
    if not token:
        token = secrets.token_urlsafe(24)
        err.print(
            f"CSMS_ADMIN_TOKEN is not set. The API token for this run is {token}", soft_wrap=True
        )

    async def serve_site(path: Path) -> None:
        if len(sites) > 1:
            structlog.contextvars.bind_contextvars(site=sites[path].site.name)
        await _serve_site(path, sites[path], token, advertise, log_json)

    tasks = [asyncio.create_task(serve_site(path)) for path in sites]
    stopping = asyncio.create_task(stop.wait())
    await asyncio.wait([*tasks, stopping], return_when=asyncio.FIRST_COMPLETED)
    if stop.is_set():
        structlog.get_logger().info("stopping; chargers keep their last profiles")
    for task in (*tasks, stopping):
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome


async def _serve_site(
    path: Path, config: "Config", token: str, advertise: str | None, log_json: bool
) -> None:
    from csms.server.network import NetworkAccess
    from csms.server.node import take_part
    from csms.server.ports import StartError, bound
    from csms.server.wiring import running
    from csms.site.records import StoreError

    settings, announce = config.server, partial(_announce, log_json=log_json)
    try:
        if not settings.database.startswith("postgres"):
            async with running(config, admin_token=token) as server:
                network = NetworkAccess(server)
                await announce(server)
                await network.run()
        host = advertise or (
            socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
        )
        with bound(settings) as ports:
            await take_part(config, ports, host=host, admin_token=token, on_control=announce)
    except StartError as error:
        raise StartError(f"{path}: {error}") from error
    except StoreError as error:
        raise StartError(f"{path}: [server] database: {error}") from error


async def _announce(server: "Server", log_json: bool) -> None:
    import structlog

    from csms.config.model import NO_LIMIT_AMPS
    from csms.web.access.links import setup_link

    config = server.context.site.config
    host, log = config.server.host, structlog.get_logger()
    scheme = "https" if config.server.https else "http"
    secure = {"tls": f"wss://{host}:{server.tls_port}/<charger id>"} if server.tls_port else {}
    console = f"{scheme}://{reachable(host)}:{server.http_port}"
    setup = await setup_link(server.context)
    log.info(
        "serving",
        site=config.site.name,
        mechanism=server.context.controller.instances.current.name,
        chargers=f"ws://{host}:{server.ocpp_port}/<charger id>",
        **secure,
        api=f"{scheme}://{host}:{server.http_port}/api/v1",
        console=console,
    )
    if config.site.limit_amps == NO_LIMIT_AMPS:
        log.warning("no limit is set, so no car gets power", set_it_at=f"{console}/console/start")
    elif not config.prices.sources:
        log.warning("no [prices] are set, so energy costs nothing")
    if setup:  # Whatever the log level.
        told = f"No operator has a login yet. Create yours at {console}{setup}"
        line = json.dumps({"event": told, "level": "warning"}) if log_json else told
        print(line, file=sys.stderr)
