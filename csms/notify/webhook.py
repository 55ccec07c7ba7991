"""Tell a payment system of each ledger entry: signed, in order, and at least once."""

import asyncio
import hashlib
import hmac
import secrets
from collections.abc import Awaitable, Callable, Mapping

import httpx
import orjson
import structlog

from csms.billing.money import rounded
from csms.billing.statements import Line
from csms.config.model import WebhookConfig
from csms.formats.timestamps import iso
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import LedgerGrew
from csms.site.records import Journal, StoreError

log = structlog.get_logger()

NOTE = "webhook"
TIMEOUT_SECONDS = 15
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 5, 900

Lines = Callable[[int], Awaitable[list[Line]]]
"""Some of the stored lines that follow the one with this id, oldest first."""


class _Undelivered(Exception):
    """Its message holds neither the address nor the receiver's own text."""


def signature(secret: str, timestamp: int, body: bytes) -> str:
    return hmac.new(secret.encode(), b"%d.%s" % (timestamp, body), hashlib.sha256).hexdigest()


class Webhook:
    def __init__(
        self,
        config: WebhookConfig,
        site_name: str,
        lines: Lines,
        notes: Mapping[str, str],
        last: int,
        *,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """On its first run it begins after `last`, so that nobody is charged for old sessions."""
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._url, self._secret = config.url.get_secret_value(), config.secret.get_secret_value()
        self._site_name = site_name
        self._lines = lines
        state = orjson.loads(notes.get(NOTE, "{}"))
        self._series: str = state.get("series") or secrets.token_hex(6)
        """Sets this database's ids apart from those of another that has the same receiver."""
        self._earlier: list[tuple[int, str]] = state.get("earlier", [])
        """Each restore begins a series. The entries up to these keep the one that they had."""
        self._advance(state.get("delivered", last))
        self._booked = asyncio.Event()
        events.subscribe(LedgerGrew, lambda _: self._booked.set())

    async def run(self) -> None:
        alerts, wait = self._alerts, FIRST_RETRY_SECONDS
        async with httpx.AsyncClient(
            trust_env=False, follow_redirects=False, timeout=None
        ) as client:
            while True:
                self._booked.clear()
                try:
                    lines = await self._lines(self._delivered)
                    for line in lines:
                        await self._post(client, line)
                        self._advance(line.id)
                        alerts.end("webhook", "site")
                        wait = FIRST_RETRY_SECONDS
                        await self._journal.durable()
                except StoreError:
                    await asyncio.sleep(FIRST_RETRY_SECONDS)
                except Exception as error:
                    if not isinstance(error, _Undelivered):
                        log.exception("webhook failed")
                    cause = error if isinstance(error, _Undelivered) else "see the log"
                    message = f"Settlements are not getting through ({cause}). They are retried."
                    alerts.begin("webhook", "site", message)
                    await asyncio.sleep(wait)
                    wait = min(LONGEST_RETRY_SECONDS, 2 * wait)
                else:
                    if not lines:
                        await self._booked.wait()

    def _advance(self, delivered: int) -> None:
        self._delivered = delivered
        state = {"series": self._series, "earlier": self._earlier, "delivered": delivered}
        self._journal.note(NOTE, orjson.dumps(state).decode())

    async def _post(self, client: httpx.AsyncClient, line: Line) -> None:
        series = next((name for last, name in self._earlier if line.id <= last), self._series)
        event_id, now = f"{series}-{line.id}", int(self._clock())
        body = orjson.dumps({"id": event_id, **self._fields(line)})
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": event_id,
            "CSMS-Timestamp": str(now),
            "CSMS-Signature": f"sha256={signature(self._secret, now, body)}",
        }
        try:
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                client.stream("POST", self._url, content=body, headers=headers) as answer,
            ):
                if not answer.is_success:
                    raise _Undelivered(f"the receiver answered {answer.status_code}")
        except TimeoutError:
            raise _Undelivered(f"no answer within {TIMEOUT_SECONDS} s") from None
        except httpx.ConnectError:
            raise _Undelivered("no connection, or a certificate that is not trusted") from None
        except httpx.HTTPError as error:
            raise _Undelivered(type(error).__name__) from None

    def _fields(self, line: Line) -> dict[str, object]:
        return {
            "kind": line.kind,
            "entry": line.id,
            "at": iso(line.at),
            "site": self._site_name,
            "session": line.session,
            "tag": line.tag,
            "charger": line.charger,
            "connector": line.connector,
            "amount": f"{rounded(line.amount, line.currency):f}",
            "currency": line.currency,
            "energy_wh": f"{line.imported_wh:f}",
            "exported_wh": f"{line.exported_wh:f}",
        }
