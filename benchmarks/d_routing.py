"""How `d-routing` scales with the catalogue in Dai et al.'s setting. Exits with 1 if it misses its target."""

import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
from scaling import Case, report

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site
from solvers.placement.dai.strategies import DRouting

GIGABYTE_BPS = 8e9
SIZE_BYTES = 1_000_000
OBJECTS = 5_000


def paper_setting(objects: int, load: float = 8, spread: float = 1) -> Problem:
    """1 + 4 + 16 servers, with `load` GB/s asked of each bottom server and the middle ones in a ring.

    Each bottom server ranks the objects by their common rank times a log-normal factor of sigma `spread`.
    """
    rng = np.random.default_rng(1)
    sites = [Site(f"m{i}", objects * SIZE_BYTES // 5) for i in range(4)]
    sites += [Site(f"b{j}", objects * SIZE_BYTES // 20) for j in range(16)]
    rates = [(20, i, 4, 4) for i in range(4)] + [(j // 4, 4 + j, 1000, 1) for j in range(16)]
    rates += [(a, b, 2, 2) for a, b in combinations(range(4), 2) if (b - a) % 2]
    directed = [each for a, b, down, up in rates for each in ((a, b, down), (b, a, up))]
    network = Network(
        [*sites, Site("origin")], [Link(a, b, rate * GIGABYTE_BPS) for a, b, rate in directed], 20
    )
    ranks = np.arange(1, objects + 1)
    demand = np.zeros((21, objects))
    for row in demand[4:20]:
        popularity = (ranks + rng.uniform(4, 5)) ** -rng.uniform(0.7, 0.8)
        row[np.argsort(ranks * rng.lognormal(0, spread, objects))] = popularity / popularity.sum()
    catalogue = Catalogue(list(map(str, ranks)), np.full(objects, SIZE_BYTES), np.full(objects, 4e6))
    return Problem(network, catalogue, demand * load * 1e9 / SIZE_BYTES)


def grouped_setting(objects: int) -> Problem:
    """The same with unequal sizes, and with the bottom servers co-located in pairs."""
    problem = paper_setting(objects)
    network = problem.network
    sites = [
        replace(site, group=f"g{index // 2}") if 4 <= index < 20 else site
        for index, site in enumerate(network.sites)
    ]
    links = [*network.links, *(Link(j, j ^ 1, 1000 * GIGABYTE_BPS) for j in range(4, 20))]
    size_bytes = np.random.default_rng(2).integers(SIZE_BYTES // 5, 9 * SIZE_BYTES // 5, objects)
    catalogue = replace(problem.catalogue, size_bytes=size_bytes)
    return Problem(Network(sites, links, network.origin), catalogue, problem.demand)


if __name__ == "__main__":
    # With fewer objects, the bound's search for prices takes a fixed time that would hide the growth.
    cases = [
        Case("1 + 4 + 16 servers", DRouting(max_link_load=1), paper_setting, 4 * OBJECTS),
        Case("In groups, with unequal sizes", DRouting(max_link_load=1), grouped_setting, 2 * OBJECTS),
    ]
    sys.exit(not report(cases))
