"""Each step of Dai et al., on cases small enough to work by hand."""

import json

import numpy as np
import pytest

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site, Tariff
from solvers.placement.dai import bottom, middle
from solvers.placement.dai.hierarchy import find_hierarchy
from solvers.placement.dai.stores import Store
from solvers.placement.dai.strategies import DRouting, SRouting
from solvers.placement.packing import first_fit, ranked
from solvers.planning.evaluate import evaluate


def build(sites, links, demand_bps, size_bytes=None):
    """Sites are {name: capacity or Site}, links {"a b": rate or (rate, reverse)}, and the origin is "o"."""
    made = [each if isinstance(each, Site) else Site(name, each) for name, each in {**sites, "o": 0}.items()]
    at = {site.name: index for index, site in enumerate(made)}
    directed = []
    for ends, rates in links.items():
        a, b = (at[name] for name in ends.split())
        there, back = np.broadcast_to(rates, 2).tolist()
        directed += [Link(a, b, there), Link(b, a, back)]
    count = len(next(iter(demand_bps.values())))
    size_bytes = np.array(size_bytes or [1] * count)
    demand = np.array([demand_bps.get(site.name, np.zeros(count)) for site in made]) / (8 * size_bytes)
    catalogue = Catalogue(list(map(str, range(count))), size_bytes, np.full(count, 4e6))
    return Problem(Network(made, directed, at["o"]), catalogue, demand)


def solve(problem, strategy=None):
    """The plan, its placement and routes by site name, and its evaluation."""
    plan = (strategy or DRouting(max_link_load=1)).solve(problem)
    result = evaluate(problem, plan, "supported")
    assert result.violations == ()
    json.dumps(plan.details, allow_nan=False)
    names = [site.name for site in problem.network.sites]
    held = {name: np.flatnonzero(row).tolist() for name, row in zip(names, plan.placement, strict=True)}
    routes = {(names[site], obj, names[source]): share for site, obj, source, share in plan.routes.rows()}
    return plan, held, routes, result


def store(capacity_bytes, size_bytes):
    return Store(
        np.array(size_bytes), capacity_bytes, np.ones(len(size_bytes), bool), np.zeros(len(size_bytes))
    )


def grouped(direct_bps=100, capacities=(2, 2), size_bytes=None):
    sites = {
        name: Site(name, capacity, group="room") for name, capacity in zip("ab", capacities, strict=True)
    }
    links = {"o m": 1, "m a": (100, 1), "m b": (100, 1), "a b": direct_bps}
    return build({"m": 0, **sites}, links, dict.fromkeys("ab", (9, 8, 3, 2, 1)), size_bytes)


def test_theorem_1_a_group_holds_one_copy_of_each_of_its_top_objects():
    plan, held, routes, result = solve(grouped())
    assert sorted(held["a"] + held["b"]) == [0, 1, 2, 3]
    assert routes == {(site, obj, other): 1 for site, other in ("ab", "ba") for obj in held[other]}
    assert plan.details["bottom_servers"] == 1
    assert plan.details["link_use"]["group_links"] == pytest.approx(22 / 200)
    assert result.objective.gap < 1e-6


def test_a_merged_store_is_shared_out_within_each_capacity():
    _, held, _, _ = solve(grouped(capacities=(1, 3), size_bytes=[4, 3, 1, 2, 2]))
    assert (held["a"], held["b"]) == ([2], [1])


def test_a_group_that_breaks_theorem_1s_assumption_is_left_unmerged():
    plan, held, _, _ = solve(grouped(direct_bps=0.1))
    assert held["a"] == held["b"] == [0, 1]
    assert "unmerged" in plan.details["adaptations"]["narrow_group"]


def test_equation_10_takes_the_highest_indices_that_fit():
    assert store(4, [2, 3, 1, 1, 1]).fill(np.array([5.0, 4, 3, 0, -1])).tolist() == [0, 2]
    rng = np.random.default_rng(0)
    for _ in range(100):
        sizes, index, room = rng.integers(1, 9, 60), rng.integers(-3, 20, 60) / 1.0, int(rng.integers(0, 99))
        assert store(room, sizes).fill(index).tolist() == first_fit(ranked(index), sizes, room).tolist()


def test_equation_11_adds_the_demand_of_servers_that_lack_an_object():
    held = np.array([[True, False, False], [True, True, False]])
    assert bottom.content_demand(np.array([[1.0, 2, 3], [4, 5, 6]]), held).tolist() == [0, 2, 9]


def test_equation_13_fills_the_uplink_in_order_and_splits_the_last_object():
    assert bottom.offer(np.array([2, 0, 1]), np.array([4.0, 5, 3]), 6).tolist() == [3, 3, 0]


def test_offers_are_clipped_to_constraint_4():
    served = bottom.clipped_offers([np.array([0, 1])] * 2, np.array([4.0, 5]), np.array([6.0, 6]))
    assert served.tolist() == [[4, 2], [0, 3]]


def test_equation_14_lowers_eta_for_unmet_demand_by_the_spare_uplink_over_t():
    step = bottom.eta_step(2, np.array([-4.0, 2, 0]), np.array([8.0, 2, 0]), np.array([1, 0.5, 0]))
    assert step.tolist() == [[-0.25, 0.5, 0], [-0.125, 0.25, 0], [0, 0, 0]]


def test_algorithm_1_makes_like_servers_differ_only_if_they_take_turns():
    stores, demand, uplinks = [store(1, [1, 1])] * 2, np.array([[4.0, 3]] * 2) / 8, np.array([9.0, 9])
    assert max(each.value_bps for each in bottom.iterates(stores, demand, uplinks, turns=1)) == 8
    best = bottom.cooperate(stores, demand, uplinks)
    assert sorted(each.item() for each in best.stored) == [0, 1]
    assert best.value_bps == 14


def test_algorithm_1_is_the_same_in_any_unit():
    demand = np.random.default_rng(0).random((3, 30))
    stores = [store(5, [1] * 30)] * 3
    small, large = (bottom.cooperate(stores, demand * unit, np.full(3, 40.0 * unit)) for unit in (1, 2**30))
    assert np.array_equal(small.stored, large.stored)


def serving(supplier=1, middle_capacity=0, uplink_bps=3):
    links = {"o m": 100, "m a": (100, uplink_bps), "m b": 100, "m c": 100}
    return build({"m": middle_capacity, "a": supplier, "b": 0, "c": 0}, links, {"a": [9], "b": [4], "c": [8]})


def test_equation_15_gives_every_sibling_the_same_share():
    plan, _, routes, _ = solve(serving())
    assert routes == pytest.approx({("b", 0, "a"): 0.25, ("c", 0, "a"): 0.25})
    assert plan.details["supported_by_level"] == pytest.approx(
        {"bottom": 12 / 21, "middle": 0, "top": 9 / 21}
    )


@pytest.mark.parametrize("limit", [{"peer_up_bps": 6}, {"tariff": Tariff(upload_cap_bytes=6 / 8)}])
def test_a_peer_limit_or_upload_cap_narrows_the_uplink(limit):
    _, _, routes, _ = solve(serving(Site("a", 1, **limit), uplink_bps=100))
    assert routes == pytest.approx({("b", 0, "a"): 0.5, ("c", 0, "a"): 0.5})


def test_headroom_leaves_part_of_the_uplink_unused():
    plan, _, routes, _ = solve(serving(uplink_bps=8), DRouting(headroom=0.25, max_link_load=1))
    assert routes == pytest.approx({("b", 0, "a"): 0.5, ("c", 0, "a"): 0.5})
    assert plan.details["link_use"]["bottom_uplinks"] == pytest.approx(6 / 208)


def test_an_uplink_that_the_middle_server_frees_serves_the_next_object():
    links = {"o m": 1, "m a": (99, 3), "m b": 99}
    plan, held, routes, _ = solve(build({"m": 1, "a": 2, "b": 0}, links, {"a": [9, 8], "b": [20, 6]}))
    assert held["m"] == [0]
    assert routes == pytest.approx({("b", 0, "m"): 1, ("b", 1, "a"): 0.5})
    assert "freed_uplinks" in plan.details["adaptations"]


def test_equation_16_keeps_the_middle_from_storing_what_the_bottom_serves_in_full():
    assert middle.middle_demand(np.array([5, 0.1 + 0.2]), np.array([2, 0.3])).tolist() == [3, 0]
    problem = build({"m": 1, "a": 1, "b": 0}, {"o m": 1, "m a": 99, "m b": 99}, {"a": [9, 0], "b": [8, 2]})
    _, held, routes, _ = solve(problem)
    assert held["m"] == [1]
    assert routes == {("b", 0, "a"): 1, ("b", 1, "m"): 1}


def test_algorithm_3_asks_the_middle_server_before_the_bottom_ones():
    _, _, routes, _ = solve(serving(middle_capacity=1))
    assert routes == {("b", 0, "m"): 1, ("c", 0, "m"): 1}


def test_equations_17_to_19():
    demand = np.array([[8.0, 8, 8], [4, 4, 4], [2, 2, 2]])
    held = np.array([[0, 0, 0], [0, 1, 1], [0, 0, 1]], dtype=bool)
    link_bps = np.array([[0.0, 4, 2], [1, 0, 0], [3, 0, 0]])  # 2 on average into server 0
    expected = [8 + 4 * (1 - 0.25**2) + 2 * 0.75, 8 * 0.25**0.5 + 2 * 0.75, 8 * 0.25**1.5]
    assert middle.utility(0, demand, held, link_bps, 0.25) == pytest.approx(expected)


def test_propositions_1_and_2():
    demand, held = np.array([[8.0, 8], [4, 4]]), np.array([[False, False], [True, False]])
    link_bps = np.array([[0.0, 1], [1, 0]])
    assert middle.utility(0, demand, held, link_bps * 1e-30, 0.5) == pytest.approx([8, 8])
    assert middle.utility(0, demand, held, link_bps, 1e-12) == pytest.approx([0, 12], abs=1e-9)


@pytest.mark.parametrize(("rho", "expected"), [(0.5, [[0], [1]]), (0.95, [[0], [0]])])
def test_algorithm_2_duplicates_more_as_rho_rises(rho, expected):
    stored = middle.place([store(1, [1, 1])] * 2, np.array([[4.0, 3]] * 2), np.array([[0.0, 9], [9, 0]]), rho)
    assert [each.tolist() for each in stored] == expected


@pytest.mark.parametrize(
    ("rate_bps", "expected"),
    [(99, {1: [1, 2, 3, 4], 2: [5]}), (12, {1: [1, 2, 3], 2: [5, 4]}), (8, {1: [1], 2: [5, 3, 4]})],
)
def test_equations_20_to_22_and_the_adjustment_to_the_link(rate_bps, expected):
    held = np.array([[1, 0, 0, 0, 0, 0], [1, 1, 1, 1, 1, 0], [0, 0, 0, 1, 1, 1]], dtype=bool)
    link_bps = np.array([[0.0, 0, 0], [rate_bps, 0, 0], [99, 0, 0]])
    maps = middle.routing_maps(0, np.array([9.0, 5, 4, 3, 2, 1]), held, link_bps)
    assert {n: objects.tolist() for n, objects in maps.items()} == expected


def three_middles():
    links = {"o m": 1, "o n": 1, "o p": 1, "m n": 20, "n p": 20, "m a": 99, "n b": 99, "p c": 99}
    demand = {"a": [9, 5, 1, 1], "b": [9, 1, 5, 1], "c": [9, 1, 1, 5]}
    return build(dict.fromkeys("mnpabc", 1), links, demand)


def test_middle_servers_borrow_from_their_neighbours_only():
    plan, _, routes, _ = solve(three_middles())
    assert {source for site, _, source in routes if site == "a"} == {"m", "n"}
    assert {source for site, _, source in routes if site == "b"} == {"m", "n", "p"}
    assert plan.details["link_use"]["sibling_links"] == pytest.approx(4 / 80)
    assert plan.details["adaptations"] == {}


def test_static_routing_goes_only_up_and_merges_no_group():
    _, held, routes, _ = solve(three_middles(), SRouting())
    assert [held[name] for name in "abcmnp"] == [[0], [0], [0], [1], [2], [3]]
    assert routes == {("a", 1, "m"): 1, ("b", 2, "n"): 1, ("c", 3, "p"): 1}
    _, held, routes, _ = solve(grouped(), SRouting())
    assert (held["a"], held["b"], routes) == ([0, 1], [0, 1], {})


def test_levels_come_from_the_paths_to_the_origin():
    hierarchy = find_hierarchy(three_middles(), ())
    assert [[server.beneath for server in tier] for tier in hierarchy.tiers] == [
        [[3], [4], [5]],
        [[0, 3], [1, 4], [2, 5]],
    ]
