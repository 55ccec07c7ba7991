"""Hash and check drivers' PINs. A PIN is short, so guesses at each card are rationed."""

import asyncio
import re
from collections.abc import Callable

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

MAX_TRIES = 5
TRIES_SECONDS = 900

_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_PIN = re.compile(r"[0-9]{4,12}")


class TooManyTries(Exception):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"too many wrong PINs; try again in {int(seconds // 60) + 1} min")
        self.seconds = seconds


class Pins:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._tries: dict[str, list[float]] = {}
        self._one_hash = asyncio.Lock()

    async def hash(self, pin: str) -> str:
        if not _PIN.fullmatch(pin):
            raise ValueError("a PIN is 4 to 12 digits")
        async with self._one_hash:
            return await asyncio.to_thread(_HASHER.hash, pin)

    async def check(self, key: str, hashed: str, pin: str) -> bool:
        now = self._clock()
        tries = self._tries[key] = [t for t in self._tries.get(key, ()) if t > now - TRIES_SECONDS]
        if len(tries) >= MAX_TRIES:
            raise TooManyTries(tries[0] + TRIES_SECONDS - now)
        tries.append(now)  # Before the wait, so that guesses made side by side all count.
        if right := await self.matches(hashed, pin):
            self.forgive(key)
        return right

    async def matches(self, hashed: str | None, pin: str) -> bool:
        """Not rationed. It is as slow without a hash, so its time does not tell which cards exist."""
        if not _PIN.fullmatch(pin):
            return False
        if hashed is None:
            await self.hash(pin)
            return False
        try:
            async with self._one_hash:
                return await asyncio.to_thread(_HASHER.verify, hashed, pin)
        except (VerificationError, InvalidHashError):
            return False

    def forgive(self, key: str) -> None:
        self._tries.pop(key, None)
