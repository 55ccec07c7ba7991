"""`csms reset-password`"""

import asyncio
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from csms.cli.client import SITE_FILE, one_line
from csms.cli.console import fail
from csms.cli.site_source import existing_site


def reset_password(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")],
    config: Annotated[Path, typer.Option(help="The site's file.")] = SITE_FILE,
) -> None:
    """Set an operator's password, typed or from standard input. The server may be running."""
    from csms.site.records import StoreError
    from csms.web.access.hashing import checked_name

    settings = existing_site(config).server
    url = settings.database
    if url.startswith("sqlite") and not Path(url.removeprefix("sqlite:///")).is_file():
        fail(f"{config}: its database does not exist yet. `csms serve` creates the first login.")
    try:
        asyncio.run(_reset(url, settings.database_schema, checked_name(name)))
    except ValueError as error:
        fail(f"{error}.")
    except StoreError as error:
        fail(f"{config}: [server] database: {error}. Has this release of `csms serve` run on it?")
    print(f"{one_line(name)} has the new password, and is logged out everywhere.")


def _ask() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


async def _reset(url: str, schema: str | None, name: str) -> None:
    import sqlalchemy as sa

    from csms.store import access as store
    from csms.store.database import Database
    from csms.web.access import hashing

    def find(db: sa.Connection) -> store.User:
        if user := store.user_named(db, name):
            return user
        names = ", ".join(row.name for row in store.newest(db, store.users, None, 20))
        known = f"there is {names}" if names else "`csms serve` prints a link to create the first"
        raise ValueError(f"no user is called {name!r}; {known}")

    def save(db: sa.Connection) -> None:
        store.set_password(db, user.id, hashed)
        entry = store.AuditEntry(
            at=time.time(),
            actor="command:reset-password",
            address="",
            action=f"PATCH /api/v1/users/{user.id}",
            detail=f"{user.name}, new password",
            status=200,
        )
        store.add_audit(db, entry)

    database = Database(url, schema)  # Not opened: that would claim it from a running server.
    try:
        user = await database.run(find)
        hashed = await hashing.hash_password(hashing.checked_password(_ask()))
        await database.run(save)
    finally:
        await database.close()
