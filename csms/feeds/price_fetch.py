"""Ask a price service: fill in the dates, follow its pages, and keep the address out of messages."""

import asyncio
import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import httpx

from csms.formats.prices.reader import read_prices
from csms.formats.prices.series import NoPrices, PriceError, ReadOptions, Series

TIMEOUT_SECONDS = 30
MAX_PAGES = 20
MAX_REPLY_BYTES = 8 * 2**20
"""For all the pages of one address together."""
BAN_SECONDS = 600
"""How long ENTSO-E refuses a client that has asked too often."""

_PLACEHOLDER = re.compile(r"\{(date|start|end)(?::([^{}]+))?\}")
_SECRET_NAME = re.compile(r"(?i)token|key|secret|pass|auth|sig")
_CURES = {
    400: "Check the parameters in [prices] url",
    401: "Check the token in [prices] url",
    403: "Check the token in [prices] url",
    404: "Check [prices] url",
    429: "Raise [prices] interval",
}


class Refused(PriceError):
    def __init__(self, status: int, retry_after: str) -> None:
        super().__init__(
            f"the service answered {status}. {_CURES.get(status, 'It may be down for now')}"
        )
        self.status = status
        asked = int(retry_after) if re.fullmatch("[0-9]{1,9}", retry_after) else 0
        self.wait_seconds = min(asked, 6 * 3600) or (BAN_SECONDS if status == 429 else 0)


def addresses(template: str, now: float, timezone: str) -> list[str]:
    """For yesterday, today and tomorrow: one address for all, or with `{date}` one for each."""
    zone = ZoneInfo(timezone)
    today = datetime.fromtimestamp(now, zone).date()

    def filled(first: date, days: int) -> str:
        def value(found: re.Match[str]) -> str:
            name, form = found.groups()
            if name == "date":
                return first.strftime(form or "%Y-%m-%d")
            day = first + timedelta(days if name == "end" else 0)
            moment = datetime.combine(day, time(), zone).astimezone(UTC)
            if form in ("s", "ms"):
                return str(int(moment.timestamp()) * (1000 if form == "ms" else 1))
            return moment.strftime(form or "%Y-%m-%dT%H:%M:%SZ")

        return _PLACEHOLDER.sub(value, template)

    if any(name == "date" for name, _ in _PLACEHOLDER.findall(template)):
        return [filled(today + timedelta(days), 1) for days in (-1, 0, 1)]
    return [filled(today - timedelta(1), 3)]


def new_client() -> httpx.AsyncClient:
    return httpx.AsyncClient(
        trust_env=False,
        follow_redirects=False,
        timeout=None,
        headers={"Accept-Encoding": "identity", "User-Agent": "carpark-csms"},
    )


async def fetch(client: httpx.AsyncClient, address: str, options: ReadOptions) -> list[Series]:
    """Every page, or a `PriceError`."""
    try:
        first = httpx.URL(address)
    except httpx.InvalidURL:
        raise PriceError("[prices] url is no valid address. Correct it") from None
    try:
        return await _pages(client, first, options)
    except PriceError as error:
        error.args = (_redacted(str(error), first),)
        raise
    except TimeoutError:
        raise PriceError(f"no answer within {TIMEOUT_SECONDS} s") from None
    except httpx.ConnectError:
        raise PriceError("no connection, or a certificate that is not trusted") from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise PriceError(f"the reply was broken ({type(error).__name__})") from None


async def _pages(client: httpx.AsyncClient, first: httpx.URL, options: ReadOptions) -> list[Series]:
    loop = asyncio.get_running_loop()
    url, room = first, MAX_REPLY_BYTES
    pages: list[Series] = []
    for _ in range(MAX_PAGES):
        answer, body = await _get(client, url, room)
        room -= len(body)
        if answer.has_redirect_location:
            following = answer.headers["Location"]
        else:
            if not answer.is_success:
                if b"Acknowledgement_MarketDocument" in body[:500] and answer.status_code == 400:
                    await loop.run_in_executor(None, read_prices, body, options)  # Says why.
                raise Refused(answer.status_code, answer.headers.get("Retry-After", ""))
            try:
                pages.append(await loop.run_in_executor(None, read_prices, body, options))
            except NoPrices:
                if pages:
                    return pages
                raise
            if not pages[-1].next_page:
                return pages
            following = pages[-1].next_page
        url = url.join(following)
        if (url.scheme, url.host, url.port) != (first.scheme, first.host, first.port):
            raise PriceError("the service points to another host, which is not followed")
        if first.userinfo:
            url = url.copy_with(userinfo=first.userinfo)
    raise PriceError(f"over {MAX_PAGES} pages. Narrow [prices] url with {{start}} and {{end}}")


async def _get(
    client: httpx.AsyncClient, url: httpx.URL, room: int
) -> tuple[httpx.Response, bytes]:
    body = bytearray()
    async with asyncio.timeout(TIMEOUT_SECONDS), client.stream("GET", url) as answer:
        async for chunk in answer.aiter_bytes():
            body += chunk
            if len(body) > room:
                raise PriceError(
                    f"the reply is over {MAX_REPLY_BYTES // 2**20} MiB."
                    " Narrow [prices] url with {start} and {end}"
                )
    return answer, bytes(body)


def _redacted(message: str, url: httpx.URL) -> str:
    """A service may echo the request, and a message may quote the start of that."""
    secrets = [value for name, value in url.params.multi_items() if _SECRET_NAME.search(name)]
    secrets += [url.username, url.password, *(p for p in url.path.split("/") if len(p) >= 16)]
    for secret in secrets:
        if len(secret) >= 4:
            message = re.sub(rf"{re.escape(secret[:4])}[^\s'\"]*", "***", message)
    return message
