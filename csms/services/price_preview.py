"""How a price file would be read, before it is put in force."""

import asyncio
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from csms.config import Config, Settings
from csms.config.prices import PricesConfig
from csms.feeds.price_feed import tried_prices
from csms.formats.prices.series import PriceError
from csms.services.refusals import Invalid

_SHOWN = 3


class PreviewedPrice(BaseModel):
    start: datetime
    end: datetime
    price: float = Field(description="Of a kWh, in the site's currency, before any charges.")


class PricePreview(BaseModel):
    periods: int
    starts: datetime
    ends: datetime
    first: list[PreviewedPrice]
    read_as: dict[str, str] = Field(description="The columns, unit and times, in words.")
    notes: list[str]


async def preview(data: bytes, keys: Mapping[str, Any], config: Settings) -> PricePreview:
    """`keys` are those of `[prices]`. One that is `None` is as it was for the last upload."""
    kept = {key: getattr(config.prices, key) for key in keys if config.prices.upload}
    given = {key: v for some in (kept, keys) for key, v in some.items() if v is not None}
    try:
        wanted = Config.model_construct(site=config.site, prices=PricesConfig(upload=True, **given))
        periods, series = await asyncio.to_thread(tried_prices, data, wanted)
    except ValidationError as error:
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ")
        raise Invalid(f"[prices] {' '.join(map(str, fault['loc']))}: {reason}") from None
    except PriceError as error:
        raise Invalid(str(error)) from None
    return PricePreview(
        periods=len(periods),
        starts=_moment(periods[0].start),
        ends=_moment(periods[-1].end),
        first=[
            PreviewedPrice(start=_moment(start), end=_moment(end), price=float(price))
            for start, end, price in periods[:_SHOWN]
        ],
        read_as=({"zone": series.zone} if series.zone else {}) | series.read_as,
        notes=list(series.notes),
    )


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
