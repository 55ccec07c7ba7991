"""Tell a payment system of each ledger entry: signed, in order, and at least once."""

import asyncio
import hashlib
import hmac
import secrets
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

import httpx
import orjson
import structlog

from csms.billing.money import rounded
from csms.billing.statements import Line
from csms.config import Settings
from csms.config.model import WebhookConfig
from csms.formats.timestamps import iso
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import LedgerGrew, SettingsChanged
from csms.site.records import Journal, StoreError

log = structlog.get_logger()

NOTE, SKIPS_NOTE = "webhook", "webhook skips"
TIMEOUT_SECONDS = 15
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 5, 900

Lines = Callable[[int], Awaitable[list[Line]]]
"""Some of the stored lines that follow the one with this id, oldest first."""


class _Undelivered(Exception):
    """Its message holds neither the address nor the receiver's own text."""


def signature(secret: str, timestamp: int, body: bytes) -> str:
    return hmac.new(secret.encode(), b"%d.%s" % (timestamp, body), hashlib.sha256).hexdigest()


@dataclass(frozen=True, slots=True)
class Stuck:
    """The entry that is not getting through. All later ones wait behind it."""

    line: Line
    cause: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Skip:
    entry: int
    session: int
    amount: str
    currency: str
    cause: str
    at: float
    by: str
    reason: str


class Webhook:
    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        config: Settings,
        lines: Lines,
        last_entry: Callable[[], Awaitable[int]],
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._lines = lines
        self._last_entry = last_entry
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        state = orjson.loads(notes.get(NOTE, "{}"))
        self._series: str = state.get("series") or secrets.token_hex(6)
        """Sets this database's ids apart from those of another that has the same receiver."""
        self._earlier: list[tuple[int, str]] = state.get("earlier", [])
        """Each restore begins a series. The entries up to these keep the one that they had."""
        self.delivered: int | None = state.get("delivered")
        """The last entry that needs no posting. `None` until a receiver is first set."""
        self.skips = [Skip(**skip) for skip in orjson.loads(notes.get(SKIPS_NOTE, "[]"))]
        self.stuck: Stuck | None = None
        self._booked = asyncio.Event()
        self._posting: asyncio.Task[None] | None = None
        events.subscribe(LedgerGrew, lambda _: self._booked.set())
        events.subscribe(SettingsChanged, self._follow)

    async def start(self) -> None:
        if self._config.webhook:
            await self._begin()
        self._start_over()

    async def close(self) -> None:
        if self._posting:
            self._posting.cancel()
            await asyncio.wait([self._posting])

    def skip(self, stuck: Stuck, by: str, reason: str) -> None:
        """Never post this entry, and go on with the next. The caller waits for the journal."""
        line = stuck.line
        self.skips.append(
            Skip(
                entry=line.id,
                session=line.session,
                amount=f"{rounded(line.amount, line.currency):f}",
                currency=line.currency,
                cause=stuck.cause,
                at=self._clock(),
                by=by,
                reason=reason,
            )
        )
        self._journal.note(SKIPS_NOTE, orjson.dumps(self.skips).decode())
        self._advance(line.id)
        self._start_over()

    def _follow(self, change: SettingsChanged) -> None:
        if change.before.webhook != change.after.webhook:
            self._start_over()

    def _start_over(self) -> None:
        if self._posting:
            self._posting.cancel()
        self._recovered()
        receiver = self._config.webhook
        self._posting = asyncio.create_task(self._run(receiver)) if receiver else None

    def _recovered(self) -> None:
        self.stuck = None
        self._alerts.end("webhook", "site")

    async def _begin(self) -> int:
        """A first receiver hears only of new entries, so that nobody is charged for old sessions."""
        delivered = self.delivered
        if delivered is None:
            self._advance(delivered := await self._last_entry())
        return delivered

    async def _run(self, receiver: WebhookConfig) -> None:
        wait = FIRST_RETRY_SECONDS
        async with httpx.AsyncClient(
            trust_env=False, follow_redirects=False, timeout=None
        ) as client:
            while True:
                self._booked.clear()
                line = None
                try:
                    lines = await self._lines(await self._begin())
                    for line in lines:
                        await self._post(client, receiver, line)
                        self._advance(line.id)
                        self._recovered()
                        wait = FIRST_RETRY_SECONDS
                        await self._journal.durable()
                except StoreError:
                    await asyncio.sleep(FIRST_RETRY_SECONDS)
                except Exception as error:
                    if not isinstance(error, _Undelivered):
                        log.exception("webhook failed")
                    cause = str(error) if isinstance(error, _Undelivered) else "see the log"
                    self.stuck = Stuck(line, cause) if line else None
                    message = (
                        f"Settlements are not getting through ({cause}). They are retried. If the"
                        " receiver rejects just one, skip it under Money."
                    )
                    self._alerts.begin("webhook", "site", message)
                    await asyncio.sleep(wait)
                    wait = min(LONGEST_RETRY_SECONDS, 2 * wait)
                else:
                    if not lines:
                        await self._booked.wait()

    def _advance(self, delivered: int) -> None:
        self.delivered = delivered
        state = {"series": self._series, "earlier": self._earlier, "delivered": delivered}
        self._journal.note(NOTE, orjson.dumps(state).decode())

    async def _post(self, client: httpx.AsyncClient, receiver: WebhookConfig, line: Line) -> None:
        url, secret = receiver.url.get_secret_value(), receiver.secret.get_secret_value()
        series = next((name for last, name in self._earlier if line.id <= last), self._series)
        event_id, now = f"{series}-{line.id}", int(self._clock())
        body = orjson.dumps({"id": event_id, **self._fields(line)})
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": event_id,
            "CSMS-Timestamp": str(now),
            "CSMS-Signature": f"sha256={signature(secret, now, body)}",
        }
        try:
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                client.stream("POST", url, content=body, headers=headers) as answer,
            ):
                if not answer.is_success:
                    raise _Undelivered(f"the receiver answered {answer.status_code}")
        except TimeoutError:
            raise _Undelivered(f"no answer within {TIMEOUT_SECONDS} s") from None
        except httpx.ConnectError:
            raise _Undelivered("no connection, or a certificate that is not trusted") from None
        except httpx.HTTPError as error:
            raise _Undelivered(f"the connection broke off, with a {type(error).__name__}") from None

    def _fields(self, line: Line) -> dict[str, object]:
        return {
            "kind": line.kind,
            "entry": line.id,
            "at": iso(line.at),
            "site": self._config.site.name,
            "session": line.session,
            "tag": line.tag,
            "driver": line.driver,
            "charger": line.charger,
            "connector": line.connector,
            "amount": f"{rounded(line.amount, line.currency):f}",
            "currency": line.currency,
            "reason": line.reason,
            "energy_wh": f"{line.imported_wh:f}",
            "exported_wh": f"{line.exported_wh:f}",
        }
