"""Several choices for each of many users, with no user making the same choice twice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.model import Bools, Ints
from testbed.workload.sampling import Source

#: How often a choice is drawn before it takes the first option that is free.
_TRIES = 30
UNCHOSEN = -1


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows in order of their owner, who has `count[owner]` of them, from `first[owner]` on."""

    count: Ints
    first: Ints
    owner: Ints

    @classmethod
    def of(cls, count: Ints) -> Self:
        return cls(count, np.cumsum(count) - count, np.repeat(np.arange(len(count)), count))

    def __len__(self) -> int:
        return len(self.owner)

    def place(self) -> Ints:
        """Each row's position among its owner's."""
        return np.arange(len(self)) - self.first[self.owner]

    def any_of(self, owners: Ints, uniform: Source) -> Ints:
        """A row of each owner, at random."""
        return self.first[owners] + (uniform(len(owners)) * self.count[owners]).astype(np.int64)

    def all_of(self, owners: Ints) -> Ints:
        """Every row of each owner in turn."""
        theirs = Rows.of(self.count[owners])
        return self.first[owners][theirs.owner] + theirs.place()


def counts_around(mean: int, most: int, users: int, uniform: Source) -> Ints:
    """Evenly over the widest range within 1 to `most` that has this mean."""
    spread = min(mean - 1, most - mean)
    return mean - spread + (uniform(users) * (2 * spread + 1)).astype(np.int64)


def choose_distinct(rows: Rows, chosen: Ints, options: int, draw: Callable[[Ints], Ints]) -> None:
    """Fill the rows of `chosen` that are UNCHOSEN with options from 0, so that each owner's all differ.

    `draw` proposes an option for each of the rows that it is given, or UNCHOSEN to pass.
    """
    waiting = np.flatnonzero(chosen == UNCHOSEN)
    for _ in range(_TRIES):
        if not len(waiting):
            return
        proposed = draw(waiting)
        free = np.flatnonzero(
            (proposed != UNCHOSEN) & ~_held(rows, chosen, options, rows.owner[waiting], proposed)
        )
        _, firsts = np.unique(rows.owner[waiting[free]] * options + proposed[free], return_index=True)
        chosen[waiting[free[firsts]]] = proposed[free[firsts]]
        waiting = waiting[chosen[waiting] == UNCHOSEN]
    if len(waiting):
        chosen[waiting] = _first_free(rows, chosen, options, rows.owner[waiting])


def _held(rows: Rows, chosen: Ints, options: int, owner: Ints, option: Ints) -> Bools:
    """Whether each owner has already chosen the option beside it."""
    theirs = rows.all_of(np.unique(owner))
    theirs = theirs[chosen[theirs] != UNCHOSEN]
    return np.isin(owner * options + option, rows.owner[theirs] * options + chosen[theirs])


def _first_free(rows: Rows, chosen: Ints, options: int, owner: Ints) -> Ints:
    """An option for each of the sorted owners. One with n rows finds enough among the first n options."""
    owners, wanted = np.unique(owner, return_counts=True)
    candidates = Rows.of(rows.count[owners])
    option = candidates.place()
    free = ~_held(rows, chosen, options, owners[candidates.owner], option)
    spare = Rows.of(np.bincount(candidates.owner[free]))
    first_free: Ints = option[free][spare.place() < wanted[spare.owner]]
    return first_free
