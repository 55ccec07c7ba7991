"""How a command reaches the running server."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn
from urllib.parse import quote, urlsplit

import typer

from csms.cli.console import fail, print_json, printable
from csms.cli.site_source import SITE_FILE as SITE_FILE
from csms.cli.site_source import existing_site

if TYPE_CHECKING:
    import ssl

    import httpx

ChargerId = Annotated[str, typer.Argument(metavar="CHARGER", help="The charger's id.")]
ConfigOption = Annotated[
    Path, typer.Option("--config", help="The site's file, which says where the server is.")
]
UrlOption = Annotated[
    str | None, typer.Option("--url", help="The server's address, in place of --config.")
]

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 900
"""The server bounds each call to a charger, and one operation may make several."""
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_CHARGERS_FAULTS = ("offline", "timeout", "call-error")


class Client:
    """Ends the command on any failure: with 2 for a mistake, and 1 if the charger failed."""

    def __init__(
        self, config: Path, url: str | None, as_json: bool, answer_seconds: float = _ANSWER_SECONDS
    ) -> None:
        self._url, self._trust = (_checked(url), None) if url is not None else _server_in(config)
        self._as_json = as_json
        self._answer_seconds = answer_seconds
        self._token = os.environ.get("CSMS_ADMIN_TOKEN", "").strip()
        if not self._token or not self._token.isprintable():
            fail("set CSMS_ADMIN_TOKEN to the token that `csms serve` was given, or printed.")

    def get(self, path: str, **query: str) -> Any:
        return self._request("GET", path, params=query)

    def post(self, path: str, **body: object) -> Any:
        import json

        # Escaped, so that bytes that are not UTF-8 are the server's to refuse.
        content = json.dumps({name: value for name, value in body.items() if value is not None})
        return self._request("POST", path, content=content)

    def _request(self, method: str, path: str, **more: Any) -> Any:
        import httpx

        try:
            response = httpx.request(
                method,
                f"{self._url}/api/v1/{path}",
                headers={
                    b"Authorization": f"Bearer {self._token}".encode(),
                    b"Content-Type": b"application/json",
                },
                timeout=httpx.Timeout(self._answer_seconds, connect=_CONNECT_SECONDS),
                trust_env=False,  # No proxy may see the token.
                verify=self._trust or (self._url.startswith("https") and _authorities()),
                **more,
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            fail(
                f"no answer from {self._url} ({error}). Start `csms serve`, or name the running"
                " server with --config or --url."
            )
        return self._read(response)

    def _read(self, response: "httpx.Response") -> Any:
        try:
            body = response.json()
        except ValueError:
            body = None
        if response.is_success and isinstance(body, dict):
            return body
        return self._explain(response, body)

    def _explain(self, response: "httpx.Response", body: Any) -> NoReturn:
        if response.status_code == 401:
            fail(f"{self._url} refuses the token. Set CSMS_ADMIN_TOKEN to the server's own.")
        detail = body.get("detail") if isinstance(body, dict) else None
        if detail in (None, "Not Found", "Method Not Allowed"):
            fail(
                f"{self._url} answers HTTP {response.status_code}, and not as this version of the"
                " API does. Give the address of the server's http_port."
            )
        if isinstance(detail, list):
            fail("; ".join(map(_field_fault, detail)))
        if body.get("code") in _CHARGERS_FAULTS:
            self._charger_failed(body)
        unknown = response.status_code == 404 and "/chargers/" in response.url.path
        fail(f"{detail}. See `csms charger list`." if unknown else str(detail))

    def _charger_failed(self, body: dict[str, str]) -> NoReturn:
        if self._as_json:
            print_json(body)
        print(f"error: {one_line(body['detail'])}", file=sys.stderr)
        raise typer.Exit(1)


def charger_path(charger: str, operation: str) -> str:
    # Dots too, or an id of ".." would be taken for a step up.
    name = quote(charger, safe="", errors="replace").replace(".", "%2E")
    return f"chargers/{name}/{operation}"


def one_line(value: object) -> str:
    """A charger's text, unable to steer the terminal or to pass for a line of ours."""
    return printable(str(value)).replace("\n", "\\n")


def _authorities() -> "ssl.SSLContext":
    """The system's, so that a site's own certificate authority can be trusted."""
    import ssl

    context = ssl.create_default_context()
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Python 3.13's, which few home-made ones meet.
    return context


def _field_fault(fault: dict[str, Any]) -> str:
    place = ".".join(map(str, fault["loc"][1:]))
    if fault["type"] == "string_pattern_mismatch":
        return f"{place}: give a whole address, such as https://host/path"
    return f"{place}: {fault['msg']}" if place else str(fault["msg"])


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        sound = False
    if not sound or "@" in parts.netloc:
        fail("--url: give the API's address with no login, such as http://127.0.0.1:8000.")
    return parts.geturl().rstrip("/").removesuffix("/api/v1")


def _server_in(config: Path) -> tuple[str, "ssl.SSLContext | None"]:
    from csms.server.tls import TlsError, trusting_only

    cure = "Name the site's with --config, or its server with --url."
    server = existing_site(config, cure=cure).server
    if server.http_port == 0:
        fail(f"{config}: [server] http_port is 0, so give the server's address with --url.")
    address = f"{reachable(server.host)}:{server.http_port}"
    if not server.https or server.tls_cert is None:
        return f"http://{address}", None
    try:
        return f"https://{address}", trusting_only(server.tls_cert)
    except TlsError as error:
        fail(f"{config}: {error}")


def reachable(host: str) -> str:
    """The host that a server listens on, as this machine would write it in an address."""
    host = _WILDCARDS.get(host, host)
    return f"[{host}]" if ":" in host else host
