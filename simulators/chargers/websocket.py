"""A charger's end of its WebSocket, which spares small text frames the library's long way.

The `websockets` library still has the handshake, and every other kind of frame. Use no extension.
"""

import asyncio
import os
from collections import deque
from typing import Any

from websockets.asyncio.client import ClientConnection
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import State

_FINAL_TEXT = 0x81
_SHORT, _MEDIUM = 126, 2**16
"""Payloads below these sizes have their length in the second byte, or in the next two."""


class ChargerSocket(ClientConnection):
    """From the first frame that is not small text, or comes in pieces, the library reads all."""

    def __init__(self, *args: Any, **named: Any) -> None:
        super().__init__(*args, **named)
        self._texts: deque[str] = deque()
        self._arrival: asyncio.Future[None] | None = None
        self._reads_itself = False

    async def recv(self) -> str | bytes:  # type: ignore[override]
        while not self._texts:
            if not self._reads_itself:
                return await super().recv()
            self._arrival = self.loop.create_future()
            await self._arrival
        return self._texts.popleft()

    async def send(self, text: str, /) -> None:  # type: ignore[override]
        data = text.encode()
        size, usable = len(data), self.protocol.state is State.OPEN and not self.paused
        if size >= _MEDIUM or not usable or self.transport.is_closing():
            await super().send(text)
            return
        mask = os.urandom(4)
        length = (0x80 | size,) if size < _SHORT else (0x80 | _SHORT, size >> 8, size & 0xFF)
        self.transport.write(bytes((_FINAL_TEXT, *length)) + mask + apply_mask(data, mask))

    def data_received(self, data: bytes) -> None:
        if self._reads_itself:
            if data := self._take_texts(data):
                self._reads_itself = False
                super().data_received(data)
            self._wake()
        elif self.response is None:
            super().data_received(data)
            is_whole = data.startswith(b"HTTP/") and data.find(b"\r\n\r\n") == len(data) - 4
            self._reads_itself = is_whole and self.protocol.state is State.OPEN
        else:
            super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._reads_itself = False
        self._wake()

    def _take_texts(self, data: bytes) -> bytes:
        """Returns what is left."""
        while len(data) > 2 and data[0] == _FINAL_TEXT and data[1] <= _SHORT:
            start, size = (2, data[1]) if data[1] < _SHORT else (4, int.from_bytes(data[2:4]))
            if len(data) < start + size:
                break
            try:
                self._texts.append(data[start : start + size].decode())
            except UnicodeDecodeError:
                break
            data = data[start + size :]
        return data

    def _wake(self) -> None:
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)
