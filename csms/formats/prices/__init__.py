"""Market prices: the files and replies that hold them, and the feed that keeps them fresh."""

from csms.formats.prices.curve import Curve
from csms.formats.prices.reader import read_prices
from csms.formats.prices.series import MAX_BYTES, Period, PriceError, ReadOptions, Series

__all__ = ["MAX_BYTES", "Curve", "Period", "PriceError", "ReadOptions", "Series", "read_prices"]
