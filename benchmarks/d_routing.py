"""How `d-routing` scales with the catalogue in Dai et al.'s setting. Exits with 1 if it misses its target.

With --claims, prints instead the figures of docs/papers/dai.md, which do not depend on the machine.
"""

import argparse
import sys
from dataclasses import replace
from itertools import combinations
from typing import cast

import numpy as np
from scaling import Case, report

from solvers.evaluate import evaluate
from solvers.model import Catalogue, Problem
from solvers.network import Link, Network, Site
from solvers.placement.dai.strategies import DRouting, SRouting

GIGABYTE_BPS = 8e9
SIZE_BYTES = 1_000_000
OBJECTS = 5_000


def paper_setting(objects: int, load: float = 8, spread: float = 1.0, links: float = 1.0) -> Problem:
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
        [*sites, Site("origin")], [Link(a, b, rate * links * GIGABYTE_BPS) for a, b, rate in directed], 20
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


def claims() -> None:
    print(
        "| Tastes | Load | `s-routing` | `d-routing` | Bound | Bottom / middle / top | Uplinks | Siblings |"
    )
    print("| --- " * 8 + "|")
    for tastes, spread in (("alike", 0), ("differ", 1)):
        for load in (4, 6, 8, 12):
            problem = paper_setting(OBJECTS, load, spread)
            static = evaluate(problem, SRouting().solve(problem), "supported").objective.value
            plan = DRouting().solve(problem)
            dynamic = evaluate(problem, plan, "supported").objective.value
            by_level, use = (
                cast(dict[str, float], plan.details[key]) for key in ("supported_by_level", "link_use")
            )
            levels = " / ".join(f"{share:.1%}" for share in by_level.values())
            print(
                f"| {tastes} | {load} | {static:.1%} | {dynamic:.1%} | {plan.bound:.1%} | {levels} "
                f"| {use['bottom_uplinks']:.0%} | {use['sibling_links']:.0%} |"
            )
    rhos = (0.2, 0.5, 0.6, 0.7, 0.8, 0.95)
    print("\n| Load | " + " | ".join(f"`rho` {rho}" for rho in rhos) + " |\n" + "| --- " * 7 + "|")
    for load in (6, 8, 12):
        problem = paper_setting(OBJECTS, load)
        values = [
            evaluate(problem, DRouting(rho).solve(problem), "supported").objective.value for rho in rhos
        ]
        print(f"| {load} | " + " | ".join(f"{value:.1%}" for value in values) + " |")
    print("\n| Link rates | `s-routing` | `d-routing` |\n| --- | --- | --- |")
    for links in (1.1, 1.3):
        problem = paper_setting(OBJECTS, 8, links=links)
        values = [
            evaluate(problem, each.solve(problem), "supported").objective.value
            for each in (SRouting(), DRouting())
        ]
        print(f"| +{links - 1:.0%} | {values[0]:.1%} | {values[1]:.1%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", action="store_true", help="print the share supported, not the timings")
    if parser.parse_args().claims:
        claims()
    else:
        # With fewer objects, the bound's search for prices takes a fixed time that would hide the growth.
        cases = [
            Case("1 + 4 + 16 servers", DRouting(), paper_setting, 4 * OBJECTS),
            Case("In groups, with unequal sizes", DRouting(), grouped_setting, 2 * OBJECTS),
        ]
        sys.exit(not report(cases))
