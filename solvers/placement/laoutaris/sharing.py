"""How many copies each object gets: a multiple-choice knapsack, searched around the LP's solution.

An object's gain need not be concave in its copies, so taking the best next copy is not exact. At the LP's
price, any choice of copies exceeds the bound by its objects' *losses* (how much more each costs than its
best, rent included) plus the rent of the bytes left idle. Only losses below the gap can be part of a better
choice, and those are few.
"""

import numpy as np

from solvers.model import Bools, Floats, Ints
from solvers.placement.laoutaris.copies import hops_by_copies
from solvers.placement.laoutaris.relaxation import Relaxation
from solvers.placement.laoutaris.tree import Tree

#: Unequal sizes make the problem NP-hard. The search then keeps this many partial choices, and changes.
_MAX_STATES = 2_000
_MAX_CHANGES = 2_000


def best_copies(tree: Tree, budget_bytes: int, relaxed: Relaxation) -> tuple[Ints, bool]:
    """Copies by object, and whether they are proven best."""
    price, copies = relaxed.price, relaxed.copies.copy()
    gain = tree.first_copies[0]
    usable = (gain > 0) & (tree.size_bytes > 0) & (tree.size_bytes <= budget_bytes)
    idle_bytes = budget_bytes - int(copies @ tree.size_bytes)
    # Every choice takes a multiple of the sizes' common divisor, so the remainder is idle in them all.
    idle_bytes -= idle_bytes % max(int(np.gcd.reduce(tree.size_bytes[usable])), 1)
    gap = price * idle_bytes
    if gap == 0:
        return copies, True
    objects = np.flatnonzero(usable & (price * tree.size_bytes - gain < gap))
    size_bytes = tree.size_bytes[objects]
    hops = hops_by_copies(tree, objects)
    change = np.arange(hops.shape[1]) - copies[objects, None]
    loss = hops - hops[change == 0][:, None] + price * size_bytes[:, None] * change
    open_ = (loss < gap) & (change != 0) & (np.arange(hops.shape[1]) <= budget_bytes // size_bytes[:, None])
    row, change, loss = np.nonzero(open_)[0], change[open_], np.maximum(loss[open_], 0)
    equal_sizes = len(np.unique(size_bytes)) == 1
    order = np.argsort(loss, kind="stable")
    order = order[_enough_of_each(change[order])] if equal_sizes else order[:_MAX_CHANGES]
    taken, complete = _search(
        row[order],
        (change * size_bytes[row])[order],
        loss[order],
        idle_bytes,
        price,
        max_states=None if equal_sizes else _MAX_STATES,
    )
    picked = order[taken]
    copies[objects[row[picked]]] += change[picked]
    # The changes that were left out matter only if one loses less than the gap that remains.
    gap = loss[picked].sum() + price * (idle_bytes - change[picked] @ size_bytes[row[picked]])
    return copies, complete and bool(equal_sizes or (np.delete(loss, order) >= gap).all())


def _enough_of_each(change: Ints) -> Bools:
    """The first 2D changes by each amount, where D is the largest amount.

    With equal sizes, some optimum changes fewer than 2D objects: among more, a few would cancel out, and
    undoing those loses nothing. So each of its changes can be one of the 2D cheapest by that amount.
    """
    keep = np.zeros(len(change), dtype=bool)
    limit = 2 * np.abs(change).max(initial=0)
    for amount in np.unique(change):
        keep[np.flatnonzero(change == amount)[:limit]] = True
    return keep


def _search(
    row: Ints, added_bytes: Ints, loss: Floats, idle_bytes: int, price: float, max_states: int | None
) -> tuple[list[int], bool]:
    """The best set of changes, at most one a row, and whether no state was dropped. Losses must ascend.

    A state is the room and the loss that some changes to the rows so far leave.
    """
    room, lost = np.array([idle_bytes]), np.zeros(1)
    gap, complete = price * idle_bytes, True
    trail: list[tuple[Ints, Ints]] = []  # For each row and state: the state before, and the change or -1.
    best = (0, 0, -1)  # Rows before the last change, the state it is made to, and the change.
    for current in dict.fromkeys(row.tolist()):
        changes = np.flatnonzero((row == current) & (loss < gap))
        if not len(changes):
            break
        before = np.tile(np.arange(len(room)), len(changes) + 1)
        made = np.repeat(np.append(-1, changes), len(room))
        room = (room - np.append(0, added_bytes[changes])[:, None]).ravel()
        lost = (lost + np.append(0, loss[changes])[:, None]).ravel()
        excess = lost + price * room
        state = np.where(room >= 0, excess, np.inf).argmin()
        if room[state] >= 0 and excess[state] < gap:
            gap, best = excess[state], (len(trail), before[state], made[state])
        keep = np.flatnonzero(lost < gap)
        if not len(keep):
            break
        keep = keep[np.lexsort((excess[keep], -room[keep]))]
        # A state is of use only if it takes fewer hops than every state with more room.
        keep = keep[excess[keep] < np.append(np.inf, np.minimum.accumulate(excess[keep])[:-1])]
        if max_states and len(keep) > max_states:
            keep = keep[np.argsort(lost[keep] + price * np.abs(room[keep]), kind="stable")[:max_states]]
            complete = False
        room, lost = room[keep], lost[keep]
        trail.append((before[keep], made[keep]))
    rows, at, last = best
    taken = [last]
    for before, made in reversed(trail[:rows]):
        taken.append(made[at])
        at = before[at]
    return [int(change) for change in taken if change >= 0], complete
