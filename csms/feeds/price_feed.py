"""Keep the tariff fresh from a file, a service or a topic, and alert when that fails."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path

import httpx
import structlog

from csms.billing.tariff import NOTE, FeedTariff
from csms.config import Settings
from csms.feeds.price_fetch import MAX_REPLY_BYTES, Refused, addresses, fetch, new_client
from csms.formats.prices.reader import read_prices
from csms.formats.prices.series import (
    MAX_BYTES,
    NoPrices,
    Period,
    PriceError,
    ReadOptions,
    Series,
    overlay,
)
from csms.site.alerts import Alerts
from csms.site.records import Journal
from mechanisms.protocol import exact

log = structlog.get_logger()

WATCH_SECONDS = 10
CHECK_SECONDS = 60
FIRST_RETRY_SECONDS = 60
_MOST_WAITING = 8


class PriceFeed:
    def __init__(
        self,
        tariff: FeedTariff,
        changed: Callable[[], None],
        *,
        config: Settings,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._tariff, self._changed = tariff, changed
        self._prices = prices = config.prices
        self._options = _options_for(config)
        self._source = str(
            prices.file
            or prices.topic
            or ("The uploaded file" if prices.upload else "[prices] url")
        )
        self._stopped = self._shown = False
        self._read_as: tuple[int, ...] | None = None
        self._failure: str | None = None
        self._notes: tuple[str, ...] = ()
        self._messages: asyncio.Queue[bytes] = asyncio.Queue(_MOST_WAITING)

    async def start(self) -> None:
        """Read a file at once. Raises `PriceError` if that fails with no earlier prices to keep."""
        if (path := self._prices.file) is None:
            return
        self._read_as = await asyncio.get_running_loop().run_in_executor(None, _signature, path)
        try:
            await self._read(path)
        except PriceError as error:
            if not self._tariff.has_prices:
                raise PriceError(f"{path}: {error}") from None
            self._failed(error)
        self._check()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            if self._prices.file is not None:
                tasks.create_task(self._watch(self._prices.file))
            if self._prices.topic is not None:
                tasks.create_task(self._listen())
            if self._prices.url is not None:
                tasks.create_task(self._poll(self._prices.url.get_secret_value()))
            while True:
                await asyncio.sleep(CHECK_SECONDS)
                self._check()

    def take(self, periods: Sequence[Period]) -> None:
        """Prices in the site's currency that were read elsewhere."""
        self._update(periods)
        self._succeeded()

    def stop(self) -> None:
        """Another tariff is in force. A reply that is on its way must change nothing."""
        self._stopped = True

    def receive(self, payload: bytes) -> None:
        """Queue a message from the topic. A bad one raises an alert, not an exception."""
        if not payload:  # How a retained message is cleared.
            return
        if len(payload) > MAX_REPLY_BYTES:
            self._failed(PriceError(f"a message is over {MAX_REPLY_BYTES // 2**20} MiB. Send less"))
            return
        if self._messages.full():
            self._messages.get_nowait()
        self._messages.put_nowait(payload)

    async def _listen(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            payload = await self._messages.get()
            try:
                self._take([await loop.run_in_executor(None, read_prices, payload, self._options)])
                self._succeeded()
            except Exception as error:
                self._failed(error)

    async def _watch(self, path: Path) -> None:
        seen = self._read_as
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            before = seen
            seen = await asyncio.get_running_loop().run_in_executor(None, _signature, path)
            if seen == before and seen != self._read_as:  # Not while it is being written.
                self._read_as = seen
                try:
                    await self._read(path)
                except Exception as error:
                    self._failed(error)

    async def _read(self, path: Path) -> None:
        loop = asyncio.get_running_loop()
        self._take([await loop.run_in_executor(None, _read_file, path, self._options)])
        self._succeeded()

    async def _poll(self, template: str) -> None:
        retry: float = FIRST_RETRY_SECONDS
        async with await asyncio.get_running_loop().run_in_executor(None, new_client) as client:
            while True:
                wait = self._prices.interval
                try:
                    await self._ask(client, template)
                    retry = FIRST_RETRY_SECONDS
                except Exception as error:
                    self._failed(error)
                    asked = error.wait_seconds if isinstance(error, Refused) else 0
                    wait, retry = max(min(wait, retry), asked), min(wait, 2 * retry)
                await asyncio.sleep(wait)

    async def _ask(self, client: httpx.AsyncClient, template: str) -> None:
        async for pages in _days(client, template, self._config, self._clock()):
            self._take(pages)
        self._succeeded()

    def _take(self, pages: Sequence[Series]) -> None:
        periods = _periods(pages, self._config)
        if (notes := pages[0].notes) and notes != self._notes:
            self._notes = notes
            log.info("about the prices", notes=" ".join(notes))
        if not self._shown:
            self._shown = True
            log.info("how the prices are read", how=pages[0].read_as)
        self._update(periods)

    def _update(self, periods: Sequence[Period]) -> None:
        if not self._stopped and self._tariff.update(periods, self._clock()):
            self._journal.note(NOTE, self._tariff.saved())
            self._changed()

    def _succeeded(self) -> None:
        if self._stopped:
            return
        self._failure = None
        self._alerts.end("prices-failed", "site")
        self._check()

    def _failed(self, error: Exception) -> None:
        if self._stopped:
            return
        if not isinstance(error, PriceError):  # Its text could hold the address.
            log.error("prices failed", error=type(error).__name__)
        cause = str(error).rstrip(".") if isinstance(error, PriceError) else "see the log"
        if cause != self._failure:
            self._failure = cause
            self._alerts.end("prices-failed", "site")
        self._alerts.begin("prices-failed", "site", f"{self._source}: {cause}.")

    def _check(self) -> None:
        if self._stopped or self._tariff.knows(self._clock()):
            self._alerts.end("prices-late", "site")
            return
        instead = "Earlier prices are" if self._tariff.has_prices else "The fallback price is"
        message = f"{self._source} has given no price for this time. {instead} used instead."
        self._alerts.begin("prices-late", "site", message)


async def first_prices(config: Settings, now: float) -> list[Period]:
    """Ask a file or a service once. Any other feed gives none. Raises `PriceError`."""
    prices, loop = config.prices, asyncio.get_running_loop()
    pages: list[Series] = []
    if prices.file is not None:
        pages.append(
            await loop.run_in_executor(None, _read_file, prices.file, _options_for(config))
        )
    elif prices.url is not None:
        async with await loop.run_in_executor(None, new_client) as client:
            try:
                async for day in _days(client, prices.url.get_secret_value(), config, now):
                    pages += day
            except PriceError:
                raise
            except ValueError:  # Its text could hold the address.
                raise PriceError("[prices] url is no valid address. Correct it") from None
    return _periods(pages, config)


def uploaded_prices(data: bytes, config: Settings) -> tuple[list[Period], tuple[str, ...]]:
    """The prices in the site's currency, and what was assumed. Raises `PriceError`."""
    periods, series = tried_prices(data, config)
    return periods, series.notes


def tried_prices(data: bytes, config: Settings) -> tuple[list[Period], Series]:
    """The prices in the site's currency, and the file as it was read. Raises `PriceError`."""
    series = read_prices(data, _options_for(config))
    return _periods([series], config), series


def _options_for(config: Settings) -> ReadOptions:
    prices = config.prices
    return ReadOptions(
        zone=prices.zone,
        timezone=prices.timezone,
        unit=prices.unit,
        currency=prices.currency,
        columns=prices.columns,
        stamps=prices.stamps,
        date_order=prices.date_order,
        preferred_currency=config.site.currency,
        prefix="[prices] ",
    )


async def _days(
    client: httpx.AsyncClient, template: str, config: Settings, now: float
) -> AsyncIterator[list[Series]]:
    """A day that is not published is no failure, as long as another is."""
    urls, options = addresses(template, now, config.site.timezone), _options_for(config)
    missing = []
    for url in urls:
        try:
            yield await fetch(client, url, options)
        except (NoPrices, Refused) as error:
            if isinstance(error, Refused) and error.status != 404:
                raise
            missing.append(error)
    if len(missing) == len(urls):
        raise missing[0]


def _periods(pages: Sequence[Series], config: Settings) -> list[Period]:
    periods: list[Period] = []
    for page in pages:
        periods = overlay(periods, _in_site_currency(page, config))
    return periods


def _in_site_currency(series: Series, config: Settings) -> Sequence[Period]:
    own, rate = config.site.currency, config.prices.exchange_rate
    if rate is None:
        if series.currency not in (None, own):
            raise PriceError(
                f"the prices are in {series.currency}, and the site's currency is {own}."
                f" Set [prices] exchange_rate to the {own} that one {series.currency} costs"
            )
        return series.periods
    if series.currency == own:
        raise PriceError(f"the prices are in {own} already. Remove [prices] exchange_rate")
    return [period._replace(price=period.price * exact(rate)) for period in series.periods]


def _signature(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read_file(path: Path, options: ReadOptions) -> Series:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise PriceError(f"{error.strerror}. Check the path and its permissions") from None
    return read_prices(data, options)
