"""What a driver wants, from the best source there is: request, car, tag, then site defaults."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal, TypeVar
from zoneinfo import ZoneInfo

from csms.billing.guests import is_guest_tag
from csms.billing.prices import PostedPrices
from csms.config import Settings, TagConfig
from csms.config.fields import as_blocks
from csms.config.model import DriversConfig
from csms.config.prices import PEAK_HOURS
from csms.people.tags import Tags
from csms.site.events import Needs
from csms.site.passes import Passes
from csms.site.sessions import Request, Session
from mechanisms.market import Battery, Block, Car
from mechanisms.protocol import Mechanism
from mechanisms.quote.history import NEEDED

T = TypeVar("T")
Source = Literal["request", "car", "soc", "tag", "default"]

VALUE_FACTORS = (1.03, 1.02, 1.01)
"""Who names no values bids just the day's top price, and a little more for each earlier third."""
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
    departure_is_guess: bool
    named: frozenset[str]
    """Which of `values` and `delay_cost` the driver or the operator has named."""
    offered_kwh: float
    """The driver, who has named no limit, judges an offer for up to this much by its price."""

    @property
    def is_guess(self) -> bool:
        """Nobody named the amount, so the car may go on for as long as it takes power."""
        return self.source in ("soc", "default")


@dataclass(frozen=True, slots=True, kw_only=True)
class Evidence:
    """All that is known of what one driver wants."""

    request: Request
    arrived_at: float
    had_kwh: float
    unmetered_kwh: float = 0.0
    needs: Needs = field(default_factory=Needs)
    soc: float | None = None
    tag: TagConfig | None = None
    usual_departure: float | None = None
    """By the card's settings."""
    confirmed_kwh: float = 0.0
    """Over the whole session: what the driver has confirmed on the page, and is not yet due."""


class Wishes:
    def __init__(
        self,
        config: Settings,
        tags: Tags,
        passes: Passes,
        prices: PostedPrices,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._tags = tags
        self._passes = passes
        self._prices = prices
        self._clock = clock

    def of(self, session: Session) -> Wish:
        tag, now = self._tags.get(self._passes.card_for(session.tag)), self._clock()
        request = session.request or Request()
        evidence = Evidence(
            request=for_guest(request) if session.guest else request,
            arrived_at=session.seen_at,
            had_kwh=session.kept_kwh,
            unmetered_kwh=session.draw.unmetered_kwh(now),
            needs=session.needs or Needs(),
            soc=session.soc,
            tag=tag,
            confirmed_kwh=_confirmed_kwh(session, now),
            usual_departure=_usual_departure(
                tag or _NO_TAG, session.seen_at, self._config.site.timezone
            ),
        )
        if not session.guest:
            return wish_of(evidence, self._config.drivers, self._top_price(), now)
        defaults = self._config.drivers.model_copy(update={"prices": None})
        return self._within_code(session, wish_of(evidence, defaults, self._top_price(), now))

    def highest_price(self, tag: str | None) -> float | None:
        """For a kWh, by the values that are set on this card or for all drivers. `None` if none are."""
        if is_guest_tag(tag):
            return None
        card = self._tags.get(self._passes.card_for(tag))
        prices = [block.price for block in card.values or ()] if card else []
        return max(prices or self._config.drivers.prices or [], default=None)

    def departure(self, session: Session) -> float | None:
        """The one that is planned for, without the work of a whole wish."""
        stated = session.request.departure if session.request else None
        planned = session.report.due_at if session.report else None
        return stated if stated and stated > self._clock() else planned

    def _within_code(self, session: Session, wish: Wish) -> Wish:
        """A guest agrees to nothing on the host's behalf, and gets no more than the code allows."""
        wish, now = replace(wish, named=frozenset(), offered_kwh=0.0), self._clock()
        guests = self._passes.guests
        if (code := guests.get(session.tag)) and now < guests.ends(code) < wish.departure:
            wish = replace(wish, departure=guests.ends(code))
        if (left_kwh := self._passes.left_kwh(session)) is None:
            return wish
        most_kwh = left_kwh and left_kwh + session.draw.unmetered_kwh(now)
        if wish.energy_kwh < most_kwh:
            return wish
        values = _stretch(wish.values, 0, most_kwh)
        return replace(wish, energy_kwh=most_kwh, values=values, source="tag")

    def _top_price(self) -> float:
        """The most that a kWh costs a driver, or the site, in the next day."""
        now, charge = self._clock(), self._config.prices.demand_charge
        steps = self._prices.between(now, now + 25 * 3600)
        return float(max(max(step.posted, step.cost) for step in steps)) + charge / PEAK_HOURS


def for_guest(request: Request) -> Request:
    """When and how much, without whatever could cost more than the posted price."""
    named = request.energy_kwh is not None or request.values
    energy_kwh = _amount(request.energy_kwh, request.values) if named else None
    return Request(departure=request.departure, energy_kwh=energy_kwh)


def wish_of(evidence: Evidence, defaults: DriversConfig, top_price: float, now: float) -> Wish:
    request, needs, tag = evidence.request, evidence.needs, evidence.tag or _NO_TAG
    had_kwh = evidence.had_kwh

    source: Source
    if request.energy_kwh is not None or request.values:
        source, energy_kwh = "request", _amount(request.energy_kwh, request.values) - had_kwh
    elif needs.energy_wh is not None:
        source, energy_kwh = "car", needs.energy_wh / 1000 - had_kwh
    elif evidence.soc is not None:
        capacity_kwh = needs.capacity_wh / 1000 if needs.capacity_wh else defaults.battery_kwh
        source, energy_kwh = "soc", capacity_kwh * (1 - evidence.soc / 100)
    elif tag.energy_kwh is not None or tag.values:
        source, energy_kwh = "tag", _amount(tag.energy_kwh, as_blocks(tag.values)) - had_kwh
    else:
        source, energy_kwh = "default", defaults.energy_kwh + evidence.unmetered_kwh
    if request.battery is None:
        energy_kwh = max(0.0, energy_kwh)

    stated = _first(request.departure, needs.departure, evidence.usual_departure, default=-math.inf)
    departure = evidence.arrived_at + defaults.stay if stated == -math.inf else stated
    if departure <= now:
        departure = now + min(defaults.stay, OVERSTAY_SECONDS)

    # The page shows a card's one highest price as the driver's own, who may have cleared it.
    cleared = request.confirmed and len(tag.values or ()) == 1
    blocks = request.values or (() if cleared else as_blocks(tag.values))
    own_limit = bool(blocks)
    named = {"values"} if own_limit or defaults.prices else set()
    if not blocks:
        top_price = max(_LEAST_REFERENCE_PRICE, top_price)
        prices = defaults.prices or [factor * top_price for factor in VALUE_FACTORS]
        whole_kwh = max(0.0, had_kwh) + energy_kwh
        blocks = tuple(Block(whole_kwh / len(prices), round(price, 6)) for price in prices)
    delay_cost = _first(request.delay_cost, tag.delay_cost, default=None)
    if delay_cost is not None or "delay_cost" in defaults.model_fields_set:
        named.add("delay_cost")

    return Wish(
        departure=departure,
        energy_kwh=energy_kwh,
        values=_stretch(blocks, had_kwh, energy_kwh),
        delay_cost=defaults.delay_cost if delay_cost is None else delay_cost,
        battery=request.battery,
        source=source,
        departure_is_guess=stated <= now,
        named=frozenset(named),
        offered_kwh=0.0
        if own_limit
        else max(0.0, min(energy_kwh, evidence.confirmed_kwh - had_kwh)),
    )


def agrees_to_terms(wish: Wish, mechanism: type[Mechanism]) -> bool:
    """Whether the driver has agreed to pay more than the posted price: by a bid, or to an offer."""
    return mechanism.bid in wish.named or (wish.offered_kwh > 0 and makes_promises(mechanism))


def makes_promises(mechanism: type[Mechanism]) -> bool:
    return mechanism.explain is not Mechanism.explain


def reported(car: Car, wish: Wish, mechanism: type[Mechanism], *, agrees: bool) -> Car:
    """The car, with this wish as its report."""
    energy_kwh, values = max(0.0, wish.energy_kwh), wish.values
    if car.battery is not None:
        energy_kwh = min(wish.energy_kwh, car.battery.max_kwh - car.battery.kwh)
    if wish.offered_kwh > 0 and makes_promises(mechanism):
        rest = _stretch(values, wish.offered_kwh, energy_kwh - wish.offered_kwh)
        values = () if car.battery else (Block(wish.offered_kwh, NEEDED), *rest)
    return replace(
        car,
        energy_kwh=energy_kwh,
        values=values,
        delay_cost=wish.delay_cost,
        at_posted_price=not agrees,
        departure_is_guess=wish.departure_is_guess,
        amount_is_guess=wish.is_guess,
    )


_NO_TAG = TagConfig(id="none")


def _confirmed_kwh(session: Session, now: float) -> float:
    if session.request is None or not session.request.confirmed:
        return 0.0
    if session.plans_changed:  # The offer is being made.
        return math.inf
    open_ = (c for c in session.account.confirmations if c.replaced_at is None and c.by > now)
    return float(max((confirmation.kwh for confirmation in open_), default=0))


def _first(*options: T | None, default: T) -> T:
    return next((option for option in options if option is not None), default)


def _amount(energy_kwh: float | None, values: Sequence[Block]) -> float:
    return sum(block.kwh for block in values) if energy_kwh is None else energy_kwh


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
