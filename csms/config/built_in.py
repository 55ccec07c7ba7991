"""What stands in for site.toml where there is none."""

from pathlib import Path
from typing import Any

from csms.config.model import NO_LIMIT_AMPS, Config, ServerConfig, SiteConfig

DATABASE = "csms.db"


def built_in(folder: Path) -> Config:
    """Never change a key that it states: that would count as an edit of every such site's file."""
    blank = Config(site=SiteConfig(limit_amps=NO_LIMIT_AMPS))
    return with_server(blank, database=f"sqlite:///{folder.resolve() / DATABASE}")


def with_server(config: Config, **keys: Any) -> Config:
    """The keys do not count as stated, so they end no change that was made in the console."""
    stated = config.server.model_fields_set
    server = ServerConfig.model_construct(set(stated), **{**dict(config.server), **keys})
    return config.model_copy(update={"server": server})
