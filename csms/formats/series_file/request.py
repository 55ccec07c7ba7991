"""What the user says about a file, and what the reader has to say in return."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from csms.formats.columns import Stamps
from csms.formats.skipped import Skipped

VALUE_ROLES = ("power", "energy", "register")
ROLES = ("time", *VALUE_ROLES, "export", "meter")


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    columns: Mapping[str, str]
    unit: str | None
    stamps: Stamps | None
    site_zone: tzinfo | None
    file_zone: tzinfo | None
    date_order: str | None
    solar: bool

    def flag(self, option: str) -> str:
        return f"--{'solar' if self.solar else 'load'}-{option}"

    def with_columns(self, **roles: str) -> str:
        """The option to type, keeping what was already given."""
        replaced = VALUE_ROLES if roles.keys() & VALUE_ROLES else ()
        kept = {role: title for role, title in self.columns.items() if role not in replaced}
        text = ",".join(f"{role}={title}" for role, title in (kept | roles).items())
        return f"{self.flag('columns')} {shlex.quote(text)}"


@dataclass(slots=True)
class Account:
    """What was skipped, assumed and doubted on the way."""

    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def parse_columns(text: str) -> dict[str, str]:
    """`time=Day+Hour,power=Import:kWh` as a mapping. A title may hold a comma."""
    named: dict[str, str] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text.strip(", ")):
        role, _, title = (piece.strip() for piece in part.partition("="))
        if not title:
            raise ValueError(f"write {part[:40]!r} as role=title, as in time=Date,power=Import.")
        if named.setdefault(role.lower(), title) != title:
            raise ValueError(f"{role[:40]} is given twice. Keep one, or add columns as A+B.")
    check_roles(named)
    return named


def check_roles(named: Mapping[str, str]) -> None:
    for role in named:
        if role not in ROLES:
            raise ValueError(f"{role[:40]!r} is not a role. Choose from: {', '.join(ROLES)}.")
    if len(named.keys() & VALUE_ROLES) > 1:
        raise ValueError("give only one of power, energy and register.")
