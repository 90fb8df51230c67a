import numpy as np

from solvers.network import Site
from solvers.placement.popular import Popular
from tests.solvers.instances import star


def held(plan):
    return [np.flatnonzero(row).tolist() for row in plan.placement]


def test_each_cache_follows_its_own_site_and_holds_nothing_unasked():
    problem = star([Site("a", 2), Site("b", 4)], [1] * 4, [[1, 3, 2, 0], [1, 0, 0, 5]], hub=Site("hub", 9))
    plan = Popular().solve(problem)
    assert held(plan) == [[1, 2], [0, 3], [], []]
    assert len(plan.routes) == 0


def test_objects_rank_by_requests_and_those_that_do_not_fit_are_passed_over():
    problem = star([Site("a", 10)], [11, 6, 5, 3, 10, 1], [9, 8, 7, 6, 5, 4])
    assert held(Popular().solve(problem))[0] == [1, 3, 5]
