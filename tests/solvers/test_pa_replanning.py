"""`pa` when caches already hold something."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.net.network import Site
from solvers.placement.devi import Pa, pa
from tests.solvers.instances import identical_caches, random_problem, star
from tests.solvers.test_pa import FIG_2, hit_rate


@pytest.fixture
def no_bound(monkeypatch):
    """Finding the bound is most of a small problem's time."""
    monkeypatch.setattr(pa, "byte_hit_rate_bound", lambda _: 1.0)


def new_copies(problem, plan):
    return np.count_nonzero(plan.placement & ~problem.stored)


def zipf_cluster(limit_bps, hub=None):
    """Five caches of 20 objects, each asked once a second."""
    popularity = np.arange(1, 401) ** -0.8
    return identical_caches(5, 20, limit_bps, 8 * popularity / popularity.sum(), hub)


@pytest.mark.usefixtures("no_bound")
@pytest.mark.parametrize("seed", range(40))
def test_the_same_demand_gives_no_new_copies_and_any_stored_copies_give_a_feasible_plan(seed):
    rng, strategy = np.random.default_rng(seed), Pa(partial_borrowing=seed % 3 > 0)
    problem = replace(random_problem(seed), epoch_s=10 ** rng.uniform(-1, 3))
    fresh = strategy.solve(problem)
    for stored in (fresh.placement, np.zeros_like(fresh.placement)):
        again = strategy.solve(replace(problem, stored=stored))
        assert (again.placement == fresh.placement).all()
        assert again.routes.rows() == fresh.routes.rows()

    problem = replace(problem, stored=rng.random(problem.demand.shape) < 0.4)
    size_bytes = problem.catalogue.size_bytes

    def spared_bytes(plan):
        served_bytes = hit_rate(problem, plan) * (problem.demand @ size_bytes).sum() * problem.epoch_s
        return served_bytes + ((plan.placement & problem.stored) @ size_bytes).sum()

    assert spared_bytes(strategy.solve(problem)) >= spared_bytes(fresh) * (1 - 1e-8)


@pytest.mark.usefixtures("no_bound")
@pytest.mark.parametrize("limit_bps", [0, 0.8, 2, np.inf])
@pytest.mark.parametrize("hub", [None, Site("hub", 15)])
def test_slightly_different_demand_gives_few_new_copies(limit_bps, hub):
    before = zipf_cluster(limit_bps, hub)
    noise = np.random.default_rng(0).lognormal(0, 0.1, before.demand.shape)
    unaware = replace(before, demand=before.demand * noise, epoch_s=200)
    problem = replace(unaware, stored=Pa().solve(before).placement)
    plan, fresh = Pa().solve(problem), Pa().solve(unaware)
    assert new_copies(problem, plan) <= 0.06 * problem.stored.sum()
    assert new_copies(problem, plan) < new_copies(problem, fresh)
    assert hit_rate(problem, plan) >= hit_rate(problem, fresh) - 0.01


@pytest.mark.usefixtures("no_bound")
@pytest.mark.parametrize("limit_bps", [0.8, np.inf])
def test_counted_demand_moves_far_fewer_copies_than_planning_afresh(limit_bps):
    rng, true = np.random.default_rng(0), zipf_cluster(limit_bps)
    counts = rng.poisson(true.demand * 200, (6, *true.demand.shape))
    seen = [replace(true, demand=counts[:n].mean(axis=0) / 200, epoch_s=200) for n in range(1, 7)]
    fresh = [Pa().solve(problem).placement for problem in seen]
    aware = fresh[:1]
    for problem in seen[1:]:
        aware.append(Pa().solve(replace(problem, stored=aware[-1])).placement)
    moved, reshuffled = ((np.diff(np.int8(each), axis=0) > 0).sum() for each in (aware, fresh))
    assert 0 < moved <= reshuffled / 2


@pytest.mark.usefixtures("no_bound")
@pytest.mark.parametrize("limit_bps", [0.8, np.inf])
def test_a_newly_popular_object_comes_in_and_the_rest_stay(limit_bps):
    before = zipf_cluster(limit_bps)
    demand = before.demand.copy()
    demand[:, -1] = demand[:, 0]
    problem = replace(before, demand=demand, epoch_s=200, stored=Pa().solve(before).placement)
    plan = Pa().solve(problem)
    assert plan.placement[:, -1].any()
    assert new_copies(problem, plan) <= 6
    assert hit_rate(problem, plan) >= hit_rate(problem, Pa().solve(replace(problem, stored=None))) - 0.01


@pytest.mark.parametrize(("requests", "displaces"), [(5.9, False), (6, False), (6.1, True)])
def test_a_copy_is_displaced_only_by_one_that_gains_more_than_its_fetch(requests, displaces):
    unaware = replace(star([Site("a", 1)], [1, 1], [0.5, requests / 10]), epoch_s=10)
    problem = replace(unaware, stored=unaware.demand == 0.5)
    plan = Pa().solve(problem)
    assert plan.placement[0].tolist() == [not displaces, displaces]
    assert plan.bound == Pa().solve(unaware).bound


def test_shared_objects_stay_with_their_holders():
    problem = identical_caches(3, 6, 600, FIG_2)
    stored = Pa().solve(problem).placement[[1, 2, 0, 3, 4]]
    plan = Pa().solve(replace(problem, stored=stored, epoch_s=1e6))
    assert (plan.placement == stored).all()
    assert "stored_copies" in plan.details["adaptations"]


def test_shared_objects_leave_a_holder_that_cannot_serve_them():
    problem = identical_caches(2, 2, 10, [8, 8, 2, 2])
    stored = np.zeros(problem.demand.shape, dtype=bool)
    stored[0, :2] = stored[1, 2:] = True
    problem = replace(problem, stored=stored, epoch_s=100)
    plan = Pa().solve(problem)
    assert (hit_rate(problem, plan), new_copies(problem, plan)) == (1, 2)
