"""A charger's WebSocket, with a short cut for the usual message: one whole, small text frame.

All else is left to the `websockets` library: the handshake, compression, fragments, pings, closing,
faults, and frames that come in pieces or faster than they are answered.
"""

import asyncio
import math
import re
from collections.abc import Callable
from typing import Any

from websockets.asyncio.server import ServerConnection
from websockets.frames import Frame, Opcode
from websockets.protocol import Event, State

try:
    from websockets.speedups import apply_mask
except ImportError:
    from websockets.utils import apply_mask

_WHOLE_TEXT, _MASKED, _TWO_MORE = 0x81, 0x80, 126
"""A frame's first byte, and in its second: the mask's bit, and "the length follows in two bytes"."""
_MOST_BYTES = 2**16 - 1


class Socket(ServerConnection):
    """Notes all that arrives: a charger that pings need not send heartbeats."""

    def __init__(self, *args: Any, clock: Callable[[], float], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._clock = clock
        self._in_request_line = True
        self._unparsed: float = 0
        """Bytes that the library holds of a frame. It may be too high, but never too low."""
        self._queued = 0
        """Messages that the library holds, whole or in part."""
        self._reader: asyncio.Future[bytes | None] | None = None
        self.heard_at = clock()
        self.chunks_received = 0

    async def receive(self) -> bytes:
        """The next message. Raises `ConnectionClosed`."""
        if not self._queued and self.protocol.state is State.OPEN:
            self._reader = self.loop.create_future()
            if (data := await self._reader) is not None:
                return data
        data = await self.recv(decode=False)
        self._queued -= 1
        return data

    def send_at_once(self, text: bytes) -> bool:
        """Without the cost of `send`, if there is nothing that it would wait for."""
        protocol, size = self.protocol, len(text)
        if protocol.state is not State.OPEN or self.paused or self.transport.is_closing():
            return False
        if protocol.extensions or size >= _TWO_MORE:
            protocol.send_text(text)
            self.send_data()
        else:
            self.transport.write(b"%c%c%b" % (_WHOLE_TEXT, size, text))
        return True

    def data_received(self, data: bytes) -> None:
        self.heard_at = self._clock()
        self.chunks_received += 1
        reader, protocol = self._reader, self.protocol
        if reader and not (reader.done() or self._unparsed or protocol.extensions):
            text = _whole_text(data) if protocol.state is State.OPEN else None
            if text is not None:
                reader.set_result(text)
                return
        if self.request is None:
            self._request_received(data)
        else:
            self._unparsed += len(data)
            super().data_received(data)

    def _request_received(self, data: bytes) -> None:
        if self._in_request_line:  # An id may come with its accents, which HTTP does not allow.
            line, end, rest = data.partition(b"\n")
            data = re.sub(rb"[\x80-\xff]", lambda byte: b"%%%02X" % byte[0][0], line) + end + rest
            self._in_request_line = not end
        super().data_received(data)
        _, blank_line, more = data.partition(b"\r\n\r\n")
        if self.request is not None and (more or not blank_line):
            self._unparsed = math.inf  # It is not known where its frames begin.

    def process_event(self, event: Event) -> None:
        super().process_event(event)
        if isinstance(event, Frame):
            size = len(event.data)
            self._unparsed -= size + (6 if size < _TWO_MORE else 8 if size <= _MOST_BYTES else 14)
            if event.opcode in (Opcode.TEXT, Opcode.BINARY):
                self._queued += 1
                self._turn_to_library()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._turn_to_library()

    def _turn_to_library(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)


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
