"""A channel's figures as power: their unit, and whether they are power, energy or a register."""

import re
from dataclasses import dataclass
from itertools import pairwise

from csms.formats.columns import Stamps, stamps_in_title
from csms.formats.power_units import PER_KILO, unit_nearby
from csms.formats.series_file.channels import Channel, Reading
from csms.formats.series_file.choice import Choice, column_name
from csms.formats.series_file.registers import increases, is_register, never_falls
from csms.formats.series_file.request import Account, Request
from csms.formats.series_file.steps import Step, spans
from csms.formats.series_file.time_layout import TimeLayout
from csms.formats.series_file.titles import ENERGY, POWER, said

# A site's own series that never reaches the first is not in W, nor past the second in kW.
_LEAST_PEAK_W = 500
_MOST_PEAK_KW = 20_000
_HOUR = 3600
_LEAST_METER_STEP = 900
_METERED = re.compile(r"consum|usage|delivered")
_AT_REST = "An empty cell was read as no output, as inverters write the night."


@dataclass(frozen=True, slots=True)
class Measured:
    steps: list[Step]
    words: str
    """Its unit, where that was found, and how it became power."""
    register: bool


def measure(
    channel: Channel,
    choice: Choice,
    layout: TimeLayout,
    request: Request,
    account: Account,
    *,
    ends: bool,
) -> Measured:
    _take_unit(channel, choice, layout, request)
    register = _is_register(channel, choice, request)
    if register:
        # A row that is dated by the start of its step has the reading from the step's end.
        late = (
            channel.group.timeline.of_steps and stamps_in_title(channel.title) is not Stamps.START
        )
        shift = channel.usual_seconds if late else 0
        figures = [(start + shift, end + shift, rise) for start, end, rise in increases(channel)]
    else:
        readings = _without_padding(channel)
        if request.solar and None in (one.value for one in readings):
            readings = [one._replace(value=one.value or 0.0) for one in readings]
            channel.skipped = [row for row in channel.skipped if row.reason != "no value"]
            account.notes += [] if _AT_REST in account.notes else [_AT_REST]
        pairs = zip(spans(readings, ends=ends), readings, strict=True)
        figures = [(start, end, one.value) for (start, end), one in pairs if one.value is not None]
    if channel.unit is None:
        counted = (
            register or "energy" in request.columns or counts_with(channel, choice) is not None
        )
        counted |= _is_metered_energy(channel, {end - start for start, end, _ in figures}, request)
        _infer_unit(channel, figures, request, account, energy=counted)
    unit = channel.unit or ""
    energy = unit.endswith("h")
    if not energy and (
        role := next((r for r in ("energy", "register") if r in request.columns), None)
    ):
        raise ValueError(
            f"{channel.name} is in {unit}, which is power, but {request.flag('columns')} gives it as "
            f"{role}. Give {request.with_columns(power=column_name(channel))}."
        )
    steps = [
        Step(start, end, value * PER_KILO[unit] * (_HOUR / (end - start) if energy else 1))
        for start, end, value in figures
    ]
    steps = [
        a._replace(end=min(a.end, b.start)) for a, b in pairwise(steps) if a.start < b.start
    ] + steps[-1:]
    how = (
        "a register, each reading less the one before"
        if register
        else "the energy of each step"
        if energy
        else "power"
    )
    return Measured(steps, f"{unit}, from {channel.unit_source}: {how}", register)


def _without_padding(channel: Channel) -> list[Reading]:
    """An empty cell is a step without a figure, unless the column has one in, say, every fourth row."""
    filled = [one for one in channel.readings if one.value is not None]
    even = sum(b.at - a.at == channel.usual_seconds for a, b in pairwise(filled))
    if len(filled) <= 0.6 * len(channel.readings) and even >= max(5, 0.9 * (len(filled) - 1)):
        rows = sum(b.at - a.at == channel.usual_seconds for a, b in pairwise(channel.readings))
        return (
            channel.readings if rows > even / 2 else [one._replace(seconds=None) for one in filled]
        )
    return channel.readings


def counts_with(channel: Channel, choice: Choice) -> Stamps | None:
    """If its figures are the rises of a register beside it: which end of a step the times mark."""
    for other in choice.beside:
        if other is channel or other.group is not channel.group or not is_register(other):
            continue
        rows = list(zip(channel.readings[:500], other.readings, strict=False))
        scale = PER_KILO[channel.unit or "kWh"] / PER_KILO[other.unit or channel.unit or "kWh"]
        if channel.unit and not channel.unit.endswith("h"):
            scale *= channel.usual_seconds / _HOUR
        for side in (Stamps.END, Stamps.START):
            matches = [
                abs(after.value - before.value - own * scale) <= 0.03 * own * scale
                for (earlier, before), (later, after) in pairwise(rows)
                if (own := (later if side is Stamps.END else earlier).value)
                and before.value
                and after.value
            ]
            if len(matches) >= 3 and sum(matches) >= 0.8 * len(matches):
                return side
    return None


def _take_unit(channel: Channel, choice: Choice, layout: TimeLayout, request: Request) -> None:
    flag = request.flag("unit")
    if channel.unit:
        if request.unit not in (None, channel.unit):
            raise ValueError(
                f"{channel.name} is in {channel.unit}, by {channel.unit_source}, but {flag} says "
                f"{request.unit}. Leave out {flag}."
            )
    elif request.unit:
        channel.unit, channel.unit_source = request.unit, flag
    elif nearby := unit_nearby(channel.table, channel.column, energy=channel.says_energy):
        channel.unit, channel.unit_source = nearby[0], f"line {nearby[1]}"
    elif layout.solar_model and channel.title == "P":
        channel.unit, channel.unit_source = "W", "the way PVGIS writes it"
    elif channel is not (first := choice.added[0]):
        channel.unit, channel.unit_source = first.unit, first.unit_source


def _is_metered_energy(channel: Channel, lengths: set[float], request: Request) -> bool:
    """A portal's "consumption" in a meter's steps is kWh, but a logger's whole figures may be W."""
    labels = [cell for cell in channel.group.moments[0].row.cells if len(cell) < 20]
    text = " ".join([channel.text, *map(said, labels)])
    return (
        bool(_METERED.search(text) or channel.says_energy)
        and not POWER.search(text)
        and "power" not in request.columns
        and min(lengths, default=0) >= _LEAST_METER_STEP
        and not all(value.is_integer() for value in channel.values)
        and max(map(abs, channel.values)) < _LEAST_PEAK_W / 5
    )


def _is_register(channel: Channel, choice: Choice, request: Request) -> bool:
    if "register" in request.columns or "energy" in request.columns:
        return "register" in request.columns
    found = is_register(channel)
    # A tariff's register stands still while another's counts.
    chosen = [*choice.added, *choice.exported]
    if not found and never_falls(channel) and any(map(is_register, chosen)):
        return True
    # A step that only exports imports nothing, so an import that stands still is a reading.
    both_ways = choice.exported and all(map(never_falls, chosen))
    if both_ways and None in map(is_register, chosen):
        return True
    if found is None:
        name = "+".join(dict.fromkeys(map(column_name, choice.added)))
        raise ValueError(
            f"line {channel.table.header_line}: {channel.name} only ever rises. If it is a meter's "
            f"register, give {request.with_columns(register=name)}. If it is the energy of each "
            f"step, give {request.with_columns(energy=name)}."
        )
    return found


def _infer_unit(
    channel: Channel,
    figures: list[tuple[float, float, float]],
    request: Request,
    account: Account,
    *,
    energy: bool,
) -> None:
    """Only its size, and only where it is certain whether it is power or energy, or all one."""
    hourly = all(end - start == _HOUR for start, end, _ in figures)
    power = not energy and bool(POWER.search(channel.text)) and not ENERGY.search(channel.text)
    peak = max(
        (abs(value) * (_HOUR / (end - start) if energy else 1) for start, end, value in figures),
        default=0,
    )
    whole = all(value.is_integer() for *_, value in figures)
    small = peak < _LEAST_PEAK_W and (power or not whole or peak < _LEAST_PEAK_W / 5)
    flag = request.flag("unit")
    if not (energy or power or hourly) or not (small or peak > _MOST_PEAK_KW):
        ways = [
            *([] if energy else [f"{flag} kW or {flag} W if they are power"]),
            *([] if power else [f"{flag} kWh or {flag} Wh if they are energy"]),
        ]
        raise ValueError(
            f"line {channel.table.header_line}: {channel.name} has no unit, and its figures, up to "
            f"{max(map(abs, channel.values)):g}, could be in several. See what the portal or the "
            f"meter shows, and give {', or '.join(ways)}."
        )
    channel.unit = ("kW" if small else "W") + ("" if power else "h")
    channel.unit_source = "the size of its figures"
    account.doubts.append(
        f"{channel.name} has no unit. It was read as {channel.unit}, by the size of its figures. "
        f"If that is wrong, give {flag}."
    )
