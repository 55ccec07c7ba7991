"""The second-price auctions of Bhattacharya, Kar, Chow and Gupta (2014)."""

from mechanisms.second_price.mechanism import MultiLevel, Progressive, Vcg

__all__ = ["MultiLevel", "Progressive", "Vcg"]
