"""Section VII: the clusters' programs, solved apart and put together for ROUND."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from solvers.model import Floats, Ints
from solvers.placement.jaiswal.flows import Flows
from solvers.placement.jaiswal.instance import Instance
from solvers.placement.jaiswal.program import Program
from solvers.placement.jaiswal.rounding import Placement
from solvers.placement.packing import ranked
from solvers.strategy import NotApplicableError

#: In members times objects: beyond the first a cluster's objects are shortlisted, beyond the second refused.
SHORTLIST_CELLS, MAX_CELLS = 20_000, 250_000


@dataclass(frozen=True, eq=False)
class Relaxation:
    placement: Placement
    methods: dict[str, int]
    constraints_added: int
    settled: bool
    shortlisted: bool


def relax(instance: Instance, clusters: list[Ints], *, placement_cost: bool, branch_limit: int) -> Relaxation:
    chosen = [_objects(instance, members, placement_cost) for members in clusters]
    copies, solutions = np.zeros_like(instance.requests), []
    for members, (objects, _) in zip(clusters, chosen, strict=True):
        if len(objects):
            program = Program(instance, members, objects)
            solutions.append(program.solve(placement_cost=placement_cost, branch_limit=branch_limit))
            copies[np.ix_(members, objects)] = solutions[-1].copies
    return Relaxation(
        Placement(copies, Flows.joined(each.flows for each in solutions)),
        dict(Counter(each.method for each in solutions)),
        sum(each.constraints_added for each in solutions),
        all(each.settled for each in solutions),
        any(shortlisted for _, shortlisted in chosen),
    )


def _objects(instance: Instance, members: Ints, placement_cost: bool) -> tuple[Ints, bool]:
    """Those that a cluster's program is about, and whether any that could pay for a copy were left out."""
    fits = instance.fits[members]
    total = instance.requests[members].sum(axis=0) * fits.any(axis=0)
    saving = total - placement_cost * (instance.new[members] | ~fits).all(axis=0)
    objects = np.flatnonzero(saving > 0)
    if len(members) * len(objects) <= SHORTLIST_CELLS:
        return objects, False

    def top(worth: Floats, room: float) -> Ints:
        order = ranked(worth * (saving > 0))
        return order[: np.searchsorted(np.cumsum(instance.size[order]), room) + 1]

    own = (instance.requests[site] + ~instance.new[site] for site in members)
    lists = [*map(top, own, instance.storage[members]), top(saving, instance.storage[members].sum())]
    shortlist = np.unique(np.concatenate(lists))
    if len(members) * len(shortlist) > MAX_CELLS:
        raise NotApplicableError(
            f"a cluster of {len(members):,} sites could hold {len(shortlist):,} objects, and sites x objects "
            f"may be at most {MAX_CELLS:,}. Lower cluster_size, or use smaller caches or fewer objects"
        )
    return shortlist, len(shortlist) < len(objects)
