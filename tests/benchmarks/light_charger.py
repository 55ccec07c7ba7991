"""An OCPP 1.6 charger that costs so little that one process can be 10,000 of them."""

import asyncio
import itertools
import struct
import time
from datetime import UTC, datetime

import orjson

UPGRADE = (
    "GET /{} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: YmVuY2htYXJrLWNsaWVudA==\r\nSec-WebSocket-Version: 13\r\n"
    "Sec-WebSocket-Protocol: ocpp1.6\r\n\r\n"
)
TEXT, PING, PONG = 1, 9, 10
LEAST_AMPS = 6
_ids = itertools.count()


def now():
    return (
        datetime.fromtimestamp(time.time(), UTC)
        .isoformat(timespec="milliseconds")
        .replace("+00:00", "Z")
    )


class LightCharger(asyncio.Protocol):
    """It takes every profile, and its car draws what it is allowed."""

    def __init__(self, name, *, echoed=False):
        self.name, self.echoed = name, echoed
        self.transaction, self.amps, self.wh = None, 0, 1_000_000
        self.has_default, self.profiled = asyncio.Event(), asyncio.Event()
        self.charging, self.profiles = asyncio.Event(), 0

    async def connect(self, port):
        loop = asyncio.get_running_loop()
        self.buffer, self.upgraded, self.answer = b"", False, loop.create_future()
        self.has_default.clear()
        self.transport, _ = await loop.create_connection(lambda: self, "127.0.0.1", port)
        self.transport.write(UPGRADE.format(self.name).encode())
        await self.answer

    async def boot(self):
        await self.call("BootNotification", chargePointVendor="bench", chargePointModel="light")
        await self.call(
            "StatusNotification", connectorId=1, errorCode="NoError", status="Available"
        )

    async def plug_in(self):
        await self.start()
        await self.profiled.wait()

    async def start(self):
        self.profiled.clear()
        self.charging.clear()
        self.start_call = {
            "connectorId": 1,
            "idTag": "T",
            "meterStart": self.wh,
            "timestamp": now(),
        }
        await self.start_again()

    async def start_again(self):
        self.transaction = (await self.call("StartTransaction", **self.start_call))["transactionId"]

    async def stop(self):
        self.wh += 100
        await self.call(
            "StopTransaction", transactionId=self.transaction, meterStop=self.wh, timestamp=now()
        )

    async def meter(self):
        self.wh += 3
        amps = self.amps - (self.wh % 29) / 100 if self.amps else 0

        def sample(measurand, unit, value, **more):
            labels = {"context": "Sample.Periodic", "measurand": measurand, "unit": unit}
            return {"value": value, **labels, **more}

        samples = [
            sample("Energy.Active.Import.Register", "Wh", str(self.wh)),
            sample("Power.Active.Import", "W", f"{amps * 690:.1f}"),
            *(sample("Current.Import", "A", f"{amps:.2f}", phase=p) for p in ("L1", "L2", "L3")),
            sample("SoC", "Percent", "40"),
        ]
        entry = {"timestamp": now(), "sampledValue": samples}
        await self.call(
            "MeterValues", connectorId=1, transactionId=self.transaction, meterValue=[entry]
        )

    async def call(self, action, **payload):
        if self.transport.is_closing():
            raise ConnectionResetError(self.name)
        self.answer = asyncio.get_running_loop().create_future()
        self._send(TEXT, orjson.dumps([2, f"{next(_ids):036}", action, payload]))
        return await self.answer

    def connection_lost(self, error):
        if not self.answer.done():
            self.answer.set_exception(ConnectionResetError(self.name))

    def data_received(self, data):
        self.buffer += data
        if not self.upgraded:
            head, found, rest = self.buffer.partition(b"\r\n\r\n")
            if not found:
                return
            if b" 101 " not in head:
                self.transport.abort()
                return
            self.buffer, self.upgraded = rest, True
            self.answer.set_result(None)
        while len(buffer := self.buffer) >= 2:
            start, size = (4, int.from_bytes(buffer[2:4])) if buffer[1] == 126 else (2, buffer[1])
            if len(buffer) < start + size:
                return
            body, self.buffer = buffer[start : start + size], buffer[start + size :]
            if buffer[0] & 15 == TEXT:
                self._handle(orjson.loads(body))
            elif buffer[0] & 15 == PING:
                self._send(PONG, body)

    def _handle(self, frame):
        if frame[0] == 4:
            self.answer.set_exception(RuntimeError(frame))
        elif frame[0] == 3 or self.echoed:
            self.answer.set_result(frame[-1])
        else:
            if frame[2] == "SetChargingProfile":
                self._take(frame[3]["csChargingProfiles"])
            result = {} if frame[2] == "GetConfiguration" else {"status": "Accepted"}
            self._send(TEXT, orjson.dumps([3, frame[1], result]))

    def _take(self, profile):
        if profile["chargingProfilePurpose"] != "TxProfile":
            self.has_default.set()
            return
        self.amps = profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]
        self.profiles += 1
        self.profiled.set()
        if self.amps >= LEAST_AMPS:
            self.charging.set()

    def _send(self, kind, body):
        """Under a mask of zeros, which the server must still apply."""
        size = len(body)
        length = bytes([128 | size]) if size < 126 else struct.pack("!BH", 254, size)
        self.transport.write(bytes([128 | kind]) + length + bytes(4) + body)
