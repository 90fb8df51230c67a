"""The three strategies and their bound against the integer program (3)-(6), solved by HiGHS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from solvers.net.network import Site, Tariff
from solvers.placement.laoutaris.copies import hops_by_copies
from solvers.placement.laoutaris.strategies import Greedy, IGreedy, TreeOptimal
from solvers.placement.laoutaris.tree import Tree
from tests.solvers.instances import make_problem
from tests.solvers.test_laoutaris import hops, regular_tree, with_budget, zipf

CLOSE = 1e-7


def random_hierarchy(seed, *, unit_sizes, limits=False):
    """Up to eight sites and five objects, with routers, inner viewers, tied demand and spare links."""
    rng = np.random.default_rng(seed)
    count, objects = int(rng.integers(1, 9)), int(rng.integers(1, 6))

    def limit():
        return float(rng.choice([0, math.inf, *rng.uniform(1, 40, 3)])) if limits else math.inf

    sites = [Site(f"s{i}", int(rng.random() < 0.85), limit(), limit(), Tariff(limit())) for i in range(count)]
    parents = [int(rng.integers(max(site + 1, count - 3), count)) for site in range(count - 1)] + [count]
    edges = set(enumerate(parents))
    if rng.random() < 0.3:
        edges.add((0, int(rng.integers(1, count + 1))))
    demand = rng.random((count + 1, objects)) ** 2
    if rng.random() < 0.5:
        demand[:] = demand[0]
    if rng.random() < 0.3:
        demand = np.round(demand * 3)
    demand[parents if rng.random() < 0.6 else count] = 0
    size_bytes = np.ones(objects) if unit_sizes else rng.integers(1, 8, objects)
    problem = make_problem([*sites, Site("origin")], sorted(edges), size_bytes, demand)
    return with_budget(problem, int(rng.integers(0, 2 + size_bytes.sum() * count * 0.6)))


def least_hops(problem, whole=True, credit=0.0):
    """The on-path optimum with fractional shares, within all limits. Without `whole`, its LP relaxation."""
    network, size_bytes, demand = problem.network, problem.catalogue.size_bytes, problem.demand
    if not demand.any():
        return 0.0
    holds = np.arange(demand.size).reshape(demand.shape)
    saved = list((np.zeros(demand.shape) + credit).ravel())
    limits = {"budget": network.budget_bytes}
    entries = [("budget", holds[v, k], size_bytes[k]) for v, k in np.ndindex(demand.shape)]
    for j, k in np.argwhere(demand).tolist():
        limits["once", j, k] = 1
        for v in network.path(j, network.origin)[:-1]:
            x, source = len(saved), network.sites[v]
            saved.append(demand[j, k] * network.hops(v, network.origin))
            limits["held", x] = 0
            entries += [(("once", j, k), x, 1), (("held", x), x, 1), (("held", x), holds[v, k], -1)]
            if v != j:
                limits["up", v] = min(
                    source.peer_up_bps, 8 * source.tariff.upload_cap_bytes / problem.epoch_s
                )
                limits["down", j] = network.sites[j].peer_down_bps
                entries += [(key, x, 8 * size_bytes[k] * demand[j, k]) for key in (("up", v), ("down", j))]
    row_of = {key: row for row, key in enumerate(limits)}
    keys, columns, factors = zip(*entries, strict=True)
    matrix = coo_array((factors, ([row_of[key] for key in keys], columns)), (len(limits), len(saved)))
    allowed = np.outer(
        [site.capacity_bytes > 0 for site in network.sites], size_bytes <= network.budget_bytes
    )
    shares = len(saved) - holds.size
    # The scale puts HiGHS's absolute gap of 1e-6 far below the tests' tolerance.
    result = milp(
        -1e3 * np.array(saved) / demand.sum(),
        constraints=LinearConstraint(matrix, ub=list(limits.values())),
        integrality=np.append(np.full(holds.size, int(whole)), np.zeros(shares)),
        bounds=Bounds(0, np.append(allowed, np.ones(shares))),
        options={"mip_rel_gap": 0},
    )
    assert result.success, result.message
    return depths(network) @ demand.sum(axis=1) / demand.sum() + result.fun / 1e3


def depths(network):
    return np.array([network.hops(site, network.origin) for site in range(len(network.sites))])


@pytest.mark.parametrize("unit_sizes", [True, False])
def test_tree_optimal_is_optimal_and_the_bound_is_the_lp(unit_sizes):
    below_optimum = 0
    for seed in range(120):
        problem = random_hierarchy(seed + 1000 * unit_sizes, unit_sizes=unit_sizes)
        optimum, relaxed = least_hops(problem), least_hops(problem, whole=False)
        plans = [strategy.solve(problem) for strategy in (Greedy(), IGreedy(), TreeOptimal())]
        greedy, igreedy, optimal = (hops(problem, plan) for plan in plans)
        assert min(greedy, igreedy) >= optimum - CLOSE, seed
        assert optimal == pytest.approx(optimum, abs=CLOSE), seed
        assert plans[2].details["exact"]
        for plan in plans:
            assert plan.bound == pytest.approx(relaxed, abs=CLOSE), seed
            assert plan.bound <= optimum + CLOSE, seed
        below_optimum += relaxed < optimum - CLOSE
    assert below_optimum, "no instance needed more than the LP"


def test_plans_and_bounds_hold_under_peer_limits_and_upload_caps():
    cut = 0
    for seed in range(2000, 2080):
        problem = random_hierarchy(seed, unit_sizes=seed % 2, limits=True)
        optimum = least_hops(problem)
        for strategy in (Greedy(), IGreedy(), TreeOptimal()):
            plan = strategy.solve(problem)
            value = hops(problem, plan)
            assert plan.bound - CLOSE <= optimum <= value + CLOSE, seed
            assert not plan.details.get("exact") or value == pytest.approx(optimum, abs=CLOSE), seed
            cut += "peer_limits" in plan.details["adaptations"]
    assert cut > 20


def test_stored_copies_change_the_plan_but_not_the_bound():
    changed = 0
    for seed in range(3000, 3040):
        fresh = random_hierarchy(seed, unit_sizes=seed % 2)
        fresh.demand[:-1] += 0.01
        stored = np.random.default_rng(seed).random(fresh.demand.shape) < 0.3
        problem = replace(fresh, stored=stored, epoch_s=3.0)
        for strategy in (IGreedy(), TreeOptimal()):
            plan, uncredited = strategy.solve(problem), strategy.solve(fresh)
            assert plan.bound == uncredited.bound <= hops(problem, plan) + CLOSE, seed
            changed += (plan.placement != uncredited.placement).any()
        credit = stored * depths(problem.network)[:, None] / 3.0
        credited = hops(problem, plan) - credit[plan.placement].sum() / problem.demand.sum()
        assert credited == pytest.approx(least_hops(problem, credit=credit), abs=CLOSE), seed
    assert changed > 20


def test_proposition_1():
    most_extra = 0
    for seed in range(200):
        problem = random_hierarchy(seed, unit_sizes=True)
        if seed % 2:
            problem = regular_tree(2, 2 + seed % 3, zipf(6, seed / 50), 1 + seed % 23)
        budget = problem.network.budget_bytes
        plan = IGreedy().solve(problem)
        assert plan.details["iterations"] <= max(2 * budget - 1, 0), seed
        assert hops(problem, plan) <= hops(problem, Greedy().solve(problem)) + CLOSE, seed
        most_extra = max(most_extra, plan.details["iterations"] - budget)
    assert most_extra > 5


@pytest.mark.parametrize("alpha", [0, 0.1, 0.9])
def test_the_narrowed_search_matches_a_full_knapsack_on_larger_trees(alpha):
    problem = regular_tree(3, 3, zipf(60, alpha), 0)
    least = np.zeros(541)
    for table in hops_by_copies(Tree(problem), np.arange(60)):
        options = [np.append(np.full(c, np.inf), least[: len(least) - c]) + h for c, h in enumerate(table)]
        least = np.min(options, axis=0)
    for budget in range(1, len(least), 23):
        sized = with_budget(problem, budget)
        assert hops(sized, TreeOptimal().solve(sized)) == pytest.approx(least[budget] / problem.demand.sum())
