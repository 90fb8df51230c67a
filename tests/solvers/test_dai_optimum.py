"""Dai et al.'s strategies and their bound against an exact optimum."""

import math
from dataclasses import replace

import numpy as np
import pytest

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site, Tariff
from solvers.placement.dai import bound
from solvers.placement.dai.strategies import DRouting, SRouting
from solvers.planning.evaluate import evaluate
from tests.solvers.instances import Program


def random_problem(seed):
    """Half are the paper's three levels. The rest are any graph, with viewers anywhere."""
    rng = np.random.default_rng(seed)
    count, objects = int(rng.integers(1, 6)), int(rng.integers(1, 6))
    demand = rng.random((count + 1, objects)) ** 2 * (rng.random((count + 1, objects)) < 0.85)
    if seed % 2 and count > 3:
        edges = {(0, 1), (0, count), (1, count), *((site % 2, site) for site in range(2, count))}
        edges |= {(2, 4)} if count == 5 and rng.random() < 0.5 else set()
        demand[:2] = 0
    else:
        edges = {(site, int(rng.integers(site + 1, count + 1))) for site in [*range(count), 0, count // 2]}
        demand *= rng.random((count + 1, 1)) < 0.8
    demand[count] = 0
    limited = rng.random() < 0.4

    def limit():
        return float(rng.choice([0, math.inf, math.inf, *rng.uniform(1, 15, 3)])) if limited else math.inf

    sites = [
        Site(f"s{i}", int(rng.integers(0, 6)), limit(), limit(), Tariff(limit()), group)
        for i, group in enumerate(rng.choice([None, None, None, "g", "g", "h"], count))
    ]
    links = [Link(*ends, rng.uniform(0.5, 15)) for a, b in sorted(edges) for ends in ((a, b), (b, a))]
    size_bytes = rng.integers(1, 5, objects) if rng.random() < 0.6 else np.full(objects, 2)
    catalogue = Catalogue(list(map(str, range(objects))), size_bytes, np.full(objects, 4e6))
    stored = rng.random(demand.shape) < 0.3 if rng.random() < 0.3 else None
    return Problem(Network([*sites, Site("origin")], links, count), catalogue, demand, 4.0, stored)


def most_supported(problem, whole=True):
    """Whole placements, and any share of a site's demand from any holder, within every link and limit."""
    network, size_bytes = problem.network, problem.catalogue.size_bytes
    bps = problem.demand * size_bytes * 8
    if not bps.any():
        return 1.0
    n, m = bps.shape
    program = Program(n, m)
    holds, sends, at_most = program.holds, program.sends, program.at_most
    paths = [[network.path_links(source, site) for site in range(n)] for source in range(n)]
    for index, link in enumerate(network.links):
        crosses = np.array([[index in path for path in row] for row in paths])
        at_most(link.rate_bps, sends, crosses[:, :, None] * bps)
    for j, site in enumerate(network.sites):
        if j == network.origin:
            continue
        peers = np.array([other not in (j, network.origin) for other in range(n)])[:, None]
        at_most(site.capacity_bytes, holds[j], size_bytes)
        at_most(site.peer_up_bps, sends[j], bps * peers)
        at_most(site.tariff.upload_cap_bytes * 8 / problem.epoch_s, sends[j], bps * peers)
        at_most(site.peer_down_bps, sends[:, j], bps[j] * peers)
        for k in range(m):
            at_most(1, sends[:, j, k], 1)
            for other in np.flatnonzero(bps[:, k]):
                at_most(0, [sends[j, other, k], holds[j, k]], [1, -1])
    program.cost[sends], program.top[sends] = -bps / bps.sum(), bps > 0
    return -program.minimise(whole)[0]


@pytest.mark.parametrize(
    "first", [0, 50, *(pytest.param(at, marks=pytest.mark.slow) for at in (100, 150, 200))]
)
def test_plans_are_feasible_and_the_optimum_lies_between_them_and_their_bound(first):
    for seed in range(first, first + 50):
        problem = random_problem(seed)
        best = most_supported(problem)
        for strategy in (DRouting(headroom=0.3 * (seed % 5 == 0)), SRouting()):
            plan = strategy.solve(problem)
            result = evaluate(problem, plan, strategy.objective_name)
            assert result.violations == (), seed
            assert result.objective.value <= best + 1e-6, seed
            assert best - 1e-6 <= plan.bound <= 1, seed
            if problem.demand.any():
                by_level = sum(plan.details["supported_by_level"].values())
                assert by_level == pytest.approx(result.objective.value), seed


def test_the_bound_is_as_tight_as_the_linear_relaxation():
    for seed in range(20):
        problem = random_problem(seed)
        assert bound.supported_bound(problem) <= most_supported(problem, whole=False) + 1e-6, seed


def test_prices_from_a_poor_search_still_give_a_valid_bound(monkeypatch):
    monkeypatch.setattr(bound, "_EXACT_CELLS", 0)
    monkeypatch.setattr(bound, "_SEARCH_STEPS", 40)
    for seed in range(25):
        problem = random_problem(seed)
        assert bound.supported_bound(problem) >= most_supported(problem) - 1e-6, seed


def test_prices_from_a_sample_come_close_to_the_best(monkeypatch):
    small = random_problem(7)
    rng = np.random.default_rng(0)
    sites = [replace(site, capacity_bytes=10 * site.capacity_bytes) for site in small.network.sites]
    demand = small.demand.any(axis=1)[:, None] * rng.lognormal(0, 0.3, (len(sites), 150)) / np.arange(5, 155)
    catalogue = Catalogue(list(map(str, range(150))), rng.integers(1, 5, 150), np.full(150, 4e6))
    problem = Problem(Network(sites, small.network.links, small.network.origin), catalogue, demand, 4.0)
    monkeypatch.setattr(bound, "_EXACT_CELLS", 10_000)
    best = bound.supported_bound(problem)
    monkeypatch.setattr(bound, "_EXACT_CELLS", 0)
    monkeypatch.setattr(bound, "_SEARCH_CELLS", 1_000)
    assert best < 0.95
    assert best - 1e-6 <= bound.supported_bound(problem) <= best + 0.02
