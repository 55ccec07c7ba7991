"""A scriptable central system on loopback. It checks every frame against the official schemas."""

import asyncio
import itertools
import json
from contextlib import asynccontextmanager

from ocpp.messages import Call, CallResult, validate_payload
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from simulators.car import Car
from simulators.chargers.engine import Charger
from simulators.chargers.link import iso
from simulators.chargers.spec import ChargerSpec
from simulators.fastclock import run_fast
from simulators.meter import SiteMeter

START = 1_800_000_000.0
CAR = Car(capacity_kwh=100, arrival_kwh=10, target_kwh=70, max_amps=32, tells_soc=True)


class Central:
    def __init__(self, clock):
        self.clock = clock
        self.url = None
        self.calls = []  # (time, action, payload), from all chargers
        self.attempts = []  # (time, request), for each handshake
        self.sockets = {}
        self.transactions = {}
        self.answers = {}  # By action: a payload, a CALLERROR's code, or None for silence.
        self.after = {}  # By action: a frame to send straight behind the answer.
        self.closed = False
        self.invalid = []
        self._numbers = itertools.count(1)
        self._waiting = {}

    def payloads(self, action):
        return [payload for _, name, payload in self.calls if name == action]

    def times(self, action):
        return [time - START for time, name, _ in self.calls if name == action]

    async def call(self, action, payload, charger="CP"):
        """The answer's payload, or a CALLERROR's code."""
        socket, id = self.sockets[charger], str(next(self._numbers))
        self._waiting[id] = asyncio.get_running_loop().create_future()
        await socket.send(json.dumps([2, id, action, payload]))
        kind, _, answer, *_ = await asyncio.wait_for(self._waiting[id], 30)
        if kind == 3:
            await validate_payload(CallResult(id, answer, action), socket.subprotocol[4:])
        return answer

    async def limit(self, amps, charger="CP", **options):
        version = self.sockets[charger].subprotocol[4:]
        options.setdefault("transaction", self.transactions.get(charger))
        answer = await self.call("SetChargingProfile", profile(version, amps, **options), charger)
        return answer["status"]

    async def hang_up(self):
        self.closed = True
        for socket in self.sockets.values():
            await socket.close()

    def admit(self, connection, request):
        self.attempts.append((self.clock() - START, request))
        return connection.respond(503, "closed") if self.closed else None

    async def handle(self, socket):
        charger = socket.request.path.rsplit("/", 1)[1]
        self.sockets[charger] = socket
        try:
            async for raw in socket:
                frame = json.loads(raw)
                if frame[0] == 2:
                    await self._on_call(socket, charger, *frame[1:])
                elif frame[1] in self._waiting:
                    self._waiting.pop(frame[1]).set_result(frame)
        except ConnectionClosed:
            pass

    async def _on_call(self, socket, charger, id, action, payload):
        version = socket.subprotocol[4:]
        try:
            await validate_payload(Call(id, action, payload), version)
        except Exception as error:
            self.invalid.append(error)
        self.calls.append((self.clock(), action, payload))
        answer = self.answers.get(action, self._usual_answer(version, charger, action, payload))
        if isinstance(answer, str):
            await socket.send(json.dumps([4, id, answer, "", {}]))
        elif answer is not None:
            await socket.send(json.dumps([3, id, answer]))
        if action in self.after:
            await socket.send(json.dumps(self.after.pop(action)))

    def _usual_answer(self, version, charger, action, payload):
        accepted, now = {"status": "Accepted"}, iso(self.clock())
        if action == "StartTransaction":
            self.transactions[charger] = 100 + len(self.payloads(action))
            return {"transactionId": self.transactions[charger], "idTagInfo": accepted}
        if action == "TransactionEvent":
            self.transactions[charger] = payload["transactionInfo"]["transactionId"]
        return {
            "BootNotification": {**accepted, "currentTime": now, "interval": 600},
            "Heartbeat": {"currentTime": now},
            "Authorize": {"idTagInfo" if version == "1.6" else "idTokenInfo": accepted},
            "NotifyEVChargingNeeds": accepted,
        }.get(action, {})


def profile(version, amps, *, transaction=None, purpose="TxProfile", connector=1, **schedule):
    """A SetChargingProfile request. `amps` is one limit, or limits by their start in seconds."""
    limits = amps if isinstance(amps, dict) else {0: amps}
    schedule = {
        "chargingRateUnit": "A",
        "startSchedule": iso(START),
        "chargingSchedulePeriod": [{"startPeriod": s, "limit": a} for s, a in limits.items()],
        **schedule,
    }
    body = {"stackLevel": 0, "chargingProfilePurpose": purpose, "chargingProfileKind": "Absolute"}
    id = 1 if purpose == "TxProfile" else 2
    if purpose == "TxProfile" and transaction is not None:
        body["transactionId"] = transaction
    if version == "1.6":
        body |= {"chargingProfileId": id, "chargingSchedule": schedule}
        return {"connectorId": connector, "csChargingProfiles": body}
    body |= {"id": id, "chargingSchedule": [{"id": 1, **schedule}]}
    return {"evseId": connector, "chargingProfile": body}


@asynccontextmanager
async def central_system(clock, subprotocols=("ocpp1.6", "ocpp2.0.1", "ocpp2.1")):
    central = Central(clock)
    async with serve(
        central.handle,
        "127.0.0.1",
        0,
        subprotocols=subprotocols,
        process_request=central.admit,
        ping_interval=None,
    ) as server:
        central.url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/ocpp"
        yield central
    assert central.invalid == []


def with_charger(version, script, *, answers=None, **spec):
    """Run `script(central, charger)` on the fast clock, one second after the charger is on."""

    async def main(clock):
        async with central_system(clock) as central:
            central.answers = answers or {}
            charger = Charger(
                ChargerSpec(id="CP", version=version, **spec), clock=clock, meter=SiteMeter()
            )
            running = asyncio.create_task(charger.run(central.url))
            await asyncio.sleep(1)
            try:
                await script(central, charger)
                assert not running.done(), running.exception()
            finally:
                running.cancel()
                await asyncio.wait([running])

    run_fast(main, start=START)
