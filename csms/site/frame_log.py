"""Each charger's latest frames, as they were on the wire. They hold secrets, so stay in memory."""

import struct
from collections import deque
from dataclasses import dataclass

FRAME_BYTES = 4096
"""A longer frame is cut."""
SITE_BYTES = 32 * 2**20
LEAST_BYTES, MOST_BYTES = 8 * 1024, 128 * 1024
"""A charger's log is its share of `SITE_BYTES`, within these."""

_HEAD = struct.Struct("<d??")
_OVERHEAD_BYTES = 48


@dataclass(frozen=True, slots=True)
class Frame:
    number: int
    at: float
    sent: bool
    cut: bool
    data: bytes


class FrameLog:
    """Each frame is one string of bytes, which takes half the memory of a `Frame`."""

    __slots__ = ("_all", "_dropped", "_packed", "_size")

    def __init__(self, logs: "FrameLogs") -> None:
        self._all = logs
        self._packed: deque[bytes] = deque()
        self._size = self._dropped = 0

    def add(self, at: float, sent: bool, data: bytes) -> None:
        packed = _HEAD.pack(at, sent, len(data) > FRAME_BYTES) + data[:FRAME_BYTES]
        self._packed.append(packed)
        self._size += len(packed) + _OVERHEAD_BYTES
        while self._size > self._all.bytes_each:
            self._size -= len(self._packed.popleft()) + _OVERHEAD_BYTES
            self._dropped += 1

    def frames(self) -> list[Frame]:
        """Oldest first, numbered from the charger's first frame since the server started."""
        frames = []
        for number, packed in enumerate(self._packed, self._dropped + 1):
            at, sent, cut = _HEAD.unpack_from(packed)
            frames.append(Frame(number, at, sent, cut, packed[_HEAD.size :]))
        return frames


class FrameLogs:
    def __init__(self) -> None:
        self._logs: dict[str, FrameLog] = {}
        self.bytes_each = MOST_BYTES

    def of(self, charger: str) -> FrameLog:
        if charger not in self._logs:
            self._logs[charger] = FrameLog(self)
            self.bytes_each = min(MOST_BYTES, max(LEAST_BYTES, SITE_BYTES // len(self._logs)))
        return self._logs[charger]

    def frames(self, charger: str) -> list[Frame]:
        return self._logs[charger].frames() if charger in self._logs else []
