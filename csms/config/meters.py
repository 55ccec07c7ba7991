"""One `[[meters]]` entry: what it measures, where it is read, and what holds when it is silent."""

from contextlib import suppress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from csms.config.chargers import MAIN_CIRCUIT
from csms.config.fields import Amount, Name, Seconds, Strict
from csms.config.meter_models import RegisterMap, model_id, models
from csms.config.modbus import Address, ModbusDevice, endpoint
from csms.config.mqtt import Topic

SOURCES = ("modbus", "p1", "topic", "url")
Source = Literal["modbus", "p1", "topic", "url", "api"]
_Lines = Annotated[tuple[Literal["L1", "L2", "L3"], ...], Field(min_length=1, max_length=3)]


class _Placed(Strict):
    """A base of its own, so that these keys come first when settings are written out."""

    id: Name
    measures: Literal["building", "grid", "solar"] = "building"
    circuit: Name = MAIN_CIRCUIT


class MeterConfig(ModbusDevice, _Placed):
    model: Annotated[str, AfterValidator(model_id)] | None = None
    registers: RegisterMap | None = None
    p1: Address | None = None
    topic: Topic | None = None
    url: SecretStr | None = None
    token: SecretStr | None = None
    interval: Seconds = 5
    path: tuple[str, ...] = ()
    """None, one, or one for each phase."""
    current_path: tuple[str, ...] = ()
    """Of the amps that go with each power in `path`."""
    unit: Literal["W", "kW", "A"] = "W"
    sign: Literal[1, -1] = 1
    wiring: _Lines | None = None
    """The site's phase at each of the meter's. By default L1, L2 and L3, as far as it has them."""
    exports: bool | Literal["solar"] | None = None
    """Whether anything but a car can feed back. `None` is only what the solar meters show."""
    may_read_zero: bool = False
    """Whether all that it measures can be off, so that zeros are no sign of a wrong model."""
    stale_after: Seconds = 30
    fallback_amps: Amount | None = None
    fallback_kw: Amount | None = None

    @property
    def source(self) -> Source:
        if self.modbus or self.p1:
            return "modbus" if self.modbus else "p1"
        return "url" if self.url else "topic" if self.topic else "api"

    @property
    def is_checked(self) -> bool:
        """Whether its values are checked for sense. Plain numbers are taken as they come."""
        return bool(self.modbus or self.p1 or self.current_path)

    @property
    def register_map(self) -> RegisterMap | None:
        return models()[self.model].registers if self.model else self.registers

    def _has_serial_port(self) -> bool:
        return super()._has_serial_port() or (self.p1 is not None and endpoint(self.p1) is None)

    @field_validator("p1")
    @classmethod
    def _has_a_port(cls, address: str | None) -> str | None:
        if address and (place := endpoint(address)) and place.port is None:
            raise ValueError(f'give the port of the P1 adapter too, such as "{address}:8088"')
        return address

    @field_validator("path", "current_path", mode="before")
    @classmethod
    def _one_or_three(cls, given: object) -> object:
        paths = [given] if isinstance(given, str) else given
        if isinstance(paths, list) and len(paths) in (1, 3) and all(paths):
            return paths
        raise ValueError('give one path, such as "meter.power", or a list for L1, L2 and L3')

    @field_validator("url", mode="before")
    @classmethod
    def _web_address(cls, url: object) -> object:
        if isinstance(url, str) and url.isprintable() and " " not in url:
            with suppress(ValueError):
                parts = urlsplit(url)
                if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                    return url
        raise ValueError('write a whole address, such as "http://meter.local/status"')

    @field_validator("token", mode="before")
    @classmethod
    def _fits_a_header(cls, token: object) -> object:
        if not (isinstance(token, str) and token and all("!" <= c <= "~" for c in token)):
            raise ValueError('give the token alone, in quotes, without "Bearer" or spaces')
        return token

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(sources := self._changed(*SOURCES)) > 1:
            raise ValueError(f"set {sources[0]} or {sources[1]}, not both")
        if self.url is None and "token" in self.model_fields_set:
            raise ValueError("token needs url")
        if self.url is None and self.modbus is None:
            if "interval" in self.model_fields_set:
                raise ValueError("interval needs url or modbus")
        elif self.stale_after < 2 * self.interval:
            raise ValueError("stale_after must be at least twice interval")
        maps = self._changed("model", "registers")
        if self.modbus is None and maps:
            raise ValueError(f"{maps[0]} needs modbus, the meter's address")
        if self.modbus is not None and len(maps) != 1:
            raise ValueError(
                'modbus needs either model, such as "eastron-sdm630", or registers of your own'
            )
        return self

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        if self.modbus or self.p1:
            if stray := self._changed("path", "current_path", "unit"):
                raise ValueError(f"{stray[0]} has no meaning with {self.source}; leave it out")
        elif self.current_path:
            if len(self.current_path) != len(self.path) or self.unit == "A":
                raise ValueError("current_path needs a path in W or kW for each of its own")
        elif stray := self._changed("wiring", "exports", "may_read_zero"):
            raise ValueError(f"{stray[0]} needs modbus, p1 or current_path")
        if self.p1 and (stray := self._changed("parity", "stop_bits")):
            raise ValueError(f"{stray[0]} has no meaning with p1, where it follows from baud")
        if self.wiring and len(set(self.wiring)) < len(self.wiring):
            raise ValueError("wiring names a phase twice")
        if self.measures == "solar" and self.exports is not None:
            raise ValueError("exports has no meaning for a solar meter")
        return self

    @model_validator(mode="after")
    def _has_a_fallback(self) -> Self:
        self._check_fallback()
        return self

    def _check_fallback(self) -> None:
        fallbacks = (self.fallback_amps is not None) + (self.fallback_kw is not None)
        if self.measures == "solar" and fallbacks:
            raise ValueError("a solar meter has no fallback: when it is silent, it counts as 0")
        if self.measures != "solar" and fallbacks != 1:
            raise ValueError(
                "set fallback_amps (on each phase) or fallback_kw:"
                " what the chargers can safely have whatever the building draws"
            )
