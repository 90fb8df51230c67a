"""Local caching, the planned baseline: caches do not cooperate."""

from dataclasses import dataclass

import numpy as np

from solvers.bounds import byte_hit_rate_bound
from solvers.model import Plan, Problem, Routes
from solvers.placement.packing import first_fit, ranked
from solvers.strategy import PlannedStrategy


@dataclass
class Popular(PlannedStrategy):
    """Each cache holds what its own site asks for most.

    A stored byte saves as many bytes as its object has requests, so objects rank by requests, whatever
    their size. The bound covers plans that cooperate too: the gap is the most that cooperation could add.
    """

    def solve(self, problem: Problem) -> Plan:
        placement = np.zeros(problem.demand.shape, dtype=bool)
        for site in problem.network.caches:
            room_bytes = problem.network.sites[site].capacity_bytes
            held = first_fit(ranked(problem.demand[site]), problem.catalogue.size_bytes, room_bytes)
            placement[site, held] = True
        return Plan(placement, Routes.of(), byte_hit_rate_bound(problem))
