import json
import math

import numpy as np
import pytest

from solvers.model import Plan, Routes
from solvers.net.network import Site
from solvers.placement.devi import Pa
from solvers.planning.evaluate import evaluate
from solvers.strategy import NotApplicableError
from tests.solvers.instances import identical_caches, make_problem, star, with_upload_caps

FIG_2 = [200, 180, 160, 115, 105, 101, 100, 99, 97, 96, 94, 93, 80, 70]


def hit_rate(problem, plan):
    result = evaluate(problem, plan, "byte-hit-rate")
    assert result.violations == ()
    json.dumps(plan.details, allow_nan=False)
    return result.objective.value


def served_bps(problem, plan):
    share = plan.placement.astype(float)
    np.add.at(share, (plan.routes.site, plan.routes.obj), plan.routes.share)
    return (share * problem.demand) @ problem.catalogue.size_bytes * 8


def test_figure_2():
    problem = identical_caches(3, 6, 600, FIG_2)
    plan = Pa(partial_borrowing=False).solve(problem)
    details = plan.details
    assert (details["L"], details["B_top_bps"], details["B_inc_bps"]) == (3, 321, 579)
    assert (details["unshared_objects"], details["adaptations"]) == (1, {})
    assert plan.placement.sum(axis=0).tolist() == [3] * 3 + [1] * 9 + [0] * 2
    assert {FIG_2[obj] for obj in plan.routes.obj} == set(FIG_2[3:12]) - {93}
    assert served_bps(problem, plan)[:3] - sum(FIG_2[:6]) == pytest.approx([579, 486, 486])


def test_partial_borrowing_serves_the_unshared_object_with_all_the_upload_left():
    problem = identical_caches(3, 6, 600, FIG_2)
    plan = Pa().solve(problem)
    part = plan.routes.where(plan.routes.share < 1)
    assert [row[:3] for row in part.rows()] == [(1, 11, 0), (2, 11, 0)]
    assert part.share.min() > 0.5
    gain_bps = (hit_rate(problem, plan) * sum(FIG_2) - sum(FIG_2[:6])) * 3
    assert gain_bps == pytest.approx(579 + 2 * 486 + 600 - 2 * (115 + 97))


@pytest.mark.parametrize(
    ("count", "slots", "base", "gain", "bound"),
    [
        (2, 200, 14.21, 6.81, 6.81),
        (5, 200, 14.21, 18.10, 18.10),
        (20, 200, 14.21, 23.27, 23.39),
        (2, 6000, 66.64, 15.61, 15.61),
        (5, 6000, 66.64, 22.23, 22.23),
        (20, 6000, 66.64, 24.37, 24.39),
    ],
)
def test_section_4(count, slots, base, gain, bound):
    popularity = (np.arange(1, 20_001) + 50.0) ** -0.75
    problem = identical_caches(count, slots, 5e6, 20e6 * popularity / popularity.sum())
    alone = hit_rate(problem, Plan((problem.demand > 0) & (np.arange(20_000) < slots), Routes.of(), 1))
    plan = Pa(partial_borrowing=False).solve(problem)
    points = 100 * np.array([alone, hit_rate(problem, plan) - alone, plan.bound - alone])
    assert points == pytest.approx([base, gain, bound], abs=0.005)
    assert points[2] / points[1] <= plan.details["approximation_ratio"] < 1.1


def test_lemma_1_and_theorem_2():
    rng, with_unshared, with_ratio = np.random.default_rng(0), 0, 0
    for _ in range(50):
        count, slots = int(rng.integers(2, 8)), int(rng.integers(8, 25))
        bps = (np.arange(1, 201) + rng.uniform(0, 5)) ** -rng.uniform(0.5, 1)
        # A limit that phase 1 only just meets makes phase 2 hard.
        top = int(rng.integers(2, slots))
        limit_bps = 1.000001 * bps[slots - top :][: count * top].sum() * (count - 1) / count
        problem = identical_caches(count, slots, limit_bps, bps)
        plan = Pa(partial_borrowing=False).solve(problem)
        details = plan.details
        assert details["L"] == top
        r = math.floor(limit_bps / (count - 1) / bps[slots - top])
        totally_shared = np.bincount(plan.routes.obj, plan.routes.share, len(bps)) == count - 1
        assert bps[totally_shared].sum() >= r / (r + 1) * (details["B_top_bps"] + details["B_inc_bps"])
        with_unshared += details["unshared_objects"] > 0
        if ratio := details["approximation_ratio"]:
            alone = bps[:slots].sum() / bps.sum()
            assert plan.bound - alone <= ratio * (hit_rate(problem, plan) - alone)
            with_ratio += 1
    assert with_unshared >= 25
    assert with_ratio >= 25


@pytest.mark.parametrize(("slots", "top", "copies"), [(2, 2, [1] * 6 + [0] * 8), (10, 2, [3] * 8 + [1] * 6)])
def test_with_no_peer_limits_sharing_stops_at_k_or_at_the_last_object(slots, top, copies):
    plan = Pa().solve(identical_caches(3, slots, math.inf, FIG_2))
    assert plan.details["L"] == top
    assert plan.placement.sum(axis=0).tolist() == copies


@pytest.mark.parametrize(("hub_up_bps", "at_hub"), [(math.inf, [0, 1, 2]), (1200, [0, 1]), (0, [])])
def test_a_parent_holds_the_objects_before_the_shared_ones_as_far_as_it_can_send_them(hub_up_bps, at_hub):
    problem = identical_caches(3, 2, math.inf, FIG_2, hub=Site("hub", 3, peer_up_bps=hub_up_bps))
    plan = Pa(partial_borrowing=False).solve(problem)
    assert sorted(set(plan.routes.obj[plan.routes.source == 3])) == at_hub
    assert hit_rate(problem, plan) == pytest.approx(sum(FIG_2[: len(at_hub) + 6]) / sum(FIG_2))
    assert "parent_cache" in plan.details["adaptations"]


def test_a_larger_cache_adds_objects_of_its_own():
    problem = star([Site("a", 2), Site("b", 2), Site("c", 5)], [1] * 14, FIG_2)
    plan = Pa().solve(problem)
    assert plan.details["K"] == 2
    assert hit_rate(problem, plan) == pytest.approx(sum(FIG_2[:9]) / sum(FIG_2))


def test_unequal_sizes_bring_in_as_many_bytes_as_were_freed():
    problem = star([Site("a", 4), Site("b", 4)], [4, 2, 1, 1, 4], [9, 8, 7, 6, 5])
    plan = Pa().solve(problem)
    assert plan.details["L"] == 1
    assert plan.placement.sum(axis=0).tolist() == [1, 1, 1, 1, 0]


def test_sites_with_different_tastes_keep_their_own_favourites():
    problem = star([Site("a", 2, 0, 0), Site("b", 2, 0, 0)], [1] * 5, [[5, 5, 0, 0, 4], [0, 0, 5, 5, 4]])
    plan = Pa().solve(problem)
    assert hit_rate(problem, plan) == pytest.approx(20 / 28)
    assert "own_favourites" in plan.details["adaptations"]


def test_viewers_with_no_cache_borrow_within_their_limit():
    sites = [Site("home", peer_down_bps=30), Site("hub", 2), Site("origin")]
    problem = make_problem(sites, [(0, 1), (1, 2)], [1, 1, 1], [[3, 2, 1], [0] * 3, [0] * 3])
    assert hit_rate(problem, Pa().solve(problem)) == pytest.approx(30 / 48)


def test_an_upload_cap_acts_as_a_peer_limit_spread_over_the_epoch():
    problem = identical_caches(3, 6, 600, FIG_2)
    capped, plan = Pa().solve(with_upload_caps(problem)), Pa().solve(problem)
    assert (capped.routes.rows(), capped.bound) == (plan.routes.rows(), plan.bound)
    assert capped.details == plan.details


@pytest.mark.parametrize("parents", [0, 10])
def test_the_largest_sizes_give_the_same_plan_as_the_smallest(parents):
    def plan_for(size_bytes):
        sites = [*(Site(f"s{index}", 4 * size_bytes) for index in range(12 + parents)), Site("origin")]
        demand = np.zeros((len(sites), 36))
        demand[:12] = np.arange(36, 0, -1)
        line = [(site, site + 1) for site in range(len(sites) - 1)]
        problem = make_problem(sites, line, [size_bytes] * 36, demand)
        plan = Pa(peer_limits="given").solve(problem)
        return hit_rate(problem, plan), plan.details["L"], plan.placement.sum(axis=0).tolist()

    assert plan_for(25 * 10**16) == plan_for(1)


def test_no_demand_places_nothing():
    plan = Pa().solve(identical_caches(3, 2, 10, [0, 0, 0]))
    assert (plan.placement.any(), len(plan.routes), plan.bound) == (False, 0, 0)


def test_headroom_plans_for_smaller_limits_but_is_bounded_by_the_real_ones():
    plan = Pa(headroom=0.25).solve(identical_caches(3, 6, 800, FIG_2))
    tighter = Pa().solve(identical_caches(3, 6, 600, FIG_2))
    assert plan.routes.rows() == tighter.routes.rows()
    assert plan.bound > tighter.bound


@pytest.mark.parametrize("headroom", [-0.1, 1, math.nan])
def test_headroom_out_of_range_is_refused(headroom):
    with pytest.raises(NotApplicableError, match="headroom"):
        Pa(headroom=headroom)
