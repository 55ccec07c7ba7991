"""site.toml: its model, its reader and its template."""

from csms.config.chargers import MAIN_CIRCUIT, ChargerConfig
from csms.config.model import DEFAULT_MECHANISM, Config, TagConfig
from csms.config.reader import ConfigError, load_config

__all__ = [
    "DEFAULT_MECHANISM",
    "MAIN_CIRCUIT",
    "ChargerConfig",
    "Config",
    "ConfigError",
    "TagConfig",
    "load_config",
]
