"""`csms serve`"""

import asyncio
import json
import os
import secrets
import signal
import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.client import reachable
from csms.cli.console import err, fail, mistakes_in

if TYPE_CHECKING:
    from csms.config import Config


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def serve(
    config: Annotated[Path, typer.Option(help="The site's file.")] = Path("site.toml"),
    log_level: Annotated[Level, typer.Option(help="The least that is logged.")] = Level.INFO,
    log_json: Annotated[
        bool, typer.Option("--log-json", help="Log one JSON object a line.")
    ] = False,
) -> None:
    """Run the central system until Ctrl-C or SIGTERM."""
    from csms.cli.wiring import StartError, configure_logging
    from csms.config import ConfigError, load_config

    if not config.exists():
        fail(f"{config}: no such file. Write one with `csms init`, or name yours with --config.")
    configure_logging(log_level, json=log_json)
    with mistakes_in(config, ConfigError):
        site = load_config(config)
    loop_factory = None
    if sys.platform != "win32":
        import uvloop

        loop_factory = uvloop.new_event_loop
    try:
        with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=loop_factory) as runner:
            runner.run(_serve(site, log_json))
    except StartError as error:
        fail(f"{config}: {error}")


async def _serve(config: "Config", log_json: bool) -> None:
    import structlog

    from csms.cli.wiring import running
    from csms.web.access.links import setup_link

    stop = asyncio.Event()
    with suppress(NotImplementedError):
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    given = os.environ.get("CSMS_ADMIN_TOKEN", "").strip()
    token = given or secrets.token_urlsafe(24)
    async with running(config, admin_token=token) as server:
        host, log = config.server.host, structlog.get_logger()
        scheme = "https" if config.server.https else "http"
        secure = {"tls": f"wss://{host}:{server.tls_port}/<charger id>"} if server.tls_port else {}
        console = f"{scheme}://{reachable(host)}:{server.http_port}"
        setup = await setup_link(server.context)
        log.info(
            "serving",
            site=config.site.name,
            mechanism=server.context.controller.regimes.current.name,
            chargers=f"ws://{host}:{server.ocpp_port}/<charger id>",
            **secure,
            api=f"{scheme}://{host}:{server.http_port}/api/v1",
            console=console,
        )
        if not config.prices.sources:
            log.warning("no [prices] are set, so energy costs nothing")
        if not given:
            err.print(
                f"CSMS_ADMIN_TOKEN is not set. The API token for this run is {token}",
                soft_wrap=True,
            )
        if setup:  # Whatever the log level.
            told = f"No operator has a login yet. Create yours at {console}{setup}"
            line = json.dumps({"event": told, "level": "warning"}) if log_json else told
            print(line, file=sys.stderr)
        await stop.wait()
        log.info("stopping; chargers keep their last profiles")
