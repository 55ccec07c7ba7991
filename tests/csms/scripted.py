"""A charger that a test speaks for, frame by frame. It shares no code with the server."""

import asyncio
import itertools
import json
from collections import defaultdict
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from importlib.resources import files

import jsonschema
from websockets.exceptions import ConnectionClosed

SILENCE = object()
FOLDERS = {"1.6": "v16", "2.0.1": "v201", "2.1": "v21"}


@cache
def validator(version, name):
    if version != "1.6" and not name.endswith("Response"):
        name += "Request"
    text = (files("ocpp") / FOLDERS[version] / "schemas" / f"{name}.json").read_text("utf-8-sig")
    return jsonschema.Draft6Validator(json.loads(text, parse_float=Decimal))


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


class CallError(Exception):
    pass


class Held:
    """A SetChargingProfile payload of either version."""

    def __init__(self, payload):
        self.payload = payload
        self.connector = payload.get("connectorId", payload.get("evseId"))
        self.body = payload.get("csChargingProfiles") or payload["chargingProfile"]
        schedule = self.body["chargingSchedule"]
        self.schedule = schedule[0] if isinstance(schedule, list) else schedule
        self.id = self.body.get("chargingProfileId", self.body.get("id"))
        self.purpose = self.body["chargingProfilePurpose"]
        self.kind = self.body["chargingProfileKind"]
        self.unit = self.schedule["chargingRateUnit"]
        self.periods = self.schedule["chargingSchedulePeriod"]
        start = self.schedule.get("startSchedule")
        self.start = datetime.fromisoformat(start).timestamp() if start else 0

    def steps(self):
        return [self.start + period["startPeriod"] for period in self.periods]

    def period(self, moment):
        assert "duration" not in self.schedule
        assert "validTo" not in self.body
        begun = [p for p, at in zip(self.periods, self.steps(), strict=True) if at <= moment]
        return begun[-1] if begun else None

    def limit(self, moment):
        period = self.period(moment)
        return period and period.get("limit", 0)


class Scripted:
    """Accepts and holds profiles. A test changes that through `replies` and `accepts`."""

    def __init__(self, park, name, version, *, rating=32, watts_per_amp=690):
        self.park, self.name, self.version = park, name, version
        self.rating, self.watts_per_amp = rating, watts_per_amp
        self.calls = []
        self.held = {}
        self.replies = {}
        self.accepts = lambda profile: True
        self.delay = 0
        self.connectors = {1}
        self.transactions = {}
        self.stray = asyncio.Queue()
        self._ids = itertools.count(1)
        self._seq_nos = defaultdict(itertools.count)
        self._waiting = {}

    def attach(self, socket):
        self.socket = socket
        self.reader = asyncio.create_task(self._read(socket))

    async def disconnect(self):
        await self.socket.close()
        await self.park.settle()

    async def raw(self, frame):
        """Send any text, and return the next frame that answers no `call`, if one comes."""
        await self.socket.send(frame, text=True)
        try:
            return await asyncio.wait_for(self.stray.get(), 0.5)
        except TimeoutError:
            return None

    async def call(self, action, payload):
        message_id = f"call-{next(self._ids)}"
        self._waiting[message_id] = asyncio.get_running_loop().create_future()
        await self.socket.send(json.dumps([2, message_id, action, payload]))
        frame = await asyncio.wait_for(self._waiting[message_id], 60)
        if frame[0] == 4:
            raise CallError(frame[2], frame[3])
        self._validate(f"{action}Response", frame[2])
        return frame[2]

    async def boot(self):
        if self.version == "1.6":
            payload = {"chargePointVendor": "Acme", "chargePointModel": "W1"}
        else:
            payload = {
                "reason": "PowerUp",
                "chargingStation": {"vendorName": "Acme", "model": "W1"},
            }
        result = await self.call("BootNotification", payload)
        await self.park.settle()
        return result

    async def start(self, connector=1, tag="TAG", wh=0):
        self.connectors.add(connector)
        if self.version == "1.6":
            payload = {"connectorId": connector, "idTag": tag, "meterStart": wh}
            result = await self.call("StartTransaction", {**payload, "timestamp": self.now()})
            self.transactions[connector] = result["transactionId"]
        else:
            self.transactions[connector] = f"tx-{next(self._ids)}"
            token = {"idToken": {"idToken": tag, "type": "ISO14443"}} if tag else {}
            result = await self.event("Started", connector, wh, evse={"id": connector}, **token)
        await self.park.settle()
        return result

    async def meter(self, wh, connector=1, **measurands):
        """Such as `SoC=40`, or `Current_Import={"L1": 16}`."""
        if self.version == "1.6":
            payload = {"connectorId": connector, "transactionId": self.transactions[connector]}
            await self.call("MeterValues", {**payload, "meterValue": self._values(wh, measurands)})
        else:
            await self.event("Updated", connector, wh, measurands)
        await self.park.settle()

    async def stop(self, wh, connector=1):
        self.end_transaction(connector)
        if self.version == "1.6":
            payload = {"transactionId": self.transactions[connector], "meterStop": wh}
            result = await self.call("StopTransaction", {**payload, "timestamp": self.now()})
        else:
            result = await self.event("Ended", connector, wh)
        await self.park.settle()
        return result

    def end_transaction(self, connector=1):
        self.held = {
            key: p
            for key, p in self.held.items()
            if (p.purpose, p.connector) != ("TxProfile", connector)
        }

    async def event(self, kind, connector, wh, measurands=None, **more):
        payload = {
            "eventType": kind,
            "timestamp": self.now(),
            "triggerReason": "Trigger",
            "seqNo": next(self._seq_nos[self.transactions[connector]]),
            "transactionInfo": {"transactionId": self.transactions[connector]},
            "meterValue": self._values(wh, measurands or {}),
        }
        return await self.call("TransactionEvent", payload | more)

    def now(self):
        return iso(self.park.clock())

    def sent(self, action):
        return [payload for name, payload in self.calls if name == action]

    @property
    def profiles(self):
        return [Held(payload) for payload in self.sent("SetChargingProfile")]

    def amps(self, connector=1, at=None):
        """The limit in force, by the specification's rules."""
        moment = self.park.clock() if at is None else at

        def limit(*purposes):
            for wanted in (connector, 0):
                for held in self.held.values():
                    found = held.purpose in purposes and held.connector == wanted
                    if found and (value := held.limit(moment)) is not None:
                        return value / (self.watts_per_amp if held.unit == "W" else 1)
            return None

        own = limit("TxProfile")
        limits = [
            limit("TxDefaultProfile") if own is None else own,
            limit("ChargePointMaxProfile", "ChargingStationMaxProfile"),
        ]
        return min([self.rating, *(value for value in limits if value is not None)])

    def _values(self, wh, measurands):
        as_sent = str if self.version == "1.6" else float
        samples = [{"value": as_sent(wh)}]
        for name, values in measurands.items():
            for phase, value in values.items() if isinstance(values, dict) else [(None, values)]:
                sample = {"value": as_sent(value), "measurand": name.replace("_", ".")}
                samples.append(sample | ({"phase": phase} if phase else {}))
        return [{"timestamp": self.now(), "sampledValue": samples}]

    def _validate(self, name, payload):
        exact = json.loads(json.dumps(payload), parse_float=Decimal)
        errors = validator(self.version, name).iter_errors(exact)
        self.park.faults += [f"{name}: {error.message}" for error in errors]

    async def _read(self, socket):
        try:
            async for text in socket:
                frame = json.loads(text)
                if frame[0] == 2:
                    self.park.tasks.append(asyncio.create_task(self._answer(socket, *frame[1:])))
                elif frame[1] in self._waiting:
                    self._waiting.pop(frame[1]).set_result(frame)
                else:
                    self.stray.put_nowait(frame)
        except ConnectionClosed:
            pass

    async def _answer(self, socket, message_id, action, payload):
        self.calls.append((action, payload))
        self._validate(action, payload)
        await asyncio.sleep(self.delay)
        reply = self.replies.get(action, self._usual(action))
        reply = reply(payload) if callable(reply) else reply
        if reply is SILENCE:
            return
        if isinstance(reply, CallError):
            text = json.dumps([4, message_id, *reply.args, {}])
        elif isinstance(reply, str):
            text = reply.replace("<id>", message_id)
        else:
            text = json.dumps([3, message_id, reply])
        try:
            await socket.send(text)
        except ConnectionClosed:
            return

    def _usual(self, action):
        usual = {"SetChargingProfile": self.take, "ClearChargingProfile": self._clear}
        return usual.get(action, CallError("NotImplemented", ""))

    def take(self, payload):
        profile = Held(payload)
        if not self.accepts(profile):
            return {"status": "Rejected"}
        self.held[profile.id] = profile
        self.park.profile_applied()
        return {"status": "Accepted"}

    def _clear(self, payload):
        wanted = payload.get("id", payload.get("chargingProfileId"))
        before = len(self.held)
        self.held = {key: p for key, p in self.held.items() if wanted not in (None, key)}
        self.park.profile_applied()
        return {"status": "Accepted" if len(self.held) < before else "Unknown"}
