"""Plans and bounds on random problems, against HiGHS on the full program."""

import json
from functools import cache

import numpy as np
import pytest

from solvers.net.network import Site
from solvers.placement.devi import Pa
from solvers.placement.popular import Popular
from solvers.planning import bounds
from solvers.planning.evaluate import evaluate
from tests.solvers.instances import best_byte_hit_rate, random_problem, star, with_upload_caps


@pytest.mark.parametrize("seed", range(200))
def test_plans_are_feasible_and_the_optimum_lies_between_them_and_the_bound(seed, monkeypatch):
    # The strategies share their bound, and finding it is most of their time.
    bound = cache(bounds.byte_hit_rate_bound)
    for module in ("popular", "devi.pa"):
        monkeypatch.setattr(f"solvers.placement.{module}.byte_hit_rate_bound", bound)
    problem = random_problem(seed)
    # The oracle knows only peer limits, so it is given the same limits in that form.
    plain, problem = problem, with_upload_caps(problem) if seed % 2 else problem
    optimum = best_byte_hit_rate(plain)
    values = []
    for strategy in (Popular(), Pa(partial_borrowing=seed % 3 > 0, headroom=0.2 * (seed % 5 == 0))):
        plan = strategy.solve(problem)
        result = evaluate(problem, plan, strategy.objective_name)
        assert result.violations == ()
        assert result.objective.value <= min(optimum + 1e-6, plan.bound)
        assert optimum <= plan.bound + 1e-6
        assert not plan.placement[:, ~problem.demand.any(axis=0)].any()
        json.dumps(plan.details, allow_nan=False)
        values.append(result.objective.value)
    assert values[1] >= values[0] - 1e-9
    assert plan.bound <= best_byte_hit_rate(plain, whole=False) + 1e-6


def test_a_bound_priced_on_a_sample_of_the_objects_stays_close(monkeypatch):
    rng = np.random.default_rng(0)
    caches = [Site(f"c{i}", *rng.integers(100, 400, 1), *rng.uniform(50, 150, 2)) for i in range(3)]
    problem = star(caches, rng.integers(1, 9, 1500), rng.random((3, 1500)) * np.arange(1, 1501) ** -0.7)
    exact = bounds.byte_hit_rate_bound(problem)
    monkeypatch.setattr(bounds, "_SEARCH_CELLS", 1500)
    assert exact - 1e-6 <= bounds.byte_hit_rate_bound(problem) <= exact * 1.01
