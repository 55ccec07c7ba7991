"""Where a command's site comes from: its file, or a folder that has none."""

from pathlib import Path
from typing import TYPE_CHECKING

from csms.cli.console import fail, mistakes_in

if TYPE_CHECKING:
    from csms.config import Config

SITE_FILE = Path("site.toml")


def existing_site(path: Path, *, cure: str = "Name the site's with --config.") -> "Config":
    """For a command beside `csms serve`, whose site may have no file. Ends it on a mistake."""
    from csms.config import ConfigError, load_config
    from csms.config.built_in import DATABASE, built_in

    if path.is_dir() and not any(path.glob("*.toml")):
        return built_in(path)
    if not path.exists():
        if path == SITE_FILE and Path(DATABASE).is_file():
            return built_in(Path())
        fail(f"{path}: no such file. {cure}")
    with mistakes_in(path, ConfigError):
        return load_config(path)
