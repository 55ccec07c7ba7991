"""Assemble a running central system from its parts."""

import logging
import sys
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import structlog
from fastapi import FastAPI

from csms.billing.prices import options_with_tax
from csms.billing.tariff import LiveTariff, tariff_for
from csms.config import Config, ConfigError
from csms.control.doctor.jobs import Doctor
from csms.control.loop import Controller
from csms.control.planning.process import MechanismHost, MechanismProcess, RenewedHost
from csms.control.watchdog import Watchdog
from csms.feeds import meters
from csms.mqtt.bridge import Bridge, broker_for
from csms.ocpp.gate import Gate
from csms.ocpp.listener import Listener
from csms.ocpp.passwords import Passwords
from csms.server import tls
from csms.server.parts import keep_running
from csms.server.ports import Ports, StartError, bound, port_numbers
from csms.server.services import start_services
from csms.services.catalogue import Services
from csms.site.records import StoreError
from csms.site.settings import LiveSettings
from csms.site.site import Site, make_site
from csms.site.transactions import Transactions
from csms.store import queries, retention
from csms.store.database import Database
from csms.store.journal import SqlJournal
from csms.web.app import create_app, end_streams
from csms.web.context import Context
from csms.web.server import serving


@dataclass(frozen=True, slots=True)
class Server:
    context: Context
    app: FastAPI
    ocpp_port: int
    http_port: int
    tls_port: int | None = None

    @property
    def profiles_sent(self) -> int:
        return self.context.controller.dispatcher.profiles_sent


def configure_logging(level: str = "info", *, json: bool = False) -> None:
    """To standard error. Values are quoted, so that a charger's text cannot forge a line."""
    renderer: structlog.typing.Processor = (
        structlog.processors.JSONRenderer()
        if json
        else structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            repr_native_str=True,
            sort_keys=False,
            exception_formatter=structlog.dev.plain_traceback,
        )
    )
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *([structlog.processors.format_exc_info] if json else []),
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )


@asynccontextmanager
async def running(
    config: Config,
    *,
    admin_token: str,
    clock: Callable[[], float] = time.time,
    planner: MechanismHost | None = None,
    ports: Ports | None = None,
    epoch: int | None = None,
) -> AsyncIterator[Server]:
    """The server, for as long as the block lasts. Chargers keep safe profiles when it ends.

    A node among several gives its `ports`, and the `epoch` of its lease on the opened database.
    """
    settings = config.server
    try:
        charger_tls, browser_tls = tls.for_chargers(settings), tls.for_browsers(settings)
    except tls.TlsError as error:
        raise StartError(str(error)) from error
    async with AsyncExitStack() as stack:
        # Each server closes the socket that it is given, so it gets a copy.
        ports = ports or stack.enter_context(bound(settings))
        sockets = {name: stack.enter_context(sock.dup()) for name, sock in ports.items()}
        ocpp_socket, http_socket, tls_socket = (
            sockets["ocpp_port"],
            sockets["http_port"],
            sockets.get("tls_port"),
        )
        try:
            database = Database(settings.database, settings.database_schema, epoch)
            stack.push_async_callback(database.close)
            if epoch is None:
                await database.open()
            saved = await database.run(queries.load)
        except StoreError as error:
            raise StartError(f"[server] database: {error}") from error
        journal = SqlJournal(database)
        stack.push_async_callback(journal.close)

        tariff = LiveTariff(tariff_for(config, saved.notes, clock()))
        try:
            site = make_site(config, tariff, journal, saved, clock)
            passwords = Passwords(site.chargers, site.journal, saved.notes, site.events)
            gate = Gate(site.chargers, site.clock, passwords)
            gate.check(site.settings.config)
        except ConfigError as error:
            raise StartError(str(error)) from error
        keep_running(stack, retention.keep_bounded(database, site.config, clock))
        transactions = Transactions(
            config=site.config,
            chargers=site.chargers,
            installed=site.installed,
            sessions=site.sessions,
            access=site.access,
            wishes=site.wishes,
            readings=site.readings,
            billing=site.billing,
            alerts=site.alerts,
            journal=site.journal,
            events=site.events,
            clock=site.clock,
        )
        controller = Controller(
            partial(_planner_for, site.settings, planner),
            saved.notes,
            config=site.config,
            chargers=site.chargers,
            installed=site.installed,
            sessions=site.sessions,
            wishes=site.wishes,
            habits=site.habits,
            prices=site.prices,
            billing=site.billing,
            headroom=site.headroom,
            alerts=site.alerts,
            journal=site.journal,
            events=site.events,
            clock=site.clock,
        )
        stack.push_async_callback(controller.close)
        listener = Listener(
            transactions,
            controller.dispatcher,
            gate,
            config=site.config,
            chargers=site.chargers,
            sessions=site.sessions,
            tags=site.tags,
            access=site.access,
            alerts=site.alerts,
            frame_logs=site.frame_logs,
            journal=site.journal,
            clock=site.clock,
        )
        services = await start_services(
            stack, site, saved.notes, transactions, controller, listener, database
        )
        context = Context(
            site=site,
            transactions=transactions,
            controller=controller,
            doctor=Doctor(
                controller,
                config=site.config,
                chargers=site.chargers,
                sessions=site.sessions,
                headroom=site.headroom,
                alerts=site.alerts,
                events=site.events,
                clock=site.clock,
            ),
            services=services,
            listener=listener,
            database=database,
            journal=journal,
            admin_token=admin_token,
        )
        keep_running(stack, meters.keep_polling(site.headroom, site.events))
        _start_bridge(stack, site, services)
        numbers = port_numbers(ports)
        await stack.enter_async_context(listener.listening(ocpp_socket))
        if tls_socket:
            await stack.enter_async_context(listener.listening(tls_socket, charger_tls))
        stack.push_async_callback(controller.dispatcher.close)
        app = create_app(context)
        await stack.enter_async_context(serving(app, http_socket, browser_tls))
        stack.callback(end_streams, app)  # Or the server would wait for its streams.
        keep_running(stack, controller.run())
        watchdog = Watchdog(
            transactions,
            controller.dispatcher,
            controller.stray,
            config=site.config,
            chargers=site.chargers,
            sessions=site.sessions,
            alerts=site.alerts,
            events=site.events,
            clock=site.clock,
        )
        keep_running(stack, watchdog.run())
        keep_running(stack, services.closing.run())
        yield Server(context, app, **numbers)


def _start_bridge(stack: AsyncExitStack, site: Site, services: Services) -> None:
    make = partial(
        broker_for,
        services=services,
        site=site.config,
        headroom=site.headroom,
        alerts=site.alerts,
        clock=site.clock,
    )
    try:
        bridge = Bridge(make, config=site.settings, alerts=site.alerts, events=site.events)
    except OSError as error:
        authority = site.config.mqtt and site.config.mqtt.tls_ca
        raise StartError(
            f"[mqtt] tls_ca: {authority} is no readable PEM file of certificates ({error.strerror})"
        ) from error
    keep_running(stack, bridge.run())


def _planner_for(
    settings: LiveSettings, given: MechanismHost | None, name: str, options: Mapping[str, Any]
) -> MechanismHost:
    """A given planner stands for the mechanism of site.toml alone."""
    file = settings.overrides.file
    if given is not None and (name, options) == (file.site.mechanism, file.mechanism):
        return given
    return RenewedHost(
        lambda taxed, timeout: MechanismProcess(name, taxed, timeout),
        lambda: (options_with_tax(settings.prices, options), settings.site.plan_timeout),
    )
