"""`csms backup` and `csms restore`"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from csms.cli.console import fail, mistakes_in, printable
from csms.cli.site_source import SITE_FILE, existing_site

SiteFile = Annotated[Path, typer.Option(help="The site's file, or its folder if it has none.")]


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file to write.")],
    config: SiteFile = SITE_FILE,
) -> None:
    """Copy one moment of the site's database to a file. The server may be running."""
    from csms.store.backup import back_up

    with _database(config, file) as (url, schema):
        sessions, entries = back_up(url, schema, file)
    print(printable(f"Wrote {file}. Sessions: {sessions}. Ledger entries: {entries}."))


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `csms backup` wrote.")],
    config: SiteFile = SITE_FILE,
) -> None:
    """Fill the site's empty database, SQLite or PostgreSQL, from a backup of either."""
    from csms.store.restore import restore as fill

    with _database(config, file) as (url, schema):
        sessions, entries = asyncio.run(fill(url, schema, file, time.time()))
    print(printable(f"Restored {file}. Sessions: {sessions}. Ledger entries: {entries}."))
    print("Start the server. Each charger counts at its rating until it has reconnected.")


@contextmanager
def _database(config: Path, file: Path) -> Iterator[tuple[str, str | None]]:
    """The database's address and schema. Each mistake is laid at the file that has it."""
    from csms.site.records import StoreError
    from csms.store.backup import BackupError

    settings = existing_site(config).server
    try:
        with mistakes_in(file, BackupError):
            yield settings.database, settings.database_schema
    except StoreError as error:
        fail(f"{config}: [server] database: {error}")
