"""The configuration that a server may read and change, and the measurands that it may choose."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from simulators.chargers.station import Reading

ENERGY = "Energy.Active.Import.Register"
EXPORT = "Energy.Active.Export.Register"

# For each measurand: its unit, and one value or one for each phase.
_MEASURANDS: dict[str, tuple[str, Callable[[Reading], float | tuple[float, ...] | None]]] = {
    ENERGY: ("Wh", lambda r: r.register_wh),
    EXPORT: ("Wh", lambda r: r.export_register_wh),
    "Power.Active.Import": ("W", lambda r: max(0.0, r.watts)),
    "Power.Active.Export": ("W", lambda r: max(0.0, -r.watts)),
    "Power.Offered": ("W", lambda r: max(0.0, r.offer.kw(r.volts) * 1000)),
    "Current.Import": ("A", lambda r: tuple(max(0.0, amps) for amps in r.amps)),
    "Current.Export": ("A", lambda r: tuple(max(0.0, -amps) for amps in r.amps)),
    "Current.Offered": ("A", lambda r: max(0.0, r.offer.amps) if r.amps else None),
    "Voltage": ("V", lambda r: (r.volts,) * len(r.amps)),
    "SoC": ("Percent", lambda r: r.soc_percent),
}


def samples(
    reading: Reading, measurands: tuple[str, ...]
) -> Iterator[tuple[str, str, float, str | None]]:
    """A reading as the chosen measurands, each with its unit, value and phase.

    SoC is left out unless the car tells it.
    """
    for measurand in measurands:
        unit, read = _MEASURANDS[measurand]
        value = read(reading)
        if isinstance(value, tuple):
            for number, each in enumerate(value, 1):
                phase = f"L{number}-N" if unit == "V" else f"L{number}"
                yield measurand, unit, round(each, 2), phase
        elif value is not None:
            yield measurand, unit, round(value, 1), None


@dataclass(slots=True)
class Settings:
    """What the server may change. Each version has its own names for these fields."""

    sample_interval_s: int = 60
    """0 turns sampling off."""
    heartbeat_interval_s: int = 300
    measurands: tuple[str, ...] = (ENERGY, "Power.Active.Import", "Current.Import", "SoC")
    start_measurands: tuple[str, ...] = (ENERGY, "SoC")
    """What an OCPP 2 transaction's first event carries."""
    end_measurands: tuple[str, ...] = (ENERGY, "SoC")

    def get(self, name: str) -> str:
        value = getattr(self, name)
        return ",".join(value) if isinstance(value, tuple) else str(value)

    def set(self, name: str, text: str) -> bool:
        """Change a field, if the value is good. One unknown measurand spoils the whole list."""
        if name.endswith("measurands"):
            chosen = tuple(part.strip() for part in text.split(",") if part.strip())
            if not all(measurand in _MEASURANDS for measurand in chosen):
                return False
            setattr(self, name, chosen)
            return True
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            return False
        if name == "heartbeat_interval_s" and int(text) == 0:
            return False
        setattr(self, name, int(text))
        return True
