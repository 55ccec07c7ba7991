"""A connection to the broker that mends itself. Nothing else ever waits for it."""

import asyncio
import logging
import random
import secrets
import ssl
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import aiomqtt
import structlog

from csms.config.mqtt import MqttConfig
from csms.site.alerts import Alerts

log = structlog.get_logger()

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 1.0, 30.0
KEEPALIVE_SECONDS = 15
GOODBYE_SECONDS = 2
ONLINE, OFFLINE = b"online", b"offline"
_MAX_WAITING = 1000
_QUIET = logging.Logger("mqtt", logging.CRITICAL)
"""The library's own lines would repeat the alert, in another format."""

Job = Callable[[], Coroutine[None, None, object]]


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool
    """It comes from the broker's store, and may be of any age."""


def tls_context(authority: Path | None) -> ssl.SSLContext:
    """Trusts the system's authorities, or only the one given."""
    context = ssl.create_default_context(cafile=authority)
    if authority is not None:
        # Python 3.13 wants extensions that certificates made by Mosquitto's manual lack.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


class Broker:
    """Subscriptions and jobs are added before `running`. Raises `OSError` for a bad `tls_ca`."""

    def __init__(self, config: MqttConfig, alerts: Alerts) -> None:
        self._config, self._alerts = config, alerts
        self._port = config.port or (8883 if config.tls else 1883)
        self._tls = tls_context(config.tls_ca) if config.tls else None
        self._name = f"csms{secrets.token_hex(8)}"
        self.status_topic = f"{config.prefix}/status"
        self._handlers: dict[str, list[Callable[[Message], object]]] = {}
        self._jobs: list[Job] = []
        self._while_connected: list[Job] = []
        self._on_loss: list[Callable[[], object]] = []
        self._client: aiomqtt.Client | None = None
        self._closing, self._reported_gone = asyncio.Event(), asyncio.Event()
        self.subscribe(self.status_topic, self._on_status)

    def subscribe(self, pattern: str, handler: Callable[[Message], object]) -> None:
        self._handlers.setdefault(pattern, []).append(handler)

    def always(self, job: Job) -> None:
        """Run this until the server stops, with or without a connection."""
        self._jobs.append(job)

    def while_connected(self, job: Job) -> None:
        """Start this anew on each connection, once the subscriptions stand."""
        self._while_connected.append(job)

    def on_loss(self, handler: Callable[[], object]) -> None:
        """Call this whenever a connection ends, since messages may be missed from then on."""
        self._on_loss.append(handler)

    async def publish(self, topic: str, payload: bytes, *, retain: bool, qos: int = 0) -> None:
        """Raises `aiomqtt.MqttError`. Nothing is kept for a later connection."""
        if self._client is None:
            raise aiomqtt.MqttError("not connected")
        await self._client.publish(topic, payload, qos, retain)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        connection = asyncio.create_task(self._keep_connected())
        jobs = [asyncio.create_task(job()) for job in self._jobs]
        try:
            yield
        finally:
            self._closing.set()
            await asyncio.wait([connection], timeout=GOODBYE_SECONDS)
            await _end([connection, *jobs])

    async def _keep_connected(self) -> None:
        loop, wait = asyncio.get_running_loop(), FIRST_RETRY_SECONDS
        while not self._closing.is_set():
            began = loop.time()
            try:
                async with self._new_client() as client:
                    await self._serve(client)
            except Exception as error:
                if self._closing.is_set():
                    return
                if not isinstance(error, aiomqtt.MqttError | UnicodeError):
                    log.exception("mqtt failed")
                cause = error.__cause__ or error
                self._alerts.begin(
                    "mqtt",
                    "broker",
                    f"No connection to {self._config.host}, port {self._port} ({cause})."
                    " Charging goes on, and it is tried again.",
                )
            if loop.time() - began > LONGEST_RETRY_SECONDS:
                wait = FIRST_RETRY_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(wait * random.uniform(0.5, 1)):
                    await self._closing.wait()
            wait = min(LONGEST_RETRY_SECONDS, 2 * wait)

    def _new_client(self) -> aiomqtt.Client:
        config = self._config
        return aiomqtt.Client(
            config.host,
            self._port,
            username=config.user,
            password=config.password.get_secret_value() if config.password else None,
            identifier=self._name,
            will=aiomqtt.Will(self.status_topic, OFFLINE, qos=1, retain=True),
            keepalive=KEEPALIVE_SECONDS,
            tls_context=self._tls,
            max_queued_incoming_messages=_MAX_WAITING,
            logger=_QUIET,
        )

    async def _serve(self, client: aiomqtt.Client) -> None:
        codes = await client.subscribe([(pattern, 1) for pattern in self._handlers])
        for pattern, code in zip(self._handlers, codes, strict=True):
            if getattr(code, "is_failure", False):
                self._alerts.begin("mqtt", pattern, "The broker refuses this subscription.")
            else:
                self._alerts.end("mqtt", pattern)
        self._alerts.end("mqtt", "broker")
        log.info("mqtt connected", host=self._config.host, port=self._port)
        self._client = client
        work = [self._receive(client), self._closing.wait(), self._stay_online()]
        tasks: list[asyncio.Task[object]] = [asyncio.create_task(w) for w in work]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            self._client = None
            for handler in self._on_loss:
                handler()
            await _end(tasks)
            # A tidy disconnection cancels the will.
            with suppress(aiomqtt.MqttError):
                await client.publish(self.status_topic, OFFLINE, 1, True, timeout=1)

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for raw in client.messages:
            message = Message(raw.topic.value, raw.payload, raw.retain)
            for pattern, handlers in self._handlers.items():
                for handler in handlers if raw.topic.matches(pattern) else ():
                    try:
                        handler(message)
                    except Exception:
                        log.exception("mqtt message failed", topic=message.topic)

    def _on_status(self, message: Message) -> None:
        """The will of a server that lost power can arrive after its successor has connected."""
        if message.payload == OFFLINE and not message.retained:
            self._reported_gone.set()

    async def _stay_online(self) -> None:
        """A predecessor that reports itself gone may also have left its old state behind."""
        while True:
            self._reported_gone.clear()
            await self.publish(self.status_topic, ONLINE, retain=True, qos=1)
            work = [self._reported_gone.wait(), *(job() for job in self._while_connected)]
            tasks = [asyncio.create_task(w) for w in work]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
            finally:
                await _end(tasks)


async def _end(tasks: list[asyncio.Task[object]]) -> None:
    """Again and again: on Python 3.11 the library's `wait_for` can swallow a cancellation."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.1)
    await asyncio.gather(*tasks, return_exceptions=True)
