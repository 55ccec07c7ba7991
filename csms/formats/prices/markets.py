"""What a market's files leave unsaid, because its own readers know it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from csms.formats.prices.units import words


@dataclass(frozen=True, slots=True)
class Market:
    name: str
    sign: str
    """Found in the words of the header, then `|`, then those of the lines above."""
    unit: str = ""
    timezone: str | None = None
    order: str | None = None
    price: str | None = None
    """Matches the words of the price's title."""
    ends_below: int = 0
    """Times mark the end of steps that are shorter than this many seconds."""
    step: int | None = None
    """Of numbered periods."""
    note: str | None = None


_CET, _EST, _NEW_YORK = "Europe/Brussels", "Etc/GMT+5", "America/New_York"
_USD, _EUR, _ALWAYS = "USD/MWh", "EUR/MWh", 86400
_MARKETS = (
    Market("ENTSO-E", r"^mtu\b", order="dmy"),
    Market(
        "SMARD",
        r"^[^|]*(datum von|(original|calculated) resolutions?|auflösungen)",
        timezone="Europe/Berlin",
    ),
    Market("aWATTar", r"\bmarketprice\b"),
    Market("Octopus", r"value (inc|exc) vat", "p/kWh"),
    Market("Nord Pool", r"delivery start"),
    Market(
        "Energi Data Service",
        r"^(?=.*(hour|time) (utc|dk))(?=.*(spot|day ?ahead) price (dkk|eur))",
        "/MWh",
    ),
    Market("Ember", r"datetime utc datetime local"),
    Market("Elering", r"^ajatempel utc .* nps ", _EUR, "Europe/Tallinn"),
    Market(
        "Tibber",
        r"^(?=.*\bstarts at\b)(?=.*\btotal\b)",
        "/kWh",
        price="total",
        note="Tibber's total includes tax.",
    ),
    Market("OMIE", r"\|.*(\bomi?e[l ] ?mercado|marginalpdbc)", _EUR, "Europe/Madrid", "dmy"),
    Market("PVPC", r"^dia hora (pcb|gen) ", _EUR, "Europe/Madrid", "dmy", "pcb|cym|gen|noc|vhc"),
    Market("GME", r"^data (mercato )?ora .*\bpun\b", _EUR, "Europe/Rome", "dmy"),
    Market("OPCOM", r"zona de tranzactionare interval", "", _CET, "dmy"),
    Market("PSE", r"\brce pln\b|^data godzina rce\b", "PLN/MWh", "Europe/Warsaw", price="rce.*"),
    Market(
        "Elexon",
        r"^(?=.*settlement period)(?=.*(data provider|system sell price))",
        "GBP/MWh",
        "Europe/London",
        step=1800,
    ),
    Market("JEPX", r"時刻コード", "", "Asia/Tokyo", step=1800),
    Market("AEMO", r"settlementdate.*\brrp\b", "AUD/MWh", "Etc/GMT-10", "dmy", "rrp", _ALWAYS),
    Market("NYISO", r"\bptid lbmp\b", _USD, _NEW_YORK, "mdy", ends_below=3600),
    Market("PJM", r"datetime beginning (utc|ept).* lmp ", _USD, _NEW_YORK, "mdy"),
    Market("ISO-NE", r"hour ending location id .*marginal price", _USD, _NEW_YORK, "mdy"),
    Market("MISO", r"^node type value he 1 ", _USD, _EST, "mdy"),
    Market("ERCOT", r"^delivery date .*settlement point price", _USD, "America/Chicago", "mdy"),
    Market("SPP", r"gmt ?interval.* settlement location", _USD, None, "mdy", "lmp", _ALWAYS),
    Market("CAISO", r"\bopr dt\b.*\blmp type\b", _USD, price="mw|value|prc"),
    Market("IESO", r"^date hour hoep\b", "CAD/MWh", _EST, price="hoep"),
    Market("AESO", r"^date he price 30 ?ravg", "CAD/MWh", "America/Edmonton", "mdy"),
)
_NONE = Market("table", "")


def market_of(header: Iterable[str], above: Iterable[str]) -> Market:
    line = " | ".join(" ".join(words(" ".join(part)[:3000])) for part in (header, above))
    return next((market for market in _MARKETS if re.search(market.sign, line)), _NONE)
