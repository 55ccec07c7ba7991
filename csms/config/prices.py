"""`[prices]`: where the price of energy comes from, and what is added to it."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from csms.config.fields import (
    Amount,
    Currency,
    Name,
    Positive,
    Price,
    Seconds,
    Strict,
    TimeOfDay,
    Zone,
    no_repeats,
)
from csms.config.mqtt import Topic

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

PEAK_HOURS = 40
"""A higher peak is taken to be of use for this many hours, which is what its charge is spread over."""
FEEDS = ("file", "url", "topic", "upload")
SOURCES = ("flat", "time_of_use", *FEEDS)
FEED_KEYS = (
    "zone",
    "timezone",
    "unit",
    "currency",
    "columns",
    "stamps",
    "date_order",
    "exchange_rate",
    "fallback",
    "grid_fees",
    "sell_share",
)
SOURCE_KEYS = (*SOURCES, *FEED_KEYS, "interval")
"""These mean something only together."""


class Rate(Strict):
    starts: TimeOfDay = Field(alias="from")
    price: Price
    sell: Price | None = None
    days: list[Day] = Field(default=["mon", "tue", "wed", "thu", "fri", "sat", "sun"], min_length=1)


class PricesConfig(Strict):
    flat: Price | None = None
    time_of_use: list[Rate] | None = Field(default=None, min_length=1)
    file: Path | None = None
    url: SecretStr | None = None
    topic: Topic | None = None
    upload: Literal[True] | None = None
    """The prices are sent to the API as files, and kept in the database."""

    interval: Annotated[Seconds, Field(ge=60)] = 1800
    zone: Name | None = None
    timezone: Zone | None = None
    unit: Name | None = None
    currency: Currency | None = None
    columns: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    """`role=title,...`, as `csms prices --columns` takes it."""
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    exchange_rate: Positive | None = None
    fallback: Price = 0

    surcharge: Price = 0
    grid_fees: list[Rate] | None = Field(default=None, min_length=1)
    margin: Amount = 0
    tax_percent: Annotated[Amount, Field(le=100)] = 0
    sell: Price | None = None
    sell_share: Annotated[Amount, Field(le=1)] = 0
    demand_charge: Amount = 0
    demand_floor_kw: Amount = 0

    @field_validator("url", mode="before")
    @classmethod
    def _web_address(cls, url: object) -> object:
        with suppress(ValueError):
            if isinstance(url, str) and url.isprintable():
                parts = urlsplit(url)
                if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                    return url
        raise ValueError('write a whole address, such as "https://prices.example.com/today"')

    @field_validator("unit")
    @classmethod
    def _per_energy(cls, unit: str) -> str:
        if not unit.strip().lower().endswith(("kwh", "mwh")):
            raise ValueError(f'{unit!r} is no unit of price; write it as "EUR/MWh" or "ct/kWh"')
        return unit

    @field_validator("columns")
    @classmethod
    def _roles(cls, columns: str | None) -> str | None:
        if columns is not None and not re.match(
            r"(?i)\s*(time|start|end|price|zone|unit)\s*=.", columns
        ):
            raise ValueError('write it as "time=Day+Hour,price=Total"')
        return columns

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(sources := self.sources) > 1:
            raise ValueError(f"set {sources[0]} or {sources[1]}, not both")
        for key in FEED_KEYS:
            if key in self.model_fields_set and not self.is_feed:
                raise ValueError(f"{key} needs a feed; set file, url or topic, or remove it")
        if "interval" in self.model_fields_set and self.url is None:
            raise ValueError("interval is how often url is asked; set url, or remove it")
        for key, rates in (("time_of_use", self.time_of_use), ("grid_fees", self.grid_fees)):
            no_repeats(key, (f"{day} {r.starts:%H:%M}" for r in rates or () for day in r.days))
        if any(rate.sell is not None for rate in self.grid_fees or ()):
            raise ValueError("grid_fees: a fee has no sell; remove it")
        return self

    @property
    def sources(self) -> list[str]:
        return [key for key in SOURCES if getattr(self, key) is not None]

    @property
    def is_feed(self) -> bool:
        return any(key in FEEDS for key in self.sources)
