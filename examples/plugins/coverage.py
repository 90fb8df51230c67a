"""Plans for coverage: the share of requests whose object is in some cache, so as to outlast the origin.

cachebed sweep scenario.toml --plugin examples/plugins/coverage.py --strategy coverage --mode plan \
    --vary caches.capacity=1MB,2MB,4MB
"""

import numpy as np

from solvers.plugin import Objective, Plan, PlannedStrategy, Routes, register_strategy


@register_strategy("coverage")
class Coverage(PlannedStrategy):
    """One copy of as many objects as fit, each where it is asked for most."""

    def solve(self, problem):
        network, size_bytes, demand = problem.network, problem.catalogue.size_bytes, problem.demand
        popularity = demand.sum(axis=0) / (demand.sum() or 1)
        order = np.argsort(-popularity / np.maximum(size_bytes, 1), kind="stable")
        room = {site: network.sites[site].capacity_bytes for site in network.caches}
        # No plan beats one pooled cache that may hold part of an object.
        filled = np.cumsum([0, *size_bytes[order]]), np.cumsum([0, *popularity[order]])
        bound = float(np.interp(sum(room.values()), *filled))

        placement = np.zeros(demand.shape, dtype=bool)

        def place(obj, sites):
            if fits := [site for site in sites if room[site] >= size_bytes[obj]]:
                site = max(fits, key=demand[:, obj].__getitem__)
                placement[site, obj] = True
                room[site] -= size_bytes[obj]

        # What is stored and still worth its room stays where it is.
        if problem.stored is not None:
            order = np.argsort(
                -problem.credited_demand().sum(axis=0) / np.maximum(size_bytes, 1), kind="stable"
            )
            for obj in order[np.cumsum(size_bytes[order]) <= sum(room.values())]:
                place(obj, [site for site in room if problem.stored[site, obj]])
        for obj in order[~placement.any(axis=0)[order]]:
            place(obj, room)

        covered = placement.any(axis=0)
        objective = Objective("coverage", float(popularity[covered].sum()), sense="max", unit="share")
        return Plan(placement, Routes.of([]), bound, {"objects": int(covered.sum())}, objective=objective)
