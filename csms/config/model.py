"""Every key of site.toml, with its default. docs/operator/configuration.md is the reference."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from csms.config.chargers import MAIN_CIRCUIT, ChargerConfig, SecurityProfile
from csms.config.dimming import DimmingConfig
from csms.config.fields import (
    Amount,
    Currency,
    Name,
    Positive,
    Seconds,
    Strict,
    Volts,
    Zone,
    no_repeats,
)
from csms.config.invoices import InvoicesConfig
from csms.config.invoices import Words as OneLine
from csms.config.meters import MeterConfig
from csms.config.mqtt import MqttConfig
from csms.config.notices import MailConfig, NoticesConfig
from csms.config.prices import PricesConfig
from csms.config.tags import TagConfig
from csms.language import known_tag
from mechanisms import registry
from mechanisms.circuits import Circuit, Wiring, power_limit

DEFAULT_MECHANISM = "fair"
EARLIER_DEFAULT_MECHANISM = "quote"
NO_LIMIT_AMPS = 0.001
"""The limit of a site that has not been given one yet. No car can charge on it."""

Port = Annotated[int, Field(ge=0, le=65535)]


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
    currency: Currency = "EUR"
    language: Annotated[
        str, Field(max_length=16, validate_default=True), AfterValidator(known_tag)
    ] = "en"
    """Checking it reads the catalogues, so that a broken one is found at the start."""
    contact: OneLine = ""
    voltage: Volts = 230
    slot: Annotated[Seconds, Field(le=86400)] = 900
    mechanism: str = DEFAULT_MECHANISM
    plan_timeout: Seconds = 10
    fallback_after: Annotated[Seconds, Field(ge=600)] | None = None
    export_limit_kw: Amount | None = None
    least_on: Seconds | None = None
    least_off: Seconds | None = None
    max_pauses: Annotated[int, Field(ge=0)] = 10
    trust_measured_phases: bool = True

    @field_validator("mechanism")
    @classmethod
    def _runs_live(cls, name: str) -> str:
        if registry.lookup(name).hindsight:
            raise ValueError(f"{name} needs to know the future, so it cannot run a site")
        return name

    @property
    def most_kw(self) -> float:
        """What the grid connection can give the cars, by its rating."""
        by_phase = None if self.limit_amps is None else self.limit_amps * 3 * self.voltage / 1000
        return min(kw for kw in (self.limit_kw, by_phase) if kw is not None)


class ServerConfig(Strict):
    host: Name = "127.0.0.1"
    ocpp_port: Port = 9000
    http_port: Port = 8000
    database: str = "sqlite:///csms.db"
    database_schema: Annotated[str, Field(pattern="^[a-z_][a-z0-9_]{0,62}$")] | None = None
    meter_interval: Seconds = 60
    heartbeat_interval: Seconds = 300
    call_timeout: Seconds = 30
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_second_cert: Path | None = None
    tls_second_key: Path | None = None
    tls_client_ca: Path | None = None
    tls_port: Port = 9443
    https: bool = False
    public_url: str | None = None

    @field_validator("public_url")
    @classmethod
    def _an_origin(cls, url: str) -> str:
        if not re.fullmatch(r"https?://[^\s/?#@]+/?", url):
            raise ValueError('give a scheme and a host only, such as "https://charge.example.com"')
        return url.removesuffix("/")

    @model_validator(mode="after")
    def _two_ports(self) -> Self:
        if self.ocpp_port == self.http_port != 0:
            raise ValueError("ocpp_port and http_port must differ")
        if self.tls_cert and self.tls_port and self.tls_port in (self.ocpp_port, self.http_port):
            raise ValueError("tls_port must differ from ocpp_port and http_port")
        return self

    @model_validator(mode="after")
    def _whole_tls(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("set both tls_cert and tls_key, or neither")
        if (self.tls_second_cert is None) != (self.tls_second_key is None):
            raise ValueError("set both tls_second_cert and tls_second_key, or neither")
        for setting in ("https", "tls_client_ca", "tls_second_cert"):
            if self.tls_cert is None and getattr(self, setting):
                raise ValueError(f"{setting} needs tls_cert and tls_key")
        return self


class AccessConfig(Strict):
    unknown_chargers: Literal["accept", "pending", "reject"] = "pending"
    unknown_tags: Literal["accept", "reject"] = "reject"
    drivers_invite_guests: bool = False
    nameless_charger: Name | None = None
    min_security_profile: SecurityProfile = 0
    from_network: bool = False
    """With a loopback `host`, listen on this machine's private network addresses too."""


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


class CircuitConfig(Limited):
    id: Name
    parent: Name = MAIN_CIRCUIT


class WebhookConfig(Strict):
    url: SecretStr
    secret: SecretStr

    @field_validator("url")
    @classmethod
    def _web_address(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        with suppress(ValueError):
            parts = urlsplit(text)
            whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
            if whole and text.isprintable() and " " not in text:
                return url
        raise ValueError('write a whole address, such as "https://pay.example.com/hook"')

    @field_validator("secret")
    @classmethod
    def _long_enough(cls, secret: SecretStr) -> SecretStr:
        if len(secret) < 16:
            raise ValueError("use at least 16 characters")
        return secret


class RetentionConfig(Strict):
    detail: Seconds = 14 * 86400
    history: Seconds = 400 * 86400

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 86400 <= self.detail <= self.history:
            raise ValueError('detail must be at least "1d", and history at least as long as detail')
        return self


class Config(Strict):
    site: SiteConfig
    mechanism: dict[str, Any] = Field(default_factory=dict)
    prices: PricesConfig = PricesConfig()
    server: ServerConfig = ServerConfig()
    access: AccessConfig = AccessConfig()
    drivers: DriversConfig = DriversConfig()
    retention: RetentionConfig = RetentionConfig()
    webhook: WebhookConfig | None = None
    mqtt: MqttConfig | None = None
    dimming: DimmingConfig | None = None
    mail: MailConfig | None = None
    notices: NoticesConfig = NoticesConfig()
    invoices: InvoicesConfig = InvoicesConfig()
    circuits: list[CircuitConfig] = Field(default_factory=list)
    chargers: list[ChargerConfig] = Field(default_factory=list)
    meters: list[MeterConfig] = Field(default_factory=list)
    tags: list[TagConfig] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        no_repeats("circuits", [MAIN_CIRCUIT, *(circuit.id for circuit in self.circuits)])
        no_repeats("chargers", (charger.id.casefold() for charger in self.chargers))
        no_repeats("tags", (tag.id.casefold() for tag in self.tags))
        circuits = [MAIN_CIRCUIT, *(circuit.id for circuit in self.circuits)]
        no_repeats("meters", (meter.id for meter in self.meters))
        no_repeats("grid meters", (m.circuit for m in self.meters if m.measures == "grid"))
        placed = [("charger", c.id, c.circuit) for c in self.chargers]
        for kind, name, circuit in placed + [("meter", m.id, m.circuit) for m in self.meters]:
            if circuit not in circuits:
                raise ValueError(
                    f"{kind} {name!r}: no circuit is called {circuit!r};"
                    f" there is {', '.join(circuits)}"
                )
        wiring = self.wiring()
        defaults: Counter[str] = Counter()
        for charger in self.chargers:
            for number in range(1, charger.connectors + 1):
                volts = charger.voltage or self.site.voltage
                loads = wiring.loads(charger.feed, charger.lines(number), volts * charger.phases)
                defaults.update(
                    {name: (charger.default_amps or 0) * w for name, w in loads.items()}
                )
        for name, load in defaults.items():
            if load > wiring.limits[name]:
                raise ValueError(f"the chargers' default_amps together exceed the limit {name}")
        try:
            registry.create(self.site.mechanism, self.mechanism)
        except (ValueError, TypeError) as error:
            raise ValueError(f"[mechanism] {str(error).removeprefix('options.')}") from None
        return self

    @model_validator(mode="after")
    def _profiles_can_be_met(self) -> Self:
        asked = [("[access] min_security_profile", self.access.min_security_profile)]
        asked += [
            (f"charger {c.id!r}: security_profile", c.security_profile) for c in self.chargers
        ]
        for setting, profile in asked:
            if profile >= 2 and self.server.tls_cert is None:
                raise ValueError(f"{setting} = {profile} needs [server] tls_cert and tls_key")
            if profile == 3 and self.server.tls_client_ca is None:
                raise ValueError(f"{setting} = 3 needs [server] tls_client_ca")
        return self

    @model_validator(mode="after")
    def _a_certificate_names_one_charger(self) -> Self:
        owners: dict[str, str] = {}
        for charger in self.chargers:
            name = charger.serial_number or charger.id
            if (other := owners.setdefault(name.casefold(), charger.id)) != charger.id:
                raise ValueError(
                    f"chargers {other!r} and {charger.id!r}: a certificate for {name!r} would admit"
                    " both; give each its own serial_number"
                )
        return self

    @model_validator(mode="after")
    def _topics_have_a_broker(self) -> Self:
        topics = [(f"meter {meter.id!r}:", meter.topic) for meter in self.meters]
        topics.append(("[dimming]", self.dimming.topic if self.dimming else None))
        for place, topic in [*topics, ("[prices]", self.prices.topic)]:
            if topic is not None and self.mqtt is None:
                raise ValueError(f"{place} topic needs an [mqtt] section with the broker's host")
        return self

    @model_validator(mode="after")
    def _dimming_can_be_kept(self) -> Self:
        if self.dimming is None:
            return self
        if self.dimming.add_solar and all(meter.measures == "building" for meter in self.meters):
            raise ValueError("[dimming] add_solar needs a meter that measures solar or the grid")
        for charger in self.chargers if self.dimming.dim_without_server else ():
            if charger.default_amps:
                raise ValueError(
                    f"[dimming] dim_without_server cannot hold while charger {charger.id!r} has"
                    " default_amps, which lets a car charge without the server"
                )
        return self

    @property
    def fallback_after(self) -> float:
        """Room that rests on a meter should not outlast the server for long."""
        metered = any(meter.measures != "solar" for meter in self.meters)
        return self.site.fallback_after or (600 if metered else 3600)

    def security_profile(self, charger: ChargerConfig) -> int:
        return max(charger.security_profile, self.access.min_security_profile)

    def wiring(self) -> Wiring:
        site = self.site
        main = Circuit(id=MAIN_CIRCUIT, limit_amps=site.limit_amps, limit_kw=site.limit_kw)
        stations = [
            Circuit(id=charger.feed, parent=charger.circuit, limit_amps=charger.station_amps)
            for charger in self.chargers
            if charger.station_amps is not None
        ]
        wiring = Wiring([main, *(Circuit(**c.model_dump()) for c in self.circuits), *stations])
        if self.dimming is not None and site.limit_kw is None:
            # A dimming limits power, however it is spread over the phases. This never binds.
            volts = max([site.voltage, *(charger.voltage or 0 for charger in self.chargers)])
            wiring.limits[power_limit(MAIN_CIRCUIT)] = int(site.limit_amps or 0) * 3 * volts
        return wiring
