"""`csms charger`: the operations. Each command has its route's name, and gives its route's body."""

import inspect
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from csms.cli import charger_view
from csms.cli.client import SITE_FILE, ChargerId, Client, ConfigOption, UrlOption, charger_path
from csms.cli.console import JsonFlag, fail, mistakes_in, print_json

app = typer.Typer(
    help="Operate a charger through the running server. Needs CSMS_ADMIN_TOKEN.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Body = dict[str, object]
Connector = Annotated[int | None, typer.Option(help="Which of its connectors.")]
Tag = Annotated[str, typer.Argument(metavar="TAG", help="A tag that may charge.")]
Minutes = Annotated[int, typer.Option(help="For how long.")]
Retries = Annotated[int | None, typer.Option(help="How often the charger tries again.")]
Time = Annotated[
    str | None, typer.Option(metavar="TIME", help="ISO 8601; the site's time if it has no offset.")
]


class Service(StrEnum):
    ON = "on"
    OFF = "off"


def _operation(make_body: Callable[..., Body]) -> None:
    """Make a command of a function that gives a body, adding what all operations take."""
    name = make_body.__name__.replace("_", "-")

    def command(
        charger: ChargerId,
        *,
        config: ConfigOption = SITE_FILE,
        url: UrlOption = None,
        as_json: JsonFlag = False,
        **own: Any,
    ) -> None:
        client = Client(config, url, as_json)
        result = client.post(charger_path(charger, name), **make_body(**own))
        (print_json if as_json else charger_view.show_result)(result)
        raise typer.Exit(0 if result["accepted"] else 1)

    first, *shared, _ = inspect.signature(command).parameters.values()
    parameters = [first, *inspect.signature(make_body).parameters.values(), *shared]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=make_body.__doc__)(command)


@app.command("list")
def list_chargers(
    config: ConfigOption = SITE_FILE, url: UrlOption = None, as_json: JsonFlag = False
) -> None:
    """Show every charger that has connected."""
    client = Client(config, url, as_json)
    page = client.get("chargers")
    chargers = page["items"]
    while page["next"] is not None:
        page = client.get("chargers", cursor=page["next"])
        chargers += page["items"]
    if as_json:
        print_json({"items": chargers})
    else:
        charger_view.show_chargers(chargers)


@_operation
def start(tag: Tag, connector: Connector = None) -> Body:
    """Start a session for a tag."""
    return {"tag": tag, "connector": connector}


@_operation
def stop(connector: Connector = None) -> Body:
    """End a session."""
    return {"connector": connector}


@_operation
def reset(
    hard: Annotated[bool, typer.Option("--hard", help="At once, whatever it is doing.")] = False,
) -> Body:
    """Restart the charger."""
    return {"hard": hard}


@_operation
def unlock(connector: Connector = None) -> Body:
    """Release a cable."""
    return {"connector": connector}


@_operation
def availability(
    service: Annotated[Service, typer.Argument(metavar="on|off")], connector: Connector = None
) -> Body:
    """Put it into service, or take it out."""
    return {"available": service is Service.ON, "connector": connector}


@_operation
def get_config(
    keys: Annotated[list[str] | None, typer.Argument(metavar="[KEY]...")] = None,
) -> Body:
    """Read settings. For OCPP 2, a key is Component.Variable."""
    return {"keys": keys}


@_operation
def set_config(
    key: Annotated[str, typer.Argument(metavar="KEY")],
    value: Annotated[
        str, typer.Argument(metavar="VALUE", help="With -, a secret is read from standard input.")
    ],
) -> Body:
    """Change one setting."""
    if value == "-" and sys.stdin.isatty():
        value = typer.prompt("Value", hide_input=True, err=True)
    elif value == "-":
        value = sys.stdin.readline().rstrip("\r\n") or fail("standard input gave no value.")
    return {"key": key, "value": value}


@_operation
def rotate_password() -> Body:
    """Give it a new random password. The old one passes until it has used the new."""
    return {}


@_operation
def trigger(
    message: Annotated[
        str,
        typer.Argument(
            metavar="MESSAGE",
            help="boot, heartbeat, status, meter-values, transaction, firmware-status, log-status.",
        ),
    ],
    connector: Connector = None,
) -> Body:
    """Ask for a message now."""
    return {"message": message, "connector": connector}


@_operation
def send_list(
    version: Annotated[int | None, typer.Option(help="Default: one more than it has.")] = None,
) -> Body:
    """Replace its local list with the site's tags."""
    return {"version": version}


@_operation
def list_version() -> Body:
    """Ask which local list it holds."""
    return {}


@_operation
def reserve(tag: Tag, connector: Connector = None, minutes: Minutes = 30) -> Body:
    """Keep a connector for a tag."""
    return {"tag": tag, "connector": connector, "minutes": minutes}


@_operation
def cancel_reservation(reservation: Annotated[int, typer.Argument(metavar="NUMBER")]) -> Body:
    """End a reservation."""
    return {"reservation": reservation}


@_operation
def update_firmware(
    source: Annotated[str, typer.Argument(metavar="URL", help="Where the charger fetches it.")],
    at: Time = None,
    retries: Retries = None,
    certificate: Annotated[Path | None, typer.Option(help="The signer's, in PEM.")] = None,
    signature: Annotated[Path | None, typer.Option(help="A file with it, in Base64.")] = None,
) -> Body:
    """Have it fetch and install firmware."""
    signed = {"certificate": _text_of(certificate), "signature": _text_of(signature)}
    return {"url": source, "at": at, "retries": retries, **signed}


@_operation
def get_logs(
    target: Annotated[str, typer.Argument(metavar="URL", help="Where the charger uploads them.")],
    security: Annotated[bool, typer.Option("--security", help="The security log.")] = False,
    since: Time = None,
    until: Time = None,
    retries: Retries = None,
) -> Body:
    """Have it upload its logs."""
    return {"url": target, "security": security, "since": since, "until": until, "retries": retries}


@_operation
def get_schedule(
    connector: Connector = None,
    minutes: Minutes = 60,
    unit: Annotated[str | None, typer.Option(metavar="A|W")] = None,
) -> Body:
    """Ask for its composite schedule."""
    return {"connector": connector, "minutes": minutes, "unit": unit}


@_operation
def call(
    action: Annotated[str, typer.Argument(metavar="ACTION", help="Such as ClearCache.")],
    payload: Annotated[
        str, typer.Argument(metavar="[JSON]", help="With -, it is read from standard input.")
    ] = "{}",
) -> Body:
    """Send any other action, checked against its schema."""
    try:
        parsed = orjson.loads(sys.stdin.buffer.read() if payload == "-" else payload)
    except orjson.JSONDecodeError as error:
        fail(f"""the payload is no JSON ({error}). Quote it whole: '{{"type": "Soft"}}'.""")
    return {"action": action, "payload": parsed}


def _text_of(path: Path | None) -> str | None:
    if path is None:
        return None
    with mistakes_in(path, UnicodeError):
        return path.read_text(encoding="ascii").strip()
