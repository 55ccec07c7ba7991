"""Find the meter or inverter among a SunSpec device's models, and read it."""

import math
from dataclasses import dataclass

from csms.config.meter_models import ValueType, words_in
from csms.feeds.meters.cross_check import Nonsense, Values
from csms.feeds.meters.registers import decode
from csms.feeds.modbus import Connection, ModbusError, ModbusRefusal, ModbusSilence
from csms.site.meter_readings import MeterError

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
_END = 0xFFFF
_MOST_MODELS = 64
_NO_SUCH_ADDRESS = (1, 2, 3, 4)
"""The exceptions with which devices answer a request for an address that they lack."""
_GATEWAY_GOT_NO_ANSWER = 11


@dataclass(frozen=True, slots=True, kw_only=True)
class _Layout:
    """Offsets from the model's id. Each total is followed by its three phases, if it has them."""

    current_type: ValueType
    power_type: ValueType
    power: int
    power_by_phase: bool
    length: int
    current: int = 2
    current_exponent: int | None = None
    power_exponent: int | None = None


_FAMILIES = {
    200: _Layout(
        current_type="int16",
        power_type="int16",
        power=18,
        power_by_phase=True,
        current_exponent=6,
        power_exponent=22,
        length=23,
    ),
    210: _Layout(
        current_type="float32", power_type="float32", power=28, power_by_phase=True, length=36
    ),
    100: _Layout(
        current_type="uint16",
        power_type="int16",
        power=14,
        power_by_phase=False,
        current_exponent=6,
        power_exponent=15,
        length=16,
    ),
    110: _Layout(
        current_type="float32", power_type="float32", power=22, power_by_phase=False, length=24
    ),
}
"""A model's last digit is its number of phases, and 4 is three in delta."""
_METERS = (201, 202, 203, 204, 211, 212, 213, 214)
_INVERTERS = (101, 102, 103, 111, 112, 113)


class SunSpec:
    """It searches again after any failure, since an update can move a device's models."""

    def __init__(self, connection: Connection, *, solar: bool) -> None:
        self._connection, self._solar = connection, solar
        self._found: tuple[int, int] | None = None
        self._base = _BASES[0]

    async def read(self) -> Values:
        (model, address), self._found = self._found or await self._discover(), None
        layout = _FAMILIES[model // 10 * 10]
        words = await self._connection.read_registers(address, layout.length, 3)
        if words[0] != model:
            raise Nonsense(f"SunSpec model {model} is no longer at address {address}")
        self._found = model, address
        count = min(3, model % 10)
        all_amps, *amps = _run(
            words, layout.current, count, layout.current_type, layout.current_exponent
        )
        powers = count if layout.power_by_phase else 0
        total, *watts = _run(words, layout.power, powers, layout.power_type, layout.power_exponent)
        if count == 1 and math.isnan(amps[0]):
            amps = [all_amps]
        if not watts and math.isnan(total):
            raise Nonsense("it marks its power as missing")
        at = layout.current_exponent
        whole_amps = at is not None and decode([words[at]], "int16") >= 0
        return Values(amps=amps, watts=watts, total=total, whole_amps=whole_amps)

    async def _discover(self) -> tuple[int, int]:
        address = await self._first_model()
        seen: dict[int, int] = {}
        for _ in range(_MOST_MODELS):
            header = await self._pair(address)
            if header is None or header[0] in (0, _END):
                break
            if header[0] in (_INVERTERS if self._solar else _METERS):
                return header[0], address
            seen.setdefault(header[0], address)
            address += 2 + header[1]
        for model, address in seen.items():
            if model in _METERS:
                return model, address
        cure = '. An inverter needs measures = "solar"' if seen.keys() & _INVERTERS else ""
        raise MeterError(
            f"it has no SunSpec meter among its models ({', '.join(map(str, seen)) or 'none'})."
            f" Its meter may have another device_id{cure}"
        )

    async def _first_model(self) -> int:
        """Some devices do not refuse an address that they lack, but ignore it or hang up."""
        unanswered: list[ModbusError] = []
        for base in sorted(_BASES, key=lambda each: each != self._base):
            try:
                if await self._pair(base) == _MARKER:
                    self._base = base
                    return base + 2
            except ModbusSilence as silence:
                unanswered.append(silence)
            except ModbusRefusal as refusal:
                if refusal.code != _GATEWAY_GOT_NO_ANSWER:
                    raise
                unanswered.append(refusal)
        if len(unanswered) == len(_BASES):
            raise unanswered[0]
        raise MeterError(
            "it has no SunSpec marker at 40000, 0 or 50000. Check the model and device_id, and"
            " that SunSpec is switched on"
        )

    async def _pair(self, address: int) -> list[int] | None:
        if address > 65535 - max(layout.length for layout in _FAMILIES.values()):
            return None
        try:
            return await self._connection.read_registers(address, 2, 3)
        except ModbusRefusal as refusal:
            if refusal.code in _NO_SUCH_ADDRESS:
                return None
            raise


def _run(
    words: list[int], start: int, phases: int, kind: ValueType, exponent_at: int | None
) -> list[float]:
    """A total, and then its phases."""
    exponent = 0.0 if exponent_at is None else decode([words[exponent_at]], "int16")
    scale = 10**exponent if abs(exponent) <= 10 else math.nan
    size = words_in(kind)
    starts = range(start, start + (phases + 1) * size, size)
    return [decode(words[at : at + size], kind) * scale for at in starts]
