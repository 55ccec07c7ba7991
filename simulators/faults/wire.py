"""A connection that loses, delays and bends frames, between a sound charger and its socket."""

import asyncio
import json
import random
from collections import Counter
from dataclasses import dataclass
from typing import Any

from simulators.chargers.link import Socket
from simulators.faults.quirks import QUIRKS, Firmware
from simulators.faults.refusals import REFUSALS, Wording

LOSS_CHANCE = 0.02
DELAY_CHANCE = 0.1
_DELAYS_S = (0.5, 2.0, 8.0, 20.0, 45.0)  # The last is beyond the usual timeout of 30 s.
_CALL, _RESULT, _ERROR = 2, 3, 4


@dataclass(slots=True, kw_only=True)
class Habits:
    """How one charger misbehaves on every connection."""

    rng: random.Random
    firmware: Firmware
    counts: Counter[str]
    loses: bool = False
    slow: bool = False
    quirks: tuple[str, ...] = ()
    repeats_starts: bool = False
    refusal: str | None = None


class FaultyWire:
    def __init__(self, socket: Socket, habits: Habits) -> None:
        self._socket = socket
        self._habits = habits
        self._repeat: tuple[str, str] | None = None
        """The id of a start's first copy, and the frame to send when that is answered."""

    async def send(self, message: str, /) -> None:
        habits, frame = self._habits, json.loads(message)
        if frame[0] != _CALL:
            await self._dawdle()
            await self._pass_on(message)
            return
        _, message_id, action, payload = frame
        for name in habits.quirks:
            QUIRKS[name](action, payload, habits.firmware)
        if (bent := json.dumps(frame, separators=(",", ":"))) != message:
            habits.counts["quirks"] += 1
        if habits.repeats_starts and (
            action == "StartTransaction" or payload.get("eventType") == "Started"
        ):
            habits.counts["quirks"] += 1
            frame[1] = f"first-{message_id[:30]}"
            self._repeat, bent = (frame[1], bent), json.dumps(frame)
        await self._pass_on(bent)

    async def recv(self) -> str | bytes:
        while True:
            message = await self._socket.recv()
            if self._is_lost():
                continue
            match _parsed(message):
                case [3 | 4, answered, *_] if self._repeat and answered == self._repeat[0]:
                    again, self._repeat = self._repeat[1], None
                    await self._pass_on(again)
                case [2, asked, "SetChargingProfile", payload] if self._refuses(payload):
                    await self._refuse(asked)
                case [2, *_]:
                    await self._dawdle()
                    return message
                case _:
                    return message

    def _refuses(self, payload: Any) -> bool:
        if self._habits.refusal is None:
            return False
        try:
            return REFUSALS[self._habits.refusal](Wording.of(payload))
        except (LookupError, TypeError, AttributeError):
            return False  # It breaks the schema, which the charger itself will report.

    async def _refuse(self, message_id: object) -> None:
        self._habits.counts["refusals"] += 1
        answers = (
            [_RESULT, message_id, {"status": "Rejected"}],
            [_ERROR, message_id, "PropertyConstraintViolation", "not in this form", {}],
        )
        await self._pass_on(json.dumps(self._habits.rng.choice(answers)))

    async def _pass_on(self, message: str) -> None:
        if not self._is_lost():
            await self._socket.send(message)

    def _is_lost(self) -> bool:
        habits = self._habits
        lost = habits.loses and habits.rng.random() < LOSS_CHANCE
        habits.counts["losses"] += lost
        return lost

    async def _dawdle(self) -> None:
        habits = self._habits
        if habits.slow and habits.rng.random() < DELAY_CHANCE:
            habits.counts["slow"] += 1
            await asyncio.sleep(habits.rng.choice(_DELAYS_S))


def _parsed(message: str | bytes) -> Any:
    try:
        return json.loads(message)
    except (ValueError, RecursionError):
        return None
