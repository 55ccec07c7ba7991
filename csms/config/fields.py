"""The kinds of value that site.toml and the API share, and how their errors read."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import time
from itertools import pairwise
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from mechanisms.market import Block

_UNIT_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_PART = r"(\d{1,9}(?:\.\d+)?)\s*(min|s|m|h|d)\s*"


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


def no_repeats(where: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{where}: {name!r} is there twice; keep one")


def _seconds(text: object) -> float:
    if not isinstance(text, str) or not re.fullmatch(f"(?:{_PART})+", text.strip().lower()):
        raise ValueError(f'{text!r} is no duration; write it with a unit, as "30s", "15m" or "8h"')
    seconds = sum(float(n) * _UNIT_SECONDS[unit] for n, unit in re.findall(_PART, text.lower()))
    if seconds < 1:
        raise ValueError('must be at least "1s"')
    return seconds


def _time_of_day(value: object) -> time:
    if isinstance(value, time):
        return value
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", str(value).strip())
    if not found:
        raise ValueError(f'{value!r} is no time of day; write it as "07:30", from 00:00 to 23:59')
    return time(int(found[1]), int(found[2]))


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return known
        raise ValueError(
            f'{name!r} is no time zone; use a name such as "Europe/Amsterdam"'
        ) from None
    return name


def _currency(code: str) -> str:
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError(f'{code!r} is no currency code; use three letters, such as "EUR"')
    return code.upper()


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Seconds = Annotated[float, BeforeValidator(_seconds)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
Zone = Annotated[str, AfterValidator(_zone)]
Currency = Annotated[str, AfterValidator(_currency)]
Positive = Annotated[float, Field(gt=0, le=1e6), BeforeValidator(_not_a_flag)]
Amount = Annotated[float, Field(ge=0, le=1e6), BeforeValidator(_not_a_flag)]
Price = Annotated[float, Field(ge=-1e6, le=1e6), BeforeValidator(_not_a_flag)]
Volts = Annotated[int, Field(ge=100, le=480)]
Name = Annotated[str, Field(min_length=1, max_length=128)]


class ValueBlock(Strict):
    """Some energy, and the most that the driver would pay for each kWh of it."""

    kwh: Positive
    price: Amount


def _falling(blocks: list[ValueBlock]) -> list[ValueBlock]:
    for number, (before, after) in enumerate(pairwise(blocks), start=2):
        if after.price > before.price:
            raise ValueError(
                f"block {number} is worth more ({after.price}) than the one before it"
                f" ({before.price}); list blocks in falling order"
            )
    return blocks


Values = Annotated[list[ValueBlock], Field(min_length=1, max_length=64), AfterValidator(_falling)]


def as_blocks(values: Sequence[ValueBlock] | None) -> tuple[Block, ...]:
    return tuple(Block(value.kwh, value.price) for value in values or ())
