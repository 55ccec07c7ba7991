"""A charger's WebSocket, with a short cut for the usual message: one whole, small text frame.

All else is left to the `websockets` library: the handshake, compression, fragments, pings, closing,
faults, and frames that come in pieces or faster than they are answered.
"""

import asyncio
import math
import re
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

import structlog
from websockets.asyncio.server import ServerConnection
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import Event, State

from csms.ocpp.handshake import charger_id

try:
    from websockets.speedups import apply_mask
except ImportError:
    from websockets.utils import apply_mask

log = structlog.get_logger()

_WHOLE_TEXT, _MASKED, _TWO_MORE = 0x81, 0x80, 126
"""A frame's first byte, and in its second: the mask's bit, and "the length follows in two bytes"."""
_MOST_BYTES = 2**16 - 1
MOST_HELD = 64
"""No answer waits for more than so many others to be worked out."""
MOST_PINGS, PING_SECONDS = 1000, 10
"""Pongs count too. The count does not start again while the charger leaves our frames unread."""
MOST_UNPACKED_BYTES = 32 * 2**20
"""From one read of the socket. Only compression can reach it."""
_SLICE_BYTES = 8192
"""The library answers and unpacks all that it is given, so those limits are checked in between."""

Rest = Awaitable[None] | None
"""What is left to do for a message, if that has to wait."""


class Answers:
    """Those of one turn of the event loop, which leave together at its end.

    Going back and forth between handlers and the kernel makes both slower.
    """

    def __init__(self) -> None:
        self._sockets: list[Socket] = []

    def add(self, socket: "Socket") -> None:
        if not self._sockets:
            socket.loop.call_soon(self._flush)
        self._sockets.append(socket)
        if len(self._sockets) >= MOST_HELD:
            self._flush()

    def _flush(self) -> None:
        sockets, self._sockets = self._sockets, []
        for socket in sockets:
            socket.flush()


class Socket(ServerConnection):
    """Notes all that arrives: a charger that pings need not send heartbeats."""

    __slots__ = ("_answers", "_clock", "_is_plain", "_take", "_unparsed", "_unsent", "heard_at")

    def __init__(
        self, *args: Any, clock: Callable[[], float], answers: Answers, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._clock = clock
        self._answers = answers
        self._unsent = b""
        """Whole frames, which go before all else."""
        self._is_plain = False
        """It is open, and has no compression."""
        self._in_request_line = True
        self._unparsed: float = 0
        """Bytes that the library holds of a frame. It may be too high, but never too low."""
        self._queued = 0
        """Messages that the library holds, whole or in part."""
        self._take: Callable[[bytes], Rest] | None = None
        """Set while `read` has nothing to do, so that the next message need not wake it."""
        self._wake: asyncio.Future[Rest] = self.loop.create_future()
        self.heard_at = self._pings_since = clock()
        self._pings = self._unpacked_bytes = 0

    async def read(self, take: Callable[[bytes], Rest]) -> NoReturn:
        """Give each message to `take`, once the last one is done with. Raises `ConnectionClosed`."""
        while True:
            rest = None
            if self._queued or self.protocol.state is not State.OPEN:
                await asyncio.sleep(0)  # Buffered frames would starve every other charger.
            else:
                self._take, self._wake = take, self.loop.create_future()
                try:
                    rest = await self._wake
                finally:
                    self._take = None
            if rest is None:
                data = await self.recv(decode=False)
                self._queued -= 1
                rest = take(data)
            if rest is not None:
                await rest

    def send_soon(self, text: bytes, at_once: bool = False) -> bool:
        """With this turn's `Answers`, or before them. False if it must wait, as `send` does."""
        size = len(text)
        if self.paused or self.transport.is_closing():
            return False
        if not self._is_plain or size > _MOST_BYTES:
            if self.protocol.state is not State.OPEN:
                return False
            self.protocol.send_text(text)
            self.send_data()
            return True
        if size < _TWO_MORE:
            self._unsent += b"%c%c%b" % (_WHOLE_TEXT, size, text)
        else:
            self._unsent += b"%c%c%b%b" % (_WHOLE_TEXT, _TWO_MORE, size.to_bytes(2), text)
        if at_once:
            self.flush()
        else:
            self._answers.add(self)
        return True

    def flush(self) -> None:
        unsent, self._unsent = self._unsent, b""
        if unsent and not self.transport.is_closing():
            self.transport.write(unsent)

    def send_data(self) -> None:
        """The library calls it after all that may change its state."""
        self._is_plain = self.protocol.state is State.OPEN and not self.protocol.extensions
        self.flush()
        super().send_data()

    def abort(self) -> None:
        self.flush()
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.heard_at = self._clock()
        if (take := self._take) and self._is_plain and not self._unparsed:
            text = _whole_text(data)
            if text is not None:
                if (rest := take(text)) is not None:
                    self._wake_reader(rest)
                return
        if self.request is None:
            self._request_received(data)
        else:
            self._unparsed += len(data)
            self._parse(data)

    def _parse(self, data: bytes) -> None:
        if abs(self.heard_at - self._pings_since) >= PING_SECONDS and not self.paused:
            self._pings, self._pings_since = 0, self.heard_at
        self._unpacked_bytes = 0
        for start in range(0, len(data), _SLICE_BYTES):
            super().data_received(data[start : start + _SLICE_BYTES])
            if self._pings > MOST_PINGS:
                self._cut_off("too many pings")
                return
            if self._unpacked_bytes > MOST_UNPACKED_BYTES:
                self._cut_off("too much compressed data at once")
                return

    def _cut_off(self, reason: str) -> None:
        if self.transport.is_closing():
            return
        name = charger_id(self.request.path) if self.request else None
        log.warning("connection closed", charger=name, reason=reason)
        if self.protocol.state is State.OPEN:
            self.protocol.fail(CloseCode.POLICY_VIOLATION, reason)
            self.send_data()
        self.abort()

    def _request_received(self, data: bytes) -> None:
        if self._in_request_line:  # An id may come with its accents, which HTTP does not allow.
            line, end, rest = data.partition(b"\n")
            data = re.sub(rb"[\x80-\xff]", lambda byte: b"%%%02X" % byte[0][0], line) + end + rest
            self._in_request_line = not end
        self._parse(data)
        _, blank_line, more = data.partition(b"\r\n\r\n")
        if self.request is not None and (more or not blank_line):
            self._unparsed = math.inf  # It is not known where its frames begin.

    def process_event(self, event: Event) -> None:
        super().process_event(event)
        if isinstance(event, Frame):
            size = len(event.data)
            self._unparsed -= size + (6 if size < _TWO_MORE else 8 if size <= _MOST_BYTES else 14)
            self._unpacked_bytes += size
            if event.opcode in (Opcode.TEXT, Opcode.BINARY):
                self._queued += 1
                self._wake_reader(None)
            elif event.opcode in (Opcode.PING, Opcode.PONG):
                self._pings += 1

    def connection_lost(self, exc: Exception | None) -> None:
        self._is_plain = False
        super().connection_lost(exc)
        self._wake_reader(None)

    def _wake_reader(self, rest: Rest) -> None:
        """With `None`, it turns to the library."""
        if self._take and not self._wake.done():
            self._take = None
            self._wake.set_result(rest)


def _whole_text(data: bytes) -> bytes | None:
    """The payload, if this is exactly one masked text frame that is a message by itself."""
    if len(data) < 8 or data[0] != _WHOLE_TEXT:
        return None
    size, start = data[1] - _MASKED, 6
    if size == _TWO_MORE:
        size, start = data[2] << 8 | data[3], 8
    elif not 0 <= size < _TWO_MORE:
        return None
    return apply_mask(data[start:], data[start - 4 : start]) if len(data) == start + size else None
