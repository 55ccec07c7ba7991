"""Chargers' passwords: the one in the settings, until one that the server drew has replaced it.

A drawn password has 160 random bits, so one SHA-256 protects it and is cheap to check.
"""

import hashlib
import hmac
import json
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from csms.config.hashed import matches
from csms.site.bus import EventBus
from csms.site.changes import ChargerSettingsChanged
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry

MAX_OFFERED = 16
_KEPT_ON_OFFER = 4
_NOTE = "password:"


@dataclass(slots=True, kw_only=True)
class _Rotated:
    replaces: str = ""
    """A short mark of the password in the settings, to notice when the operator sets another."""
    current: str | None = None
    offered: list[str] = field(default_factory=list)
    """Sent, or about to be, and not yet used. Oldest first."""
    awaited: bool = False
    """The password in the settings is not asked for until the charger has used one."""


class Passwords:
    def __init__(
        self,
        chargers: ChargerRegistry,
        journal: Journal,
        notes: Mapping[str, Any],
        events: EventBus,
    ) -> None:
        self._chargers = chargers
        self._journal = journal
        self._rotated = {
            key.removeprefix(_NOTE): _Rotated(**json.loads(text))
            for key, text in notes.items()
            if key.startswith(_NOTE)
        }
        self._follow_settings()
        events.subscribe(ChargerSettingsChanged, lambda _: self._follow_settings())

    def is_rotated(self, name: str) -> bool:
        return self._of(name).current is not None

    def forget(self, name: str) -> None:
        """Drop the passwords that were drawn for a charger that is removed."""
        if name.casefold() in self._rotated:
            self._save(name, _Rotated())

    def is_set(self, name: str) -> bool:
        return self.is_rotated(name) or self._configured(name) is not None

    def is_awaited(self, name: str) -> bool:
        return self._of(name).awaited

    def await_first_use(self, name: str) -> None:
        """For a charger that had no password until now, and may not know its new one yet."""
        self._save(name, replace(self._of(name), replaces=self._mark(name), awaited=True))

    def require(self, name: str) -> None:
        if self.is_awaited(name):
            self._save(name, replace(self._of(name), awaited=False))

    def accept(self, name: str, secret: bytes) -> bool:
        """Whether it is right. The first use of an offered password retires all before it.

        A key written in hex passes both as that text and as the bytes it spells.
        """
        rotated = self._of(name)
        given = _digest(secret.lower()), _digest(secret.hex().encode())
        for index, offered in enumerate(rotated.offered):
            if _among(offered, given):
                rotated.current, rotated.offered = offered, rotated.offered[index + 1 :]
                self._save(name, replace(rotated, awaited=False))
                return True
        if not (_among(rotated.current, given) if rotated.current else self._listed(name, secret)):
            return False
        if len(rotated.offered) > _KEPT_ON_OFFER:  # It has evidently not taken these.
            del rotated.offered[:-_KEPT_ON_OFFER]
            self._save(name, rotated)
        self.require(name)
        return True

    def offer(self, name: str) -> str | None:
        """A new password, which passes from now on. `None` if too many are unused."""
        rotated = self._of(name)
        if len(rotated.offered) >= MAX_OFFERED:
            return None
        password = secrets.token_hex(20)  # The longest that both 1.6 and 2.0.1 take.
        rotated.replaces = self._mark(name) or rotated.replaces
        rotated.offered.append(_digest(password.encode()))
        self._save(name, rotated)
        return password

    def withdraw(self, name: str, password: str) -> None:
        """For a password that was never sent."""
        rotated = self._of(name)
        rotated.offered = [held for held in rotated.offered if held != _digest(password.encode())]
        self._save(name, rotated)

    def _follow_settings(self) -> None:
        for name, rotated in list(self._rotated.items()):
            if (mark := self._mark(name)) and mark != rotated.replaces:
                self._save(name, _Rotated(replaces=mark))
            elif not mark:
                self.require(name)

    def _of(self, name: str) -> _Rotated:
        return self._rotated.get(name.casefold()) or _Rotated()

    def _save(self, name: str, rotated: _Rotated) -> None:
        self._rotated[name.casefold()] = rotated
        self._journal.note(_NOTE + name.casefold(), json.dumps(asdict(rotated)))

    def _configured(self, name: str) -> str | None:
        password = self._chargers.settings(name).password
        return password.get_secret_value() if password else None

    def _listed(self, name: str, secret: bytes) -> bool:
        password = self._chargers.settings(name).password
        return password is not None and matches(password, secret)

    def _mark(self, name: str) -> str:
        password = self._configured(name)
        return _digest(f"{name.casefold()}:{password}".encode())[:6] if password else ""


def _digest(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()


def _among(stored: str, given: tuple[str, ...]) -> bool:
    return any(hmac.compare_digest(stored, one) for one in given)
