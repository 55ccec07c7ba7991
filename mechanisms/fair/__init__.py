"""`fair`: everyone shares the power at the posted price, and a guarantee can be bought."""

from mechanisms.fair.mechanism import Fair

__all__ = ["Fair"]
