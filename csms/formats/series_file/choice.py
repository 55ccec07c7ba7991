"""Which of a table's channels make up the load or the solar output."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from csms.formats.columns import named_columns, titles
from csms.formats.power_units import PER_KILO, unit_named
from csms.formats.series_file.channels import Channel, channels_of, figure_columns, groups_in
from csms.formats.series_file.moments import Timeline
from csms.formats.series_file.registers import is_register
from csms.formats.series_file.request import VALUE_ROLES, Account, Request
from csms.formats.series_file.time_layout import TimeLayout
from csms.formats.series_file.titles import (
    CHANNEL,
    ENERGY,
    EXTREME,
    OTHER,
    PHASE,
    POWER,
    REGISTER,
    TARIFF,
    TOTAL,
    VALUE,
    Flow,
    flow_of,
    said,
)
from csms.formats.tables import Table, plain

# In a column of "kWh/kvarh", each row says which of the two it has.
_OR_REACTIVE = re.compile(r"(?<=wh) ?/ ?kvarh?", re.IGNORECASE)
_SHOWN = 8
_MOST_CHANNELS = 2000


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    added: list[Channel]
    exported: list[Channel]
    take_turns: bool
    """Whether the added ones count at different times, as tariffs do, and not all at once."""
    beside: list[Channel] = field(default_factory=list)


def choose(
    table: Table, layout: TimeLayout, line: Timeline, request: Request, account: Account
) -> Choice:
    role = next((role for role in VALUE_ROLES if role in request.columns), None)
    named = {
        key: _named(table, request, key)
        for key in (role, "export")
        if key in request.columns and key
    }
    figures = figure_columns(table, layout)
    given = [column for columns, _ in named.values() for column in columns]
    columns = sorted({*_likely(table, figures, layout), *given})
    groups = groups_in(table, layout, line, columns)
    if len(groups) * len(columns) > _MOST_CHANNELS:
        raise ValueError("it has too many meters and columns. Keep the building's.")
    channels = _of_meter(channels_of(table, groups, columns), table, request)
    for chosen, unit in named.values():
        for channel in channels:
            if unit and channel.column in chosen:
                channel.unit, channel.unit_source = unit, request.flag("columns")
    exported = [one for one in channels if one.column in named.get("export", ([], None))[0]]
    pool = [one for one in channels if one not in exported]
    if role:
        pool = [one for one in pool if one.column in named[role][0]]
    if len(groups) > 1:
        pool = _prefer(pool, lambda one: not OTHER.search(said(" ".join(one.group.names))))
    if not (pool := [one for one in pool if one.values]):
        raise ValueError(
            f"line {table.header_line}: no column holds figures of power or energy. "
            f"The header has {titles(table)}."
        )
    if role and len({one.group for one in pool}) == 1:
        return Choice(added=pool, exported=exported, take_turns=_are_tariffs(pool), beside=channels)
    added, export = _by_flow(pool, request, account)
    several = role is not None and len(named[role][0]) > 1
    rivals, added = added, _one_series(added, request, several)
    _doubt_left_out(added, [one for one in rivals if one not in added], request, account)
    if export and not exported:
        exported = _one_series(export, request, several, role="export")
    return Choice(added=added, exported=exported, take_turns=_take_turns(added), beside=channels)


def _named(table: Table, request: Request, role: str) -> tuple[list[int], str | None]:
    """The columns of `A+B:kWh`, and its unit."""
    text = request.columns[role]
    title, _, suffix = text.rpartition(":")
    unit = unit_named(suffix) if title and text not in table.header else None
    text = title if unit else text
    parts = [text] if text in table.header else re.split(r"\+(?=.)", text)
    option = request.flag("columns")
    found = [named_columns(table, part, role, is_time=False, option=option)[0] for part in parts]
    return found, unit


def _likely(table: Table, figures: list[int], layout: TimeLayout) -> list[int]:
    """Without prices, voltages, serial numbers and the like."""
    texts = {column: said(table.header[column]) for column in figures}
    if layout.solar_model and "p" in texts.values():
        return [column for column, text in texts.items() if text == "p"]

    def measures(text: str) -> bool:
        kinds = (POWER, ENERGY, VALUE, REGISTER, re.compile(r"\b[km]?wh?\b"))
        return flow_of(text) is not Flow.UNSAID or any(kind.search(text) for kind in kinds)

    def is_other(column: int) -> bool:
        title, text = table.header[column], texts[column]
        # A long title names the site and the meter too, and a phase may be called A.
        tail = said(_OR_REACTIVE.sub("", title.rpartition(" - ")[2]))
        text = (
            re.sub(r"\b(?:a|v|id|nr|no)\b", "", tail)
            if re.search(r"wh?\b|power|energ|plus|minus", tail)
            else tail
        )
        return bool(OTHER.search(text) or re.search(r"[%€£$°]|/ ?(?:m2|m²|kwh|kwp)", title.lower()))

    kept = [column for column in figures if not is_other(column)]
    telling = [column for column in kept if measures(texts[column])]
    return telling or [column for column in kept if not CHANNEL.search(texts[column])] or kept


def _of_meter(channels: list[Channel], table: Table, request: Request) -> list[Channel]:
    wanted = request.columns.get("meter")
    if wanted is None or wanted.lower() == "all":
        return channels
    names = list(dict.fromkeys(name for one in channels for name in one.group.names))
    parts = [wanted] if wanted in names else wanted.split("+")
    for part in parts:
        known = names or [cell for row in table.rows[:1] for cell in row.cells]
        if plain(part) not in map(plain, known):
            raise ValueError(
                f"no rows are of the meter {part[:60]!r}, which {request.flag('columns')} names. "
                f"The file has {', '.join(repr(name[:60]) for name in names[:20]) or 'only one'}."
            )
    keys = set(map(plain, parts))
    return [one for one in channels if not names or keys.intersection(map(plain, one.group.names))]


def _by_flow(
    pool: list[Channel], request: Request, account: Account
) -> tuple[list[Channel], list[Channel]]:
    """Those to add, and those to take off."""
    by: dict[Flow, list[Channel]] = defaultdict(list)
    for channel in _prefer(pool, lambda one: not EXTREME.search(TARIFF.sub("", one.text))):
        by[channel.flow].append(channel)
    if request.solar:
        order = [Flow.GENERATION, Flow.EXPORT, Flow.UNSAID, Flow.NET, Flow.USE, Flow.IMPORT]
        flow = next(flow for flow in order if by[flow])
        if flow not in (Flow.GENERATION, Flow.UNSAID) and "meter" not in request.columns:
            account.doubts.append(
                f"{by[flow][0].name} looks like {flow.value}, and was read as all solar output."
            )
        return by[flow], []
    # Beside import, or beside both generation and export, consumption is the building's own.
    if by[Flow.USE] and (by[Flow.IMPORT] or (by[Flow.GENERATION] and by[Flow.EXPORT])):
        gross = [
            one for one in by[Flow.USE] if one.unit or not any(o.unit for o in by[Flow.IMPORT])
        ]
        if gross:
            return gross, []
    if by[Flow.NET] and (by[Flow.GENERATION] or not (by[Flow.IMPORT] or by[Flow.USE])):
        return by[Flow.NET], []
    if taken := by[Flow.IMPORT] or by[Flow.USE] or by[Flow.UNSAID]:
        return taken, by[Flow.EXPORT]
    flow = Flow.GENERATION if by[Flow.GENERATION] else Flow.EXPORT
    account.doubts.append(
        f"{by[flow][0].name} looks like {flow.value}, and was read as load. "
        "Solar output goes with --solar."
    )
    return by[flow], []


def _one_series(
    pool: list[Channel], request: Request, several: bool, role: str = "power"
) -> list[Channel]:
    """One channel, or several that add up to one series. Else the user has to say."""
    if len(pool) > 1 and not several:
        pool = _prefer(pool, lambda one: any(one.values))
        if not any(pool[0].values):
            return pool[:1]
        finest = min(one.usual_seconds for one in pool)
        pool = _prefer(pool, lambda one: one.usual_seconds < max(12 * 3600, 2 * finest))
        if len({one.column for one in pool}) > 1:
            pool = _columns_preferred(pool)
    columns = list(dict.fromkeys(one.column for one in pool))
    groups = list(dict.fromkeys(one.group for one in pool))
    if len(columns) > 1 and not several and not (_are_tariffs(pool) or _are_phases(pool)):
        firsts = [next(one for one in pool if one.column == column) for column in columns]
        ways = [
            f"{request.with_columns(**{role: column_name(one)})} for {one.name}" for one in firsts
        ]
        together = "+".join(map(column_name, firsts))
        raise ValueError(
            f"line {pool[0].table.header_line}: it is not clear which column is the "
            f"{'export' if role == 'export' else 'solar output' if request.solar else 'load'}. "
            f"Give {', or '.join(ways[:_SHOWN])}. "
            f"If each is a part of it, add them with {request.with_columns(**{role: together})}."
        )
    meter = request.columns.get("meter", "")
    if len(groups) > 1 and not (
        meter.lower() == "all" or "+" in meter or _take_turns(pool) or _are_phases(pool)
    ):
        shared = set.intersection(*(set(group.names) for group in groups))
        names = dict.fromkeys(
            next((n for n in group.names if n not in shared), "") for group in groups
        )
        ways = [request.with_columns(meter=name) for name in list(names)[:_SHOWN] if name]
        raise ValueError(
            f"its rows are of {len(names)} meters or channels. Choose one with {', or '.join(ways)}. "
            f"If each measures another part of the site, add them with "
            f"{request.with_columns(meter='all')}."
        )
    return pool


def _doubt_left_out(
    added: list[Channel], rest: list[Channel], request: Request, account: Account
) -> None:
    """A column that lost only for its gaps may be another part of the site."""
    first = added[0]
    for one in rest:
        same = is_register(one) or _is_part(one) or TOTAL.search(first.text) or _agree(first, one)
        if one.group is first.group and any(one.values) and one.unit and not same:
            both = "+".join(dict.fromkeys(map(column_name, [*added, one])))
            account.doubts.append(
                f"{one.name} has gaps, and was left out. If it is a further part of the site, give "
                f"{request.with_columns(power=both)}."
            )


def _columns_preferred(pool: list[Channel]) -> list[Channel]:
    """Of columns about the same flow, those that say it most directly."""
    pool = (
        _prefer(pool, lambda one: not is_register(one))
        if any(not is_register(one) and len(set(one.values)) > 1 for one in pool)
        else pool
    )
    fullest = max(len(one.values) for one in pool)
    pool = _prefer(pool, lambda one: _is_part(one) or len(one.values) >= 0.8 * fullest)
    pool = _prefer(pool, lambda one: one.unit is not None)
    pool = _prefer(pool, lambda one: bool(TOTAL.search(one.text)) and not _is_part(one))
    parts = [one for one in pool if _is_part(one)]
    if len(parts) > 1 and len(pool) - len(parts) == 1:
        pool = [one for one in pool if one not in parts]
    return pool[:1] if all(_agree(pool[0], other) for other in pool[1:]) else pool


def _is_part(channel: Channel) -> bool:
    return bool(
        TARIFF.search(channel.text) or PHASE.search(re.sub(r"a (plus|minus)", "", channel.text))
    )


def _agree(one: Channel, other: Channel) -> bool:
    """Whether they are the same figures, perhaps once as power and once as energy."""
    if one.group is not other.group or bool(one.unit) != bool(other.unit):
        return False

    def kw(channel: Channel) -> list[float]:
        unit = channel.unit or ("kWh" if channel.says_energy else "kW")
        scale = PER_KILO[unit] * (3600 / channel.usual_seconds if unit.endswith("h") else 1)
        return [value * scale for value in channel.values]

    ours, theirs = kw(one), kw(other)
    apart = sum(abs(a - b) for a, b in zip(ours, theirs, strict=False))
    return len(ours) == len(theirs) and apart <= 0.02 * sum(map(abs, ours))


def _prefer(pool: list[Channel], test: Callable[[Channel], bool]) -> list[Channel]:
    return [one for one in pool if test(one)] or pool


def _differ_only_in(pool: Sequence[Channel], part: re.Pattern[str]) -> bool:
    rests = {" ".join(part.sub("", one.text).split()) for one in pool}
    texts = {one.text for one in pool if part.search(one.text)}
    return len(rests) == 1 and len(texts) == len(pool)


def _are_tariffs(pool: Sequence[Channel]) -> bool:
    """By their titles, or as columns of which hardly a row has a figure in more than one."""
    if _differ_only_in(pool, TARIFF):
        return True
    if len(pool) < 2 or len({(one.group, one.unit, one.flow) for one in pool}) > 1:
        return False
    alike = {re.sub(r"\d", "", one.text) for one in pool}
    counts = Counter(one.at for channel in pool for one in channel.readings if one.value)
    return len(alike) == 1 and sum(count > 1 for count in counts.values()) < 0.05 * len(counts)


def _are_phases(pool: Sequence[Channel]) -> bool:
    return len(pool) <= 3 and _differ_only_in(pool, PHASE) and not CHANNEL.search(pool[0].text)


def _take_turns(pool: Sequence[Channel]) -> bool:
    """Whether they are tariffs, or one follows the other, as when a meter is replaced."""
    families: dict[str, list[float]] = defaultdict(list)
    for one in pool:
        family = " ".join(TARIFF.sub("", one.text).split())
        families[family] += [one.readings[0].at, one.readings[-1].at]
    spans = sorted((min(times), max(times)) for times in families.values())
    if len(spans) == 1:
        return _are_tariffs(pool)
    return all(earlier[1] <= later[0] for earlier, later in pairwise(spans))


def column_name(channel: Channel) -> str:
    """As `--load-columns` can name it: by its number if its title is long, odd or not its own."""
    title = channel.table.header[channel.column]
    simple = (
        re.fullmatch(r"[^,=+:'\"]{1,40}", title) and title.isprintable() and not title.isdecimal()
    )
    return title if simple and channel.table.header.count(title) == 1 else str(channel.column + 1)
