"""Gerding, Ceppi, Stein and Robu, "Online Mechanism Design for Vehicle-to-Grid Car Parks", 2016.

docs/researcher/v2g.md describes the mechanisms, and where they depart from the paper.
"""

from mechanisms.v2g.mechanism import NoV2G, Policy, Pooled, Threshold
from mechanisms.v2g.prices import fit_chain

__all__ = ["NoV2G", "Policy", "Pooled", "Threshold", "fit_chain"]
