from dataclasses import replace

import numpy as np
import pytest

from solvers.net.network import Site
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


@pytest.mark.parametrize("epoch_s", [0.3, 7.0, 60.0])
@pytest.mark.parametrize(("rival", "winner"), [(4, 1), (5, 1), (6, 0)])
def test_a_stored_copy_counts_for_one_more_request_and_wins_a_tie(epoch_s, rival, winner):
    problem = star([Site("a", 1)], [1, 1], np.array([rival, 4]) / epoch_s)
    stored = np.array([[False, True], [False, False], [False, False]])
    assert held(Popular().solve(replace(problem, epoch_s=epoch_s, stored=stored)))[0] == [winner]
