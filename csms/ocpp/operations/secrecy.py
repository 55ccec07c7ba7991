"""Keep passwords and keys out of all that is shown or logged."""

import re
from collections.abc import Iterator
from typing import Any

from csms.ocpp import lenient

HIDDEN = "(hidden)"
_SECRET_NAME = re.compile(
    r"pass(word|wd|phrase|code)|pwd|secret|credential|psk|masterpass"
    r"|(auth|authori[sz]ation|api|private|shared|wifi|wlan|wpa|encryption|access)_?key"
    r"|(auth|api|access|bearer)_?token|(^|[._]|sim|admin|user|installer)pin(code)?$",
    re.IGNORECASE,
)
_URL_LOGIN = re.compile(r"(?<=://)[^/\s]{1,500}(?=@)")
_VALUE_FIELDS = ("value", "attributeValue")
_LOGIN_SETTINGS = ("authorizationkey", "basicauthpassword")
_SHORTEST_ECHO = 4


def is_secret(name: str) -> bool:
    return _SECRET_NAME.search(name) is not None


def sets_password(value: object) -> bool:
    """Whether a call's payload gives the charger another password to log in with."""
    if isinstance(value, dict):
        setting = value.get("key") or lenient.record(value.get("variable")).get("name")
        names = [*value, setting] if any(field in value for field in _VALUE_FIELDS) else value
        if any(lenient.word(name) in _LOGIN_SETTINGS for name in names):
            return True
        value = list(value.values())
    return isinstance(value, list) and any(map(sets_password, value))


def _secret_fields(record: dict[str, Any]) -> list[str]:
    """Fields that are named as secrets, and the value of a setting that is."""
    setting = record.get("key") or lenient.record(record.get("variable")).get("name")
    return [
        field
        for field in record
        if (field in _VALUE_FIELDS and is_secret(lenient.text(setting))) or is_secret(field)
    ]


def secrets_in(value: object) -> Iterator[str]:
    """The secrets in a call, which a charger might repeat in its answer."""
    if isinstance(value, dict):
        for field in _secret_fields(value):
            if isinstance(secret := value[field], str) and len(secret) >= _SHORTEST_ECHO:
                yield secret
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from secrets_in(item)
    elif isinstance(value, str):
        for login in _URL_LOGIN.findall(value):
            if len(password := login.partition(":")[2]) >= _SHORTEST_ECHO:
                yield password


def without_secrets(value: Any, sent: list[str]) -> Any:
    """An answer with its own secrets hidden, and any echo of those that were sent."""
    if isinstance(value, dict):
        secret = _secret_fields(value)
        return {k: HIDDEN if k in secret else without_secrets(v, sent) for k, v in value.items()}
    if isinstance(value, list):
        return [without_secrets(item, sent) for item in value]
    if isinstance(value, str):
        for echo in sent:
            value = value.replace(echo, HIDDEN)
            # Also by its start, since an error's text may have been cut short in the middle of it.
            value = re.sub(rf"{re.escape(echo[:8])}\S*", HIDDEN, value) if echo[8:] else value
        return _URL_LOGIN.sub(HIDDEN, value)
    return value
