"""The online mechanism of Hayakawa, Gerding, Stein and Shiga (2015), for varying marginal costs."""

from mechanisms.marginal_cost.mechanism import MarginalCost

__all__ = ["MarginalCost"]
