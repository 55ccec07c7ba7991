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

    def check(self, config: Config, name: str | None = None) -> None:
        """Raises `ConfigError` if a listed charger, or the one named, could not prove who it is."""
        for charger in config.chargers if config.server.tls_client_ca is None else ():
            if name is not None and charger.id.casefold() != name.casefold():
                continue
            profile = config.security_profile(charger)
            if profile and not (charger.password or self.passwords.is_rotated(charger.id)):
                raise ConfigError(
                    f"charger {charger.id!r}: security profile {profile} needs a password"
                )

    def needs_proof(self, name: str) -> bool:
        return self._chargers.security_profile(name) > 0 or self.passwords.is_set(name)

    async def admit(self, name: str, proof: Proof) -> bool:
        """Whether it proved who it is; if it had to and did not, raises `RefusedError`."""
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
