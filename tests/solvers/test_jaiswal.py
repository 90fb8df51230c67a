from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from solvers.model import Problem
from solvers.net.network import Site, Tariff
from solvers.placement.jaiswal import LpRound, relaxation
from solvers.placement.jaiswal.clusters import cluster
from solvers.placement.jaiswal.flows import Flows
from solvers.placement.jaiswal.gap import round_assignment
from solvers.placement.jaiswal.instance import Instance
from solvers.placement.jaiswal.rounding import Placement, round_placement
from solvers.planning.evaluate import evaluate
from solvers.strategy import NotApplicableError
from testbed.experiment import build_experiment
from testbed.scenario import load_scenario
from tests.solvers.instances import star
from tests.solvers.jaiswal_oracles import capped, priced, zipf_counts


def solved(problem, **options):
    plan = LpRound(**options).solve(problem)
    result = evaluate(problem, plan, "cost")
    assert result.violations == ()
    return plan, result.objective.value


def rounded(requests, copies, rows):
    """ROUND on a given fractional solution, whose rows are (site, object, source, requests)."""
    instance = Instance.of(capped([2] * len(requests), [40] * len(requests), requests))
    site, obj, source, amount = map(np.array, zip(*rows, strict=True))
    fractional = Placement(np.pad(copies, ((0, 2), (0, 0))), Flows(site, obj, source, amount * 1.0))
    result = round_placement(instance, fractional)
    return result.copies[:-2].tolist(), result.flows.routes(instance.requests).rows()


@pytest.mark.parametrize("branch_limit", [0, 100])
def test_two_caches_hold_one_object_each_and_serve_it(branch_limit):
    plan, cost = solved(capped([1, 1], [9, 9], [[5, 4], [5, 3]]), branch_limit=branch_limit)
    assert plan.placement.sum(axis=0).tolist() == [1, 1]
    assert cost == pytest.approx(2) == plan.bound
    assert plan.details["local_caching_cost"] == pytest.approx(9)
    assert plan.details["undoubled"]["methods"] == {"branch_and_bound" if branch_limit else "linearised": 1}


def test_c_lb_is_local_caching_less_the_upload_caps():
    plan, _ = solved(capped([1, 1], [1, 2], [[9, 4, 4], [3, 8, 2]]))
    assert plan.details["local_caching_cost"] == pytest.approx(15)
    assert plan.details["C_lb"] == pytest.approx(12)


@pytest.mark.parametrize("branch_limit", [0, 100])
@pytest.mark.parametrize(("rival", "held"), [(4, [True, False]), (7, [False, True])])
def test_a_stored_copy_is_replaced_only_if_that_pays_for_the_fetch(branch_limit, rival, held):
    problem = capped([1], [0], [[3.8, rival]])
    problem = replace(problem, stored=problem.demand == problem.demand[0, 0])
    plan, _ = solved(problem, branch_limit=branch_limit, doubling="off")
    assert plan.placement[0].tolist() == held
    assert plan.details["chosen"] == "undoubled"


def test_a_copy_that_saves_less_than_its_fetch_is_not_made():
    plan, cost = solved(capped([2], [0], [[3, 0.5]]))
    assert plan.placement[0].tolist() == [True, False]
    assert cost == pytest.approx(1.5)


def test_a_dear_download_keeps_a_sites_own_favourite():
    caches = [Site(name, 1, tariff=Tariff(99, 0, download_price=10)) for name in "ab"]
    plan, _ = solved(priced(star(caches, [1, 1], [9, 2])))
    assert plan.placement[:2, 0].all()


def test_a_cache_without_viewers_serves_to_viewers_without_a_cache():
    plan, cost = solved(capped([0, 2], [0, 7], [[5, 4], [0, 0]]))
    assert cost == pytest.approx(4)
    assert {"viewers_without_cache", "caches_without_viewers"} <= set(plan.details["adaptations"])


def test_without_repair_the_plan_exceeds_the_limits_by_the_blow_ups_it_reports():
    requests = zipf_counts(np.random.default_rng(0), 12, 40, 60)
    problem = capped([6] * 12, [2] * 12, requests)
    plan = LpRound(repair=False).solve(problem)
    routes, report, result = plan.routes, plan.details["doubled"], evaluate(problem, plan, "cost")
    uploaded = np.bincount(routes.source, routes.share * requests[routes.site, routes.obj], 12)
    for used, name in ((plan.placement[:12].sum(axis=1) / 6, "storage"), (uploaded / 2, "upload")):
        assert report[f"{name}_blow_up"] == pytest.approx({"mean": used.mean(), "max": used.max()})
    assert len(result.violations) == 2
    assert result.objective.value == pytest.approx(report["rounded_cost"])
    assert plan.details["adaptations"] == []


def test_step_2_sends_small_copies_requests_to_an_open_copy_or_else_the_origin():
    rows = [(2, 0, 0, 6), (2, 0, 1, 4), (2, 1, 1, 4)]
    copies, routes = rounded([[0, 0], [0, 0], [10, 10]], [[1.2, 0], [0.4, 0.4], [0, 0]], rows)
    assert copies == [[2, 0], [0, 0], [0, 0]]
    assert routes == [(2, 0, 0, 1.0)]


def test_step_5_sends_a_lost_copys_own_requests_where_the_rest_go():
    _, routes = rounded([[0], [10]], [[0.6], [0.4]], [(1, 0, 0, 3)])
    assert routes == [(1, 0, 0, 0.5)]


def test_step_4_opens_whole_copies_for_small_ones_and_line_11_routes_to_them():
    rows = [(0, 0, 1, 2), (1, 0, 0, 4)]
    copies, routes = rounded([[5], [10]], [[0.4], [0.4]], rows)
    assert copies == [[0], [1]]
    assert routes == [(0, 0, 1, 0.8)]


@pytest.mark.parametrize("seed", range(20))
def test_gap_rounding_keeps_totals_and_cost_and_adds_less_than_one_object_a_machine(seed):
    rng = np.random.default_rng(seed)
    size, cost = rng.choice([1.0, 2, 30], 25), rng.normal(size=(6, 25)) + 3 * np.arange(6)[:, None]
    totals = rng.integers(1, 4, 25)
    part = np.mean([rng.permuted(np.arange(6)[:, None] < totals, axis=0) for _ in range(7)], axis=0)
    machine, job = np.nonzero(part)
    whole = np.zeros_like(part)
    whole[machine, job] = round_assignment(job, machine, job, part[machine, job], size, cost[machine, job])
    assert whole.sum(axis=0).tolist() == totals.tolist()
    assert ((whole - part) @ size < size.max()).all()
    assert (whole * cost).sum() <= (part * cost).sum() + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_clusters_are_those_of_algorithm_3(seed):
    rng = np.random.default_rng(seed)
    asked, most = rng.random((14, 3000)) < rng.random((14, 1)), rng.integers(1, 8)
    asked[:3, :1500] = asked[3:, 1500:] = False
    clusters = [frozenset([site]) for site in range(14)]

    def jaccard(pair):
        one, other = (asked[list(each)].any(axis=0) for each in pair)
        return (one & other).sum() / (one | other).sum() * (sum(map(len, pair)) <= most)

    while jaccard(pair := max(combinations(clusters, 2), key=jaccard)) > 0:
        clusters = [each for each in clusters if each not in pair] + [pair[0] | pair[1]]
    assert {frozenset(each.tolist()) for each in cluster(asked, most)} == set(clusters)


def test_a_large_cluster_is_shortlisted_and_a_larger_one_refused(monkeypatch):
    problem = capped([5] * 4, [30] * 4, zipf_counts(np.random.default_rng(0), 4, 200, 400))
    _, cost = solved(problem, branch_limit=0)
    monkeypatch.setattr(relaxation, "SHORTLIST_CELLS", 10)
    plan, shortlisted_cost = solved(problem, branch_limit=0)
    assert "shortlist" in plan.details["adaptations"]
    assert shortlisted_cost <= 1.02 * cost
    monkeypatch.setattr(relaxation, "MAX_CELLS", 10)
    with pytest.raises(NotApplicableError, match="Lower cluster_size"):
        solved(problem)


@pytest.mark.parametrize(("key", "value"), [("cluster_size", 0), ("branch_limit", -1), ("doubling", "yes")])
def test_a_bad_option_is_named(key, value):
    with pytest.raises(NotApplicableError, match=key):
        LpRound(**{key: value})


def test_cooperation_saves_a_quarter_of_the_examples_bill_and_whole_shares_are_exact():
    experiment = build_experiment(load_scenario(Path(__file__).parents[2] / "examples" / "jaiswal.toml"))
    length_s = experiment.requests.time_s[-1]
    plan, cost = solved(
        Problem(experiment.network, experiment.catalogue, experiment.known_demand(), length_s)
    )
    assert cost < 0.75 * plan.details["local_caching_cost"]
    assert set(plan.routes.share[plan.routes.share > 0.9999]) == {1}
