"""Take commands from the `/set` topics, one at a time, and publish how each ended."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import aiomqtt
import orjson
import structlog

from csms.mqtt.broker import Broker, Message

log = structlog.get_logger()

MAX_BYTES = 64 * 1024
MAX_WAITING = 100
_MAX_TOPIC = 2048

Action = Callable[[list[str], Message], Awaitable[dict[str, Any]]]
"""Is given what stands at each `+` of its topic, and gives the result to publish."""


class Commands:
    """They wait in a queue of their own, so that a slow database never holds up a meter."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._waiting: asyncio.Queue[tuple[Action, list[str], Message]] = asyncio.Queue(MAX_WAITING)
        self._dropping = False
        broker.always(self._work)

    def offer(self, pattern: str, action: Action) -> None:
        """Commands come on `pattern/set`, and results go to `pattern/result`."""
        places = [n for n, part in enumerate(pattern.split("/")) if part == "+"]

        def receive(message: Message) -> None:
            if message.retained:
                log.warning("retained command ignored", topic=message.topic[:200])
            # An empty message only clears a retained one.
            elif message.payload and len(message.topic) <= _MAX_TOPIC:
                parts = message.topic.split("/")
                self._queue(action, [unquote(parts[n]) for n in places], message)

        self._broker.subscribe(f"{pattern}/set", receive)

    def _queue(self, action: Action, names: list[str], message: Message) -> None:
        if self._waiting.full():
            if not self._dropping:
                log.warning("mqtt commands dropped", cause=f"{MAX_WAITING} are waiting")
            self._dropping = True
        else:
            cut = Message(message.topic, message.payload[: MAX_BYTES + 1], retained=False)
            self._waiting.put_nowait((action, names, cut))

    async def _work(self) -> None:
        while True:
            action, names, message = await self._waiting.get()
            self._dropping &= not self._waiting.empty()
            try:
                result = orjson.dumps(await action(names, message))
            except Exception:
                log.exception("mqtt command failed", topic=message.topic)
                result = orjson.dumps({"status": 500, "detail": "see the server's log"})
            with suppress(aiomqtt.MqttError):
                topic = f"{message.topic.removesuffix('/set')}/result"
                await self._broker.publish(topic, result, retain=False, qos=1)
