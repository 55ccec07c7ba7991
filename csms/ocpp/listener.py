"""The chargers' port: admit connections, and keep one connection for each charger."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from http import HTTPStatus
from typing import Protocol, cast
from weakref import WeakSet

import structlog
from websockets.asyncio.server import ServerConnection, serve
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from csms.config import Settings
from csms.ocpp.commands import ChargerCommands
from csms.ocpp.connection import OcppConnection
from csms.ocpp.gate import Gate, Proof, RefusedError
from csms.ocpp.handshake import basic_password, charger_id, choose_version, common_name
from csms.ocpp.version import HandlerContext
from csms.ocpp.versions import OLDEST, VERSIONS
from csms.ocpp.websocket import Answers, Socket
from csms.people.tags import Tags
from csms.site.access import Access
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Charger
from csms.site.frame_log import FrameLogs
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.transactions import Transactions

log = structlog.get_logger()

MAX_FRAME_BYTES = 2 * 2**20
SILENT_HEARTBEATS = 3
"""A connection that says nothing for this many heartbeat intervals is taken for dead."""
_TAKEN = "this charger is connected already, and has proved who it is"


class Watcher(Protocol):
    """Who wants to know of chargers coming and going."""

    def connected(self, commands: ChargerCommands) -> None: ...
    def booted(self, commands: ChargerCommands) -> None: ...
    def asked_for_profile(self, commands: ChargerCommands) -> None: ...
    def disconnected(self, commands: ChargerCommands) -> None: ...


class Listener:
    def __init__(
        self,
        transactions: Transactions,
        watcher: Watcher,
        gate: Gate,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        tags: Tags,
        access: Access,
        alerts: Alerts,
        frame_logs: FrameLogs,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._tags = tags
        self._access = access
        self._alerts = alerts
        self._frame_logs = frame_logs
        self._journal = journal
        self._clock = clock
        self.gate = gate
        self._transactions = transactions
        self._watcher = watcher
        self.connections: dict[str, OcppConnection] = {}
        self._proven: WeakSet[ServerConnection] = WeakSet()
        self._proven_connections: WeakSet[OcppConnection] = WeakSet()

    @asynccontextmanager
    async def listening(
        self, sock: socket.socket, tls: ssl.SSLContext | None = None
    ) -> AsyncIterator[None]:
        library_log = logging.getLogger("csms.websockets")
        library_log.setLevel(logging.CRITICAL)  # It logs a traceback for every port scan.
        async with serve(
            self._serve,
            sock=sock,
            ssl=tls,
            create_connection=cast(
                type[Socket], partial(Socket, clock=self._clock, answers=Answers())
            ),
            process_request=self._admit,
            process_response=_log_refusal,
            select_subprotocol=self._select_subprotocol,
            ping_interval=None,  # Some chargers never answer a ping.
            max_size=MAX_FRAME_BYTES,
            close_timeout=2,
            server_header=None,
            logger=library_log,
            backlog=4096,
        ):
            reaper = asyncio.create_task(self._drop_the_silent())
            try:
                yield
            finally:
                reaper.cancel()

    async def disconnect(self, charger: Charger) -> None:
        """Returns once the last of its calls has been handled."""
        if connection := self.connections.get(charger.id):
            connection.drop()
            await connection.finished.wait()

    def drop_unproven(self, charger: Charger) -> None:
        """Whoever waited under this id without a password must now show one, if one is set."""
        connection = self.connections.get(charger.id)
        unproven = connection not in self._proven_connections and self.gate.needs_proof(charger.id)
        if connection is not None and unproven:
            connection.drop()

    async def _admit(self, websocket: ServerConnection, request: Request) -> Response | None:
        name = self._name(request)
        if name is None:
            return websocket.respond(HTTPStatus.NOT_FOUND, "end the address with the charger's id")
        if not self._chargers.admits(name):
            return websocket.respond(HTTPStatus.NOT_FOUND, "this charger is not known here")
        try:
            if await self.gate.admit(name, _proof(websocket, request, name)):
                self._proven.add(websocket)
        except RefusedError as refusal:
            response = websocket.respond(refusal.status, str(refusal))
            if refusal.status == HTTPStatus.UNAUTHORIZED:
                response.headers["WWW-Authenticate"] = 'Basic realm="OCPP", charset="UTF-8"'
            return response
        if self._would_displace(websocket, name):
            return websocket.respond(HTTPStatus.CONFLICT, _TAKEN)
        _mend_headers(request)
        return None

    def _would_displace(self, websocket: ServerConnection, name: str) -> bool:
        """Whether a connection with no proof would take the place of one with."""
        charger = self._chargers.get(name)
        older = self.connections.get(charger.id) if charger else None
        return older in self._proven_connections and websocket not in self._proven

    def _name(self, request: Request | None) -> str | None:
        return charger_id(request.path, self._config.access.nameless_charger) if request else None

    def _select_subprotocol(
        self, websocket: ServerConnection, offered: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        version = choose_version(
            offered, self._chargers.settings(self._name(websocket.request) or "?").protocol
        )
        return next((n for n in offered if version and n.lower() == version.subprotocol), None)

    async def _serve(self, websocket: ServerConnection) -> None:
        request = websocket.request
        name = self._name(request)
        if request is None or name is None:
            return
        if websocket.subprotocol is None and "Sec-WebSocket-Protocol" in request.headers:
            log.warning(
                "no common protocol",
                charger=name,
                offered=request.headers.get_all("Sec-WebSocket-Protocol"),
            )
            await websocket.close(CloseCode.PROTOCOL_ERROR, f"use one of {', '.join(VERSIONS)}")
            return
        if self._would_displace(websocket, name):  # The other came in during our handshake.
            await websocket.close(CloseCode.POLICY_VIOLATION, _TAKEN)
            return
        proven = websocket in self._proven
        if not self._chargers.admits(name) or (not proven and self.gate.needs_proof(name)):
            await websocket.close(CloseCode.POLICY_VIOLATION, "its settings have just changed")
            return
        version = (
            VERSIONS[websocket.subprotocol.lower()]
            if websocket.subprotocol
            else choose_version([], self._chargers.settings(name).protocol) or OLDEST
        )
        charger = self._chargers.connect(name, version.subprotocol)
        charger.discharges = version.discharges
        assert isinstance(websocket, Socket)
        connection = OcppConnection(
            websocket,
            version,
            HandlerContext(
                charger,
                self._transactions,
                config=self._config,
                chargers=self._chargers,
                sessions=self._sessions,
                tags=self._tags,
                access=self._access,
                alerts=self._alerts,
                frame_logs=self._frame_logs,
                journal=self._journal,
                clock=self._clock,
            ),
        )
        commands = ChargerCommands(connection)
        if older := self.connections.get(charger.id):
            older.drop()
        self.connections[charger.id] = connection
        if proven:
            self._proven_connections.add(connection)
        log.info("connected", charger=charger.id, protocol=version.subprotocol)
        self._watcher.connected(commands)
        try:
            await connection.serve(partial(self._answered, commands))
        finally:
            if self.connections.get(charger.id) is connection:
                del self.connections[charger.id]
                log.info("disconnected", charger=charger.id)
                self._watcher.disconnected(commands)
            connection.finished.set()

    def _answered(self, commands: ChargerCommands, action: str) -> None:
        if action == "BootNotification":
            self._watcher.booted(commands)
        elif action == "NotifyEVChargingNeeds":
            self._watcher.asked_for_profile(commands)

    async def _drop_the_silent(self) -> None:
        interval = max(60, self._config.server.heartbeat_interval)
        while True:
            await asyncio.sleep(interval)
            for connection in list(self.connections.values()):
                if self._clock() - connection.heard_at > SILENT_HEARTBEATS * interval:
                    log.warning("silent for too long", charger=connection.charger.id)
                    connection.drop()


def _proof(websocket: ServerConnection, request: Request, name: str) -> Proof:
    transport = websocket.transport
    header = next(iter(request.headers.get_all("Authorization")), None)
    return Proof(
        address=(websocket.remote_address or ("",))[0],
        encrypted=transport.get_extra_info("ssl_object") is not None,
        certified_as=common_name(transport.get_extra_info("peercert")),
        password=basic_password(header, name),
    )


def _mend_headers(request: Request) -> None:
    """Put right what chargers get wrong and the WebSocket library would refuse."""
    headers = request.headers
    if "Upgrade" in headers and "upgrade" not in ",".join(headers.get_all("Connection")).lower():
        headers["Connection"] = "Upgrade"
    if "Origin" in headers:
        del headers["Origin"]
    offered = "Sec-WebSocket-Protocol"
    if offered in headers and not "".join(headers.get_all(offered)).strip():
        del headers[offered]


def _log_refusal(websocket: ServerConnection, request: Request, response: Response) -> None:
    if response.status_code != HTTPStatus.SWITCHING_PROTOCOLS:
        reason = bytes(response.body).decode(errors="replace").strip()[:300]
        log.warning(
            "connection refused",
            charger=charger_id(request.path),
            status=response.status_code,
            reason=reason,
        )
