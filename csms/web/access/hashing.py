"""Passwords are hashed slowly, by Argon2id. Secrets that we draw by lot need only SHA-256."""

import asyncio
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

MIN_PASSWORD = 10
MAX_PASSWORD = 256
MAX_NAME = 64

_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_thread = ThreadPoolExecutor(1, thread_name_prefix="passwords")
"""One, so that a flood of logins leaves a core for the chargers."""


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def checked_name(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).strip()
    if not 0 < len(name) <= MAX_NAME or not name.isprintable() or ":" in name:
        raise ValueError(f"a name has 1 to {MAX_NAME} printable characters, and no colon")
    return name


def checked_password(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise ValueError(f"a password has {MIN_PASSWORD} to {MAX_PASSWORD} characters")
    return password


async def hash_password(password: str) -> str:
    return await asyncio.get_running_loop().run_in_executor(_thread, _hasher.hash, _bytes(password))


async def password_matches(stored: str | None, password: str) -> bool:
    """As slow with nothing stored, so that the time taken does not tell which names exist."""
    return await asyncio.get_running_loop().run_in_executor(_thread, _verify, stored, password)


def _verify(stored: str | None, password: str) -> bool:
    if stored is None:
        _hasher.hash(_bytes(password))
        return False
    try:
        return _hasher.verify(stored, _bytes(password))
    except (VerificationError, InvalidHashError):
        return False


def _bytes(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
