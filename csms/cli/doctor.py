"""`csms doctor`"""

import signal
import sys
import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated, Any

import typer

from csms.cli.charger_view import show_rows
from csms.cli.client import (
    SITE_FILE,
    ChargerId,
    Client,
    ConfigOption,
    UrlOption,
    charger_path,
    one_line,
)
from csms.cli.console import JsonFlag, out, print_json, printable

_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 30
_STYLES = {"works": "green", "fails": "bold red", "unknown": "yellow", "skipped": "dim"}


def doctor(
    charger: ChargerId,
    connector: Annotated[int | None, typer.Option(help="Default: the first with a car.")] = None,
    config: ConfigOption = SITE_FILE,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Try limit, pause, resume and metering on a charger, and print the settings to use."""
    client = Client(config, url, as_json, _ANSWER_SECONDS)
    with _noting_signals() as signals:
        checkup = client.post(charger_path(charger, "doctor"), connector=connector)
        path, told = f"checkups/{checkup['id']}", ""
        while checkup["state"] == "running":
            for check in checkup["checks"]:
                if check["verdict"] == "running" and check["detail"] != told:
                    told = check["detail"]
                    print(f"... {one_line(told)}", file=sys.stderr)
            time.sleep(_POLL_SECONDS)
            checkup = client.post(f"{path}/cancel") if signals else client.get(path)
    (print_json if as_json else show_checkup)(checkup)
    failed = any(check["verdict"] == "fails" for check in checkup["checks"])
    raise typer.Exit(1 if failed or checkup["state"] != "done" else 0)


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, so that a second one cannot break off the cancelling."""
    noted: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, lambda got, frame: noted.append(got))
                stack.callback(signal.signal, number, before)
        yield noted


def show_checkup(checkup: dict[str, Any]) -> None:
    charger = checkup["charger"]
    firmware = charger["firmware"] and f"firmware {charger['firmware']}"
    facts = (f"{charger['vendor']} {charger['model']}".strip(), firmware, charger["protocol"])
    title = f"{charger['id']}, connector {checkup['connector']}: {', '.join(filter(None, facts))}"
    print(f"\n{one_line(title)}\n")
    width = 2 + max(len(check["name"]) for check in checkup["checks"])
    for check in checkup["checks"]:
        lines = textwrap.wrap(one_line(check["detail"]), max(30, out.width - width - 12))
        out.print(f"  {check['name']:<{width}}", end="")
        out.print(f"{check['verdict']:<9}", style=_STYLES.get(check["verdict"]), end="")
        out.print(f"\n{'':{width + 11}}".join(lines), soft_wrap=True)

    deviations = sorted(charger["deviations"].items(), key=lambda item: -item[1])
    print("\nDeviations from OCPP so far:" + ("" if deviations else " none"))
    show_rows(((f"{count} x", kind) for kind, count in deviations), "  ")
    if checkup["settings_toml"] is None:
        print(f"\nThe checkup was {checkup['state']}. The plan is in control again.")
    else:
        print("\nThe plan is in control again. For site.toml:\n")
        print(printable(checkup["settings_toml"]), end="")
