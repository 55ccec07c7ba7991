"""The mechanisms with which Hayakawa, Gerding, Stein and Shiga (2015) compare theirs (section 4.2)."""

from mechanisms.rivals.first_come import FirstComePriced
from mechanisms.rivals.greedy import Greedy, GreedyCancel
from mechanisms.rivals.myopic import Myopic

__all__ = ["FirstComePriced", "Greedy", "GreedyCancel", "Myopic"]
