"""Each charger's latest frames, as they were on the wire. They hold secrets, so stay in memory."""

import struct
from dataclasses import dataclass

FRAME_BYTES = 4096
"""A longer frame is cut."""
SITE_BYTES = 32 * 2**20
LEAST_BYTES, MOST_BYTES = 8 * 1024, 128 * 1024
"""A charger's log is its share of `SITE_BYTES`, within these."""

_HEAD = struct.Struct("<d??H")


@dataclass(frozen=True, slots=True)
class Frame:
    number: int
    at: float
    sent: bool
    cut: bool
    data: bytes


class FrameLog:
    """One buffer, since an object for each frame would double the memory."""

    __slots__ = ("_buffer", "_dropped")

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._dropped = 0

    def add(self, at: float, sent: bool, data: bytes, most_bytes: int) -> None:
        buffer, size = self._buffer, min(len(data), FRAME_BYTES)
        buffer += _HEAD.pack(at, sent, size < len(data), size)
        buffer += data[:size]
        while len(buffer) > most_bytes:
            del buffer[: _HEAD.size + _HEAD.unpack_from(buffer)[3]]
            self._dropped += 1

    def frames(self) -> list[Frame]:
        """Oldest first, numbered from the charger's first frame since the server started."""
        frames: list[Frame] = []
        end = 0
        while end < len(self._buffer):
            at, sent, cut, size = _HEAD.unpack_from(self._buffer, end)
            end += _HEAD.size + size
            number = self._dropped + len(frames) + 1
            frames.append(Frame(number, at, sent, cut, bytes(self._buffer[end - size : end])))
        return frames


class FrameLogs:
    def __init__(self) -> None:
        self._logs: dict[str, FrameLog] = {}
        self._most_bytes = MOST_BYTES

    def add(self, charger: str, at: float, data: bytes, *, sent: bool) -> None:
        log = self._logs.get(charger)
        if log is None:
            log = self._logs[charger] = FrameLog()
            self._most_bytes = min(MOST_BYTES, max(LEAST_BYTES, SITE_BYTES // len(self._logs)))
        log.add(at, sent, data, self._most_bytes)

    def frames(self, charger: str) -> list[Frame]:
        return self._logs[charger].frames() if charger in self._logs else []
