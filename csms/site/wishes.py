"""What a driver wants, from the best source there is: request, car, tag, then site defaults."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, TypeVar
from zoneinfo import ZoneInfo

from csms.config import Config, TagConfig
from csms.config.fields import as_blocks
from csms.people.tags import Tags
from csms.site.billing import Tariff
from csms.site.events import Needs
from csms.site.sessions import Request, Session
from mechanisms.market import Battery, Block

T = TypeVar("T")
Source = Literal["request", "car", "soc", "tag", "default"]

VALUE_FACTORS = (3.0, 2.0, 1.5)
"""Unless prices are set: what each third of the energy is worth, times the day's top price."""
_LEAST_REFERENCE_PRICE = 0.05
OVERSTAY_SECONDS = 2 * 3600


@dataclass(frozen=True, slots=True, kw_only=True)
class Wish:
    """What is still wanted, counted from the last meter reading."""

    departure: float
    energy_kwh: float
    values: tuple[Block, ...]
    delay_cost: float
    battery: Battery | None
    source: Source
    """Where the amount came from."""

    @property
    def is_guess(self) -> bool:
        """Nobody named the amount, so the car may go on for as long as it takes power."""
        return self.source in ("soc", "default")


class Wishes:
    def __init__(
        self, config: Config, tags: Tags, tariff: Tariff, clock: Callable[[], float]
    ) -> None:
        self._config = config
        self._tags = tags
        self._tariff = tariff
        self._clock = clock

    def of(self, session: Session) -> Wish:
        tag = self._tags.get(session.tag)
        return wish_of(session, tag, self._config, self._tariff, self._clock())

    def departure(self, session: Session) -> float | None:
        """The one that is planned for, without the work of a whole wish."""
        leg = session.bill.leg
        stated = session.request.departure if session.request else None
        return stated if stated and stated > self._clock() else leg.due_at or None


def wish_of(
    session: Session, tag: TagConfig | None, config: Config, tariff: Tariff, now: float
) -> Wish:
    request, needs = session.request or Request(), session.needs or Needs()
    tag = tag or _NO_TAG
    defaults = config.drivers
    had_kwh = session.kept_kwh

    source: Source
    if request.energy_kwh is not None or request.values:
        source, energy_kwh = "request", _amount(request.energy_kwh, request.values) - had_kwh
    elif needs.energy_wh is not None:
        source, energy_kwh = "car", needs.energy_wh / 1000 - had_kwh
    elif session.soc is not None:
        capacity_kwh = needs.capacity_wh / 1000 if needs.capacity_wh else defaults.battery_kwh
        source, energy_kwh = "soc", capacity_kwh * (1 - session.soc / 100)
    elif tag.energy_kwh is not None or tag.values:
        source, energy_kwh = "tag", _amount(tag.energy_kwh, as_blocks(tag.values)) - had_kwh
    else:
        source, energy_kwh = "default", defaults.energy_kwh + session.draw.unmetered_kwh(now)
    if request.battery is None:
        energy_kwh = max(0.0, energy_kwh)

    departure = _first(
        request.departure,
        needs.departure,
        _usual_departure(tag, session.seen_at, config.site.timezone),
        default=session.seen_at + defaults.stay,
    )
    if departure <= now:
        departure = now + min(defaults.stay, OVERSTAY_SECONDS)

    stated = request.values or as_blocks(tag.values)
    if stated:
        values = _stretch(stated, had_kwh, energy_kwh)
    else:
        prices = defaults.prices or [factor * _top_price(tariff, now) for factor in VALUE_FACTORS]
        whole_kwh = max(0.0, had_kwh) + energy_kwh
        blocks = [Block(whole_kwh / len(prices), round(price, 6)) for price in prices]
        values = _stretch(blocks, had_kwh, energy_kwh)

    return Wish(
        departure=departure,
        energy_kwh=energy_kwh,
        values=values,
        delay_cost=_first(request.delay_cost, tag.delay_cost, default=defaults.delay_cost),
        battery=request.battery,
        source=source,
    )


_NO_TAG = TagConfig(id="none")


def _first(*options: T | None, default: T) -> T:
    return next((option for option in options if option is not None), default)


def _amount(energy_kwh: float | None, values: Sequence[Block]) -> float:
    return sum(block.kwh for block in values) if energy_kwh is None else energy_kwh


def _top_price(tariff: Tariff, now: float) -> float:
    hours = (now // 3600 * 3600 + 3600 * hour for hour in range(25))
    return max(_LEAST_REFERENCE_PRICE, *(float(tariff.buy(at, at + 3600)) for at in hours))


def _usual_departure(tag: TagConfig, arrival: float, timezone: str) -> float | None:
    if tag.departure is None:
        return None if tag.stay is None else arrival + tag.stay
    zone = ZoneInfo(timezone)
    leaves = datetime.combine(datetime.fromtimestamp(arrival, zone).date(), tag.departure, zone)
    return (leaves if leaves.timestamp() > arrival else leaves + timedelta(days=1)).timestamp()


def _stretch(blocks: Sequence[Block], skip_kwh: float, kwh: float) -> tuple[Block, ...]:
    """The values of `kwh` after the first `skip_kwh`. The last price stands for any more."""
    result = []
    skip_kwh = max(0.0, skip_kwh)
    for number, block in enumerate(blocks, start=1):
        size = kwh if number == len(blocks) else min(kwh, block.kwh - skip_kwh)
        skip_kwh = max(0.0, skip_kwh - block.kwh)
        if size > 1e-9:
            result.append(Block(size, block.price))
            kwh -= size
    return tuple(result)
