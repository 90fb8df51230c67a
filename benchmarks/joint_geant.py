"""`joint` on GÉANT 2012: its gap, its growth with the catalogue, and its speed beside HiGHS alone.

    python benchmarks/joint_geant.py

Capacities, sizes, rates, peer limits, loads and tastes are all unequal. `joint` is told to stop at a gap of
3%. HiGHS gets the same model as one integer program, and the gap that `joint` reached. It needs the topohub
extra. Run it on an idle machine. It exits 1 if a target is missed.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from emulation import print_head, print_row
from scaling import MORE_OBJECTS, MOST_GROWTH

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site, Tariff
from solvers.placement.joint.building import build_model
from solvers.placement.joint.steps.exact import FullProgram
from solvers.placement.joint.strategy import Joint
from solvers.planning.evaluate import evaluate
from testbed.progress import REAL_TIME
from testbed.topologies import read_topohub

OBJECTS, MOST_GAP, LEAST_SPEED_UP, HIGHS_S = 10_000, 0.03, 10, 45
SIZE_BYTES, SITE_BPS = 10**8, 2e9


def geant(objects: int) -> Problem:
    """The origin is at the best linked site. A cache holds about 1% of the catalogue.

    topohub has no rates, so links get 2.5, 10 or 40 Gbit/s at random, and the origin's own get 40.
    """
    rng, topology = np.random.default_rng(0), read_topohub("topozoo/Geant2012")
    index = {name: place for place, name in enumerate(topology.sites)}
    ends = [(index[edge.tail], index[edge.head]) for edge in topology.edges]
    origin = int(np.bincount(np.ravel(ends)).argmax())
    links = []
    for (a, b), edge in zip(ends, topology.edges, strict=True):
        rate_bps = 40e9 if origin in (a, b) else rng.choice([2.5e9, 10e9, 40e9])
        links += [Link(*pair, rate_bps, edge.delay_s or 0.005) for pair in ((a, b), (b, a))]
    room, up, down, load = rng.lognormal(0, 0.5, (4, len(index)))
    sites = [
        Site(name, int(room[i] * objects * SIZE_BYTES / 100), up[i] * SITE_BPS / 2, down[i] * SITE_BPS / 2)
        for name, i in index.items()
    ]
    sites[origin] = Site(sites[origin].name, tariff=Tariff(upload_cap_bytes=0, upload_price=1e-9))
    size_bytes = (SIZE_BYTES * rng.lognormal(-0.5, 1, objects)).astype(np.int64)
    demand = np.arange(1, objects + 1) ** -0.8 * rng.lognormal(0, 0.5, (len(sites), objects))
    demand *= (SITE_BPS * load / (demand @ (8.0 * size_bytes)))[:, None]
    demand[origin] = 0
    catalogue = Catalogue([str(rank + 1) for rank in range(objects)], size_bytes, np.full(objects, 4e6))
    return Problem(Network(sites, links, origin), catalogue, demand, epoch_s=86400.0)


def timed(problem: Problem, objective: str) -> tuple[float, float]:
    """Seconds, and the evaluator's gap, which is 1 if the plan is not feasible."""
    began = time.perf_counter()
    plan = Joint(objective, gap=MOST_GAP, time_limit_s=120, max_link_load=1).solve_watched(problem, REAL_TIME)
    seconds = time.perf_counter() - began
    result = evaluate(problem, plan, objective)
    return seconds, 1.0 if result.violations else result.objective.gap


def within_the_bound(objective: str) -> bool:
    seconds, gap = timed(geant(OBJECTS), objective)
    figure = f"gap {gap:.2%} in {seconds:.1f} s"
    return print_row(gap <= MOST_GAP, objective, f"{OBJECTS:,}", figure, f"{MOST_GAP:.0%}")


def growth(objective: str) -> bool:
    (small_s, _), (large_s, gap) = (timed(geant(n * OBJECTS), objective) for n in (1, MORE_OBJECTS))
    figure = f"gap {gap:.2%} in {large_s:.1f} s: {large_s / small_s:.1f} times as long"
    met = large_s <= MOST_GROWTH * small_s and gap <= MOST_GAP
    return print_row(met, objective, f"{MORE_OBJECTS * OBJECTS:,}", figure, f"{MOST_GROWTH} times")


def against_highs(objective: str, objects: int) -> bool:
    """If HiGHS runs out of time, the ratio is a floor."""
    problem = geant(objects)
    seconds, gap = timed(problem, objective)
    full = FullProgram(build_model(problem, objective, on_path=False, links=True, credit=True))
    began = time.perf_counter()
    full.program.solve(HIGHS_S, full.copies, gap, nodes=10**9)
    highs_s = time.perf_counter() - began
    outcome = "not there after" if highs_s >= HIGHS_S else "there in"
    figure = (
        f"gap {gap:.2%} in {seconds:.2f} s; HiGHS {outcome} {highs_s:.1f} s: {highs_s / seconds:.0f} times"
    )
    return print_row(
        highs_s >= LEAST_SPEED_UP * seconds, objective, objects, figure, f"{LEAST_SPEED_UP} times"
    )


if __name__ == "__main__":
    timed(geant(100), "hops")  # Compiles, or loads what was compiled.
    print_head("Objective", "Objects", "Measured", "Target")
    verdicts = [
        *map(within_the_bound, ("origin-bytes", "cost", "hops", "supported", "latency")),
        *map(growth, ("origin-bytes", "hops")),
        *(against_highs("hops", objects) for objects in (50, 100, 200)),
    ]
    sys.exit(not all(verdicts))
