"""Where a Modbus device or a serial port is. Meters and the grid operator's input share this."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from csms.config.fields import Strict

MODBUS_PORT = 502
_SERIAL = re.compile(r"/[\w/.:+@#=-]{1,250}|COM\d{1,3}", re.ASCII)
_NETWORK = re.compile(r"(?:([\w.-]{1,253})|\[([0-9a-fA-F:.]{2,45})\])(?::(\d{1,5}))?", re.ASCII)

Register = Annotated[int, Field(ge=0, le=65535, strict=True)]
"""As it is sent on the wire, so from 0."""


class Endpoint(NamedTuple):
    host: str
    port: int | None


def endpoint(address: str) -> Endpoint | None:
    """`None` for a serial port. Raises `ValueError` for what is neither."""
    if _SERIAL.fullmatch(address):
        return None
    found = _NETWORK.fullmatch(address)
    if not found or not 0 < int(found[3] or 1) < 65536:
        raise ValueError(
            'write a host and its port, such as "192.168.1.40:502",'
            ' or a serial port, such as "/dev/ttyUSB0"'
        )
    return Endpoint((found[1] or found[2]).lower(), int(found[3]) if found[3] else None)


def _address(text: str) -> str:
    endpoint(text.strip())
    return text.strip()


Address = Annotated[str, AfterValidator(_address)]


class ModbusDevice(Strict):
    """A base for the sections that may name a device. Without `modbus` they name none."""

    modbus: Address | None = None
    device_id: Annotated[int, Field(ge=0, le=255, strict=True)] = 1
    framing: Literal["tcp", "rtu"] | None = None
    """By default that of the address. "rtu" with a host is a gateway that passes bytes on."""
    baud: Annotated[int, Field(ge=300, le=1_000_000, strict=True)] | None = None
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1

    @property
    def speaks_rtu(self) -> bool:
        return self.framing == "rtu" or _is_serial(self.modbus)

    def _has_serial_port(self) -> bool:
        return _is_serial(self.modbus)

    def _changed(self, *keys: str) -> list[str]:
        """Those of the keys that differ from their defaults."""
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]

    @model_validator(mode="after")
    def _fits_the_address(self) -> Self:
        if self.modbus is None and (stray := self._changed("device_id", "framing")):
            raise ValueError(f"{stray[0]} needs modbus")
        if not self._has_serial_port() and (stray := self._changed("baud", "parity", "stop_bits")):
            raise ValueError(f"{stray[0]} is for a serial port; a gateway has its own setting")
        if _is_serial(self.modbus) and self.framing == "tcp":
            raise ValueError('a serial port speaks framing = "rtu"')
        if self.speaks_rtu and self.device_id == 0:
            raise ValueError("device_id 0 is a broadcast, which no device answers; most use 1")
        return self


def _is_serial(address: str | None) -> bool:
    return address is not None and endpoint(address) is None
