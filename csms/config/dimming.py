"""`[dimming]`: where the grid operator's contact is read, and what it lowers the site to."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from csms.config.fields import Amount, Name, Seconds
from csms.config.modbus import ModbusDevice, Register
from csms.config.mqtt import Topic

SMALLEST_POINT_W = 4200
"""§14a EnWG covers devices above this power, and leaves the first one this much."""

_ONLY_FOR = {
    "topic": ("mqtt",),
    "online_topic": ("mqtt",),
    "path": ("mqtt", "http"),
    "heartbeat": ("mqtt", "http"),
    **dict.fromkeys(("modbus", "input", "function", "bit", "interval"), ("modbus",)),
}


def floor_w(points: int) -> int:
    """What §14a leaves to charge points under one energy manager.

    Each after the first adds a share of 4.2 kW, which falls from 80% for two to 45% from nine on.
    """
    percent = max(45, 90 - 5 * points)
    return SMALLEST_POINT_W + max(0, points - 1) * percent * SMALLEST_POINT_W // 100


class DimmingConfig(ModbusDevice):
    source: Literal["mqtt", "http", "modbus"]
    topic: Topic | None = None
    online_topic: Topic | None = None
    path: Name | None = None
    heartbeat: bool = False
    """The sender repeats the state, so silence means that it has failed."""
    input: Register | None = None
    function: Literal[1, 2, 3, 4] = 2
    bit: Annotated[int, Field(ge=0, le=15, strict=True)] | None = None
    interval: Seconds = 1
    inverted: bool = False

    limit_kw: Amount | None = None
    """Without it, the floor of §14a."""
    points: Annotated[int, Field(ge=1, le=100_000, strict=True)] | None = None
    add_solar: bool = False
    firm_guarantees: bool = True

    stale_after: Annotated[Seconds, Field(le=86400)] = 120
    failsafe: Literal["dim", "hold"] = "dim"
    release_after: Annotated[Seconds, Field(le=3600)] = 60
    dim_without_server: bool = False

    @property
    def repeats(self) -> bool:
        return self.heartbeat or self.source == "modbus"

    @property
    def address(self) -> str:
        """The source in words, for the log. Another address is another contact."""
        if self.source == "modbus":
            kind = ("coil", "input", "holding register", "input register")[self.function - 1]
            bit = "" if self.bit is None else f", bit {self.bit}"
            return f"Modbus {self.modbus}, device {self.device_id}, {kind} {self.input}{bit}"
        return f"MQTT {self.topic}" if self.source == "mqtt" else "HTTP"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in self._changed(*_ONLY_FOR):
            if self.source not in _ONLY_FOR[key]:
                raise ValueError(f'{key} has no meaning with source = "{self.source}"')
        if self.source == "mqtt" and self.topic is None:
            raise ValueError("set topic, on which the contact's state is published")
        if self.topic is not None and self.topic == self.online_topic:
            raise ValueError("online_topic must differ from topic")
        if self.source == "modbus" and (self.modbus is None or self.input is None):
            raise ValueError("set modbus (the device's address) and input (its number, from 0)")
        if self.bit is not None and self.function < 3:
            raise ValueError("bit is for a register, which function 3 or 4 reads")
        if self.source == "modbus" and self.stale_after < 2 * self.interval:
            raise ValueError("stale_after must be at least twice interval")
        if self.limit_kw is not None and self.points is not None:
            raise ValueError("set limit_kw for a set power, or points for the §14a floor, not both")
        return self
