"""Every key of site.toml, with its default. docs/configuration.md is the reference."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from csms.config.fields import (
    Amount,
    Name,
    Positive,
    Price,
    Seconds,
    Strict,
    TimeOfDay,
    Values,
    Zone,
)
from mechanisms import registry
from mechanisms.circuits import LINES, Circuit, Wiring

DEFAULT_MECHANISM = "marginal-cost"
MAIN_CIRCUIT = "main"

Port = Annotated[int, Field(ge=0, le=65535)]
Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def _no_repeats(where: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{where}: {name!r} is there twice; keep one")


class Limited(Strict):
    limit_amps: Positive | None = None
    limit_kw: Positive | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.limit_amps is None and self.limit_kw is None:
            raise ValueError("set limit_amps (on each phase) or limit_kw (in all)")
        return self


class SiteConfig(Limited):
    name: Name = "Car park"
    timezone: Zone = "UTC"
    currency: str = "EUR"
    voltage: Annotated[int, Field(ge=100, le=480)] = 230
    slot: Annotated[Seconds, Field(le=86400)] = 900
    mechanism: str = DEFAULT_MECHANISM
    plan_timeout: Seconds = 10
    fallback_after: Annotated[Seconds, Field(ge=600)] = 3600

    @field_validator("currency")
    @classmethod
    def _currency_code(cls, code: str) -> str:
        if not (len(code) == 3 and code.isascii() and code.isalpha()):
            raise ValueError(f'{code!r} is no currency code; use three letters, such as "EUR"')
        return code.upper()

    @field_validator("mechanism")
    @classmethod
    def _runs_live(cls, name: str) -> str:
        if registry.lookup(name).hindsight:
            raise ValueError(f"{name} needs to know the future, so it cannot run a site")
        return name


class Rate(Strict):
    starts: TimeOfDay = Field(alias="from")
    price: Price
    days: list[Day] = Field(default=["mon", "tue", "wed", "thu", "fri", "sat", "sun"], min_length=1)


class PricesConfig(Strict):
    flat: Price | None = None
    time_of_use: list[Rate] | None = Field(default=None, min_length=1)
    sell: Price | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.flat is not None and self.time_of_use is not None:
            raise ValueError("set flat or time_of_use, not both")
        starts = (
            f"{day} {rate.starts:%H:%M}" for rate in self.time_of_use or () for day in rate.days
        )
        _no_repeats("time_of_use", starts)
        return self


class ServerConfig(Strict):
    host: Name = "127.0.0.1"
    ocpp_port: Port = 9000
    http_port: Port = 8000
    database: str = "sqlite:///csms.db"
    meter_interval: Seconds = 60
    heartbeat_interval: Seconds = 300
    call_timeout: Seconds = 30

    @model_validator(mode="after")
    def _two_ports(self) -> Self:
        if self.ocpp_port == self.http_port != 0:
            raise ValueError("ocpp_port and http_port must differ")
        return self


class AccessConfig(Strict):
    unknown_chargers: Literal["accept", "pending", "reject"] = "pending"
    unknown_tags: Literal["accept", "reject"] = "reject"


class DriversConfig(Strict):
    """What is assumed of a driver who says nothing."""

    stay: Seconds = 8 * 3600
    energy_kwh: Positive = 30
    battery_kwh: Positive = 60
    prices: list[Amount] | None = Field(default=None, min_length=1, max_length=64)
    delay_cost: Amount = 1

    @field_validator("prices")
    @classmethod
    def _falling(cls, prices: list[float]) -> list[float]:
        if prices != sorted(prices, reverse=True):
            raise ValueError("list the prices in falling order")
        return prices


class TagConfig(Strict):
    """A card that may charge, and its driver's saved preferences."""

    id: Name
    name: str = ""
    blocked: bool = False
    departure: TimeOfDay | None = None
    stay: Seconds | None = None
    energy_kwh: Positive | None = None
    values: Values | None = None
    delay_cost: Amount | None = None

    @model_validator(mode="after")
    def _one_departure(self) -> Self:
        if self.departure is not None and self.stay is not None:
            raise ValueError("set departure or stay, not both")
        return self


class CircuitConfig(Limited):
    id: Name
    parent: Name = MAIN_CIRCUIT


class ChargerConfig(Strict):
    id: Name
    phases: Literal[1, 2, 3] = 3
    max_amps: Annotated[float, Field(ge=6, le=2000)] = 32
    min_amps: Annotated[int, Field(ge=6)] = 6
    connectors: Annotated[int, Field(ge=1, le=64)] = 1
    circuit: Name = MAIN_CIRCUIT
    wiring: list[Literal["L1", "L2", "L3"]] | None = None
    password: SecretStr | None = Field(default=None, min_length=1)
    discharge: Literal["off", "negative-limit"] = "off"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_amps > self.max_amps:
            raise ValueError("min_amps is above max_amps")
        if self.wiring is not None:
            _no_repeats("wiring", self.wiring)
            if len(self.wiring) != self.phases:
                raise ValueError(f"wiring must name {self.phases} site phase(s), as phases does")
        return self

    @property
    def lines(self) -> tuple[str, ...]:
        """The site phases that it loads. If the wiring is not stated, it could be any."""
        return tuple(self.wiring or LINES)


class Config(Strict):
    site: SiteConfig
    mechanism: dict[str, Any] = Field(default_factory=dict)
    prices: PricesConfig = PricesConfig()
    server: ServerConfig = ServerConfig()
    access: AccessConfig = AccessConfig()
    drivers: DriversConfig = DriversConfig()
    circuits: list[CircuitConfig] = Field(default_factory=list)
    chargers: list[ChargerConfig] = Field(default_factory=list)
    tags: list[TagConfig] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _no_repeats("circuits", [MAIN_CIRCUIT, *(circuit.id for circuit in self.circuits)])
        _no_repeats("chargers", (charger.id.casefold() for charger in self.chargers))
        _no_repeats("tags", (tag.id.casefold() for tag in self.tags))
        wiring = self.wiring()
        for charger in self.chargers:
            try:
                wiring.path(charger.circuit)
            except ValueError as error:
                raise ValueError(f"charger {charger.id!r}, circuit: {error}") from None
        try:
            registry.create(self.site.mechanism, self.mechanism)
        except (ValueError, TypeError) as error:
            raise ValueError(f"[mechanism] {str(error).removeprefix('options.')}") from None
        return self

    def wiring(self) -> Wiring:
        site = self.site
        main = Circuit(id=MAIN_CIRCUIT, limit_amps=site.limit_amps, limit_kw=site.limit_kw)
        return Wiring([main, *(Circuit(**circuit.model_dump()) for circuit in self.circuits)])
