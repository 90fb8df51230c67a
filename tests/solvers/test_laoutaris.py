"""The paper's algorithms and figures, and cases small enough to work out by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest

from solvers.net.network import Network, Site, Tariff
from solvers.placement.laoutaris.allocation import Allocation
from solvers.placement.laoutaris.strategies import Greedy, IGreedy, TreeOptimal
from solvers.planning.evaluate import evaluate
from solvers.registry import STRATEGIES
from solvers.strategy import NotApplicableError
from tests.solvers.instances import make_problem

every_strategy = pytest.mark.parametrize("name", ["greedy", "igreedy", "tree-optimal"])
heuristics = pytest.mark.parametrize("strategy", [Greedy(), IGreedy()], ids=["greedy", "igreedy"])


def with_budget(problem, budget_bytes):
    network = problem.network
    return replace(problem, network=Network(network.sites, network.links, network.origin, budget_bytes))


def regular_tree(fanout, levels, leaf_demand, budget_bytes, size_bytes=None):
    """Sites are numbered level by level. `leaf_demand` has a row for each leaf, or one row for them all."""
    count = sum(fanout**level for level in range(levels))
    demand = np.zeros((count + 1, np.shape(leaf_demand)[-1]))
    demand[count - fanout ** (levels - 1) : count] = leaf_demand
    edges = [(0, count), *((site, (site - 1) // fanout) for site in range(1, count))]
    sites = [*(Site(f"s{site}", 1) for site in range(count)), Site("origin")]
    size_bytes = [1] * demand.shape[1] if size_bytes is None else size_bytes
    return with_budget(make_problem(sites, edges, size_bytes, demand), budget_bytes)


def zipf(objects, alpha=0.9):
    return np.arange(1.0, objects + 1) ** -alpha


def hops(problem, plan):
    evaluation = evaluate(problem, plan, "hops")
    assert evaluation.violations == ()
    return evaluation.objective.value


def holders(plan, obj=0):
    return np.flatnonzero(plan.placement[:, obj]).tolist()


@pytest.mark.parametrize(
    ("fanout", "budget", "greedy", "igreedy", "bound", "optimal"),
    [
        (2, 1_000, 1.607, 1.482, 1.460, 1.460),
        (2, 10_000, 0.781, 0.622, 0.596, 0.596),
        (4, 5_000, 1.282, 1.223, 1.219, 1.219),
    ],
)
def test_the_setting_of_figure_1(fanout, budget, greedy, igreedy, bound, optimal):
    problem = regular_tree(fanout, 3, zipf(10_000), budget)
    for strategy, expected in ((Greedy(), greedy), (IGreedy(), igreedy), (TreeOptimal(), optimal)):
        plan = strategy.solve(problem)
        assert hops(problem, plan) == pytest.approx(expected, abs=0.01)
        assert plan.bound == pytest.approx(bound, abs=0.001)
        assert plan.capacities.tolist() == plan.placement.sum(axis=1).tolist()
        assert plan.capacities.sum() == budget
        assert plan.details["adaptations"] == {}


def as_printed(problem, improved):
    """Tables 1 and 2 with equation (7) worked out afresh for every pair, on a regular tree."""
    network, placed = problem.network, set()
    paths = [network.path(site, network.origin) for site in range(network.origin)]
    untried = {(v, k) for v in range(network.origin) for k in range(len(problem.catalogue))}

    def gain(v, k):
        total = 0
        for j, path in enumerate(paths):
            source = next(u for u in path if (u, k) in placed or u == network.origin)
            if v in path:
                total += max(path.index(source) - path.index(v), 0) * problem.demand[j, k]
        return total

    iterations = 0
    while len(placed) < network.budget_bytes:
        v, k = max(untried, key=lambda pair: gain(*pair))
        untried.remove((v, k))
        placed.add((v, k))
        father = paths[v][1]
        if improved and all((path[0], k) in placed for path in paths if path[1] == father):
            placed.discard((father, k))
        iterations += 1
    return placed, iterations


@heuristics
def test_the_heuristics_follow_the_pseudo_code(strategy):
    removed = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        fanout, levels = [(2, 3), (3, 2), (2, 4)][seed % 3]
        leaves = fanout ** (levels - 1)
        demand = rng.uniform(0.5, 1, (leaves, 4)) * zipf(4, 2)
        problem = regular_tree(fanout, levels, demand, int(rng.integers(1, 3 * leaves)))
        plan = strategy.solve(problem)
        placed, iterations = as_printed(problem, isinstance(strategy, IGreedy))
        assert set(map(tuple, np.argwhere(plan.placement).tolist())) == placed
        assert plan.details["iterations"] == iterations
        removed += iterations - len(placed)
    assert (removed > 0) == isinstance(strategy, IGreedy)


def test_skewed_demand_moves_storage_to_the_leaves():
    flat, skewed = (
        IGreedy().solve(regular_tree(4, 3, zipf(2000, alpha), 1000)).details["bytes_by_depth"]
        for alpha in (0.2, 1.0)
    )
    assert flat[0] > skewed[0]
    assert flat[-1] < skewed[-1]


def test_igreedy_keeps_a_copy_that_the_fathers_own_viewers_use():
    problem = regular_tree(3, 2, [1.0], 4)
    assert holders(Greedy().solve(problem)) == [0, 1, 2, 3]
    assert holders(IGreedy().solve(problem)) == [1, 2, 3]
    problem.demand[0] = 0.1
    assert holders(IGreedy().solve(problem)) == [0, 1, 2, 3]


@pytest.mark.parametrize(("router_demand", "expected"), [(0, [0, 1, 2]), (0.1, [0, 1, 2, 4])])
def test_igreedy_looks_through_routers(router_demand, expected):
    sites = [Site("a", 1), Site("b", 1), Site("c", 1), Site("router"), Site("top", 1), Site("origin")]
    demand = [[1], [1], [1.5], [router_demand], [0], [0]]
    problem = make_problem(sites, [(0, 3), (1, 3), (2, 4), (3, 4), (4, 5)], [1], demand)
    assert holders(IGreedy().solve(problem)) == expected


def test_tree_optimal_copes_with_a_gain_that_is_not_concave():
    """Taking each object's next copy in order of gain would stop short of a better, larger step."""
    problem = regular_tree(3, 2, [1.0, 0.4], 3)
    # The first object gains 3, 4 and 6 with one, two and three copies, and the second gains 1.2 with one.
    plan = TreeOptimal().solve(problem)
    assert (holders(plan, 0), holders(plan, 1)) == ([1, 2, 3], [])


def test_tree_optimal_is_exact_when_all_objects_tie():
    problem = regular_tree(3, 2, np.ones(3000), 3000 + 2 * 500 + 1)
    plan = TreeOptimal().solve(problem)
    assert plan.details["exact"]
    assert hops(problem, plan) == pytest.approx(2 - (3000 * 3 + 500 * 3 + 1) / 9000, abs=1e-12)


def test_tree_optimal_owns_up_to_a_search_cut_short():
    size_bytes = np.random.default_rng(1).integers(10**8, 10**9, 60)
    problem = regular_tree(1, 1, size_bytes / 1e9, int(size_bytes.sum() // 2), size_bytes)
    plan = TreeOptimal().solve(problem)
    assert not plan.details["exact"]
    assert hops(problem, plan) == pytest.approx(plan.bound, rel=1e-4)


def test_tree_optimal_refuses_a_tree_too_large_for_it():
    with pytest.raises(NotApplicableError, match=r"700 deep.*Use igreedy"):
        TreeOptimal().solve(regular_tree(1, 700, [1.0], 1))


@heuristics
@pytest.mark.parametrize("largest_bytes", [1, 9])
def test_a_changed_budget_gives_the_plan_of_a_fresh_run(strategy, largest_bytes):
    rng = np.random.default_rng(largest_bytes)
    size_bytes = rng.integers(1, largest_bytes + 1, 12)
    problem = regular_tree(2, 3, rng.integers(0, 4, (4, 12)), 0, size_bytes)
    budgets = [0, 10**6, *rng.integers(0, 4 * size_bytes.sum(), 40).tolist(), 0]
    for budget, plan in zip(budgets, strategy.solve_budgets(problem, budgets), strict=True):
        fresh = strategy.solve(with_budget(problem, budget))
        assert (plan.placement == fresh.placement).all()
        assert (plan.bound, plan.details) == (fresh.bound, fresh.details)
        assert plan.capacities.sum() == budget


def test_a_changed_budget_costs_only_the_difference(monkeypatch):
    placed = []
    place = Allocation._place
    monkeypatch.setattr(Allocation, "_place", lambda *args: placed.append(place(*args)))
    plans = Greedy().solve_budgets(regular_tree(2, 3, zipf(500), 0), [300, 310, 250, 255])
    assert [len(placed) for _ in plans] == [300, 310, 310, 315]


def test_a_negative_budget_is_refused():
    with pytest.raises(NotApplicableError, match="at least 0 bytes, not -1"):
        list(Greedy().solve_budgets(regular_tree(2, 2, [1.0], 0), [-1]))


@every_strategy
def test_copies_are_worth_their_hops_for_each_byte(name):
    problem = regular_tree(1, 1, [5, 3, 3, 100, 0.1], 7, size_bytes=[6, 3, 3, 8, 1])
    assert STRATEGIES[name]().solve(problem).placement[0].tolist() == [False, True, True, False, True]


@every_strategy
@pytest.mark.parametrize(("rival", "kept"), [(1.0, True), (1.09, True), (1.11, False)])
def test_a_stored_copy_stays_unless_a_rival_repays_its_fetch(name, rival, kept):
    fresh = regular_tree(1, 2, [rival, 1.0, 0.0], 1)
    stored = np.array([[0, 0, 0], [0, 1, 1], [0, 0, 0]], dtype=bool)
    problem = replace(fresh, stored=stored, epoch_s=10.0)
    plan = STRATEGIES[name]().solve(problem)
    assert plan.placement[1].tolist() == [not kept, kept, False]
    assert plan.bound == pytest.approx(2 / (rival + 1))
    assert "stored_copies" in plan.details["adaptations"]


@every_strategy
def test_replanning_for_the_same_demand_moves_nothing(name):
    for budget in range(1, 60, 3):
        problem = replace(regular_tree(2, 3, zipf(30), budget), epoch_s=10.0)
        first = STRATEGIES[name]().solve(problem).placement
        again = STRATEGIES[name]().solve(replace(problem, stored=first)).placement
        assert (again == first).all(), budget


@every_strategy
@pytest.mark.parametrize(
    ("top", "leaf", "served"),
    [
        ({"peer_up_bps": 12}, {}, 1.5),
        ({}, {"peer_down_bps": 2}, 0.75),
        ({"tariff": Tariff(upload_cap_bytes=5)}, {}, 0.5),
        ({"peer_up_bps": 0}, {}, 0),
        ({"peer_up_bps": 24}, {"peer_down_bps": 8}, 3),
    ],
)
def test_routes_are_cut_back_to_the_limits(name, top, leaf, served):
    sites = [Site("top", 1, **top), *(Site(each, **leaf) for each in "abc"), Site("origin")]
    problem = make_problem(sites, [(0, site) for site in range(1, 5)], [1], [[0], [1], [1], [1], [0]])
    problem = replace(problem, epoch_s=10.0)
    plan = STRATEGIES[name]().solve(problem)
    assert hops(problem, plan) == pytest.approx(2 - served / 3)
    assert ("peer_limits" in plan.details["adaptations"]) == (served < 3)


@every_strategy
def test_a_site_has_routes_for_objects_it_has_yet_to_ask_for(name):
    plan = STRATEGIES[name]().solve(regular_tree(4, 2, [[1, 0], [1, 0], [1, 0], [0, 0.1]], 1))
    assert plan.routes.rows() == [(site, 0, 0, 1.0) for site in range(1, 5)]


@every_strategy
def test_a_ring_is_planned_as_its_paths_to_the_origin(name):
    sites = [*(Site(each, 1) for each in "abcd"), Site("origin")]
    problem = make_problem(sites, [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)], [1], [[3], [1], [1], [3], [0]])
    plan = STRATEGIES[name]().solve(with_budget(problem, 2))
    assert plan.routes.rows() == [(1, 0, 0, 1.0), (2, 0, 3, 1.0)]
    details = json.loads(json.dumps(plan.details))
    assert details["adaptations"].keys() == {"not_a_tree", "inner_viewers"}
    assert details["bound_for"] == "on-path routing"


@every_strategy
@pytest.mark.parametrize(("demand", "capacities"), [([1.0], [0, 5, 5, 0]), ([0.0], [4, 3, 3, 0])])
def test_spare_budget_is_shared_out_too(name, demand, capacities):
    problem = regular_tree(2, 2, [demand, demand], 10)
    plan = STRATEGIES[name]().solve(problem)
    barren = name == "greedy" and any(demand)
    assert plan.capacities.tolist() == ([4, 3, 3, 0] if barren else capacities)
    assert plan.details["spare_bytes"] == 10 - plan.placement.sum()
    assert hops(problem, plan) == plan.bound == 0
