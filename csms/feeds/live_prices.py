"""Keep the tariff, and the feed behind it, in step with `[prices]`."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from csms.billing.tariff import NOTE, FeedTariff, LiveTariff, WeeklyTariff, source_of
from csms.config import Config
from csms.config.in_force import InForce
from csms.feeds.price_feed import PriceFeed, first_prices
from csms.formats.prices.series import Period, PriceError
from csms.site.alerts import Alerts
from csms.site.records import Journal


def reading_of(config: Config) -> tuple[object, ...] | None:
    """All that decides which prices a feed gives. `None` if there is no feed."""
    prices = config.prices
    return (source_of(prices), prices.currency, config.site.currency) if prices.is_feed else None


class LivePrices:
    def __init__(
        self,
        tariff: LiveTariff,
        notes: Mapping[str, str],
        changed: Callable[[], None],
        *,
        config: InForce,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._tariff, self._changed = tariff, changed
        self._config = config
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._notes = {NOTE: notes.get(NOTE, "{}")}
        self._feed: PriceFeed | None = None
        self._feed_changed = asyncio.Event()
        self._read_ahead: tuple[object, Sequence[Period]] = None, ()
        self._renew()

    async def start(self) -> None:
        """Raises `PriceError` if a file cannot be read, and there are no earlier prices."""
        if self._feed:
            await self._feed.start()

    async def run(self) -> None:
        while True:
            self._feed_changed.clear()
            work = [asyncio.create_task(self._feed.run())] if self._feed else []
            try:
                await self._feed_changed.wait()
            finally:
                for task in work:
                    task.cancel()
                await asyncio.gather(*work, return_exceptions=True)

    def receive(self, payload: bytes) -> None:
        if self._feed and self._config.prices.topic:
            self._feed.receive(payload)

    async def read_ahead(self, wanted: Config) -> tuple[Sequence[Period], list[str]]:
        """What a new feed gives, and warnings. Raises `PriceError`, and changes nothing."""
        if reading_of(wanted) in (None, reading_of(self._config.config)):
            return (), []
        now = self._clock()
        trial = FeedTariff(wanted, self._saved(), now)
        if periods := await first_prices(wanted, now):
            trial.update(periods, now)
        elif wanted.prices.upload and not trial.is_current:
            raise PriceError("no prices have been uploaded with these settings. Upload the file")
        if not trial.has_prices and not wanted.prices.fallback:
            raise PriceError(
                "energy would count as free until the first prices arrive. Give a price other than"
                " 0 for that time (fallback)"
            )
        if trial.is_current and trial.knows(now):
            return periods, []
        used = "earlier prices are" if trial.has_prices else "the fallback price is"
        return periods, [f"[prices] has no price for this time yet, so {used} used until it has"]

    def expect(self, wanted: Config, periods: Sequence[Period]) -> None:
        """So that a new feed has its prices from the moment that it is in force."""
        self._read_ahead = reading_of(wanted), periods

    def take(self, periods: Sequence[Period]) -> None:
        if self._feed:
            self._feed.take(periods)

    def knows_now(self) -> bool:
        present = self._tariff.present
        return not isinstance(present, FeedTariff) or present.knows(self._clock())

    def follow(self, before: Config, after: Config) -> None:
        """The caller posts the new prices."""
        present, reading = self._tariff.present, reading_of(after)
        same_feed = (
            reading == reading_of(before) and after.prices.interval == before.prices.interval
        )
        if isinstance(present, FeedTariff) and same_feed:
            present.charge(after)
            return
        self._notes = self._saved()
        for kind in ("prices-failed", "prices-late"):
            self._alerts.end(kind, "site")
        self._renew()
        (expected, periods), self._read_ahead = self._read_ahead, (None, ())
        if periods and expected == reading:
            self.take(periods)

    def _saved(self) -> dict[str, str]:
        present = self._tariff.present
        return {NOTE: present.saved()} if isinstance(present, FeedTariff) else self._notes

    def _renew(self) -> None:
        config = self._config.config
        if self._feed:
            self._feed.stop()
        self._feed = None
        self._feed_changed.set()
        if not config.prices.is_feed:
            self._tariff.use(WeeklyTariff(config.prices, config.site.timezone))
            return
        self._tariff.use(tariff := FeedTariff(config, self._notes, self._clock()))
        self._feed = PriceFeed(
            tariff,
            self._changed,
            config=self._config,
            alerts=self._alerts,
            journal=self._journal,
            clock=self._clock,
        )
