"""Dai et al.'s strategies beyond the paper: replanning, other shapes, refusals and the example."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from solvers.placement.dai import bound
from solvers.placement.dai.strategies import DRouting, SRouting
from solvers.strategy import NotApplicableError
from tests.scenarios import cachebed
from tests.solvers.test_dai import build, grouped, solve


@pytest.fixture(autouse=True)
def short_search_for_prices(monkeypatch):
    monkeypatch.setattr(bound, "_SEARCH_STEPS", 5)


@pytest.mark.parametrize("strategy", [DRouting(), SRouting()])
@pytest.mark.parametrize("cache", ["m", "a"])
@pytest.mark.parametrize(("epoch_s", "kept"), [(1, 1), (100, 0)])
def test_a_stored_copy_stays_if_its_credit_outweighs_the_difference(strategy, cache, epoch_s, kept):
    problem = build({"m": 0, "a": 0, cache: 1}, {"o m": 0.5, "m a": 99}, {"a": [5, 4]})
    stored = np.zeros(problem.demand.shape, dtype=bool)
    stored["ma".index(cache), 1] = True
    plan, held, _, result = solve(replace(problem, stored=stored, epoch_s=epoch_s), strategy)
    assert held[cache] == [kept]
    assert result.objective.value == pytest.approx((5.5 - kept) / 9)
    assert plan.bound == pytest.approx(5.5 / 9)


def test_a_group_moves_no_copy_between_its_sites():
    problem = grouped()
    swapped = solve(problem)[0].placement[[0, 2, 1, 3]]
    assert np.array_equal(solve(replace(problem, stored=swapped))[0].placement, swapped)


def two_families(noise=0.0, seed=0):
    links = {"o m": 40, "o n": 40, "m n": 20} | {
        f"{'mn'[i // 3]} {site}": (999, 10) for i, site in enumerate("abcdef")
    }
    rng = np.random.default_rng(seed)
    demand = {site: 10 * np.arange(5, 205) ** -0.75 * rng.lognormal(0, noise, 200) for site in "abcdef"}
    return build(dict.fromkeys("mn", 40) | dict.fromkeys("abcdef", 10), links, demand)


@pytest.mark.parametrize("strategy", [DRouting(), SRouting()])
@pytest.mark.parametrize("epoch_s", [10, 100, 1000])
def test_steady_demand_keeps_its_plan(strategy, epoch_s):
    first = solve(two_families(), strategy)
    again = solve(replace(two_families(), stored=first[0].placement, epoch_s=epoch_s), strategy)
    assert again[1:3] == first[1:3]


def test_copies_settle_under_noise_that_keeps_changing_the_plan_for_empty_caches():
    stored, fetches, fresh = None, [], set()
    for seed in range(8):
        noisy = replace(two_families(noise=0.01, seed=seed), epoch_s=100)
        fresh.add(solve(noisy)[0].placement.tobytes())
        placement = solve(replace(noisy, stored=stored))[0].placement
        fetches.append(np.count_nonzero(placement if stored is None else placement & ~stored))
        stored = placement
    assert len(fresh) == 8
    assert fetches[0] == 140
    assert fetches[4:] == [0] * 4


def test_a_shift_in_demand_replaces_the_copies():
    first, _, _, before = solve(problem := two_families())
    shifted = replace(problem, demand=problem.demand[:, ::-1], stored=first.placement, epoch_s=10_000)
    assert solve(shifted)[-1].objective.value == pytest.approx(before.objective.value, abs=0.02)


@pytest.mark.parametrize(
    ("sites", "links", "viewers", "expected"),
    [
        ({"h": 0, "a": 1, "b": 1}, "o h,h a,h b", "ab", {"no_middle_cache"}),
        (
            dict.fromkeys("abcd", 1),
            "o a,a b,b c,c d,d a",
            "abcd",
            {"deeper_tree", "viewers_in_the_middle", "other_links"},
        ),
        (
            {"m": 1, "r": 0, "a": 0, "b": 1},
            "o m,m r,r a,r b",
            "a",
            {"routers", "viewers_without_cache", "caches_without_viewers"},
        ),
        ({"a": 0}, "o a", "a", {"no_caches"}),
        ({"a": 1}, "o a", "", {"no_demand"}),
    ],
)
def test_other_shapes_are_adapted_to(sites, links, viewers, expected):
    demand = {"o": [0] * 6} | dict.fromkeys(viewers, (9, 8, 7, 6, 5, 4))
    problem = build(sites, {ends: 10 if "o" in ends else 200 for ends in links.split(",")}, demand)
    plan, _, _, dynamic = solve(problem)
    assert plan.details["adaptations"].keys() == expected
    static = solve(problem, SRouting())[-1]
    assert dynamic.objective.value >= static.objective.value
    assert plan.placement.sum() == sum(sites.values()) * bool(viewers)


@pytest.mark.parametrize("rho", [0, 1, -0.5, float("nan")])
def test_rho_outside_the_papers_range_is_refused(rho):
    with pytest.raises(NotApplicableError, match="rho must be above 0 and below 1"):
        DRouting(rho)


@pytest.mark.parametrize("headroom", [1, -0.1, float("nan")])
def test_headroom_that_is_no_share_is_refused(headroom):
    with pytest.raises(NotApplicableError, match="headroom must be at least 0 and below 1"):
        DRouting(headroom=headroom)


@pytest.mark.parametrize(
    ("strategy", "count", "chained", "reason"),
    [
        (SRouting(), 5000, False, "at most 5,000 sites, and the network has 5,001"),
        (SRouting(), 101, True, "within 100 links of the origin, and '100' is 101 away"),
        (DRouting(), 1002, False, "at most 1,000 bottom sites .* '0' has 1,001"),
    ],
)
def test_a_network_beyond_the_limits_is_refused(strategy, count, chained, reason):
    links = {"o 0": 1} | {f"{site - 1 if chained else 0} {site}": 1 for site in range(1, count)}
    with pytest.raises(NotApplicableError, match=reason):
        strategy.solve(build(dict.fromkeys(map(str, range(count)), 1), links, {"1": [1]}))


def test_the_example_splits_routes_and_simulates_as_planned(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "dai.toml"
    both = ("--strategy", "s-routing", "--strategy", "d-routing")
    done = cachebed("simulate", example, *both, "--json", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    static, dynamic = summaries = json.loads(done.stdout)
    for summary in summaries:
        plan = json.loads((tmp_path / "out" / summary["strategy"] / "plan.json").read_text())
        assert summary["byte_hit_rate"] == pytest.approx(plan["predicted"]["byte_hit_rate"], abs=0.04)
    assert dynamic["byte_hit_rate"] > static["byte_hit_rate"] + 0.15
    assert [route["object"] for route in plan["routes"] if route["share"] < 1] == ["1"] * 4
