"""Tell the operator when chargers that cannot be slowed down could exceed a limit by themselves."""

import math
from collections.abc import Callable, Mapping

from csms.control.profiles.accounts import AccountView
from csms.control.profiles.guard import EXPORT_LIMIT, Guard
from csms.site.alerts import Alerts
from csms.site.registry import ChargerRegistry

ALERT = "overcommitted"
_SET_UP_SECONDS = 60
_MOST_NAMED = 5


class Overcommitment:
    def __init__(
        self, guard: Guard, *, chargers: ChargerRegistry, alerts: Alerts, clock: Callable[[], float]
    ) -> None:
        self._guard = guard
        self._chargers = chargers
        self._alerts = alerts
        self._clock = clock
        self._since: dict[str, float] = {}
        self._named: dict[str, list[str]] = {}
        """For each alert that stands, the offline chargers that it speaks of."""

    def check(
        self, reserved: Mapping[str, int], setting_up: Mapping[str, int], export: Mapping[str, int]
    ) -> float:
        """Takes the loads that no plan can change. Returns when to check again."""
        now, due_at, imports = self._clock(), math.inf, self._guard.imports
        over = [name for name, limit in imports.limits.items() if reserved.get(name, 0) > limit]
        self._since = {name: self._since.get(name, now) for name in over}
        alerting = {}
        for name, since in self._since.items():
            # A charger that has just booted counts at its rating until it has taken its default.
            passing = reserved[name] - setting_up.get(name, 0) <= imports.limits[name]
            if passing and now < since + _SET_UP_SECONDS:
                due_at = min(due_at, since + _SET_UP_SECONDS)
            else:
                alerting[name] = self._offline(imports, name)
        exports = self._guard.exports
        too_much = export.get(EXPORT_LIMIT, 0) > exports.limits.get(EXPORT_LIMIT, math.inf)
        if too_much and (offline := self._offline(exports, EXPORT_LIMIT)):
            alerting[EXPORT_LIMIT] = offline

        standing = (name for kind, name in self._alerts.active if kind == ALERT)
        self._named = {name: self._named.get(name, []) for name in standing}
        for name, named in list(self._named.items()):
            # It is worded anew only once it is wrong about all, or a crowd would flood the log.
            offline = alerting.get(name, [])
            outdated = bool(named or offline) and set(named).isdisjoint(offline)
            if name not in self._since | alerting or (name in alerting and outdated):
                del self._named[name]
                self._alerts.end(ALERT, name)
        for name, offline in alerting.items():
            if name not in self._named:
                self._named[name] = offline
                self._alerts.begin(ALERT, name, _message(name, offline))
        return due_at

    def _offline(self, account: AccountView, limit: str) -> list[str]:
        now, online = self._clock(), self._chargers.online
        return sorted(
            {
                bay[0]
                for bay, (loads, _) in account.counted.items()
                if bay[0] not in online and limit in loads and account.peak_amps(bay, now)
            }
        )


def _message(limit: str, offline: list[str]) -> str:
    if not offline:
        return (
            "Chargers that are not under control could together draw more than this. Bring them"
            " back, switch one off, or have the installer cap their current."
        )
    names = ", ".join(offline[:_MOST_NAMED])
    if len(offline) > _MOST_NAMED:
        names += f" and {len(offline) - _MOST_NAMED} more"
    verb = "feed back" if limit == EXPORT_LIMIT else "draw"
    return (
        f"Chargers could {verb} more than this limit allows. Those that are offline ({names}) keep"
        " the last limit that they were given, and cannot be told to slow down. Bring them back"
        " online, or switch them off."
    )
