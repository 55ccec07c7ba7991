"""Find the currents and powers in a DSMR P1 telegram."""

import logging
import re
from functools import cache
from typing import Any

from csms.feeds.meters.cross_check import Values
from csms.site.meter_readings import MeterError

_TOTAL = 1, 2
_PHASES = ((21, 22, 31), (41, 42, 51), (61, 62, 71))
"""The OBIS groups of import, export and current."""
_CURRENTS = [current for _, _, current in _PHASES]
_HAS_CRC = re.compile(r"^(1-3:0\.2\.8|0-0:96\.1\.4|0-0:1\.0\.0)\(", re.MULTILINE)
"""A version or a time, which came with the CRC in DSMR 4."""


@cache
def _parser() -> Any:
    from dsmr_parser import parsers  # type: ignore[import-untyped]

    logging.getLogger("dsmr_parser").setLevel(logging.CRITICAL + 1)
    objects = [
        {
            "obis_reference": rf"^1-\d:{group}\.7\.0(?:\*255)?\(.+?\r\n",
            "value_parser": parsers.CosemParser(parsers.ValueParser(float)),
            "value_name": f"group_{group}",
        }
        for group in (*_TOTAL, *(group for phase in _PHASES for group in phase))
    ]
    return parsers.TelegramParser({"checksum_support": False, "objects": objects})


def values_in(telegram: bytes) -> Values:
    """From "/" to the end of the line that starts with "!". Raises `MeterError`."""
    # Some adapters pass the lines on with other endings than the CRC was made over.
    body, _, crc = re.sub(r"\r*\n", "\r\n", telegram.decode("latin-1")).rpartition("!")
    if (crc := crc.strip()) or _HAS_CRC.search(body):
        sent = int(crc, 16) if re.fullmatch("[0-9A-Fa-f]{1,4}", crc) else None
        if sent != _parser().crc16(f"{body}!"):
            raise MeterError("a telegram fails its CRC. Check the cable and the adapter")
    try:
        parsed = _parser().parse(body, throw_ex=True)
    except Exception:
        raise MeterError("a telegram holds a power or a current that is no number") from None

    def value(group: int) -> float | None:
        if (found := getattr(parsed, f"group_{group}", None)) is None:
            return None
        scales = {"a": 1} if group in _CURRENTS else {"kw": 1000, "w": 1}
        if found.value is None or (unit := (found.unit or "").lower()) not in scales:
            raise MeterError(f"a telegram gives {group}.7.0 with no value or no known unit")
        return float(found.value * scales[unit])

    def net(taken: int, given: int) -> float | None:
        imported = value(taken)
        return None if imported is None else imported - (value(given) or 0.0)

    amps = [each for each in map(value, _CURRENTS) if each is not None]
    watts = [each for each in (net(a, b) for a, b, _ in _PHASES) if each is not None]
    if amps and watts and len(amps) != len(watts):
        raise MeterError("a telegram gives current and power for different phases")
    # A meter may average its total over another time than its phases, so the two are not compared.
    total = None if watts else net(*_TOTAL)
    if not watts and total is None:
        raise MeterError("a telegram holds no power (1.7.0)")
    return Values(amps=amps, watts=watts, total=total, whole_amps=all(a.is_integer() for a in amps))
