"""Prices as a Markov chain fitted from history, and the record of prices that have been seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mechanisms.fields import items, number, table, whole
from mechanisms.market import MarketError, PriceModel
from mechanisms.protocol import Memory

_PAPER_STATES = 4
_MOST_STATES = 32
_MOST_ROUNDS = 100


class Prices(NamedTuple):
    """One slot's prices, and its state if they follow a chain."""

    buy: float
    sell: float
    state: int


def fit_chain(
    buy: Sequence[float], sell: Sequence[float], states: int = _PAPER_STATES
) -> PriceModel:
    """The chain that best explains the prices of consecutive slots.

    Slots are grouped by buying price (k-means). A state has the mean prices of its slots, and moves
    as often as they did. One that was never seen to move stays.
    """
    prices = np.array(buy, dtype=float)
    centres = np.unique(prices)
    if len(centres) > states:
        centres = np.quantile(centres, (np.arange(states) + 0.5) / states)
    for _ in range(_MOST_ROUNDS):
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, prices)
        labels = np.unique(nearest, return_inverse=True)[1]
        sizes = np.bincount(labels)
        before, centres = centres, np.bincount(labels, prices) / sizes
        if np.array_equal(before, centres):
            break
    moves = np.zeros((len(centres), len(centres)))
    np.add.at(moves, (labels[:-1], labels[1:]), 1)
    moves += np.diag(moves.sum(axis=1) == 0)
    return PriceModel(
        buy=tuple(centres.tolist()),
        sell=tuple((np.bincount(labels, np.array(sell, dtype=float)) / sizes).tolist()),
        transition=tuple(map(tuple, (moves / moves.sum(axis=1, keepdims=True)).tolist())),
        states=tuple(labels.tolist()),
    )


def read_history(option: object) -> PriceModel:
    """The chain for `options.price_history`."""
    at = "options.price_history."
    data = table(option, at, required=("buy", "sell"), optional=("states",))
    buy = items(data["buy"], at + "buy")
    if len(buy) < 2:
        raise MarketError(f"{at}buy: has {len(buy)} entries. Write the prices of 2 slots or more.")
    sell = items(data["sell"], at + "sell", one_each=(len(buy), "price in buy"))
    return fit_chain(
        [number(price, f"{at}buy[{slot}]") for slot, price in enumerate(buy)],
        [number(price, f"{at}sell[{slot}]") for slot, price in enumerate(sell)],
        whole(data.get("states", _PAPER_STATES), at + "states", least=1, most=_MOST_STATES),
    )


def nearest_state(chain: PriceModel, buy: float) -> int:
    return min(range(len(chain.buy)), key=lambda state: abs(chain.buy[state] - buy))


def record(memory: Memory, slot: int, now: Prices, since: int) -> None:
    """Keep the prices of slots `since` to `slot`. Any that was missed takes the present ones."""
    first, seen = memory.get("prices", (slot, []))
    missed = [list(now)]
    seen = missed * (min(first, slot) - since) + seen[max(0, since - first) : max(0, slot - first)]
    memory["prices"] = [since, seen + missed * (slot + 1 - since - len(seen))]


def recorded(memory: Memory, since: int) -> list[Prices]:
    first, seen = memory["prices"]
    return [Prices(*entry) for entry in seen[since - first :]]
