"""Listen to a P1 port, on a serial line or through a network adapter."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from typing import cast

from csms.config.modbus import endpoint
from csms.feeds.serial_ports import IN_USE, port_fault
from csms.site.meter_readings import MeterError

DEFAULT_BAUD = 115200
_OLD_BAUD = 9600
"""That of DSMR 2 and 3, which send 7 bits with even parity."""
_MAX_BYTES = 16 * 1024
_SILENCE_SECONDS = 25
"""Older meters send every 10 s."""
_RETRY_SECONDS = 2
_END = re.compile(rb"\n![^\n]{0,8}\n")


class Port:
    """Its listeners share it, as a port takes only one. It reconnects by itself."""

    def __init__(self, address: str, baud: int | None) -> None:
        self.users = 0
        self._address, self._baud = address, baud or DEFAULT_BAUD
        self._waiting: list[asyncio.Future[bytes]] = []
        self.task = asyncio.create_task(self._listen())

    async def telegram(self) -> bytes:
        """The next one. Raises `MeterError`."""
        self._waiting.append(asyncio.get_running_loop().create_future())
        return await self._waiting[-1]

    def _tell(self, news: bytes | MeterError) -> None:
        waiting, self._waiting = self._waiting, []
        for future in (each for each in waiting if not each.done()):
            if isinstance(news, bytes):
                future.set_result(news)
            else:
                future.set_exception(news)

    async def _listen(self) -> None:
        while True:
            try:
                reader = asyncio.StreamReader()
                with closing(await self._open(asyncio.StreamReaderProtocol(reader))):
                    await self._follow(reader)
            except MeterError as error:
                self._tell(error)
            except Exception as error:  # Or its listeners would wait for ever.
                self._tell(MeterError(f"reading it failed with {type(error).__name__}"))
            await asyncio.sleep(_RETRY_SECONDS)

    async def _open(self, protocol: asyncio.Protocol) -> asyncio.BaseTransport:
        loop = asyncio.get_running_loop()
        if place := endpoint(self._address):
            try:
                async with asyncio.timeout(5):
                    opened = await loop.create_connection(
                        lambda: protocol, place.host, cast(int, place.port)
                    )
            except (OSError, ValueError):
                raise MeterError(
                    f"no connection to {self._address}: it refuses, or cannot be found. Check the"
                    " address, and that no other program holds its only connection"
                ) from None
            return opened[0]
        if fault := port_fault(self._address):
            raise MeterError(fault)
        from pymodbus.transport.serialtransport import SerialTransport

        bits, parity = (7, "E") if self._baud == _OLD_BAUD else (8, "N")
        try:
            line = SerialTransport(loop, protocol, self._address, self._baud, bits, parity, 1, 0)
        except Exception:  # A serial driver's errors are of many kinds.
            raise MeterError(f"{self._address} cannot be opened: {IN_USE}") from None
        line.setup()
        return line

    async def _follow(self, reader: asyncio.StreamReader) -> None:
        pending = b""
        while True:
            try:
                async with asyncio.timeout(_SILENCE_SECONDS):
                    telegram, pending = await self._newest(reader, pending)
            except TimeoutError:
                raise MeterError(
                    f"no telegram from {self._address} within {_SILENCE_SECONDS} s. Check the"
                    " cable and baud, and that the grid operator has opened the port"
                ) from None
            self._tell(telegram)

    async def _newest(self, reader: asyncio.StreamReader, pending: bytes) -> tuple[bytes, bytes]:
        """The last whole telegram that has come, and what follows it."""
        while len(pending) <= _MAX_BYTES:
            chunk = b""
            with suppress(OSError):
                chunk = await reader.read(_MAX_BYTES)
            if not chunk:
                raise MeterError(f"the connection to {self._address} was closed")
            pending += chunk
            telegram, used = b"", 0
            for end in _END.finditer(pending):
                if (start := _start(pending[used : end.end()])) is not None:
                    telegram = pending[used + start : end.end()]
                used = end.end()
            pending = pending[used:]
            if telegram:
                return telegram, pending
        raise MeterError(
            f"{self._address} sends something other than telegrams. Check baud. Encrypted"
            " telegrams cannot be read"
        )


def _start(text: bytes) -> int | None:
    """Of the last header, since what came before it may have been cut short."""
    headers = [found.start() for found in re.finditer(rb"/[A-Za-z]{3}", text)]
    at_line_start = [at for at in headers if at == 0 or text[at - 1] in b"\n\0"]
    return at_line_start[-1] if at_line_start else headers[0] if headers else None


_ports: dict[tuple[asyncio.AbstractEventLoop, str, int], Port] = {}


@asynccontextmanager
async def listening(address: str, baud: int | None) -> AsyncIterator[Port]:
    key = asyncio.get_running_loop(), address, baud or DEFAULT_BAUD
    port = _ports[key] = _ports.get(key) or Port(address, baud)
    port.users += 1
    try:
        yield port
    finally:
        port.users -= 1
        if not port.users:
            del _ports[key]
            port.task.cancel()
            await asyncio.wait([port.task])
