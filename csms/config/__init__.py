"""site.toml: its model, its reader and its template."""

from csms.config.chargers import MAIN_CIRCUIT, ChargerConfig
from csms.config.in_force import Settings
from csms.config.model import DEFAULT_MECHANISM, Config
from csms.config.reader import ConfigError, load_config
from csms.config.tags import TagConfig

__all__ = [
    "DEFAULT_MECHANISM",
    "MAIN_CIRCUIT",
    "ChargerConfig",
    "Config",
    "ConfigError",
    "Settings",
    "TagConfig",
    "load_config",
]
