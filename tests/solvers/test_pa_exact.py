"""`exact = true`, against an independent program and against brute force."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from solvers.net.network import Site
from solvers.placement.devi import Pa, pa
from solvers.planning.evaluate import evaluate
from solvers.strategy import NotApplicableError
from tests.solvers.instances import best_byte_hit_rate, identical_caches, random_problem, star
from tests.solvers.test_pa import FIG_2, hit_rate


@pytest.fixture
def no_other_bound(monkeypatch):
    monkeypatch.setattr(pa, "byte_hit_rate_bound", lambda _: 1.0)


@pytest.mark.usefixtures("no_other_bound")
@pytest.mark.parametrize("seed", range(40))
def test_the_plan_and_the_bound_meet_at_the_optimum(seed):
    problem = random_problem(seed)
    plan, optimum = Pa(exact=True).solve(problem), best_byte_hit_rate(problem)
    assert hit_rate(problem, plan) == pytest.approx(optimum, abs=1e-6)
    assert plan.details["exact"]["optimal"]
    if problem.demand.any():
        assert hit_rate(problem, plan) <= plan.bound + 1e-12
        assert plan.bound == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_without_partial_borrowing_it_is_the_papers_own_program(seed):
    rng = np.random.default_rng(seed)
    sites = [Site(name, 3, *rng.uniform(3, 12, 2)) for name in "ab"]
    problem = star(sites, [1, 2, 1, 2], rng.random((2, 4)))
    bps = problem.demand[:2] * problem.catalogue.size_bytes * 8
    best_bps = 0
    for choice in itertools.product(("miss", "hold", "borrow"), repeat=8):
        holds, borrows = (np.reshape(choice, (2, 4)) == what for what in ("hold", "borrow"))
        if (borrows <= holds[::-1]).all() and (holds @ problem.catalogue.size_bytes <= 3).all():
            limits = [min(sites[i].peer_down_bps, sites[1 - i].peer_up_bps) for i in (0, 1)]
            if ((bps * borrows).sum(axis=1) <= limits).all():
                best_bps = max(best_bps, bps[holds | borrows].sum())
    plan = Pa(exact=True, partial_borrowing=False).solve(problem)
    assert hit_rate(problem, plan) == pytest.approx(best_bps / bps.sum())
    assert (plan.routes.share == 1).all()
    assert plan.bound >= best_byte_hit_rate(problem) - 1e-6


def test_headroom_limits_the_plan_and_not_the_bound():
    problem = identical_caches(2, 2, 100, FIG_2[:5])
    plan = Pa(exact=True, headroom=0.5).solve(problem)
    assert hit_rate(identical_caches(2, 2, 50, FIG_2[:5]), plan) < best_byte_hit_rate(problem) - 0.01
    assert plan.bound >= best_byte_hit_rate(problem) - 1e-6


def test_out_of_time_it_is_no_worse_than_pa_and_says_so(capfd):
    problem = identical_caches(5, 20, 0.3, np.arange(1, 201) ** -0.8)
    plan, heuristic = Pa(exact=True, time_limit_s=1e-6).solve(problem), Pa().solve(problem)
    assert not json.loads(json.dumps(plan.details))["exact"]["optimal"]
    assert hit_rate(problem, heuristic) <= hit_rate(problem, plan) <= plan.bound <= heuristic.bound
    assert capfd.readouterr().out == ""


def test_a_byte_too_many_is_not_lost_in_the_solvers_tolerance():
    problem = star([Site("a", 10**12)], [5 * 10**11, 5 * 10**11 + 1], [1, 1])
    assert evaluate(problem, Pa(exact=True).solve(problem), "byte-hit-rate").violations == ()


@pytest.mark.parametrize(("epoch_s", "held"), [(1, [False, True]), (3, [True, False])])
def test_stored_copies_are_credited_and_the_bound_still_holds(epoch_s, held):
    problem = star([Site("a", 1)], [1, 1], [1.5, 1])
    stored = problem.demand == 1
    plan = Pa(exact=True).solve(replace(problem, stored=stored, epoch_s=epoch_s))
    assert plan.placement[0].tolist() == held
    assert plan.bound == pytest.approx(0.6)


def test_a_program_too_large_or_a_time_limit_of_nothing_is_refused():
    with pytest.raises(NotApplicableError, match=r"420,000 variables.*50,000"):
        Pa(exact=True).solve(identical_caches(20, 5, 10, np.ones(1000)))
    with pytest.raises(NotApplicableError, match="time_limit"):
        Pa(time_limit_s=0)
