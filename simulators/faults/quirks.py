"""Ways in which real chargers bend their messages, as changes to a well-formed call.

None of them changes the energy that a session's start and stop state, so a bill must stay right.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from simulators.chargers.link import Json, iso
from simulators.chargers.settings import ENERGY

_GLITCH_CHANCE = 0.1
_SPIKE_WH = 4_000_000


@dataclass(slots=True)
class Firmware:
    """What the quirks of one charger remember."""

    rng: random.Random
    epoch: float
    """The moment that it takes for the start of 1970."""
    start_wh: dict[int, int] = field(default_factory=dict)


Quirk = Callable[[str, Json, Firmware], None]
"""Changes the payload of a call with this action, in place."""


def _entries(payload: Json) -> list[Json]:
    entries: list[Json] = payload.get("meterValue", [])
    return entries


def _samples(payload: Json) -> Iterator[Json]:
    for entry in _entries(payload):
        yield from entry["sampledValue"]


def _periodic_registers(payload: Json) -> Iterator[Json]:
    for sample in _samples(payload):
        if (sample.get("measurand"), sample.get("context")) == (ENERGY, "Sample.Periodic"):
            yield sample


def _set_value(sample: Json, value: float) -> None:
    sample["value"] = str(value) if isinstance(sample["value"], str) else value


def _restamp(payload: Json, change: Callable[[str], Any]) -> None:
    for holder in (payload, *_entries(payload)):
        if "timestamp" in holder:
            holder["timestamp"] = change(holder["timestamp"])


def _session_register(action: str, payload: Json, firmware: Firmware) -> None:
    if action == "StartTransaction":
        firmware.start_wh[payload["connectorId"]] = payload["meterStart"]
    elif action == "MeterValues" and "connectorId" in payload:
        start_wh = firmware.start_wh.get(payload["connectorId"], 0)
        for sample in _periodic_registers(payload):
            _set_value(sample, float(sample["value"]) - start_wh)


def _register_glitch(action: str, payload: Json, firmware: Firmware) -> None:
    for sample in _periodic_registers(payload):
        if firmware.rng.random() < _GLITCH_CHANCE:
            _set_value(sample, firmware.rng.choice((0, float(sample["value"]) + _SPIKE_WH)))


def _energy_only(action: str, payload: Json, firmware: Firmware) -> None:
    for entry in _entries(payload):
        samples = entry["sampledValue"]
        entry["sampledValue"] = [s for s in samples if s["measurand"].startswith("Energy.")]


def _odd_labels(action: str, payload: Json, firmware: Firmware) -> None:
    for sample in _samples(payload):
        if sample["measurand"] == "Current.Import" and "phase" in sample:
            sample["phase"] += "-N"
    for entry in _entries(payload):
        entry["sampledValue"].append({"value": "50.01", "measurand": "Frequency", "unit": "Hz"})


def _kilo_units(action: str, payload: Json, firmware: Firmware) -> None:
    for sample in _samples(payload):
        labels = sample.get("unitOfMeasure", sample)
        if labels.get("unit") in ("Wh", "W"):
            labels["unit"] = "k" + labels["unit"]
            _set_value(sample, round(float(sample["value"]) / 1000, 4))


def _bare_samples(action: str, payload: Json, firmware: Firmware) -> None:
    for sample in _samples(payload):
        if sample.get("unitOfMeasure", sample).get("unit") in ("Wh", "W"):
            sample.pop("unit", None)
            sample.pop("unitOfMeasure", None)
        if sample["measurand"] == ENERGY:
            del sample["measurand"]


def _swapped_types(action: str, payload: Json, firmware: Firmware) -> None:
    for sample in _samples(payload):
        value = sample["value"]
        sample["value"] = float(value) if isinstance(value, str) else str(value)
    for key in ("connectorId", "meterStart", "meterStop"):
        if key in payload:
            payload[key] = str(payload[key])


def _no_transaction_id(action: str, payload: Json, firmware: Firmware) -> None:
    if action == "MeterValues" and "transactionId" in payload:
        payload["transactionId"] = 0


def _long_strings(action: str, payload: Json, firmware: Firmware) -> None:
    serial = "SIM-" + "0123456789" * 3
    if "chargingStation" in payload:
        payload["chargingStation"]["serialNumber"] = serial
    elif action == "BootNotification":
        payload["chargeBoxSerialNumber"] = serial
    elif action == "StopTransaction":
        payload["idTag"] = "F" * 20 + "\x10\x0e"


def _stamps_of_1970(action: str, payload: Json, firmware: Firmware) -> None:
    _restamp(
        payload, lambda text: iso(abs(datetime.fromisoformat(text).timestamp() - firmware.epoch))
    )


def _stamps_without_zone(action: str, payload: Json, firmware: Firmware) -> None:
    _restamp(payload, lambda text: text.removesuffix("Z"))


QUIRKS: dict[str, Quirk] = {
    "session register": _session_register,
    "register glitches": _register_glitch,
    "energy only": _energy_only,
    "odd labels": _odd_labels,
    "kWh and kW": _kilo_units,
    "bare samples": _bare_samples,
    "swapped types": _swapped_types,
    "no transaction id": _no_transaction_id,
    "long strings": _long_strings,
    "1970": _stamps_of_1970,
    "no zone": _stamps_without_zone,
}
"""Any of them can be combined, in this order."""
