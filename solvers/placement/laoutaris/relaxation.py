"""The LP relaxation of (3)-(6), with X <= delta for each client in place of (5), solved by pricing (6).

At a price for each byte, objects decouple, and a pass up the tree finds each one's best placement. Any price
gives a valid bound. One object's LP on a tree has a whole optimum, so the best price gives the LP's value.
"""

from dataclasses import dataclass

import numpy as np

from solvers.model import Floats, Ints
from solvers.placement.laoutaris.tree import Tree
from solvers.placement.packing import first_fit, ranked

#: The search ends by itself in a few dozen steps. This guards against rounding.
_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Relaxation:
    """No on-path plan takes fewer than `hops` a second, less credit. `price` is in those for each byte.

    `copies` of each object are the LP's solution rounded down: they fit, and each is best at that price.
    """

    hops: float
    price: float
    copies: Ints


def relax(tree: Tree, budget_bytes: int) -> Relaxation:
    """Keep one placement that is over the budget and one within it, and try the price at which they tie."""
    objects = _contenders(tree, budget_bytes)
    size_bytes = tree.size_bytes[objects].astype(float)
    others = float(np.delete(tree.uncached_hops, objects).sum())
    copies = np.zeros_like(tree.size_bytes)
    over_hops, over = _best_at_price(tree, objects, 0.0)
    if over @ size_bytes <= budget_bytes:
        copies[objects] = over
        return Relaxation(others + float(over_hops.sum()), 0.0, copies)
    under_hops, under = (
        np.where(size_bytes > 0, tree.uncached_hops[objects], over_hops),
        over * (size_bytes == 0),
    )
    for _ in range(_MAX_STEPS):
        # An object with as many copies at a lower and a higher price has them at every price between.
        moving = np.flatnonzero(over != under)
        saved = (under_hops - over_hops)[moving].sum()
        price = max(float(saved / ((over - under)[moving] @ size_bytes[moving])), 0.0)
        hops, counts = under_hops.copy(), under.copy()
        hops[moving], counts[moving] = _best_at_price(tree, objects[moving], price)
        if (under_hops - hops + price * size_bytes * (under - counts)).sum() <= 1e-13 * under_hops[
            moving
        ].sum():
            break
        if counts @ size_bytes > budget_bytes:
            over_hops, over = hops, counts
        else:
            under_hops, under = hops, counts
    step_bytes = (over - under) * tree.size_bytes[objects]
    raised = first_fit(
        np.flatnonzero(over > under), step_bytes, budget_bytes - int(under @ tree.size_bytes[objects])
    )
    under[raised] = over[raised]
    copies[objects] = under
    return Relaxation(
        others + float(hops.sum() + price * (counts @ size_bytes - budget_bytes)), price, copies
    )


def _contenders(tree: Tree, budget_bytes: int) -> Ints:
    """The objects whose first copies gain most a byte, until they overfill the budget. Only these count."""
    gain = tree.first_copies[0] * (tree.size_bytes <= budget_bytes)
    free = np.flatnonzero((gain > 0) & (tree.size_bytes == 0))
    objects = ranked(gain * (tree.size_bytes > 0) / np.maximum(tree.size_bytes, 1))
    fitting = np.count_nonzero(np.cumsum(tree.size_bytes[objects]) <= budget_bytes)
    return np.sort(np.append(free, objects[: fitting + 1]))


def _best_at_price(tree: Tree, objects: Ints, price: float) -> tuple[Floats, Ints]:
    """The hops (less credit) and copies of the placement that costs each object least, rent included."""
    all_hops, all_copies = np.zeros(len(objects)), np.zeros_like(objects)
    for batch in tree.batches(len(objects), max(tree.depth) ** 2):
        demand, credit = tree.demand(objects[batch]), tree.credit(objects[batch])
        rent = price * tree.size_bytes[objects[batch]]
        # For a node's children together: [hops or copies, depth of the nearest holder above them, object].
        below: dict[int, Floats] = {}
        for node in tree.upward:
            depth = tree.depth[node]
            table = below.pop(node) if node in below else np.zeros((2, depth + 1, len(rent)))
            best = table[:, :depth]
            best[0] += np.arange(depth, 0, -1)[:, None] * demand[node]
            if tree.is_cache[node]:
                holding = table[:, depth:]
                holding[0] -= credit[node]
                holding[1] += 1
                best = np.where(holding[0] - best[0] < rent * (best[1] - holding[1]), holding, best)
            parent = tree.parent[node]
            below[parent] = below[parent] + best if parent in below else best
        all_hops[batch], all_copies[batch] = below[0][:, 0]
    return all_hops, all_copies
