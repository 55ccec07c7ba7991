"""What a column's title says that it holds, in the languages of western and northern Europe."""

import re
from functools import lru_cache
from typing import NamedTuple

from csms.formats.tables import plain, words

# Ranks of times and durations. A car is there from plugging in, whenever it charges.
PLUG, SESSION, CHARGING, LAST_RESORT = range(4)

_LINKS = "of|du|de|des|der|del|di|la|d|l|the|van|for"
_SESSION = (
    "sessione?|sessie|sesion|transaction|transaktions?|transactie|ladevorgangs?|vorgangs?|event"
    f"|parking|park|okt|car|vehicle|ev|cable|{_LINKS}"
)
_CHARGING = "charging|charged?|recharge|lade|laden|ladung|laad|lading|ladd|laddning|carga|ricarica"
_CHARGE = f"{_SESSION}|{_CHARGING}"
_DAY = "date|datum|day|tag|jour|dag|dato|fecha|data|time|stamp|zeit|uhr|punkt|stempel|tijd|tid"
_CLOCK = (
    f"{_DAY}|heure|horodatage|hour|stunde|uur|hora|ora|stip|spunkt|and|und|et|at|on|am|um|op|dt|ts"
    "|local|locale|lokal|utc|gmt|iso|unix|epoch|actual|yyyy|dd|mm|hh|ss|tt|jjjj"
)
_WHEN = f"{_CHARGE}|{_CLOCK}"
_UNIT = "[km]?wh|(?:kilo)?watt(?:hours?|stunden)"
_AMOUNT = (
    f"{_CHARGE}|total|totale|totaal|totalt|gesamt|gesamte|delivered|consumed|supplied|dispensed|used"
    "|added|provided|transferred|geladene?|abgegebene?|bezogene?|delivree|consommee|chargee|fournie"
    f"|geleverde?|erogata|amount|quantite|in|en|{_UNIT}"
)
_ENERGY = (
    "energy|energie|energia|energi|consumption|consommation|consumo|conso|verbrauch|verbruik|forbruk"
    "|forbrug|forbrukning|menge|strom|volume|usage|el"
)
_SPAN = (
    "total|totale|gesamt|in|en|hh|mm|ss|hours?|hrs|h|std|stunden|heures|minutes|minuten|mins?"
    f"|(?:milli)?seconds|sekunden|secondes|secs?|sek|ms|s|actual|{_SESSION}"
)
_LENGTH = "duration|dauer|duree|duur|varighet|varighed|varaktighet|duracion|durata"
_NAME = "id|name|no|nr|number|nummer|numero|n|nom|code|kennung|bezeichnung|identifiant|de|du|la"
_STATED = "estimated|stated|requested|planned|expected|geplante|prevue?|souhaitee?"
_START = (
    "start(?:ed|et|ad)?|beginn?|anfangs?|gestartet|gestart|debut|demarrage|inicio|inizio|from|von"
    "|van|fra"
)
_END = (
    "end(?:ed|e)?|stop(?:ped|pet|p)?|finish(?:ed)?|beendet|fine?|arret|to|until|bis|tot|til"
    "|einde?|beeindigd|gestopt|slutt?|avsluttet"
)
_METER = "meter|register|reading|za?e?hler|compteur|index|contatore|contador|maler|matar|teller"
_READING = f"{_METER}|value|stand|stallning|waarde|wert|releve|eto|imported|{_ENERGY}|{_UNIT}"


def _title(core: str, extras: str) -> re.Pattern[str]:
    """One of the core words, with a few of the others before and after."""
    return re.compile(f"(?:{extras}){{0,5}}(?:{core})(?:{extras}){{0,8}}")


def _reading(when: str) -> re.Pattern[str]:
    """Such as `meterStop`, `Zählerstand Anfang` or `End (kWh)`."""
    return re.compile(
        f"(?=.*(?:{_READING})){_title(when, f'{_READING}|{_CHARGE}|at|on|in|bei|am').pattern}"
    )


# For each field, from the best title down.
_TITLES = {
    "arrival": [
        _title(
            "arrival|arrived|ankunfts?|arrivee|(?:start)?plug(?:ged)?in|connect(?:ion|ed)?(?:start)?"
            "|connexion|branchement|eingesteckt|einsteck|angesteckt|ansteck|aankomst|ankomst"
            "|tilkoblet|aangesloten",
            _WHEN,
        ),
        _title(_START, f"{_SESSION}|{_CLOCK}"),
        _title(_START, _WHEN),
        _title("created|erstellt|aangemaakt", _WHEN),
    ],
    "departure": [
        _title(
            "departure|departed|abfahrts?|depart|(?:end)?plug(?:ged)?out|unplug(?:ged)?"
            "|disconnect(?:ion|ed)?|connectionend|deconnexion|debranchement|ausgesteckt|aussteck"
            "|abgesteckt|absteck|vertrek|unlatch(?:ed)?|frakoblet|losgekoppeld",
            _WHEN,
        ),
        _title(_END, f"{_SESSION}|{_CLOCK}"),
        _title(_END, _WHEN),
        _title("done|completed?|full|fully", _WHEN),
    ],
    "duration": [
        _title(
            "(?:connected|connection|plug(?:ged)?in|plugged|dwell)(?:time|duration)|stay|standzeit"
            "|(?:an)?steck(?:dauer|zeit)",
            f"{_SPAN}|{_CHARGING}",
        ),
        _title(f"{_LENGTH}|(?:total|session)time", _SPAN),
        _title(
            f"{_LENGTH}|(?:{_CHARGING})(?:time|zeit|tijd|tid)|temps|timespent",
            f"{_SPAN}|{_CHARGING}",
        ),
    ],
    "idle": [_title("idle(?:time|duration)?|(?:duree)?inactivite", _SPAN)],
    "meter_start": [_reading(f"{_START}|initial|first|before|alt")],
    "meter_stop": [_reading(f"{_END}|final|last|after|neu")],
    "energy": [
        _title(f"(?:{_ENERGY}){{1,2}}|{_UNIT}", _AMOUNT),
        re.compile("charged|geladen|delivered|consumed|ladet|laddat"),
    ],
    "station": [
        _title(
            "(?:charging|lade|laad)?station|charger|chargebox|borne|(?:lade)?saule|wallbox"
            "|(?:laad)?paal|lader|laddare|cargador|colonnina",
            _NAME,
        ),
        _title(
            "charg(?:e|ing)point|cp|ladepunkt|evse|pointde(?:re)?charge|pdc|loadpoint|(?:op)?laadpunt",
            _NAME,
        ),
        _title("space|bay|stellplatz|shared|device|evseuid", _NAME),
    ],
    "connector": [
        _title(
            "connector|connecteur(?:borne)?|port|socket|outlet|plug|anschluss|stecker|prise(?:decourant)?",
            _NAME,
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
        _title("user|(?:be)?nutzer|utilisateur|gebruiker|bruker", _NAME),
        _title("(?:start)?card|rfid(?:card|tag)?|idtag|idtoken|(?:lade)?karten?|badge", _NAME),
        re.compile("cdrtokenuid|authid|uuidbadge|idchip"),
    ],
    # Not "Max power": exports use that for the highest power measured, which the site may have capped.
    "max_kw": [re.compile("(?:car|ev|vehicle)?maxkw")],
    "register": [
        _title(_METER, f"{_READING}|total|active|import"),
        _title("lifetime|cumulative|cumulated|accumulated|kumulierte?", f"{_ENERGY}|{_AMOUNT}"),
    ],
    "day": [_title(f"{_DAY}|heure|hora|horodatage|hour", _WHEN)],
    "arrival_minute": [_title("minute", f"{_START}|{_LINKS}")],
    "departure_minute": [_title("minute", f"{_END}|{_LINKS}")],
    "arrival_zone": [re.compile("(?:start|arrival)?(?:timezone|zeitzone|fuseauhoraire|tz)")],
    "departure_zone": [re.compile("(?:end|departure)timezone")],
    "claimed": [re.compile("claimed")],
}
KEYS = tuple(_TITLES)

_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
# What makes a title another quantity than a stay's own, or only a part of it.
_ASIDE = re.compile(
    r"price|preis|prix|prijs|pris|cost|kost|tarif|\bfees?\b|\brate\b|\bper\b|co2|saving|limit|\bmax"
    r"|\bmin\b|averag|\bavg|capacit|kapazit|batter|akku|\bsoc\b|solar|sonne|\bpv\b|green|grid|netz"
    r"|export|discharg|entlad|request|target|remain|\bsince\b|\bseit\b|peak|\bloss|\bkm\b|reserv"
)
_TIME_UNITS = {
    "ms": re.compile(r"\b(?:ms|milli(?:s|seconds))$"),
    "h": re.compile("(?:hours?|hrs|(?<!h)h|std|stunden|heures|uur|timer)$"),
    "min": re.compile("(?:mins?|minute[snr])$"),
    "d": re.compile(r"\b(?:d|days|tage)$"),
    "s": re.compile("(?:seconde?s|sekunde[nr]|secs?|sek|(?<!s)s)$"),
}


class Meaning(NamedTuple):
    key: str
    rank: int
    shortened: bool = False
    """Whether a part of the title had to be ignored."""


@lru_cache(maxsize=4096)
def meaning(title: str) -> Meaning | None:
    """By the whole title, or else without what is in brackets or before the last dot."""
    if found := _whole(plain(title)):
        return found
    if len(title) > 300 or "%" in title or is_aside(title):
        return None
    bare = _BRACKETS.sub("", title)
    for part in (bare, bare.rpartition(".")[2]):
        if part != title and (found := _whole(plain(part))):
            return found._replace(shortened=True)
    return None


def is_aside(title: str) -> bool:
    """Whether it is such as a price, a battery's size or the solar share."""
    return bool(_ASIDE.search(_words(_BRACKETS.sub(_without_minutes, title[:1000]))))


def may_be_length(title: str) -> bool:
    return plain(title).startswith(("connectedtime", "connectiontime", "pluggedintime"))


def time_unit(title: str) -> str | None:
    text = _words(title)
    return next((unit for unit, pattern in _TIME_UNITS.items() if pattern.search(text)), None)


def _without_minutes(brackets: re.Match[str]) -> str:
    return "" if plain(brackets[0]) == "min" else brackets[0]


def _words(title: str) -> str:
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title[:1000]))


def _whole(name: str) -> Meaning | None:
    if 0 < len(name) <= 50:
        for key, patterns in _TITLES.items():
            for rank, pattern in enumerate(patterns):
                if pattern.fullmatch(name):
                    return Meaning(key, rank)
    return None
