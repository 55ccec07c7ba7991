"""A charger's password as it is kept outside site.toml: salted and hashed."""

import hashlib
import hmac
import re
import secrets
from contextlib import suppress

from pydantic import SecretStr

_ROUNDS = 5000
"""About a millisecond, since every charger of a site may reconnect at once."""


class HashedSecret(SecretStr):
    """Its text is the rounds, the salt, and a digest for each spelling, with `$` between."""

    @classmethod
    def of(cls, password: str) -> "HashedSecret":
        salt = secrets.token_hex(16)
        digests = (_digest(spelling, salt, _ROUNDS) for spelling in _spellings(password))
        return cls("$".join([str(_ROUNDS), salt, *digests]))

    @staticmethod
    def is_whole(text: str) -> bool:
        return bool(re.fullmatch(r"[1-9][0-9]{0,4}\$[0-9a-f]{32}(\$[0-9a-f]{64}){1,2}", text))


def matches(password: SecretStr, given: bytes) -> bool:
    """For a password that is hashed or not."""
    text = password.get_secret_value()
    if not isinstance(password, HashedSecret):
        return any(hmac.compare_digest(given, spelling) for spelling in _spellings(text))
    rounds, salt, *digests = text.split("$")
    digest = _digest(given, salt, int(rounds))
    return any(hmac.compare_digest(digest, stored) for stored in digests)


def _spellings(password: str) -> list[bytes]:
    """A key written in hex passes both as that text and as the bytes that it spells."""
    spellings = [password.encode()]
    with suppress(ValueError):
        spellings.append(bytes.fromhex(password))
    return spellings


def _digest(secret: bytes, salt: str, rounds: int) -> str:
    return hashlib.pbkdf2_hmac("sha256", secret, salt.encode(), rounds).hex()
