"""`csms init`"""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from csms.cli.console import fail, mistakes_in, out


def init(
    config: Annotated[Path, typer.Option(help="The file to write.")] = Path("site.toml"),
) -> None:
    """Write a commented site.toml. Without one, `csms serve` asks for the settings in the console."""
    template = (files("csms") / "config" / "template.toml").read_text(encoding="utf-8")
    with mistakes_in(config):
        try:
            with config.open("x", encoding="utf-8") as file:
                file.write(template)
        except FileExistsError:
            fail(f"{config} exists already. Edit it, or name another file with --config.")
    out.print(
        f"Wrote {config}. Set the limit and the price in it, then: csms serve --config {config}",
        soft_wrap=True,
    )
