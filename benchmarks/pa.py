"""`pa` plans 50 caches x 20,000 objects in seconds, and grows no faster than the objects do.

    python benchmarks/pa.py

The setting is section 4 of Devi et al., with caches of 1% of the catalogue. Times include the bound.
Run it on an idle machine. It exits 1 if a target is missed.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from scaling import Case, report

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site
from solvers.placement.devi import Pa

CACHES, SIZE_BYTES, DEMAND_BPS, PEER_BPS, SECONDS = 50, 10**9, 20e6, 5e6, 10


def cluster(objects: int, spread: float = 0.0) -> Problem:
    """`spread` is the log-normal sigma of every size, capacity, peer limit and demand."""
    rng = np.random.default_rng(0)
    sites = [
        Site(f"c{index}", int(room * objects * SIZE_BYTES / 100), up * PEER_BPS, down * PEER_BPS)
        for index, (room, up, down) in enumerate(rng.lognormal(0, spread, (CACHES, 3)))
    ]
    links = [Link(*ends, 1e9) for site in range(CACHES) for ends in ((site, CACHES), (CACHES, site))]
    size_bytes = (SIZE_BYTES * rng.lognormal(0, spread, objects)).astype(np.int64)
    demand = (np.arange(1, objects + 1) + 50.0) ** -0.75 * rng.lognormal(0, spread, (CACHES + 1, objects))
    demand *= DEMAND_BPS / (demand @ (8.0 * size_bytes))[:, None]
    demand[CACHES] = 0
    catalogue = Catalogue([str(rank + 1) for rank in range(objects)], size_bytes, np.full(objects, 4e6))
    return Problem(Network([*sites, Site("origin")], links, CACHES), catalogue, demand)


def unequal(objects: int) -> Problem:
    return cluster(objects, spread=0.3)


def replanned(objects: int) -> Problem:
    """Caches hold the plan for equal demand, which has since moved by a tenth. An epoch is 30 days."""
    problem = cluster(objects)
    demand = problem.demand * np.random.default_rng(1).lognormal(0, 0.1, objects)
    return replace(problem, demand=demand, epoch_s=30 * 86400, stored=Pa().solve(problem).placement)


if __name__ == "__main__":
    cases = [
        Case("50 identical caches", Pa(), cluster, 20_000, (SECONDS, math.inf)),
        Case("50 unequal caches", Pa(), unequal, 2_000, (SECONDS, SECONDS)),
        Case("50 identical caches, replanned", Pa(), replanned, 2_000, (SECONDS, SECONDS)),
    ]
    sys.exit(not report(cases))
