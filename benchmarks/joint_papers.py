"""`joint` against each planning paper's algorithm, in that paper's setting, objective and routing freedom.

    python benchmarks/joint_papers.py

With default keys otherwise, `joint` must be no worse, to 0.1%, and within 1% of its own bound. Devi et al.
count the byte hit rate, so there both it and the origin's bytes must be. It exits 1 if a row misses.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from d_routing import paper_setting
from emulation import print_head, print_row

from solvers.model import Problem
from solvers.placement.joint.strategy import Joint
from solvers.planning.evaluate import evaluate
from solvers.registry import STRATEGIES
from testbed.experiment import build_experiment
from testbed.progress import REAL_TIME
from testbed.scenario import load_scenario

MOST_WORSE, MOST_GAP = 0.001, 0.01
EXAMPLES = Path(__file__).parents[1] / "examples"
#: The first three papers have no link rates.
AMPLE = 'network={preset="%s", rate="1000Tbit", %s}'


def example(name: str, *overrides: str) -> Problem:
    """The first epoch of an example, with other keys."""
    experiment = build_experiment(load_scenario(EXAMPLES / f"{name}.toml", list(overrides)))
    demand = experiment.known_demand(0, experiment.epoch_s)
    return Problem(experiment.network, experiment.catalogue, demand, experiment.epoch_s or 1.0)


def devi(caches: int, percent: int) -> Problem:
    """Section 4: 20,000 objects, and 20 Mbit/s of demand and 5 Mbit/s to and from peers at each cache."""
    return example(
        "devi",
        AMPLE % ("star", f"sites={caches}"),
        f'caches={{capacity="{200 * percent}GB", peer_up="5Mbit", peer_down="5Mbit"}}',
        'catalogue={objects=20000, size="1GB"}',
        f"workload={{alpha=0.75, q=50, rate={caches * 20e6 / 8e9}}}",
    )


def jaiswal(caches: int, kind: str, cap_gb: int) -> Problem:
    """Section VIII-B: 100 objects, room for 9, and ten users a cache."""
    return example(
        "jaiswal",
        AMPLE % ("star", f"sites={caches}"),
        f'caches={{capacity="9GB", upload_cap="{cap_gb}GB"}}',
        'catalogue={objects=100, size="1GB"}',
        f'workload={{kind="{kind}"}}',
    )


def laoutaris(fanout: int, depth: int, budget: int) -> Problem:
    """10,000 objects and Zipf 0.9 at equal leaves."""
    return example(
        "laoutaris",
        AMPLE % ("tree", f"fanout={fanout}, depth={depth}"),
        f"caches.budget={budget}MB",
        'catalogue={objects=10000, size="1MB"}',
    )


def cases() -> Iterator[tuple[str, str, Joint, Problem]]:
    for caches, percent in ((2, 1), (5, 1), (5, 30), (20, 1), (20, 30)):
        yield f"Devi: {caches} caches of {percent}%", "pa", Joint(max_link_load=1), devi(caches, percent)
    for caches, kind, cap_gb in ((50, "sans", 3), (50, "maws", 50), (200, "sans", 20), (1000, "maws", 3)):
        name = f"Jaiswal: {caches:,} caches, {kind.upper()}, cap {cap_gb}"
        yield name, "lp-round", Joint("cost", max_link_load=1), jaiswal(caches, kind, cap_gb)
    for fanout, depth, budget in ((2, 3, 1000), (2, 3, 10_000), (4, 3, 5000), (2, 5, 10_000)):
        name = f"Laoutaris: fan-out {fanout}, {depth} levels, S = {budget:,}"
        yield name, "igreedy", Joint("hops", "on-path", max_link_load=1), laoutaris(fanout, depth, budget)
    for objects, load, spread in ((500, 8, 1), (2000, 12, 0), (5000, 8, 1)):
        name = f"Dai: {objects:,} objects, load {load}, tastes {'differ' if spread else 'alike'}"
        yield name, "d-routing", Joint("supported"), paper_setting(objects, load, spread)


def compare(name: str, rival: str, joint: Joint, problem: Problem) -> bool:
    began = time.perf_counter()
    plan = joint.solve_watched(problem, REAL_TIME)
    seconds = time.perf_counter() - began
    ours = evaluate(problem, plan, joint.objective)
    theirs = evaluate(problem, STRATEGIES[rival]().solve(problem), joint.objective)
    better = (ours.objective.value / theirs.objective.value - 1) * (
        1 if ours.objective.sense == "max" else -1
    )
    gap = ours.objective.gap
    if rival == "pa":
        missed = 1 - ours.predicted.byte_hit_rate
        as_hits = replace(plan, bound=1 - missed * plan.bound / ours.objective.value)
        better = min(better, ours.predicted.byte_hit_rate / theirs.predicted.byte_hit_rate - 1)
        gap = max(gap, evaluate(problem, as_hits, "byte-hit-rate").objective.gap)
    return print_row(
        better >= -MOST_WORSE and gap <= MOST_GAP and not ours.violations,
        name,
        joint.objective,
        f"`{rival}` {theirs.objective.value:,.6g}",
        f"{ours.objective.value:,.6g}",
        f"{better:+.2%}",
        f"{gap:.2%}",
        f"{seconds:.1f}",
    )


if __name__ == "__main__":
    print_head("Setting", "Objective", "The paper's", "`joint`", "Better by", "Gap", "Seconds")
    verdicts = [compare(*case) for case in cases()]
    sys.exit(not all(verdicts))
