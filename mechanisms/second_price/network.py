"""The auction as a flow of energy from slots to cars, which needs no solver.

Costs sit only where energy enters and leaves: on a slot's steps of supply, and on a car's blocks.
Moving energy between them is free. So a car that bids more takes from the cheapest node with a
path to it, a car that bids less gives to the keenest node that it has a path to, and either leaves
the flow optimal. Taking a car out thus costs a few path searches in place of a new programme.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from mechanisms.market import Block
from mechanisms.second_price.lot import Bid, Schedule

_DUST_KWH = 1e-12
_SELL, _BUY = 0, 1

Stack = tuple[float, float, "Stack"] | None
"""(key, kWh, the rest), lowest key first. A key is a price to sell at, or minus one to buy at."""


class Network:
    """A `Book`. Nodes are the periods, then the bids; a set of nodes is the bits of an integer."""

    def __init__(self, steps: Sequence[Sequence[Block]], bids: Sequence[Bid]) -> None:
        """Start from what the bids hold already. `steps` is each period's supply, cheapest first."""
        self._steps = steps
        self._periods = len(steps)
        self._bids = bids
        self._blocks = [bid.blocks for bid in bids]
        self._undo: list[tuple[dict[int, float], int, float]] | None = None
        self.adopt([list(bid.held_kwh) or [0.0] * len(bid.upper_kwh) for bid in bids])

    def fill(self) -> None:
        """Serve all blocks, the highest first, so that none is displaced. Earlier bids win ties."""
        queue = [(-block.price, bid) for bid, own in enumerate(self._blocks) for block in own]
        stuck = set()
        for key, bid in sorted(queue):
            node = self._periods + bid
            if bid not in stuck:
                self._trade(node, _BUY, up_to=key)
                if self._keys[_BUY][node] <= key:
                    stuck.add(bid)

    def won_kwh(self, bid: int) -> float:
        return self._won_kwh[bid]

    def schedule(self) -> Schedule:
        return [list(spare.values()) for spare in self._spare[self._periods :]]

    def adopt(self, schedule: Schedule) -> None:
        nodes = self._periods + len(self._bids)
        self._spare: list[dict[int, float]] = [{} for _ in range(nodes)]
        """What each node can send to each other: a period its room, a car what it has."""
        senders, takers = [0] * nodes, [0] * nodes
        self._links = [takers, senders]
        """The nodes that each can sell to, and buy from."""
        self._stacks: list[list[Stack]] = [[None] * nodes, [None] * nodes]
        self._keys = np.full((2, nodes), math.inf)
        self._won_kwh = []
        used_kwh = [0.0] * self._periods
        for index, (bid, own) in enumerate(zip(self._bids, schedule, strict=True)):
            node = self._periods + index
            bit = 1 << node
            self._spare[node] = dict(enumerate(own, bid.first))
            for period, (kwh, most) in enumerate(zip(own, bid.upper_kwh, strict=True), bid.first):
                self._spare[period][node] = most - kwh
                if most - kwh > _DUST_KWH:
                    takers[period] |= bit
                    senders[node] |= 1 << period
                if kwh > _DUST_KWH:
                    used_kwh[period] += kwh
                    takers[node] |= 1 << period
                    senders[period] |= bit
            self._won_kwh.append(sum(own) - sum(bid.held_kwh))
            self._stack(node, _BUY, self._blocks[index], self._won_kwh[index])
        for period, kwh in enumerate(used_kwh):
            self._stack(period, _SELL, self._steps[period], kwh)

    def rebid(self, bid: int, blocks: Sequence[Block]) -> None:
        self._blocks[bid] = blocks
        self._change(bid, blocks)

    def probe(self, bid: int, blocks: Sequence[Block]) -> tuple[float, float]:
        with self._undone():
            given, taken = self._change(bid, blocks)
            paid = sum(b.kwh * b.price for b in taken) - sum(b.kwh * b.price for b in given)
            return self._won_kwh[bid], paid

    def prices(self, bid: int) -> list[Block]:
        with self._undone():
            return self._change(bid, ())[0]

    def _change(self, bid: int, blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
        """Put new blocks in place. Returns what the car gives up and takes, at the others' prices."""
        node = self._periods + bid
        unwanted_kwh = self._stack(node, _BUY, blocks, self._won_kwh[bid])
        self._push(node, _SELL, -math.inf, unwanted_kwh)
        given = self._trade(node, _SELL)
        if self._keys[_SELL][node] == -math.inf:  # Only rounding can leave any of it unsold.
            self._pop(node, _SELL, math.inf)
        return given, self._trade(node, _BUY)

    def _stack(self, node: int, side: int, blocks: Sequence[Block], done_kwh: float) -> float:
        """Let a node trade these blocks, or trade back the first `done_kwh`. Returns any excess."""
        sign = 1 if side == _SELL else -1
        self._stacks[_SELL][node] = self._stacks[_BUY][node] = None
        self._keys[:, node] = math.inf
        left = []
        for block in blocks:
            kwh = max(0.0, min(block.kwh, done_kwh))
            done_kwh -= kwh
            self._push(node, 1 - side, -sign * block.price, kwh)
            left.append((sign * block.price, block.kwh - kwh))
        for key, kwh in reversed(left):
            self._push(node, side, key, kwh)
        return done_kwh

    def _push(self, node: int, side: int, key: float, kwh: float) -> None:
        if kwh > _DUST_KWH:
            rest = self._stacks[side][node]
            if rest is not None and rest[0] == key:
                kwh, rest = kwh + rest[1], rest[2]
            self._stacks[side][node] = key, kwh, rest
            self._keys[side, node] = key

    def _pop(self, node: int, side: int, kwh: float) -> None:
        top = self._stacks[side][node]
        assert top is not None
        key, had_kwh, rest = top
        if had_kwh - kwh > _DUST_KWH:
            self._stacks[side][node] = key, had_kwh - kwh, rest
        else:
            self._stacks[side][node] = rest
            self._keys[side, node] = math.inf if rest is None else rest[0]

    def _trade(self, node: int, side: int, up_to: float = math.inf) -> list[Block]:
        """Let a car trade with the best partners in reach, for as long as that adds welfare.

        Of equal partners the earliest period goes first. A tie buys from the site, never from a car.
        """
        own_stacks, other_stacks = self._stacks[side], self._stacks[1 - side]
        if own_stacks[node] is None:
            return []
        keys = self._keys[1 - side].copy()
        keys[node] = math.inf
        search = _Search(node, self._links[side], self._links[1 - side])
        trades = []
        while (own := own_stacks[node]) is not None and own[0] <= up_to:
            partner = int(keys.argmin())
            other = other_stacks[partner]
            if other is None or keys[partner] == math.inf:
                break
            loss = own[0] + other[0]
            if loss > 0 or (loss == 0 and (side == _SELL or partner >= self._periods)):
                break
            path = search.path_from(partner)
            if path is None:  # Trading never brings a node back into reach.
                reach = np.frombuffer(search.seen.to_bytes(len(keys) // 8 + 1, "little"), np.uint8)
                keys[np.unpackbits(reach, count=len(keys), bitorder="little") == 0] = math.inf
                continue
            kwh = self._send(path if side == _BUY else path[::-1], min(own[1], other[1]))
            self._pop(node, side, kwh)
            self._pop(partner, 1 - side, kwh)
            if own[0] > -math.inf:
                self._push(node, 1 - side, -own[0], kwh)
            self._push(partner, side, -other[0], kwh)
            keys[partner] = self._keys[1 - side, partner]
            gained_kwh = kwh if side == _BUY else -kwh
            self._won_kwh[node - self._periods] += gained_kwh
            if partner >= self._periods:
                self._won_kwh[partner - self._periods] -= gained_kwh
            trades.append(Block(kwh, other[0] if side == _BUY else -other[0]))
        return trades

    def _send(self, path: list[int], kwh: float) -> float:
        """Move as much of `kwh` as fits along a path. Returns that amount."""
        spare, (takers, senders) = self._spare, self._links
        hops = list(pairwise(path))
        for source, sink in hops:
            kwh = min(kwh, spare[source][sink])
        for source, sink in hops:
            ahead, back = spare[source], spare[sink]
            if self._undo is not None:
                self._undo += (ahead, sink, ahead[sink]), (back, source, back[source])
            ahead[sink] -= kwh
            back[source] += kwh
            if ahead[sink] <= _DUST_KWH:
                takers[source] &= ~(1 << sink)
                senders[sink] &= ~(1 << source)
            takers[sink] |= 1 << source
            senders[source] |= 1 << sink
        return kwh

    @contextmanager
    def _undone(self) -> Iterator[None]:
        links, stacks = [own.copy() for own in self._links], [own.copy() for own in self._stacks]
        keys, won_kwh = self._keys.copy(), self._won_kwh.copy()
        undo: list[tuple[dict[int, float], int, float]] = []
        self._undo = undo
        yield
        for spare, node, kwh in reversed(undo):
            spare[node] = kwh
        self._links, self._stacks, self._keys, self._won_kwh = links, stacks, keys, won_kwh
        self._undo = None


class _Search:
    """Breadth-first layers around one node, grown only as needed and reused as in Dinic's method."""

    def __init__(self, root: int, onward: list[int], backward: list[int]) -> None:
        self._root, self._onward, self._backward = root, onward, backward
        self._restart()

    def _restart(self) -> None:
        self.seen = 1 << self._root
        self._layers = [self.seen]
        self._fresh = True

    def path_from(self, target: int) -> list[int] | None:
        """A path from `target` to the root. If there is none, `seen` is all that is in reach."""
        while True:
            near = self._backward[target]
            depth = 0
            while depth < len(self._layers) or self._grow():
                if self._layers[depth] & near and (path := self._descend(target, depth)):
                    self._fresh = False
                    return path
                if self._layers[depth] >> target & 1:
                    break
                depth += 1
            if self._fresh:
                return None
            self._restart()

    def _grow(self) -> bool:
        nodes, found, onward = self._layers[-1], 0, self._onward
        while nodes:
            node = nodes.bit_length() - 1
            nodes ^= 1 << node
            found |= onward[node]
        found &= ~self.seen
        if found:
            self.seen |= found
            self._layers.append(found)
        return bool(found)

    def _descend(self, target: int, depth: int) -> list[int] | None:
        """Walk down the layers from `depth`, dropping the nodes that lead nowhere any more."""
        path, layers = [target], self._layers
        while (level := depth + 1 - len(path)) >= 0:
            if nodes := layers[level] & self._backward[path[-1]]:
                path.append(nodes.bit_length() - 1)
            elif len(path) == 1:
                return None
            else:
                layers[level + 1] ^= 1 << path.pop()
        return path
