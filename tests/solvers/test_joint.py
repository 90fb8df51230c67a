"""`joint`, against an exact optimum and as its keys promise. One test holds all that needs compiled code."""

import json
import math
import subprocess
import sys
from dataclasses import replace
from itertools import chain, count, repeat

import numpy as np
import pytest

from solvers.model import Plan, Routes
from solvers.net.network import Network, Site, Tariff
from solvers.net.tcp import Tcp
from solvers.placement.joint import search
from solvers.placement.joint.strategy import Joint
from solvers.planning.evaluate import evaluate
from solvers.strategy import NotApplicableError, Watch
from tests.solvers.instances import make_problem, star
from tests.solvers.joint_oracle import OBJECTIVES, mixed_problem, optimum


def judged(problem, strategy, watch=None):
    plan = strategy.solve_watched(problem, watch or Watch())
    result = evaluate(problem, plan, strategy.objective_name)
    assert result.violations == ()
    json.dumps(plan.details, allow_nan=False)
    return plan, result


def zipf_star(objects, peer_bps=math.inf):
    """Three caches that each hold a tenth of the objects, and ask for 1 Mbit/s."""
    popularity = np.arange(1, objects + 1) ** -0.8
    caches = [Site(f"c{index}", 100 * objects, peer_bps) for index in range(3)]
    return star(caches, [1000] * objects, 125 * popularity / popularity.sum())


def changed(problem, site, **fields):
    network = problem.network
    sites = [replace(each, **fields) if index == site else each for index, each in enumerate(network.sites)]
    return replace(problem, network=Network(sites, network.links, network.origin))


def check_against_the_optimum(seed, monkeypatch):
    """Returns how far pricing alone is from the optimum: its plan, and its bound."""
    problem, objective, on_path = mixed_problem(seed), OBJECTIVES[seed % 5], seed % 3 == 0
    problem.network.tcp = Tcp(keepalive_s=60 * (seed % 2))
    strategy = Joint(objective, "on-path" if on_path else "any", link_limits=seed % 4 == 0)
    best, sign = optimum(problem, objective, on_path), -1 if objective == "supported" else 1
    # The tie-break is a millionth of the value with no caches, and latency is exact only to its tangents.
    uncached = evaluate(problem, Plan(problem.demand < 0, Routes.of(), 0), objective).objective.value
    scale = best + 1e-3 * uncached + 1e-2 * (objective == "cost")
    slack = (5e-3 if objective == "latency" else 1e-6) * scale
    unhindered = not strategy.link_limits and (problem.stored is None or objective == "cost")
    for exact in (True, False) if seed % 7 < 2 else (False,):
        with monkeypatch.context() as patch:
            if not exact:
                for name, value in {"TINY": -1, "SMALL": -1, "_STIFFNESS": (1.0,), "_POLISHES": 0}.items():
                    patch.setattr(search, name, value)
            plan, result = judged(problem, strategy)
        value = result.objective.value
        assert sign * plan.bound <= sign * best + slack, seed
        assert sign * plan.bound <= sign * value, seed
        assert sign * value >= sign * best - slack, seed
        if exact and unhindered and objective != "supported":
            assert (value, plan.bound) == pytest.approx((best, best), abs=slack + 2e-3 * scale), seed
        for site, _, source, _ in plan.routes.rows() if on_path else ():
            assert source in problem.network.path(site, problem.network.origin), seed
    return abs(value - best) / scale, abs(plan.bound - best) / scale


def test_pricing_and_the_exact_search(monkeypatch):
    distances = np.array([check_against_the_optimum(seed, monkeypatch) for seed in range(200)])
    assert (np.median(distances, axis=0) < 0.01).all()

    problem, reports = zipf_star(1000, peer_bps=2e5), []
    plan, result = judged(problem, Joint(), Watch(report=lambda *figures: reports.append(figures)))
    assert result.objective.gap < 0.002
    assert reports[0][2] > 0.1
    assert reports[-1] == (result.objective.value, plan.bound, result.objective.gap)
    again = Joint().solve(problem)
    assert (again.placement == plan.placement).all()
    assert (again.routes.rows(), again.bound) == (plan.routes.rows(), plan.bound)

    # Each look at this clock takes a second.
    for limit_s in (1, 5, 15, 25, 45):
        clock = count()
        hurried, rushed = judged(problem, Joint(time_limit_s=limit_s, gap=0), Watch(clock.__next__))
        assert hurried.details["stopped"] == "time_limit"
        assert next(clock) < limit_s + 30
        assert hurried.bound <= result.objective.value
        assert rushed.objective.value >= plan.bound

    # Prices from pricing give advice too.
    [advice] = [each for each in plan.details["bottlenecks"] if each["limit"] == "capacity of c0"]
    _, roomier = judged(changed(problem, 0, capacity_bytes=130_000), Joint())
    assert result.objective.value - roomier.objective.value == pytest.approx(advice["gain"] * 30e-6, rel=0.25)


def test_on_path_routing_leaves_a_sibling_unused():
    problem = star([Site("a", 1), Site("b", 1)], [1, 1], [3, 2])
    assert judged(problem, Joint())[1].objective.value == 0
    plan, result = judged(problem, Joint(routing="on-path"))
    assert (len(plan.routes), result.objective.value) == (0, 4)


def test_serving_stays_within_a_link_unless_told_otherwise():
    sites = [Site("a", 1), Site("b"), Site("origin")]
    problem = make_problem(sites, [(0, 1), (0, 2), (1, 2)], [1], [[0], [10], [0]])
    problem = replace(problem, network=problem.network.with_rates({0: 24.0}))
    plan, result = judged(problem, Joint(max_link_load=1))
    assert (result.objective.value, result.predicted.max_link_load) == pytest.approx((7, 1))
    assert (plan.bound, plan.details["search_gap"]) == pytest.approx((0, 0), abs=1e-5)
    [advice] = plan.details["bottlenecks"]
    assert (advice["limit"], advice["gain"]) == ("a -> b", pytest.approx(125_000, rel=1e-4))
    assert judged(problem, Joint(link_limits=False))[1].objective.value == 0


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_stored_copy_stays_until_another_repays_its_fetch(objective):
    problem = make_problem(
        [Site("a", 1), Site("origin", tariff=Tariff(0, upload_price=1))],
        [(0, 1)],
        [1, 1],
        [[1, 1.1], [0, 0]],
        4,
    )
    if objective == "latency":
        problem = replace(problem, network=problem.network.with_rates({1: 1e4}))
    stored = np.array([[True, False], [False, False]])
    for epoch_s, held in ((5, [True, False]), (20, [False, True])):
        problem = replace(problem, stored=stored, epoch_s=epoch_s)
        if objective == "supported":
            problem = replace(problem, network=problem.network.with_rates({1: 4}))
        assert judged(problem, Joint(objective))[0].placement[0].tolist() == held


def test_caches_are_sized_only_if_there_is_a_budget():
    problem = star([Site("a", 1), Site("b", 1)], [1, 1], [[3, 2], [0, 0]])
    assert judged(problem, Joint("hops"))[0].capacities is None
    network = problem.network
    pooled = Network(network.sites, network.links, network.origin, 2).with_rates({})
    assert judged(replace(problem, network=pooled), Joint("hops"))[0].capacities.tolist() == [2, 0, 0, 0]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_demand_moves_nothing(objective):
    problem = replace(star([Site("a", 1)], [1, 1], [0, 0]), stored=np.eye(3, 2, dtype=bool) & [True, False])
    plan, result = judged(problem, Joint(objective))
    assert (plan.placement == problem.stored).all()
    assert result.objective.gap == 0


@pytest.mark.parametrize(
    ("objective", "limit"),
    [("origin-bytes", "peer_up of c0"), ("supported", "hub -> c1"), ("latency", "origin -> hub")],
)
def test_advice_is_what_solving_again_with_the_limit_raised_gains(objective, limit, monkeypatch):
    # Three caches and their three peer limits bind, and the last tie.
    monkeypatch.setattr("solvers.placement.joint.advice._MOST_LISTED", 6)

    def problem(more_bps):
        made = changed(zipf_star(10, 1e5), 0, peer_up_bps=1e5 + more_bps * (limit == "peer_up of c0"))
        index = {made.network.limit_name(link): link for link in range(len(made.network.links))}
        rates = {"supported": 4e5, "latency": 2.5e6}
        slow = {index[limit]: rates[objective] + more_bps} if objective in rates else {}
        return replace(made, network=made.network.with_rates(slow))

    plan, result = judged(problem(0), Joint(objective))
    [advice] = [each for each in plan.details["bottlenecks"] if each["limit"] == limit]
    gained = abs(judged(problem(1e4), Joint(objective))[1].objective.value - result.objective.value)
    assert advice["unit"] == "Mbit/s"
    assert advice["gain"] * 0.01 == pytest.approx(gained, rel=0.1)


@pytest.mark.parametrize(
    "keys", [{"objective": "speed"}, {"routing": "far"}, {"time_limit_s": 0}, {"gap": 1}]
)
def test_a_bad_key_is_named(keys):
    with pytest.raises(NotApplicableError, match=next(iter(keys)).removesuffix("_s")):
        Joint(**keys)


def test_too_many_sites_are_refused():
    with pytest.raises(NotApplicableError, match="the most is 1,500,000"):
        Joint().solve(star([Site(f"c{index}", 1) for index in range(1300)], [1], [1]))


def test_naming_the_strategy_loads_no_solver():
    code = "import sys, solvers.placement.joint.strategy; print({'numba', 'highspy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_search_for_the_tail_says_if_one_of_its_steps_ran_out_of_time():
    problem, strategy = zipf_star(10), Joint(objective="tail", time_limit_s=100)
    # The first search has 30 of the 100 s.
    for later_s, stopped in ((20, "stalled"), (40, "time_limit")):
        clock = chain([0, 0], repeat(later_s))
        assert strategy.solve_watched(problem, Watch(clock.__next__)).details["stopped"] == stopped
