"""One `[[meters]]` entry: what it measures, where it is read, and what holds when it is silent."""

from contextlib import suppress
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from csms.config.chargers import MAIN_CIRCUIT
from csms.config.fields import Amount, Name, Seconds, Strict
from csms.config.mqtt import Topic


class MeterConfig(Strict):
    id: Name
    measures: Literal["building", "grid", "solar"] = "building"
    circuit: Name = MAIN_CIRCUIT
    topic: Topic | None = None
    url: SecretStr | None = None
    token: SecretStr | None = None
    interval: Seconds = 5
    path: tuple[str, ...] = ()
    """None, one, or one for each phase."""
    unit: Literal["W", "kW", "A"] = "W"
    sign: Literal[1, -1] = 1
    stale_after: Seconds = 30
    fallback_amps: Amount | None = None
    fallback_kw: Amount | None = None

    @field_validator("path", mode="before")
    @classmethod
    def _one_or_three(cls, given: object) -> object:
        paths = [given] if isinstance(given, str) else given
        if isinstance(paths, list) and len(paths) in (1, 3) and all(paths):
            return paths
        raise ValueError('give one path, such as "meter.power", or a list for L1, L2 and L3')

    @field_validator("url", mode="before")
    @classmethod
    def _web_address(cls, url: object) -> object:
        if isinstance(url, str) and url.isprintable() and " " not in url:
            with suppress(ValueError):
                parts = urlsplit(url)
                if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                    return url
        raise ValueError('write a whole address, such as "http://meter.local/status"')

    @field_validator("token", mode="before")
    @classmethod
    def _fits_a_header(cls, token: object) -> object:
        if not (isinstance(token, str) and token and all("!" <= c <= "~" for c in token)):
            raise ValueError('give the token alone, in quotes, without "Bearer" or spaces')
        return token

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topic is not None and self.url is not None:
            raise ValueError("set topic or url, not both")
        if self.url is None and (stray := {"token", "interval"} & self.model_fields_set):
            raise ValueError(f"{min(stray)} needs url")
        if self.url is not None and self.stale_after < 2 * self.interval:
            raise ValueError("stale_after must be at least twice interval")
        fallbacks = (self.fallback_amps is not None) + (self.fallback_kw is not None)
        if self.measures == "solar" and fallbacks:
            raise ValueError("a solar meter has no fallback: when it is silent, it counts as 0")
        if self.measures != "solar" and fallbacks != 1:
            raise ValueError(
                "set fallback_amps (on each phase) or fallback_kw:"
                " what the chargers can safely have whatever the building draws"
            )
        return self
