"""What a display is to show, in no particular version. None of it names a driver or a card."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from csms.billing.account import Account
from csms.billing.own_prices import own_price
from csms.billing.prices import PostedPrices
from csms.billing.service import Billing
from csms.config import Settings
from csms.language import Words
from csms.language.numbers import COIN_PLACES
from csms.people.directory import People
from csms.site.passes import Passes
from csms.site.sessions import Session
from csms.site.wishes import Wishes

_DAY_SECONDS = 86400


@dataclass(frozen=True, slots=True, kw_only=True)
class Running:
    """Amounts include tax."""

    cost: Decimal
    price: Decimal | None
    """For a kWh now. `None` if an agreement says what it costs."""
    next_price: tuple[float, Decimal] | None
    """With the moment from which it holds."""
    idle: bool


class Content:
    """Texts are in the site's language. They give the currency's code, which any display can show."""

    def __init__(
        self,
        *,
        people: People,
        passes: Passes,
        config: Settings,
        prices: PostedPrices,
        billing: Billing,
        wishes: Wishes,
        clock: Callable[[], float],
    ) -> None:
        self._people = people
        self._passes = passes
        self._config = config
        self._prices = prices
        self._billing = billing
        self._wishes = wishes
        self._clock = clock

    @property
    def say(self) -> Words:
        return Words.of(self._config.site.language)

    def for_anyone(self) -> list[str]:
        """A charger stores this, so it holds nothing that changes by the hour."""
        say = self.say
        if self._varies:
            return [say("The price varies by the hour. Scan the bay's code to see it.")]
        price = self._price(self._prices.now().posted, self._config.site.currency)
        return [
            say("Standard price: {price} per kWh.", price=price),
            say("Scan the bay's code for details."),
        ]

    def for_card(self, tag: str) -> list[str]:
        """Nothing for a start by phone, whose price is shown once its session has begun."""
        if self._passes.owns(tag):
            return []
        account = self._billing.open_account(self._config.site.currency, self._clock())
        account.group = self._people.terms_for(tag)
        return self._terms(account, tag)

    def for_session(self, session: Session) -> list[str]:
        """In sentences, the most needed first."""
        say = self.say
        if session.doubt:
            return [say("The meter readings are being checked. The cost is not known yet.")]
        if session.active:
            return self._terms(session.account, session.tag)
        total = self._money(self.final(session), session.account.currency)
        energy = say.kwh(session.imported.total_wh / 1000, 3)
        return [say("Total: {amount} for {energy}.", amount=total, energy=energy)]

    def final(self, session: Session) -> Decimal:
        return (session.account.booked or 0) + session.account.adjusted

    def running(self, session: Session) -> Running:
        account, now = session.account, self._clock()
        price = next_price = None
        if not self._is_agreed(account):
            steps = self._prices.between(now, now + _DAY_SECONDS)
            price = own_price(account, steps[0])
            ahead = ((step.starts, own_price(account, step)) for step in steps[1:])
            next_price = next((change for change in ahead if change[1] != price), None)
        return Running(
            cost=self._billing.bill(session).payment + account.adjusted,
            price=price,
            next_price=next_price,
            idle=account.is_full,
        )

    @property
    def _varies(self) -> bool:
        return self._config.prices.is_feed or bool(self._config.prices.time_of_use)

    def _is_agreed(self, account: Account) -> bool:
        """Whether a kWh may cost more than the posted price."""
        if account.fixed_price is not None or not account.agreements:
            return False
        last = account.agreements[-1]
        return not last.at_most_posted and last.terms_at(self._clock()) is not None

    def _terms(self, account: Account, tag: str | None) -> list[str]:
        say, currency, group = self.say, account.currency, account.group
        price = own_price(account, self._prices.now())
        each, most = self._price(price, currency), self._wishes.highest_price(tag)
        if self._is_agreed(account):
            lines = [say("Your plan sets the price. Scan the bay's code to see it.")]
        elif account.fixed_price == 0:
            lines = [say("Energy is free.")]
        elif account.fixed_price is None and self._varies:
            lines = [say("Now {price} per kWh. The price varies by the hour.", price=each)]
        else:
            lines = [say("{price} per kWh.", price=each)]
        if account.bids and most is not None and most > float(price):
            limit = self._price(most, currency)
            lines.append(say("Up to {price} per kWh when power is short.", price=limit))
        if group and group.blocking_fee and group.blocking_fee_cap != 0:
            fee = self._money(group.blocking_fee, currency)
            grace = say.duration(group.blocking_grace_seconds / 60)
            lines.append(say("When full: {fee} per hour after {grace}.", fee=fee, grace=grace))
            if (cap := group.blocking_fee_cap) is not None:
                lines.append(say("That fee is at most {cap}.", cap=self._money(cap, currency)))
        return lines

    def _money(self, amount: Decimal, currency: str) -> str:
        places = COIN_PLACES.get(currency, 2)
        return f"{self.say.number(amount, places)} {currency}"

    def _price(self, amount: Decimal | float, currency: str) -> str:
        return _worded_price(self._config.site.language, amount, currency)


@lru_cache(maxsize=256, typed=True)
def _worded_price(language: str, amount: Decimal | float, currency: str) -> str:
    least = COIN_PLACES.get(currency, 2)
    return f"{Words.of(language).style.number(amount, least, 4)} {currency}"
