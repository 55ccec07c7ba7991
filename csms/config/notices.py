"""`[mail]` and `[notices]`: how the site sends e-mail, and who hears when it needs attention."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote_plus

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from csms.config.fields import Name, Strict, no_repeats

MOST_EMAILS, MOST_URLS = 20, 10
_LONGEST_URL = 2000
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_LOCAL_SCHEMES = {
    *("dbus", "kde", "qt", "glib", "gio", "gnome", "macosx", "windows"),
    *("syslog", "blink1", "cups", "cupss"),
}
"""They use the server's own desktop, log, USB ports or printers."""
_FILE_OPTIONS = {"keyfile", "subfile", "pgpkey", "pgppub", "pgpprv"}


def mailbox(address: str) -> str:
    """One address as SMTP takes it, with its domain in ASCII. Raises `ValueError`."""
    local, _, domain = address.strip().rpartition("@")
    try:
        domain = domain.encode("idna").decode()
    except UnicodeError:
        domain = ""
    if (
        len(local) + len(domain) > 253
        or "=?" in local  # A mail library would decode it into another address.
        or not re.fullmatch(rf"{_ATOM}(\.{_ATOM})*", local)
        or not re.fullmatch(r"[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", domain)
    ):
        raise ValueError(
            f'{address[:80]!r} is no e-mail address; give one alone, such as "name@example.com"'
        )
    return f"{local}@{domain}"


def _address(text: str) -> str:
    mailbox(text)
    return text.strip()


def _apprise_url(secret: SecretStr) -> SecretStr:
    """No error repeats any of the URL but a known word."""
    url = secret.get_secret_value().strip()
    found = re.fullmatch(r"([A-Za-z0-9]{1,20})://(\S*)", url)
    if not found or not url.isprintable() or len(url) > _LONGEST_URL:
        raise ValueError('give one Apprise URL, with no spaces, such as "ntfys://ntfy.sh/my-topic"')
    if (scheme := found[1].lower()) in _LOCAL_SCHEMES:
        raise ValueError(
            f"{scheme}:// acts on the server's own machine; use a service that reaches you"
        )
    for option in re.split(r"[?&;]", found[2])[1:]:
        name, _, value = unquote_plus(option).partition("=")
        name = name.strip().lower()
        # A template is a plain id at some services, and a path at others.
        if name in _FILE_OPTIONS or (name == "template" and not re.fullmatch(r"[\w-]+", value)):
            raise ValueError(f"the option {name} reads a file on the server; leave it out")
    return SecretStr(url)


Address = Annotated[str, AfterValidator(_address)]


class MailConfig(Strict):
    host: Name
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: Name | None = None
    password: SecretStr | None = None
    sender: Address

    @property
    def port_in_use(self) -> int:
        return self.port or _PORTS[self.security]

    @field_validator("host")
    @classmethod
    def _only_a_host(cls, host: str) -> str:
        host = host.strip()
        if host.count(":") == 1 or not re.fullmatch(r"[\w.:-]+", host):
            raise ValueError(
                'give a name or address alone, such as "smtp.example.com"; the port has its own key'
            )
        return host

    @model_validator(mode="after")
    def _login_is_whole_and_private(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("give both username and password, or neither")
        nearby = self.host in ("localhost", "127.0.0.1", "::1")
        if self.password is not None and self.security == "none" and not nearby:
            raise ValueError(
                'the password would cross the network unencrypted; set security to "starttls"'
                ' or "tls"'
            )
        return self


class NoticesConfig(Strict):
    emails: list[Address] = Field(default_factory=list)
    apprise: list[Annotated[SecretStr, AfterValidator(_apprise_url)]] = Field(default_factory=list)

    @field_validator("apprise", mode="before")
    @classmethod
    def _a_list_of_text(cls, urls: Any) -> Any:
        """Pydantic's own complaint would be shown with the input, which is secret."""
        if not isinstance(urls, list) or not all(isinstance(u, str | SecretStr) for u in urls):
            raise ValueError('give a list of URLs in brackets, such as ["ntfys://ntfy.sh/topic"]')
        return urls

    @model_validator(mode="after")
    def _few_and_different(self) -> Self:
        if len(self.emails) > MOST_EMAILS or len(self.apprise) > MOST_URLS:
            raise ValueError(f"give at most {MOST_EMAILS} emails and {MOST_URLS} Apprise URLs")
        no_repeats("emails", (address.lower() for address in self.emails))
        if len(set(self.apprise)) < len(self.apprise):
            raise ValueError("apprise: a URL is there twice; keep one")
        return self
