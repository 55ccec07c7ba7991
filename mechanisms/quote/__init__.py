"""`quote`: a menu at plug-in, and a promise that is kept. docs/quote.md has the argument."""

from mechanisms.quote.mechanism import Quote

__all__ = ["Quote"]
