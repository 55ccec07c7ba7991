"""What is stored in place of a text that only has to be recognised again."""

import hashlib


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
