"""One visit of the doctor, as far as it has come."""

from dataclasses import dataclass, field
from typing import Literal, get_args

CheckName = Literal[
    "profiles",
    "metering",
    "limit",
    "pause",
    "resume",
    "billing",
    "rating",
    "clock",
    "site_meter",
    "wiring",
]
METER_CHECKS: tuple[CheckName, ...] = ("site_meter", "wiring")
"""A checkup has these only if the charger is behind one of the site's meters."""
Verdict = Literal["waiting", "running", "works", "fails", "unknown", "skipped"]
State = Literal["running", "done", "cancelled", "interrupted"]


@dataclass(slots=True)
class Check:
    name: CheckName
    verdict: Verdict = "waiting"
    detail: str = ""


@dataclass(slots=True, kw_only=True)
class Checkup:
    id: int
    charger: str
    connector: int
    started_at: float
    state: State = "running"
    checks: dict[CheckName, Check] = field(
        default_factory=lambda: {
            name: Check(name) for name in get_args(CheckName) if name not in METER_CHECKS
        }
    )
    settings_toml: str | None = None
    wiring: tuple[str, ...] | None = None
    """What the connector's wiring should be set to. Empty is to state none."""

    def say(self, name: CheckName, verdict: Verdict, detail: str) -> None:
        self.checks[name] = Check(name, verdict, detail)

    def skip_the_rest(self, why: str) -> None:
        for check in self.checks.values():
            if check.verdict in ("waiting", "running"):
                self.say(check.name, "skipped", why)
