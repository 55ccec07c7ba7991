"""Which column holds what, by its English, German or French title or by the user's word."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from csms.formats.columns import named_columns, shape, time_columns, titles, zone_in_title
from csms.formats.tables import Table, plain

FIELDS = (
    "arrival",
    "departure",
    "duration",
    "energy",
    "station",
    "connector",
    "stated_departure",
    "requested",
    "stated_values",
    "driver",
    "max_kw",
)
KWH = {"kwh": 1.0, "wh": 0.001}
SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0}

_TIMES = ("arrival", "departure", "stated_departure")
_UNITS = {"energy": KWH, "requested": KWH, "duration": SECONDS}
_CHARGE = (
    "session|transaction|transaktions?|charging|charge|recharge|lade|ladung|ladevorgangs?"
    "|vorgangs?|event|parking|park|of|du|de|des|der|la|d|l"
)
_WHEN = (
    f"{_CHARGE}|date|time|stamp|datum|uhr|zeit|punkt|stempel|heure|horodatage|and|und|et"
    "|at|on|am|um|local|locale|lokal|utc|gmt|iso|actual|yyyy|dd|mm|hh|ss|tt|jjjj"
)
_AMOUNT = (
    f"{_CHARGE}|total|totale|gesamt|gesamte|delivered|consumed|charged|supplied|dispensed|used"
    "|geladene?|abgegebene?|bezogene?|delivree|consommee|chargee|fournie|amount|quantite|in|en|k?wh"
)
_ENERGY = "energy|energie|consumption|consommation|conso|verbrauch|menge|strom|volume|usage|el"
_SPAN = (
    f"{_CHARGE}|total|totale|gesamt|in|en|hh|mm|ss|hours?|hrs|h|std|stunden|heures|minutes|minuten"
    "|mins?|seconds|sekunden|secondes|secs?|sek|s"
)
_NAME = "id|name|no|nr|number|nummer|numero|n|nom|code|kennung|bezeichnung|identifiant|de|du|la"
_STATED = "estimated|stated|requested|planned|expected|geplante|prevue?|souhaitee?"


def _title(core: str, extras: str) -> re.Pattern[str]:
    """One of the core words, with a few of the others before and after."""
    return re.compile(f"(?:{extras}){{0,5}}(?:{core})(?:{extras}){{0,8}}")


# For each field, from the best title down. Plugging in matters more than starting to charge.
_TITLES = {
    "arrival": [
        _title(
            "arrival|arrived|ankunfts?|arrivee|(?:start)?plug(?:ged)?in|connect(?:ion|ed)?(?:start)?"
            "|connexion|branchement|eingesteckt|einsteck|angesteckt|ansteck",
            _WHEN,
        ),
        _title("start(?:ed)?|beginn?|anfangs?|gestartet|debut|demarrage|from|von", _WHEN),
    ],
    "departure": [
        _title(
            "departure|departed|abfahrts?|depart|(?:end)?plug(?:ged)?out|unplug(?:ged)?"
            "|disconnect(?:ion|ed)?|connectionend|deconnexion|debranchement|ausgesteckt|aussteck"
            "|abgesteckt|absteck",
            _WHEN,
        ),
        _title("end(?:ed|e)?|stop(?:ped|p)?|finish(?:ed)?|beendet|fin|arret|to|until|bis", _WHEN),
    ],
    "duration": [
        _title("(?:connected|connection|plugin|dwell)(?:time|duration)|stay|standzeit", _SPAN),
        re.compile(f"(?!charg|lade)(?!.*charge){_title('duration|dauer|duree', _SPAN).pattern}"),
        _title("duration|dauer|duree|ladezeit|charg(?:e|ing)time|temps", _SPAN),
    ],
    "energy": [_title(f"(?:{_ENERGY}){{1,2}}|k?wh", _AMOUNT)],
    "station": [
        _title("(?:charging|lade)?station|charger|chargebox|borne|(?:lade)?saule|wallbox", _NAME),
        _title("charg(?:e|ing)point|cp|ladepunkt|evse|pointde(?:re)?charge|pdc", _NAME),
        _title("space|bay|stellplatz|shared", _NAME),
    ],
    "connector": [
        _title(
            "connector|connecteur(?:borne)?|port|socket|outlet|plug|anschluss|stecker|prise", _NAME
        )
    ],
    "stated_departure": [
        _title(f"(?:{_STATED})(?:departure|abfahrt|end)|depart(?:{_STATED})", _WHEN)
    ],
    "requested": [
        _title("stated(?:energy|k?wh)", _AMOUNT),
        _title("requested|angeforderte?|gewunschte?|demandee", f"{_AMOUNT}|{_ENERGY}"),
    ],
    "stated_values": [re.compile("statedvalues?")],
    "driver": [
        _title("driver|fahrer|conducteur", _NAME),
        _title("user|(?:be)?nutzer|utilisateur", _NAME),
        _title("card|rfid(?:card|tag)?|idtag|idtoken|(?:lade)?karten?|badge", _NAME),
    ],
    # Not "Max power": exports use that for the highest power measured, which the site may have capped.
    "max_kw": [re.compile("(?:car|ev|vehicle)?maxkw")],
    "day": [_title("date|datum|day|tag|jour", _CHARGE)],
    "arrival_zone": [re.compile("(?:start|arrival)?(?:timezone|zeitzone|fuseauhoraire|tz)")],
    "departure_zone": [re.compile("(?:end|departure)timezone")],
    "claimed": [re.compile("claimed")],
}
_UNIT_IN_TITLE = {
    "kwh": re.compile("kwh"),
    "wh": re.compile("(?<![km])wh(?!e)"),
    "h": re.compile("(?:hours?|hrs|(?<!h)h|std|stunden|heures)$"),
    "min": re.compile("(?:mins?|minute[sn])$"),
    "s": re.compile("(?:seconde?s|sekunden|secs?|sek|(?<!s)s)$"),
}


@dataclass(frozen=True, slots=True)
class Layout:
    """A time may take two columns: its date, then its time of day."""

    columns: dict[str, tuple[int, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def parse_columns(text: str) -> dict[str, str]:
    """`arrival=Date+Time,energy=Used:Wh` as a mapping. A title may hold a comma."""
    named: dict[str, str] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text.strip(", ")):
        key, _, title = (piece.strip() for piece in part.partition("="))
        if not title:
            raise ValueError(f"write {part[:40]!r} as field=title, as in arrival=Start,energy=kWh.")
        key = "requested" if key.lower() == "stated_kwh" else key
        if key.lower() not in FIELDS:
            raise ValueError(f"{key[:40]!r} is not a field. Choose from: {', '.join(FIELDS)}.")
        if named.setdefault(key.lower(), title) != title:
            raise ValueError(f"{key} is given twice. Keep one.")
    return named


def header_score(cells: list[str], named: Mapping[str, str]) -> int:
    wanted = {plain(part) for title in named.values() for part in (title, *re.split("[+:]", title))}
    names = [name for name in map(plain, cells[:200]) if name]
    known = {match[0] for name in names if (match := _recognise(name))}
    return len(known) + 2 * len(wanted.intersection(names))


def find_layout(table: Table, named: Mapping[str, str]) -> Layout:
    layout = Layout()
    for key, title in named.items():
        _take_named(table, layout, key, title)
    taken = {column for key, columns in layout.columns.items() for column in columns}
    found: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, title in enumerate(table.header):
        if (match := _recognise(plain(title))) and (column not in taken or match[0] == "day"):
            found[match[0]].append((match[1], column))
    for key in _TITLES:
        if key in layout.columns or not found[key]:
            continue
        if key in _TIMES:
            layout.columns[key] = _time_columns(table, key, found[key])
        else:
            best = [column for rank, column in found[key] if rank == min(found[key])[0]]
            layout.columns[key] = (_only(table, key, best),)
    _share_dates(table, layout)
    missing = [key for key in ("arrival", "energy") if key not in layout.columns]
    if not {"departure", "duration"} & layout.columns.keys():
        missing.append("departure")
    if missing:
        raise ValueError(
            f"line {table.header_line}: no column is known as the {' or the '.join(missing)}. "
            f"The header has {titles(table)}. Rename the column, or give "
            f"--columns {','.join(f'{key}=TITLE' for key in missing)}."
        )
    for key, units in _UNITS.items():
        if key in layout.columns and key not in layout.units:
            title = plain(table.header[layout.columns[key][0]])
            if unit := next((u for u in units if _UNIT_IN_TITLE[u].search(title)), None):
                layout.units[key] = unit
    return layout


def _recognise(name: str) -> tuple[str, int] | None:
    if len(name) <= 50:
        for key, patterns in _TITLES.items():
            for rank, pattern in enumerate(patterns):
                if pattern.fullmatch(name):
                    return key, rank
    return None


def _take_named(table: Table, layout: Layout, key: str, title: str) -> None:
    if key not in FIELDS:
        raise ValueError(f"{key[:40]!r} is not a field. Choose from: {', '.join(FIELDS)}.")
    name, colon, unit = title.rpartition(":")
    if colon and unit.strip().lower() in _UNITS.get(key, ()):
        layout.units[key] = unit.strip().lower()
        if not (title := name.strip()):
            return
    layout.columns[key] = tuple(named_columns(table, title, key, is_time=key in _TIMES))


def _time_columns(table: Table, key: str, found: list[tuple[int, int]]) -> tuple[int, ...]:
    ranks = {column: rank for rank, column in found}

    def choose(fitting: list[int]) -> int:
        columns = [c for c in fitting if ranks[c] == min(ranks[other] for other in fitting)]
        return _only(table, key, [c for c in columns if zone_in_title(table.header[c])] or columns)

    return tuple(time_columns(table, list(ranks), choose) or [min(found)[1]])


def _share_dates(table: Table, layout: Layout) -> None:
    """A time of day alone takes the row's date. An end then falls on that day or the next."""
    columns = layout.columns
    day = columns.pop("day", ())
    if "arrival" not in columns and day and shape(table, day[0]) == "both":
        columns["arrival"] = day
    for key in _TIMES:
        if len(columns.get(key, ())) == 1 and shape(table, columns[key][0]) == "clock":
            dates = day if key == "arrival" else columns.get("arrival", ())[:1]
            columns[key] = dates + columns[key]


def _only(table: Table, key: str, columns: list[int]) -> int:
    """Two titles for a label, such as a station's id and name, do no harm. Two figures might."""
    first, *others = columns
    if key in ("arrival", "departure", "energy"):
        for other in others:
            if any(row.cells[first] != row.cells[other] for row in table.rows):
                raise ValueError(
                    f"line {table.header_line}: two columns could be the {key}: "
                    f"{table.header[first][:40]!r} and {table.header[other][:40]!r}. "
                    f"Remove one, or give --columns {key}=TITLE."
                )
    if key == "station":
        return max(columns, key=lambda column: len({row.cells[column] for row in table.rows}))
    return first
