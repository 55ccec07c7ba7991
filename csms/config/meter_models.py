"""Where a Modbus meter keeps its values: a map of one's own, or that of a known model."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from csms.config.fields import Positive, Strict
from csms.config.modbus import Register

ValueType = Literal["float32", "int32", "uint32", "int16", "uint16"]
_ByPhase = Annotated[tuple[Register, ...], Field(min_length=1, max_length=3)]


def words_in(kind: ValueType) -> int:
    return 2 if kind.endswith("32") else 1


class RegisterMap(Strict):
    function: Literal[3, 4]
    type: ValueType
    current_type: ValueType | None = None
    """If it differs from `type`."""
    first_word: Literal["high", "low"] = "high"
    current: _ByPhase | None = None
    power: _ByPhase | None = None
    total: Register | None = None
    current_scale: Positive = 1
    power_scale: Positive = 1
    """What a value is multiplied by to give W, as `current_scale` gives A."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.current or self.power) and self.total is None:
            raise ValueError("give the addresses of current and power, one for each phase")
        if self.current and self.power and len(self.current) != len(self.power):
            raise ValueError("current and power must list the same number of phases")
        powers = [*(self.power or ()), *([] if self.total is None else [self.total])]
        if self.power and self.power == (self.total,):
            powers.pop()  # With one phase they are the same value.
        values = [(at, self.current_type or self.type) for at in self.current or ()]
        values += [(at, self.type) for at in powers]
        used = [at + word for at, kind in values for word in range(words_in(kind))]
        if len(set(used)) < len(used) or max(used) > 65535:
            raise ValueError("values overlap or pass 65535: one of 32 bits takes two registers")
        return self


@dataclass(frozen=True, slots=True)
class MeterModel:
    id: str
    make: str
    name: str
    registers: RegisterMap | None
    """`None` for SunSpec."""


@cache
def models() -> Mapping[str, MeterModel]:
    table = tomllib.loads(files("csms.config").joinpath("meter_models.toml").read_text("utf-8"))
    return {
        key: MeterModel(
            key, make["make"], name, make.get("registers") and RegisterMap(**make["registers"])
        )
        for make in table["makes"]
        for key, name in make["models"].items()
    }


def model_id(given: str) -> str:
    """However its name is spaced or capitalised, and with or without its version."""

    def bare(name: str) -> str:
        return re.sub(r"[\W_]", "", name.lower())

    for key in models():
        if bare(given) in (bare(key), bare(re.sub(r"-v\d$", "", key))):
            return key
    raise ValueError(
        f"{given[:60]!r} is no known model; use one of {', '.join(models())},"
        " or give registers in its place"
    )
