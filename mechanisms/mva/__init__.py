"""`mva`: Valogianni, Gupta, Ketter, Sen and van Heck's multiple Vickrey auction.

See docs/researcher/mva.md.
"""

from mechanisms.mva.mechanism import MultipleVickrey

__all__ = ["MultipleVickrey"]
