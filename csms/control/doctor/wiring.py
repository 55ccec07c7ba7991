"""What a meter's response says of the meter's settings, and of a charger's wiring. No I/O."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations

from csms.config import ChargerConfig
from csms.config.meters import MeterConfig
from csms.control.doctor.checkup import Verdict
from csms.control.doctor.response import Doubt, Response, Unclear
from mechanisms.circuits import LINES

_DOUBTS: dict[Doubt, str] = {
    "car": "The car did not follow the steps of its limit. It may be nearly full, or the site may"
    " have too little room. Try again with a car that takes 10 A or more.",
    "other_cars": "Other cars changed along with this one, so the meter's changes may be theirs."
    " Try again when this car charges alone, or when there is room for all.",
    "few_readings": "Too few steps could be measured in the time. Have the meter and the charger"
    " send a reading at least every 30 s, and try again.",
    "noise": "The meter did not follow the car clearly. The building's own load changed too much,"
    " or the meter's readings come late. Try again at a quiet time.",
}
_ORDINALS = ("first", "second", "third")
_ROTATIONS = [LINES[n:] + LINES[:n] for n in range(3)]


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    detail: str
    lines: tuple[str, ...] | None = None
    """The wiring to set for the connector. Empty is to state none, and `None` to leave it."""


def judge_meter(meter: MeterConfig, charger: ChargerConfig, seen: Response | Unclear) -> Finding:
    name = f"Meter {meter.id}"
    if isinstance(seen, Unclear):
        if seen.ratio is None:
            return Finding("unknown", f"{name}: {_DOUBTS[seen.why]}")
        return Finding(
            "unknown",
            f"{name} changed by {seen.ratio:.1f} times what the charger measured, at every step."
            " Have its current transformers checked: their ratio, and that each is on its phase.",
        )
    if not any(seen.signs):
        if meter.measures == "building":
            return Finding("works", f"{name} does not count this charger, just as it is set.")
        return Finding(
            "fails",
            f"{name} is set to include the chargers, but did not move with this car. The cars'"
            " load is then taken off a reading that never held it, which can overload the fuse. If"
            ' it measures the building alone, set measures = "building". If not, check its unit,'
            " this charger's circuit, and whether a battery evens out the load.",
        )
    faults = [fault for fault in (_reversal(meter, seen), _blindness(charger, seen)) if fault]
    if meter.measures == "building":
        faults.append(
            "is set to measure the building without the chargers, but it moves with this car, so"
            ' the cars count twice and get too little. Set measures = "grid".'
        )
    if faults:
        return Finding("fails", f"{name} {' It also '.join(faults)}")
    return Finding("works", f"{name} rises and falls with this car, by the right amount.")


def _reversal(meter: MeterConfig, seen: Response) -> str | None:
    if -1 not in seen.signs:
        return None
    fell, cure = _listed(_lines(seen, -1)), f"set sign = {-meter.sign}"
    if meter.unit == "A":
        cure += ", unless the site was exporting: a current without a sign falls then too"
    if all(sign == -1 for sign in seen.signs):
        return f"falls when the car draws more, so load looks like room. To reverse it, {cure}."
    if 1 in seen.signs:
        return (
            f"falls on {fell} when the car draws more, so load there looks like room. Have the"
            f" electrician turn round the current transformer on {fell}."
        )
    return (
        f"falls on {fell} when the car draws more, so load looks like room. This car does not show"
        f" whether the other phases do so too. If they do, {cure}. If not, have the electrician"
        f" turn round the current transformer on {fell}."
    )


def _blindness(charger: ChargerConfig, seen: Response) -> str | None:
    moved = _lines(seen, 1, -1)
    if len(seen.signs) == 1 or len(moved) >= len(seen.terminals):
        return None
    return (
        f"shows the car only on {_listed(moved)}, though {charger.id} draws on"
        f" {len(seen.terminals)} phases. Have its current transformers checked."
    )


def judge_wiring(
    charger: ChargerConfig, connector: int, responses: Sequence[Response | Unclear]
) -> Finding:
    """From the responses of all the meters that the charger is behind."""
    clear = [seen for seen in responses if isinstance(seen, Response)]
    moved = [seen for seen in clear if any(seen.signs)]
    by_phase = {seen for seen in moved if len(seen.signs) == 3}
    if not by_phase:
        if len(clear) < len(responses):
            return Finding("unknown", "No meter showed the car clearly, for the reason above.")
        if moved:
            return Finding("unknown", "The meter gives only a total, which shows no phases.")
        return Finding("skipped", "Needs a meter by phase that includes this charger.")
    if any(-1 in seen.signs for seen in by_phase):
        return Finding("unknown", "Put the meter right first, and run the doctor again.")
    if len(by_phase) > 1:
        detail = "The meters show the car on different phases. Have their phases named alike."
        return Finding("unknown", detail)
    (seen,) = by_phase
    lines = _lines(seen, 1)
    if charger.phases == 1 and len(lines) < 3:
        stated = set(charger.stated_wiring(connector) or ())
        if stated > set(lines) and (unread := stated & {LINES[n] for n in seen.blank}):
            detail = f"Its load appears on {lines[0]}, but the meter reads nothing at all on"
            return Finding("unknown", f"{detail} {unread.pop()}, so it may not measure that phase.")
        return _one_phase(charger, connector, lines)
    if len(lines) != len(seen.terminals) or max(seen.terminals) >= charger.phases:
        return Finding(
            "unknown",
            f"The meter shows the car on {_listed(lines)}, which does not fit the charger's own"
            " readings. Check how many phases it is listed with.",
        )
    if charger.reports_site_phases:
        return _by_site_phases(seen.terminals, lines)
    return _several_phases(charger, connector, seen.terminals, lines)


def _one_phase(charger: ChargerConfig, connector: int, lines: tuple[str, ...]) -> Finding:
    stated, where = charger.stated_wiring(connector), f"Its load appears on {_listed(lines)}"
    if not stated:
        detail = (
            f"{where}. No wiring is set, so it counts on all three phases. To free the rest, set"
        )
        return Finding("works", f"{detail} {_setting(charger, connector, lines)}.", lines)
    if set(stated) == set(lines):
        return Finding("works", f"{where}, as its wiring says.")
    detail = f"{where}, but its wiring says {_listed(stated)}, so the wrong phase is guarded."
    return Finding("fails", f"{detail} Set {_setting(charger, connector, lines)}.", lines)


def _by_site_phases(terminals: tuple[int, ...], lines: tuple[str, ...]) -> Finding:
    named = tuple(LINES[terminal] for terminal in terminals)
    if len(lines) == 3:
        return _EVEN
    if named == lines:
        return Finding(
            "unknown",
            f"Partly confirmed: its load appears on {_listed(lines)}, as its own readings say."
            " This car does not show whether it names the other phases rightly.",
        )
    return Finding(
        "fails",
        f"Its load appears on {_listed(lines)}, but its readings say {_listed(named)}, so it does"
        " not name phases as the site does. Set reports_site_phases = false, and run the doctor"
        " again.",
    )


_EVEN = Finding(
    "unknown",
    "Its load appears on all three phases. A car that draws on all three cannot show their order:"
    " for that, run the doctor with a car that charges on one phase.",
)


def _several_phases(
    charger: ChargerConfig, connector: int, terminals: tuple[int, ...], lines: tuple[str, ...]
) -> Finding:
    if len(lines) == 3:
        return _EVEN
    stated = tuple(charger.stated_wiring(connector) or ())
    possible = [
        order
        for order in permutations(LINES, charger.phases)
        if {order[terminal] for terminal in terminals} == set(lines)
    ]
    which = _listed([_ORDINALS[terminal] for terminal in terminals])
    where = f"{which} {'phase is' if len(lines) == 1 else 'phases are'} on {_listed(lines)}"
    first_known = terminals == (0,)
    unseen = (
        "This car uses one phase, so it does not show the rest, which matters only for cars that"
        " use two."
        if first_known
        else "This car does not show which phase is the first: run the doctor with a car that"
        " charges on one phase."
    )
    if stated in possible:
        return Finding("unknown", f"Partly confirmed: its {where}, as its wiring says. {unseen}")
    # Electricians rotate the phases, and seldom swap two.
    usual = min(possible, key=lambda order: not _rotates(order, stated or LINES))
    if not stated:
        detail = f"Its {where}. No wiring is set, so cars count on all three phases, which is safe."
        if first_known:
            unseen += (
                " If the electrician confirms that the others follow in order, set"
                f" {_setting(charger, connector, usual)}."
            )
        return Finding("unknown", f"{detail} {unseen}")
    said = _listed([stated[terminal] for terminal in terminals])
    wrong = f"Its {where}, but its wiring says {said}, so the wrong phase is guarded."
    if first_known:
        return Finding(
            "fails",
            f"{wrong} Set {_setting(charger, connector, usual)}. Only the first of these was"
            " measured. Have the electrician confirm the rest, which matters for cars that use"
            " two phases.",
            usual,
        )
    if 0 not in terminals and lines == tuple(LINES[terminal] for terminal in terminals):
        return Finding(
            "fails",
            f"Its load appears on {_listed(lines)}, and its readings say so too, so it seems to"
            " name phases as the site does. Its wiring is then applied twice. Set"
            " reports_site_phases = true, and run the doctor again.",
        )
    detail = f"{wrong} Remove its wiring, so that cars count on all three phases. {unseen}"
    return Finding("fails", detail, ())


def _rotates(order: Sequence[str], other: Sequence[str]) -> bool:
    """Whether both run through the phases in the same direction."""
    forward = {rotation[: len(order)] for rotation in _ROTATIONS}
    return (tuple(order) in forward) == (tuple(other[: len(order)]) in forward)


def with_connectors(charger: ChargerConfig, reported: Iterable[int]) -> ChargerConfig:
    """It may have more than are listed, and `wiring` would speak for those too."""
    return charger.model_copy(update={"connectors": max([charger.connectors, *reported])})


def wiring_keys(charger: ChargerConfig, connector: int, lines: Sequence[str]) -> dict[str, object]:
    """The keys that give one connector this wiring, and leave the others'. `None` removes one."""
    if charger.connectors == 1:
        stale = {"connector_wiring": None} if charger.connector_wiring else {}
        return {"wiring": list(lines) or None, **stale}
    each = [
        list(lines if number == connector else charger.stated_wiring(number) or ())
        for number in range(1, charger.connectors + 1)
    ]
    return {"connectors": charger.connectors, "connector_wiring": each}


def _setting(charger: ChargerConfig, connector: int, lines: Sequence[str]) -> str:
    keys = wiring_keys(charger, connector, lines).items()
    return " and ".join(
        f"{key} = {json.dumps(value)}" if value else f"no {key}" for key, value in keys
    )


def _lines(seen: Response, *signs: int) -> tuple[str, ...]:
    return tuple(line for line, sign in zip(LINES, seen.signs, strict=False) if sign in signs)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
