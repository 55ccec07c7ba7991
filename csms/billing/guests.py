"""The tags under which guests charge, by which a bill can be told to be a guest's."""

import re
import secrets

ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
"""Crockford's base 32, which has no I, L, O or U."""
_GUEST_TAG = re.compile(f"GUEST-[{ALPHABET}]{{14}}")


def drawn(length: int) -> str:
    return "".join(secrets.choice(ALPHABET) for _ in range(length))


def new_guest_tag() -> str:
    """20 characters, the most that OCPP 1.6 takes. It tells nothing of the code."""
    return f"GUEST-{drawn(14)}"


def is_guest_tag(tag: str | None) -> bool:
    return _GUEST_TAG.fullmatch((tag or "").strip().upper()) is not None
