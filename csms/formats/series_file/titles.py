"""What the title of a column, or the name of a channel, says about its figures."""

import re
from enum import Enum
from functools import lru_cache

from csms.formats.tables import words


class Flow(Enum):
    USE = "what the building consumes"
    IMPORT = "what is taken from the grid"
    EXPORT = "what is fed into the grid"
    GENERATION = "what is generated"
    NET = "import less export"
    UNSAID = "not said"


TIME = re.compile(
    r"time|date|zeit|datum|heure|horodat|start|beginn|debut|tijd|fecha|hora|aika|dato|giorno|period"
    r"|stamp|epoch|changed|updated|interval|casov|czas|\b(?:ts|t|von|from|van|fra|utc|data|tid|day|tag|dag|end)\b"
)
HOUR_NUMBER = re.compile(
    r"(?:hour|hr|he|hora|ora|heure|stunde|uur|time|timme|tunti|godzina|hodina|quarter|viertelstunde"
    r"|(?:settlement |trading )?period|periodo|interval|position)(?: (?:of day|ending|beginning|no))?"
)
LENGTH = re.compile(
    r"duration|dauer|duree|resolu|interval ?length|messintervall|^interval$|^pas\b|\bpas en min"
)
CHANNEL = re.compile(
    r"entity|statistic|sensor|meter|zahler|zaehler|zahlpunkt|zaehlpunkt|register|channel|kanal|obis"
    r"|direction|richtung|richting|\b(?:type|block|mprn|mpan|cups|ean|nmi|prm|pod|device|site)\b"
    r"|inverter|building|tunnus|malepunkt"
)
POWER = re.compile(r"power|demand|leistung|puissance|vermogen|potencia|potenza|effekt|\bp ?ac\b")
ENERGY = re.compile(r"energ|verbrauch|verbruik|consum|consom|usage|volume|yield|ertrag|forbruk")
VALUE = re.compile(
    r"value|wert|valeur|valor|waarde|wartosc|quantity|maara|mengde|mangd|volum|load|last|electricity|state"
)
REGISTER = re.compile(
    r"z(?:a|ae|)hlerstand|meterstand|\bstand\b|\bindex\b|counter|cumul|kumul|lifetime|register"
    r"|meter reading|total yield|gesamtertrag|matarstallning|lectura|\b[12] 8 \d\b"
)
# Figures that stand beside a load and are not it.
OTHER = re.compile(
    r"bierna|jalov|"
    r"reactiv|reactief|reattiv|apparent|aprt|factor|blind|schein|\b[km]?va(?:r?h|r)?\b|\bvolt|spannung"
    r"|\b(?:v|a|hz|pf|soc|id|nr|no|ean|prm|mprn|mpan|cups|gas|m3|ccf|therms?|water|eur|gbp|usd|chf|co2)\b"
    r"|current\b(?! (?:power|consum|load))|\bamp|frequen|temp|cost|kost|price|preis|prijs|prix|precio"
    r"|coste|charge\b(?<!de charge)"
    r"|credit|status|statut|qualit|flag|number|nummer|serial|carbon|irradia"
    r"|batter|ersatzwert|inductiv|capacitiv|\b[3-8] [89] \d\b|\bdc\b|percent|tunnus|tyyppi|forecast"
    r"|self ?cons|eigenverbr|eigendeck|autoconsu|direkt verbr|consumed directly|ideell"
)
EXTREME = re.compile(r"\b(?:min|max|minimum|maximum|peak|maximale?|spitze)\b")
TOTAL = re.compile(r"total|\btot ?w|gesamt|totaal|\bsum\b|summe")
TARIFF = re.compile(
    r"\b(?:t ?[1-4]|tariff? ?\d|[hn]t|hp|hc|dag|nacht|day|night|dal|piek|normaa?l|laag|hoog|low|high"
    r"|(?:off|on|mid) ?peak|peak|shoulder|(?:hoch|nieder|einheits)tarif|jour|nuit|f[1-3])\b"
    r"|(?<=\b[12] [89]) [1-4]\b|(?<=electricity) ?[12]\b"
)
PHASE = re.compile(r"\b(?:l ?[123]|(?:phase|fase) ?[123abc]|[abc])\b")

_FLOWS = {
    Flow.EXPORT: r"export|einspeis|eingespeist|inje[ck]|terug|return|\bret\b|feed ?in|fed in|vertid"
    r"|uberschuss|lieferung|excedent|surplus|immess|received|to (?:the )?grid|naar net|\bsold\b"
    r"|\b2 [89] \d\b|\b2 29 0\b|^as kwh|a minus|oddan|dodavka|outflow",
    Flow.IMPORT: r"import|bezug|bezogen|afname|levering|offtake|soutir|prelev|purchased|delivered"
    r"|from (?:the )?grid|van net|\b1 [89] \d\b|\b1 29 0\b|^ae kwh|a plus|prejet|odber|pobor|pobran"
    r"|^ai$|inflow",
    Flow.NET: r"\bnet\b|\bnetto\b|\bsaldo\b",
    Flow.GENERATION: r"produ[ckz]|genera|erzeug|solar|\bpv|yield|ertrag|opwek|tuotanto|photovolt",
    Flow.USE: r"consum|consom|verbrauch|verbruik|usage|\bload\b|demand|f(?:o|ø)rbru[kg]"
    r"|kulutus|\buse\b",
}
_PATTERNS = {flow: re.compile(pattern) for flow, pattern in _FLOWS.items()}
_OBIS = re.compile(r"\b2 (?:[89] \d|29 0)\b")
_CONSUMED = re.compile(r"verbrauch|consum")


@lru_cache(maxsize=4096)
def said(title: str) -> str:
    """Plain words, also of `activePower`, and with the sign of `A+` and `A-` spelled out."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", title[:1000])
    text = re.sub(r"\b[AP]\+|\+[AP]\b", " a plus ", text)
    return words(re.sub(r"\b[AP]-(?!\w)|(?<!\w)-[AP]\b", " a minus ", text))


def flow_of(text: str) -> Flow:
    flow = next((flow for flow, found in _PATTERNS.items() if found.search(text)), Flow.UNSAID)
    if flow is Flow.EXPORT and not _PATTERNS[flow].search(_OBIS.sub("", text)):
        # A generator's own meter has the same code as export.
        flow = Flow.GENERATION if _PATTERNS[Flow.GENERATION].search(text) else flow
    # "Solar house - Verbrauch" is what a building takes.
    return Flow.USE if flow is Flow.GENERATION and _CONSUMED.search(text) else flow
