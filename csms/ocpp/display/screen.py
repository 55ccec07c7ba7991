"""One charger's display: what it has been told, and the calls that bring it up to date."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

import structlog

from csms.ocpp.connection import CallError, Declined, NoAnswer, OcppConnection
from csms.ocpp.display.content import Content, Running
from csms.ocpp.display.forms import Call, Forms2, Forms16, is_refusal
from csms.ocpp.display.text import as_ascii, fitted
from csms.ocpp.frames import Json
from csms.site.sessions import Session

log = structlog.get_logger()

FIRST_ASK_SECONDS = 10
"""After it connects, so that its set-up and its profiles come first."""
SETTLE_SECONDS = 2
"""After anything that happens at it, so that a profile which that calls for comes first."""
ANSWER_SECONDS = 5
FIRST_MINUTES_SECONDS, OFTEN_SECONDS, SELDOM_SECONDS = 600, 55, 295
"""A running cost goes out each minute while its driver may be looking, and then each fifth."""
RESTS_SECONDS = (3600, 86400, 7 * 86400)
"""After the first, second and any later call that it left unanswered or did not survive."""
WRITES_A_DAY = 6
_BLAME_SECONDS = 3
_DAY_SECONDS = 86400
_IDLE_BYTES = 255
_FINAL_SECONDS = 300
"""A final cost that comes later than this would be read by somebody else."""


@dataclass(slots=True)
class _Shown:
    text: str = ""
    text_at: float = -math.inf
    running: Running | None = None
    wh: Decimal | None = None
    running_at: float = -math.inf


class Screen:
    """It outlives a connection, so that a charger which a call upsets is not upset again."""

    def __init__(
        self, connection: OcppConnection, content: Content, clock: Callable[[], float]
    ) -> None:
        self._content = content
        self._clock = clock
        self._protocol = ""
        self._refused: set[str] = set()
        self._failures = 0
        self._rests_until = -math.inf
        self._answered_at = -math.inf
        self._written_at: deque[float] = deque([-math.inf] * WRITES_A_DAY, maxlen=WRITES_A_DAY)
        self._tap: str | None = None
        self._tapped: tuple[str, str] | None = None
        """The last card whose price it was told, and that text."""
        self._ended: dict[int | None, Session] = {}
        self._wanted = asyncio.Event()
        self._again_at = math.inf
        """When something that had to wait its turn may go out."""
        self.connect(connection)

    def connect(self, connection: OcppConnection) -> None:
        self._connection, self._context = connection, connection.context
        if connection.version.subprotocol != self._protocol:
            self._protocol = connection.version.subprotocol
            self._forms = Forms16() if self._protocol == "ocpp1.6" else Forms2()
            self._support = self._forms.assumed()
        self._shown: dict[int, _Shown] = {}

    def interrupted(self) -> None:
        """It has dropped the connection or rebooted, which some do over a harmless call."""
        if self._clock() - self._answered_at < _BLAME_SECONDS:
            self._rest()

    def booted(self) -> None:
        self._refused.clear()

    def wake(self) -> None:
        if self._support.prices or self._support.costs:
            self._wanted.set()

    def settled(self, session: Session) -> None:
        self._shown.pop(session.id, None)
        ours = isinstance(self._forms, Forms16) and session.authorised and session.stop_received
        if ours and self._support.costs:
            self._ended[session.connector] = session
            self.wake()

    def authorised(self, tag: str) -> Json | None:
        """A card has been accepted. Returns the message for the answer, if this version has one."""
        if not self._support.prices:
            return None
        if isinstance(self._forms, Forms2):
            return self._message(self._content.for_card(tag))
        self._tap = tag
        self.wake()
        return None

    def event(self, session: Session) -> Json:
        """The fields for the answer to a TransactionEvent."""
        fields: Json = {}
        sentences = self._content.for_session(session) if self._support.prices else []
        if session.active:
            shown = self._shown.setdefault(session.id, _Shown())
            sentences = sentences if session.authorised and self._is_news(shown, sentences) else []
            if self._protocol != "ocpp2.0.1" and (running := self._running(session, shown)):
                fields["totalCost"] = float(running.cost)
        elif not session.doubt and self._shows_costs(session):
            fields["totalCost"] = float(self._content.final(session))
        if sentences and session.authorised and (message := self._message(sentences)):
            fields["updatedPersonalMessage"] = message
        return fields

    async def run(self) -> None:
        """For as long as one connection lasts, or until it boots."""
        await asyncio.sleep(FIRST_ASK_SECONDS)
        asked = False
        while self._connection.open:
            if (rest_seconds := self._rests_until - self._clock()) > 0:
                await asyncio.sleep(rest_seconds)
            self._wanted.clear()
            self._again_at = math.inf
            with suppress(CallError):
                if not asked and await self._may_ask():
                    self._support = await self._forms.read_support(self._ask)
                asked = True
                await self._update()
            if self._clock() >= self._rests_until:
                await self._until_wanted()
            await asyncio.sleep(SETTLE_SECONDS)

    async def _until_wanted(self) -> None:
        loop, wait = asyncio.get_running_loop(), self._again_at - self._clock()
        timer = loop.call_later(wait, self._wanted.set) if wait < math.inf else None
        try:
            await self._wanted.wait()
        finally:
            if timer:
                timer.cancel()

    async def _may_ask(self) -> bool:
        """Not one that stayed silent, or fell over, when it was asked for its other settings."""
        await self._connection.quiet()
        charger = self._context.charger
        return charger.capabilities is not None and "capabilities" not in charger.skipped_steps

    async def _update(self) -> None:
        forms, context = self._forms, self._context
        if isinstance(forms, Forms16):
            await self._tell_final_costs(forms)
            tag, self._tap = self._tap, None
            if tag:
                await self._tell_price(forms, tag, self._content.for_card(tag))
        for number in list(context.charger.connectors):
            await self._connection.quiet()
            session = context.sessions.by_bay.get((context.charger.id, number))
            if session is not None and session.authorised and self._protocol != "ocpp2.1":
                await self._tell_of(session)
        await self._write_idle_text()

    async def _tell_final_costs(self, forms: Forms16) -> None:
        while self._ended:
            number, session = self._ended.popitem()
            taken = (session.charger, number) in self._context.sessions.by_bay
            if taken or self._clock() - (session.ended_at or 0) > _FINAL_SECONDS:
                continue
            sentences = self._content.for_session(session)
            if not session.doubt:
                cost = self._content.final(session)
                await self._send(forms.final(session, cost, self._text(sentences)))
            elif session.tag:
                await self._tell_price(forms, session.tag, sentences)

    async def _tell_of(self, session: Session) -> None:
        forms, shown = self._forms, self._shown.setdefault(session.id, _Shown())
        if isinstance(forms, Forms16) and self._support.prices and session.tag:
            sentences = self._content.for_session(session)
            if self._is_news(shown, sentences) and self._tapped != (
                session.tag,
                self._text(sentences),
            ):
                await self._tell_price(forms, session.tag, sentences)
        refused = self._refused & {"RunningCost", "CostUpdated"}
        if session.active and not refused and (running := self._running(session, shown)):
            scale = self._context.chargers.settings(session.charger).energy_scale
            await self._send(forms.running(session, running, scale))

    async def _tell_price(self, forms: Forms16, tag: str, sentences: Sequence[str]) -> None:
        if text := self._text(sentences):
            self._tapped = tag, text
            await self._send(forms.price(tag, text))

    async def _write_idle_text(self) -> None:
        support = self._support
        if support.idle_text is None or not support.prices:
            return
        text = self._text(self._content.for_anyone(), _IDLE_BYTES)
        if text != support.idle_text and not self._too_soon(self._written_at[0] + _DAY_SECONDS):
            self._written_at.append(self._clock())
            support.idle_text = text if await self._send(self._forms.idle(text)) else None

    def _is_news(self, shown: _Shown, sentences: Sequence[str]) -> bool:
        """If so, it is taken as told."""
        text, now = " ".join(sentences), self._clock()
        if text == shown.text or self._too_soon(shown.text_at + OFTEN_SECONDS):
            return False
        shown.text, shown.text_at = text, now
        return True

    def _running(self, session: Session, shown: _Shown) -> Running | None:
        """One that is due, which is taken as told."""
        now = self._clock()
        if session.doubt or not session.authorised or not self._shows_costs(session):
            return None
        fresh = now - session.seen_at < FIRST_MINUTES_SECONDS or shown.text_at > shown.running_at
        if self._too_soon(shown.running_at + (OFTEN_SECONDS if fresh else SELDOM_SECONDS)):
            return None
        running, wh = self._content.running(session), session.imported.total_wh
        if (running, wh) == (shown.running, shown.wh):
            return None
        shown.running, shown.wh, shown.running_at = running, wh, now
        return running

    def _too_soon(self, earliest: float) -> bool:
        if too_soon := self._clock() < earliest:
            self._again_at = min(self._again_at, earliest)
        return too_soon

    def _shows_costs(self, session: Session) -> bool:
        """A bare number would be shown in the charger's own currency."""
        return self._support.costs and self._support.currency in ("", session.account.currency)

    def _text(self, sentences: Sequence[str], most_bytes: int = 512) -> str:
        if not self._support.utf8:
            sentences = [as_ascii(each, self._content.say.language) for each in sentences]
        return fitted(sentences, min(most_bytes, self._support.most_bytes))

    def _message(self, sentences: Sequence[str]) -> Json | None:
        if not (text := self._text(sentences)):
            return None
        form = "UTF8" if self._support.utf8 else "ASCII"
        return {"format": form, "language": self._content.say.language, "content": text}

    async def _send(self, call: Call) -> bool:
        """False if it is refused. No such call is then made until the charger boots."""
        if call.name in self._refused:
            return False
        try:
            result = await self._ask(call.action, call.payload)
        except Declined as error:
            result = {"status": str(error)}
        if not is_refusal(result):
            return True
        log.info("display call refused", charger=self._context.charger.id, call=call.name)
        self._refused.add(call.name)
        unknown = ("unknownvendorid", "notimplemented", "notsupported")
        if call.action == "DataTransfer" and str(result.get("status")).lower().startswith(unknown):
            self._refused |= {"SetUserPrice", "RunningCost", "FinalCost"}
        return False

    async def _ask(self, action: str, payload: Json) -> Json:
        await self._connection.quiet()
        self._answered_at = math.inf
        try:
            return await self._connection.call_aside(action, payload, ANSWER_SECONDS)
        except NoAnswer:
            self._rest()
            raise
        finally:
            self._answered_at = min(self._answered_at, self._clock())

    def _rest(self) -> None:
        now = self._clock()
        if now < self._rests_until:
            return
        if now > self._rests_until + _DAY_SECONDS:
            self._failures = 0
        seconds = RESTS_SECONDS[min(self._failures, len(RESTS_SECONDS) - 1)]
        self._failures, self._rests_until = self._failures + 1, now + seconds
        log.info("display left alone", charger=self._context.charger.id, seconds=seconds)
