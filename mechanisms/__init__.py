"""Mechanisms that share a car park's power and set its prices. Pure: no I/O and no clock.

The names in `__all__` are the public interface. Solvers load only with a mechanism that needs one.
"""

from mechanisms.market import Battery, Block, Car, Market, MarketError, Result, Supply
from mechanisms.market_file import market_to_dict, read_market
from mechanisms.offline import clear
from mechanisms.protocol import Explanation, Mechanism, Memory, Parked, Plan, PriceList, Terms, View
from mechanisms.reasons import Reason
from mechanisms.registry import create, names

__all__ = [
    "Battery",
    "Block",
    "Car",
    "Explanation",
    "Market",
    "MarketError",
    "Mechanism",
    "Memory",
    "Parked",
    "Plan",
    "PriceList",
    "Reason",
    "Result",
    "Supply",
    "Terms",
    "View",
    "clear",
    "create",
    "market_to_dict",
    "names",
    "read_market",
]
