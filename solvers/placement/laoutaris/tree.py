"""Any problem, seen as the tree that requests climb on their way to the origin."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from solvers.model import Bools, Floats, Ints, Problem

#: Objects are worked on in batches of about this many numbers, which keeps memory flat.
_BATCH_CELLS = 1_000_000


class Tree:
    """Its nodes are the sites that some request passes. Node 0 is the origin, and parents come first.

    A node's depth is its distance from the origin, so a request served there is spared that many hops.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.size_bytes = problem.catalogue.size_bytes
        network = problem.network
        self.has_viewers: Bools = np.asarray(problem.demand.any(axis=1))
        node_at = {network.origin: 0}
        self.parent, self.depth = [0], [0]
        for viewer in np.flatnonzero(self.has_viewers).tolist():
            above = 0
            for site in reversed(network.path(viewer, network.origin)):
                if site not in node_at:
                    node_at[site] = len(node_at)
                    self.parent.append(above)
                    self.depth.append(self.depth[above] + 1)
                above = node_at[site]
        self.sites: Ints = np.array(list(node_at))
        caches = set(network.caches) - {network.origin}
        self.is_cache = [site in caches for site in node_at]
        #: Every node but the origin, children before their parents.
        self.upward = range(len(node_at) - 1, 0, -1)

    def __len__(self) -> int:
        return len(self.sites)

    def batches(self, count: int, cells_each: int = 0) -> Iterator[slice]:
        step = max(_BATCH_CELLS // max(cells_each, len(self)), 1)
        return (slice(start, start + step) for start in range(0, count, step))

    def demand(self, objects: Ints) -> Floats:
        """Requests a second that start at each node, by [node, object]."""
        return self.problem.demand[np.ix_(self.sites, objects)]

    def passing(self, objects: Ints) -> Floats:
        """Requests a second that reach each node while no cache holds anything."""
        rate = self.demand(objects)
        for node in self.upward:
            rate[self.parent[node]] += rate[node]
        return rate

    def credit(self, objects: Ints) -> Floats:
        """Hops a second that keeping a stored copy spares: one fetch from the origin an epoch."""
        if self.problem.stored is None:
            return np.zeros((len(self), 1))
        useful = self.problem.stored[np.ix_(self.sites, objects)] & (self.passing(objects) > 0)
        credit: Floats = useful * (np.array(self.depth)[:, None] / self.problem.period_s)
        return credit

    @cached_property
    def first_copies(self) -> tuple[Floats, Ints]:
        """Equation (7) on the empty tree, with credit: each object's largest gain, and the node for it.

        No later copy of the object gains more.
        """
        objects = np.arange(len(self.size_bytes))
        gain, node = np.zeros(len(objects)), np.zeros_like(objects)
        depth, is_cache = np.array(self.depth)[:, None], np.array(self.is_cache)[:, None]
        for batch in self.batches(len(objects)):
            gains = (self.passing(objects[batch]) * depth + self.credit(objects[batch])) * is_cache
            gain[batch], node[batch] = gains.max(axis=0), gains.argmax(axis=0)
        return gain, node

    @cached_property
    def uncached_hops(self) -> Floats:
        """Hops a second for each object if only the origin holds it."""
        depth = np.zeros(len(self.problem.demand))
        depth[self.sites] = self.depth
        return depth @ self.problem.demand

    def adaptations(self) -> dict[str, str]:
        """Each way in which the problem departs from the paper's, and what is done about it."""
        problem, network = self.problem, self.problem.network
        if not self.has_viewers.any():
            return {"no_demand": "nothing is asked for, so nothing is placed"}
        cases = {
            "not_a_tree": (
                len(network.links) > 2 * (len(network.sites) - 1),
                "only the tree of paths to the origin is used",
            ),
            "routers": (not all(self.is_cache[1:]), "sites with no cache add a hop and hold nothing"),
            "inner_viewers": (
                self.has_viewers[self.sites[self.parent]].any(),
                "viewers above the leaves are served like the others, from their site or above",
            ),
            "caches_off_the_way": (
                len(network.caches) > sum(self.is_cache),
                "caches that no request passes hold nothing",
            ),
            "unequal_sizes": (
                len(np.unique(self.size_bytes[problem.demand.any(axis=0)])) > 1,
                "a copy is worth the hops it saves for each byte it takes",
            ),
            "stored_copies": (
                problem.stored is not None and problem.stored.any(),
                "a stored copy is credited with the fetch from the origin that it spares",
            ),
        }
        return {name: note for name, (applies, note) in cases.items() if applies}
