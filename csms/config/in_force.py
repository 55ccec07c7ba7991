"""The settings as a running site's parts read them."""

from typing import Any

from csms.config.chargers import ChargerConfig
from csms.config.dimming import DimmingConfig
from csms.config.invoices import InvoicesConfig
from csms.config.meters import MeterConfig
from csms.config.model import (
    AccessConfig,
    CircuitConfig,
    Config,
    DriversConfig,
    RetentionConfig,
    ServerConfig,
    SiteConfig,
    WebhookConfig,
)
from csms.config.mqtt import MqttConfig
from csms.config.notices import MailConfig, NoticesConfig
from csms.config.prices import PricesConfig
from csms.config.tags import TagConfig
from mechanisms.circuits import Wiring


class InForce:
    """Each section as it is at this moment. Read one at each use, or renew it on `SettingsChanged`."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def site(self) -> SiteConfig:
        return self.config.site

    @property
    def mechanism(self) -> dict[str, Any]:
        return self.config.mechanism

    @property
    def prices(self) -> PricesConfig:
        return self.config.prices

    @property
    def server(self) -> ServerConfig:
        return self.config.server

    @property
    def access(self) -> AccessConfig:
        return self.config.access

    @property
    def drivers(self) -> DriversConfig:
        return self.config.drivers

    @property
    def retention(self) -> RetentionConfig:
        return self.config.retention

    @property
    def webhook(self) -> WebhookConfig | None:
        return self.config.webhook

    @property
    def mqtt(self) -> MqttConfig | None:
        return self.config.mqtt

    @property
    def dimming(self) -> DimmingConfig | None:
        return self.config.dimming

    @property
    def mail(self) -> MailConfig | None:
        return self.config.mail

    @property
    def notices(self) -> NoticesConfig:
        return self.config.notices

    @property
    def invoices(self) -> InvoicesConfig:
        return self.config.invoices

    @property
    def circuits(self) -> list[CircuitConfig]:
        return self.config.circuits

    @property
    def chargers(self) -> list[ChargerConfig]:
        return self.config.chargers

    @property
    def meters(self) -> list[MeterConfig]:
        return self.config.meters

    @property
    def tags(self) -> list[TagConfig]:
        return self.config.tags

    @property
    def fallback_after(self) -> float:
        return self.config.fallback_after

    def security_profile(self, charger: ChargerConfig) -> int:
        return self.config.security_profile(charger)

    def wiring(self) -> Wiring:
        return self.config.wiring()


Settings = Config | InForce
"""Fixed settings serve as well as those that can change."""
