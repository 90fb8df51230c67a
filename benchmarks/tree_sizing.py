"""How `igreedy`'s time and memory grow with the catalogue, bound and routes included.

    python benchmarks/tree_sizing.py

The network is a tree of 85 caches with Zipf 0.9 demand at its 64 leaves, each in its own order of popularity
within blocks of 100 ranks. The budget is a tenth of the catalogue. Each solve has a process of its own, and
its memory is what it adds to that process's peak. Run it on an idle machine.
It exits 1 if a target is missed.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

import numpy as np

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site
from solvers.placement.laoutaris.strategies import IGreedy
from solvers.planning.evaluate import evaluate

FANOUT, CACHES, LEAVES, SIZE_BYTES = 4, 85, 64, 1_000_000
OBJECTS, MAX_S, MAX_GROWTH = 100_000, 10, 15


def tree_problem(objects: int) -> Problem:
    sites = [*(Site(f"s{site}", 1) for site in range(CACHES)), Site("origin")]
    edges = [(0, CACHES), *((site, (site - 1) // FANOUT) for site in range(1, CACHES))]
    links = [Link(*ends, 1e9) for a, b in edges for ends in ((a, b), (b, a))]
    rng = np.random.default_rng(1)
    blocks = (np.arange(1, objects + 1) ** -0.9).reshape(-1, 100)
    demand = np.zeros((len(sites), objects))
    for leaf in range(CACHES - LEAVES, CACHES):
        demand[leaf] = blocks[:, rng.permutation(100)].ravel()
    catalogue = Catalogue([""] * objects, np.full(objects, SIZE_BYTES), np.full(objects, 4e6))
    return Problem(Network(sites, links, CACHES, objects // 10 * SIZE_BYTES), catalogue, demand)


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def solve(objects: int) -> tuple[float, int, float]:
    """Seconds, bytes and the gap."""
    problem = tree_problem(objects)
    before_bytes, began = peak_bytes(), time.perf_counter()
    plan = IGreedy().solve(problem)
    took_s, took_bytes = time.perf_counter() - began, peak_bytes() - before_bytes
    evaluation = evaluate(problem, plan, "hops")
    if evaluation.violations:
        raise AssertionError(evaluation.violations)
    return took_s, took_bytes, evaluation.objective.gap


def main() -> bool:
    # A shared machine's speed drifts, so the small size runs before and after the large one.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        first, second, large, third = pool.map(solve, [OBJECTS, OBJECTS, 10 * OBJECTS, OBJECTS])
    small = tuple(map(median, zip(first, second, third, strict=True)))
    print("| `igreedy`, 85 caches | Time | Memory | Gap |\n| --- | --- | --- | --- |")
    for objects, (took_s, took_bytes, gap) in ((OBJECTS, small), (10 * OBJECTS, large)):
        print(f"| {objects:,} objects | {took_s:.1f} s | {took_bytes / 1e6:.0f} MB | {gap:.2%} |")
    time_growth, memory_growth = large[0] / small[0], large[1] / small[1]
    print(f"| Growth (target {MAX_GROWTH}) | {time_growth:.1f} times | {memory_growth:.1f} times | |")
    if small[0] > MAX_S:
        print(f"{OBJECTS:,} objects took more than {MAX_S} s.", file=sys.stderr)
    return small[0] <= MAX_S and max(time_growth, memory_growth) <= MAX_GROWTH


if __name__ == "__main__":
    sys.exit(not main())
