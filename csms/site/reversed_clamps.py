"""Tell a meter whose sign is wrong for good from a building that exports.

A reversed clamp gives a current and a power that agree, so no single reading shows it.
"""

from dataclasses import dataclass, field

from csms.config.meters import MeterConfig
from csms.site.meter_readings import MeterError, Phases
from mechanisms.circuits import LINES

EXPORT_W = 200
"""On one phase. Less may be a meter's error, and hides under an amp."""
_SUN_MARGIN = 1.1
NIGHT_HOURS = (23, 0, 1, 2)
NIGHT_SECONDS = 900
CURE = "Turn a reversed clamp round, or change sign if every phase is reversed"


def exporting(watts: Phases) -> list[str]:
    return [line for line, each in zip(LINES, watts, strict=True) if each < -EXPORT_W]


def refuse_export(watts: Phases, config: MeterConfig, sun_w: float | None) -> None:
    """Unless `exports` allows it. `sun_w` is what the solar meters behind it show, if it has any."""
    if config.exports or config.measures == "solar" or not (lines := exporting(watts)):
        return
    shown = f"it shows export on {', '.join(lines)}"
    if config.exports is False:
        raise MeterError(f"{shown}, but exports = false, so its sign is wrong. {CURE}")
    if sun_w is not None and config.measures == "building":
        raise MeterError(
            f"{shown}, so its sign is probably wrong. {CURE}. If the solar panels are behind it,"
            " remove their own meter, or they count twice"
        )
    if config.p1 and config.sign == 1:
        return  # The utility has fitted it, and bills by its direction.
    if sun_w is None:
        why, panels = "and nothing is known to feed back", "solar panels behind it"
    elif -sum(each for each in watts if each < -EXPORT_W) > _SUN_MARGIN * sun_w:
        why, panels = "beyond what the solar meters show", "panels that have no meter"
    else:
        return
    raise MeterError(
        f"{shown}, {why}, so its sign is probably wrong. {CURE}. If there are {panels}, set"
        ' exports = "solar". For a battery or a generator, set exports = true'
    )


@dataclass(slots=True)
class NightWatch:
    """A phase that exports in the dead of night is not believed until it imports at night."""

    _since: dict[str, float] = field(default_factory=dict)
    _reversed: set[str] = field(default_factory=set)

    def check(self, watts: Phases, now: float, hour: int) -> None:
        lines, night = exporting(watts), hour in NIGHT_HOURS
        self._since = {line: self._since.get(line, now) for line in lines if night}
        self._reversed |= {line for line, at in self._since.items() if now - at >= NIGHT_SECONDS}
        if night:
            self._reversed -= {line for line, w in zip(LINES, watts, strict=True) if w > 0}
        if doubted := sorted(self._reversed.intersection(lines)):
            raise MeterError(
                f"it showed export on {', '.join(doubted)} at night, so its sign is probably"
                f" wrong. {CURE}. If a battery or a generator feeds back, set exports = true."
                " If it was not night, check the site's timezone"
            )
