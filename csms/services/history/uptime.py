"""Each charger's uptime and outages over a period."""

from collections import Counter, defaultdict
from functools import partial

from csms.services.history.models import ChargerUptime, Uptime
from csms.services.history.periods import Period
from csms.services.records import Records
from csms.store import history as store
from csms.store.history import Spell

_BATCH = 1000


async def spells_of(records: Records, period: Period) -> list[Spell]:
    """By their start, cut to the period, and joined where only the storage parts them."""
    read = partial(store.spells_between, start=period.start, end=period.end, limit=_BATCH)
    spells: list[Spell] = []
    latest: dict[str, int] = {}
    after = None
    while batch := await records.read(partial(read, after=after)):
        for after in batch:
            starts, ends = max(after.starts, period.start), min(after.ends, period.end)
            if (index := latest.get(after.charger)) is not None:
                last = spells[index]
                if last.ends >= starts and last[3:] == after[3:]:
                    spells[index] = last._replace(ends=max(ends, last.ends))
                    continue
                starts = max(starts, last.ends)  # They overlap if the clock was set back.
            if ends > starts:
                latest[after.charger] = len(spells)
                spells.append(Spell(starts, after.charger, ends, after.condition, after.error))
    return spells


def uptime_of(spells: list[Spell], period: Period, now: float) -> Uptime:
    seconds: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    outages = Counter[str]()
    for spell in spells:
        seconds[spell.charger][spell.condition] += spell.ends - spell.starts
        outages[spell.charger] += spell.condition != "up"
    elapsed = min(now, period.end) - period.start
    watched = {charger: sum(each.values()) for charger, each in seconds.items()}
    items = [
        ChargerUptime(
            charger=charger,
            uptime_percent=_percent(each["up"], watched[charger]),
            up_seconds=round(each["up"]),
            offline_seconds=round(each["offline"]),
            faulted_seconds=round(each["faulted"]),
            unavailable_seconds=round(each["unavailable"]),
            unknown_seconds=max(0, round(elapsed - watched[charger])),
            outages=outages[charger],
        )
        for charger, each in seconds.items()
    ]
    up = sum(each["up"] for each in seconds.values())
    return Uptime(
        period=period.name,
        uptime_percent=_percent(up, sum(watched.values())) if items else None,
        items=sorted(items, key=lambda item: (item.uptime_percent, item.charger)),
    )


def _percent(part: float, whole: float) -> float:
    """100 only if there was no outage at all."""
    return 100.0 if part >= whole else min(99.99, round(100 * part / whole, 2))
