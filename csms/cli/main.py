"""The `csms` command. Each command imports what is heavy only when it runs."""

import gc
import io
import sys

import typer

from csms.cli import (
    audit,
    backup,
    charger,
    check,
    clear,
    demo,
    doctor,
    fleet,
    init,
    prices,
    replay,
    reset_password,
    serve,
    study,
)
from csms.server.process import YOUNG_OBJECTS

app = typer.Typer(
    help="Run an EV car park: an OCPP central system, its mechanisms and its simulators.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    check.check,
    serve.serve,
    backup.backup,
    backup.restore,
    reset_password.reset_password,
    doctor.doctor,
    fleet.fleet,
    clear.clear,
    replay.replay,
    prices.prices,
    audit.audit,
    study.study,
):
    app.command()(command)
app.add_typer(charger.app, name="charger")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Ids may hold any character.
    gc.set_threshold(YOUNG_OBJECTS)  # Imports make many objects and little garbage.
    app(prog_name="csms")
