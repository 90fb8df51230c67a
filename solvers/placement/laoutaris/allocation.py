"""Greedy (Table 1) and iGreedy's extra step (Table 2), under a budget that may grow and shrink.

A copy changes the gains of its own object alone. So one heap of each object's best gain selects the same
pair as the paper's heap for each node, and an iteration costs O(n + log N).
"""

from collections import defaultdict
from heapq import heapify, heappop, heappush
from typing import NamedTuple, TypeAlias

import numpy as np

from solvers.model import Bools
from solvers.placement.laoutaris.tree import Tree

#: Minus the gain a byte, the object, and the node. The smallest offer is the best.
_Offer: TypeAlias = tuple[float, int, int]


class _Iteration(NamedTuple):
    offer: _Offer
    #: The node whose barren copy was removed, or 0.
    barren: int
    #: The least budget that allows this iteration and all before it.
    needed_bytes: int


class Allocation:
    """Starts with no budget. After any series of resizes, it is what one run at the last budget gives."""

    def __init__(self, tree: Tree, *, removes_barren: bool) -> None:
        self._tree = tree
        self._removes_barren = removes_barren
        self._size_bytes: list[int] = tree.size_bytes.tolist()
        self._holders: defaultdict[int, set[int]] = defaultdict(set)
        self._used_bytes = 0
        self._history: list[_Iteration] = []
        self._passed_over: list[_Offer] = []
        self._first_passed_at = 0
        self._nodes = list(zip(range(len(tree)), tree.parent, tree.depth, tree.is_cache, strict=True))[1:]
        # Routers are looked through: a node's father is the nearest cache above it, or the origin.
        self._father = [0] * len(tree)
        self._children: list[list[int]] = [[] for _ in self._father]
        self._own_sites = [[site] for site in tree.sites.tolist()]
        for node, parent, _, is_cache in self._nodes:
            father = self._father[node] = parent if tree.is_cache[parent] else self._father[parent]
            if is_cache:
                self._children[father].append(node)
            else:
                self._own_sites[father] += self._own_sites[node]
        # Lines 1-7.
        gain, first = tree.first_copies
        asked = np.flatnonzero(gain > 0)
        worth = gain[asked] / np.maximum(tree.size_bytes[asked], 1)
        self._heap = list(zip((-worth).tolist(), asked.tolist(), first[asked].tolist(), strict=True))
        heapify(self._heap)
        #: Each object's standing offer. Any other in the heap is stale.
        self._offers: dict[int, _Offer | None] = {offer[1]: offer for offer in self._heap}
        self._smallest_bytes = min(tree.size_bytes[asked].tolist(), default=0)

    @property
    def iterations(self) -> int:
        """The copies placed to reach this allocation, barren ones included."""
        return len(self._history)

    def held(self) -> Bools:
        """By [node, object]."""
        held = np.zeros((len(self._tree), len(self._size_bytes)), dtype=bool)
        nodes = [node for holders in self._holders.values() for node in holders]
        held[nodes, [obj for obj, holders in self._holders.items() for _ in holders]] = True
        return held

    def resize(self, budget_bytes: int) -> None:
        """Undo the iterations that this budget would not have made, then continue (lines 8-21)."""
        self._rewind(budget_bytes)
        while self._heap and budget_bytes - self._used_bytes >= self._smallest_bytes:
            offer = heappop(self._heap)
            if offer is not self._offers[offer[1]]:
                continue
            if self._used_bytes + self._size_bytes[offer[1]] <= budget_bytes:
                self._place(offer)
            else:
                if not self._passed_over:
                    self._first_passed_at = len(self._history)
                self._passed_over.append(offer)

    def _place(self, offer: _Offer) -> None:
        _, obj, node = offer
        self._holders[obj].add(node)
        self._used_bytes += self._size_bytes[obj]
        needed_bytes = max(self._used_bytes, self._history[-1].needed_bytes if self._history else 0)
        barren = self._barren_father(node, obj) if self._removes_barren else 0
        if barren:
            self._holders[obj].remove(barren)
            self._used_bytes -= self._size_bytes[obj]
        self._history.append(_Iteration(offer, barren, needed_bytes))
        following = self._offers[obj] = self._best_offer(obj)
        if following:
            heappush(self._heap, following)

    def _barren_father(self, node: int, obj: int) -> int:
        """Table 2: the father, if it and all its children hold the object and it has no viewer for it."""
        father, holders = self._father[node], self._holders[obj]
        all_peers = father in holders and holders.issuperset(self._children[father])
        return (
            father if all_peers and not self._tree.problem.demand[self._own_sites[father], obj].any() else 0
        )

    def _best_offer(self, obj: int) -> _Offer | None:
        """Lines 11-19: equation (7) at every node, from one pass up for rates and one down for parents."""
        tree, holders = self._tree, self._holders[obj]
        rate = tree.problem.demand[:, obj][tree.sites].tolist()
        for node, parent, _, _ in reversed(self._nodes):
            if node not in holders:
                rate[parent] += rate[node]
        stored = None if tree.problem.stored is None else tree.problem.stored[:, obj][tree.sites].tolist()
        source_depth = [0] * len(rate)
        best_gain, best_node = 0.0, 0
        for node, parent, depth, is_cache in self._nodes:
            if node in holders:
                source_depth[node] = depth
                continue
            above = source_depth[node] = source_depth[parent]
            gain = rate[node] * (depth - above)
            if stored and stored[node] and gain:
                gain += depth / tree.problem.period_s
            if gain > best_gain and is_cache:
                best_gain, best_node = gain, node
        return (-best_gain / max(self._size_bytes[obj], 1), obj, best_node) if best_node else None

    def _rewind(self, budget_bytes: int) -> None:
        """What followed an object that did not fit depended on the old budget, so it is undone too."""
        keep = self._first_passed_at if self._passed_over else len(self._history)
        while self._passed_over:
            heappush(self._heap, self._passed_over.pop())
        while self._history and (len(self._history) > keep or self._history[-1].needed_bytes > budget_bytes):
            offer, barren, _ = self._history.pop()
            _, obj, node = offer
            self._holders[obj].remove(node)
            if barren:
                self._holders[obj].add(barren)
            else:
                self._used_bytes -= self._size_bytes[obj]
            self._offers[obj] = offer
            heappush(self._heap, offer)
