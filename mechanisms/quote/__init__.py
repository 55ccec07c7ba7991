"""`quote`: a menu at plug-in, and a promise that is kept. docs/researcher/quote.md has the argument."""

from mechanisms.quote.mechanism import Quote

__all__ = ["Quote"]
