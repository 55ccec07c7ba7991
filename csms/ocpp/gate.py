"""Hold a connecting charger to its security profile."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

from csms.config import Config, ConfigError
from csms.ocpp.passwords import Passwords
from csms.site.registry import ChargerRegistry
from csms.throttle import Throttle

WRONG_PASSWORDS = 5
PENALTY_SECONDS = 4
MAX_WAITING = 4
AWAITED = (
    "Has not used its password yet, so anything with its id is still let in without one. Enter the"
    " password in the charger's own settings, and restart it."
)
_REFUSED = (
    "Tries to connect, but is refused: its password, address or certificate is not what its settings"
    " ask for. Put that right in the charger, or change its settings here."
)


class RefusedError(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True, slots=True, kw_only=True)
class Proof:
    """What a connection has to show."""

    address: str
    encrypted: bool
    certified_as: str | None
    """The common name in a certificate that the site's authority signed."""
    password: bytes | None


class Gate:
    def __init__(
        self, chargers: ChargerRegistry, clock: Callable[[], float], passwords: Passwords
    ) -> None:
        self._chargers = chargers
        self.passwords = passwords
        self._failures = Throttle(clock, burst=WRONG_PASSWORDS, seconds=60)
        self._waiting: Counter[tuple[str, str]] = Counter()
        self._refused: set[str] = set()

    def check(self, config: Config, *, forgetting: str = "") -> None:
        """Raises `ConfigError` if a listed charger could not prove who it is.

        `forgetting` names one whose rotated password is about to be dropped.
        """
        for charger in config.chargers if config.server.tls_client_ca is None else ():
            profile, name = config.security_profile(charger), charger.id
            rotated = self.passwords.is_rotated(name) and name.casefold() != forgetting.casefold()
            if profile and not (charger.password or rotated):
                raise ConfigError(f"charger {name!r}: security profile {profile} needs a password")

    def check_change(self, config: Config) -> None:
        """The same, also for the accepted chargers that have no entry and would need a password."""
        self.check(config)
        profile, listed = (
            config.access.min_security_profile,
            {c.id.casefold() for c in config.chargers},
        )
        for charger in self._chargers if profile and not config.server.tls_client_ca else ():
            stays = charger.registration == "accepted" and charger.id.casefold() not in listed
            if stays and not (self.needs_proof(charger.id) or self._chargers.is_listed(charger.id)):
                raise ConfigError(
                    f"[access] min_security_profile = {profile} would lock out {charger.id!r},"
                    " which has no password. Give it one first"
                )

    def needs_proof(self, name: str) -> bool:
        required = self.passwords.is_set(name) and not self.passwords.is_awaited(name)
        return required or self._chargers.security_profile(name) > 0

    def forget(self, name: str) -> None:
        """For a charger that is removed."""
        self.passwords.forget(name)
        self._refused.discard(name.casefold())
        self._chargers.login_trouble(name, None)

    async def admit(self, name: str, proof: Proof) -> bool:
        """Whether it proved who it is; if it had to and did not, raises `RefusedError`."""
        try:
            proven = await self._admit(name, proof)
        except RefusedError:
            self._note_refusal(name)
            raise
        self._refused.discard(name.casefold())
        self._chargers.login_trouble(
            name, AWAITED if self.passwords.is_awaited(name) and not proven else None
        )
        return proven

    def _note_refusal(self, name: str) -> None:
        """Not the first in a row: some chargers send their password only when they are asked."""
        known = self._chargers.get(name)
        expected = known.registration == "accepted" if known else self._chargers.is_listed(name)
        if not expected or (known and known.id in self._chargers.online):
            return
        if name.casefold() in self._refused:
            self._chargers.login_trouble(name, _REFUSED)
        self._refused.add(name.casefold())

    async def _admit(self, name: str, proof: Proof) -> bool:
        serial_number = self._chargers.settings(name).serial_number
        if (proof.certified_as or "").casefold() == (serial_number or name).casefold():
            return True
        profile = self._chargers.security_profile(name)
        if profile >= 2 and not proof.encrypted:
            raise RefusedError(
                HTTPStatus.FORBIDDEN, f"security profile {profile} needs wss://, on the TLS port"
            )
        if profile == 3:
            wanted = "serial_number" if serial_number else "id"
            reason = (
                f"security profile 3 needs a client certificate whose CN is the charger's {wanted}"
            )
            if proof.certified_as is not None:
                reason += (
                    f", not {proof.certified_as!r}. If it is this charger's, set serial_number"
                )
            raise RefusedError(HTTPStatus.FORBIDDEN, reason)
        key = name.casefold(), proof.address
        if proof.password:
            await self._slow_down(key)
            if self.passwords.accept(name, proof.password):
                return True
        if not self.needs_proof(name):
            return False
        if proof.password:
            self._failures.take(key)
        raise RefusedError(HTTPStatus.UNAUTHORIZED, "wrong or missing password")

    async def _slow_down(self, key: tuple[str, str]) -> None:
        """The right password waits too, or a quick answer would give it away. Then it passes."""
        if not self._failures.wait(key):
            return
        if self._waiting[key] >= MAX_WAITING:
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "too many wrong passwords; try later")
        self._waiting[key] += 1
        try:
            await asyncio.sleep(PENALTY_SECONDS)
        finally:
            self._waiting[key] -= 1
            if not self._waiting[key]:
                del self._waiting[key]
