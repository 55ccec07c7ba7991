"""What a market's files leave unsaid, because its own readers know it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from csms.formats.tables import plain


@dataclass(frozen=True, slots=True)
class Market:
    name: str
    signs: str
    """Patterns that each match a plain title, in any order. `>` marks a cell above the header."""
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
    Market("ENTSO-E", "mtu(utc|[cew]et.*)?", order="dmy"),
    Market(
        "SMARD", "datumvon|.*((original|calculated)resolution|auflosungen).*", "", "Europe/Berlin"
    ),
    Market("aWATTar", "marketprice starttimestamp"),
    Market("Octopus", "value(inc|exc)vat", "p/kWh"),
    Market("Nord Pool", "deliverystartcet deliveryendcet .*price.*", "/MWh"),
    Market("Nord Pool", "deliverystart.*"),
    Market("Energi Data Service", "(hour|time)(utc|dk) (spot|dayahead)price(dkk|eur)", "/MWh"),
    Market("Ember", "datetimeutc datetimelocal"),
    Market("Elering", "ajatempelutc nps.*", _EUR, "Europe/Tallinn"),
    Market("Tibber", "startsat total", "/kWh", price="total", note="Tibber's total includes tax."),
    Market("OMIE", ">(om[ie][el]mercado|marginalpdbc).*", _EUR, "Europe/Madrid", "dmy"),
    Market("PVPC", "dia hora pcb|gen", _EUR, "Europe/Madrid", "dmy", "pcb|cym|gen|noc|vhc"),
    Market("GME", "data ora|periodo pun", _EUR, "Europe/Rome", "dmy"),
    Market("OPCOM", "zonadetranzactionare interval", "", _CET, "dmy"),
    Market(
        "PSE", "rce(pln)? data|doba|businessdate|dtime", "PLN/MWh", "Europe/Warsaw", price="rce.*"
    ),
    Market(
        "Elexon",
        "settlementperiod .*dataprovider.*|systemsellprice",
        "GBP/MWh",
        "Europe/London",
        step=1800,
    ),
    Market("JEPX", "受渡日 時刻コート", "", "Asia/Tokyo", step=1800),
    Market("AEMO", "settlementdate rrp", "AUD/MWh", "Etc/GMT-10", None, "rrp", _ALWAYS),
    Market("NYISO", "timestamp lbmp.*", _USD, _NEW_YORK, "mdy", ends_below=3600),
    Market("PJM", "datetimebeginning(utc|ept) totallmp.*", _USD, _NEW_YORK, "mdy"),
    Market("ISO-NE", "hourending locationid locationalmarginalprice", _USD, _NEW_YORK, "mdy"),
    Market("MISO", "node type value he1", _USD, _EST, "mdy"),
    Market("ERCOT", "deliverydate settlementpointprice", _USD, "America/Chicago", "mdy"),
    Market("SPP", "gmtinterval(end)? settlementlocation.*", _USD, None, "mdy", "lmp", _ALWAYS),
    Market("CAISO", "oprdt lmptype", _USD, price="mw|value|prc|lmp prc"),
    Market("IESO", "date hour hoep", "CAD/MWh", _EST, price="hoep"),
    Market("AESO", "datehe 30ravg", "CAD/MWh", "America/Edmonton", "mdy"),
)
_NONE = Market("table", "")


def market_of(header: Iterable[str], above: Iterable[str]) -> Market:
    titles = [*map(plain, header), *(f">{plain(text)}" for text in above)]
    for market in _MARKETS:
        if all(any(re.fullmatch(sign, title) for title in titles) for sign in market.signs.split()):
            return market
    return _NONE
