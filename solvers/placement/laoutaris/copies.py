"""The best places for each number of copies of an object: a dynamic program over the tree.

Tables are indexed by [depth of the nearest holder above, copies, object], and hold hops a second less credit.
"""

from dataclasses import dataclass

import numpy as np

from solvers.model import Bools, Floats, Ints
from solvers.placement.laoutaris.tree import Tree
from solvers.strategy import NotApplicableError

_MAX_CELLS = 50_000_000
_MAX_STEPS = 20_000_000_000


@dataclass(frozen=True, eq=False)
class _Subtree:
    hops: Floats
    #: Whether the subtree's top node has one of the copies.
    holds: Bools
    #: The table of the siblings that were merged before it.
    siblings: Floats


def hops_by_copies(tree: Tree, objects: Ints) -> Floats:
    """By [object, copies], from none to one in every cache."""
    hops = np.empty((len(objects), sum(tree.is_cache) + 1))
    for batch in tree.batches(len(objects), _cells_each(tree, len(objects))):
        hops[batch] = _climb(tree, objects[batch])[0][0].T
    return hops


def best_places(tree: Tree, copies: Ints) -> Bools:
    """Where that many copies of each object go, by [node, object]."""
    held = np.zeros((len(tree), len(copies)), dtype=bool)
    objects = np.flatnonzero(copies)
    for batch in tree.batches(len(objects), _cells_each(tree, len(objects))):
        chosen = objects[batch]
        held[:, chosen] = _descend(tree, _climb(tree, chosen)[1], copies[chosen])
    return held


def _cells_each(tree: Tree, objects: int) -> int:
    """The size of one object's tables. Refuses a program too large to finish."""
    widths = [1] * len(tree)
    cells = steps = 0
    for node in tree.upward:
        parent, width = tree.parent[node], widths[node] + tree.is_cache[node]
        cells += tree.depth[node] * (width + widths[parent])
        steps += tree.depth[node] * width * widths[parent]
        widths[parent] += width - 1
    if objects and (cells > _MAX_CELLS or steps * objects > _MAX_STEPS):
        raise NotApplicableError(
            f"{objects:,} objects on a tree of {len(tree) - 1:,} sites, {max(tree.depth):,} deep, "
            "are too many for tree-optimal. Use igreedy"
        )
    return cells


def _climb(tree: Tree, objects: Ints) -> tuple[Floats, dict[int, _Subtree]]:
    """The whole tree's table, and those it was made from."""
    demand, credit = tree.demand(objects), tree.credit(objects)
    below = [np.zeros((depth + 1, 1, len(objects))) for depth in tree.depth]
    subtrees = {}
    for node in tree.upward:
        depth, parent = tree.depth[node], tree.parent[node]
        hops = below[node][:depth] + np.arange(depth, 0, -1)[:, None, None] * demand[node]
        if tree.is_cache[node]:
            hops = np.concatenate([hops, np.full_like(hops[:, :1], np.inf)], axis=1)
        holds = np.zeros(hops.shape, dtype=bool)
        if tree.is_cache[node]:
            holding = below[node][depth] - credit[node]
            holds[:, 1:] = holding < hops[:, 1:]
            np.minimum(hops[:, 1:], holding, out=hops[:, 1:])
        subtrees[node] = _Subtree(hops, holds, below[parent])
        below[parent] = _merge(below[parent], hops)
    return below[0], subtrees


def _merge(one: Floats, other: Floats) -> Floats:
    """The best split of each number of copies between two disjoint parts of the tree."""
    narrow, wide = (one, other) if one.shape[1] < other.shape[1] else (other, one)
    width = wide.shape[1]
    merged = np.full((len(wide), width + narrow.shape[1] - 1, wide.shape[2]), np.inf)
    for copies in range(narrow.shape[1]):
        window = merged[:, copies : copies + width]
        np.minimum(window, wide + narrow[:, copies, None], out=window)
    return merged


def _descend(tree: Tree, subtrees: dict[int, _Subtree], copies: Ints) -> Bools:
    """Undo the merges, last first, handing each subtree its share of the copies."""
    column = np.arange(len(copies))
    held = np.zeros((len(tree), len(copies)), dtype=bool)
    left, source_depth = np.zeros((2, *held.shape), dtype=np.int64)
    left[0] = copies
    for node in reversed(tree.upward):
        subtree, parent = subtrees[node], tree.parent[node]
        above = source_depth[parent]
        rest = left[parent] - np.arange(subtree.hops.shape[1])[:, None]
        possible = (rest >= 0) & (rest < subtree.siblings.shape[1])
        total = subtree.hops[above, :, column].T + subtree.siblings[above, rest * possible, column]
        share = np.where(possible, total, np.inf).argmin(axis=0)
        held[node] = subtree.holds[above, share, column]
        left[parent] -= share
        left[node] = share - held[node]
        source_depth[node] = np.where(held[node], tree.depth[node], above)
    return held
