import numpy as np
import pytest

from controller.epochs import DemandEstimate, Planning, transition
from solvers.model import Plan, Routes
from solvers.placement.popular import Popular


def test_routes_wait_for_their_copies():
    held = np.array([[0, 0, 0], [1, 1, 0], [0, 0, 0]], dtype=bool)
    wanted = np.array([[0, 0, 0], [1, 0, 1], [0, 0, 0]], dtype=bool)
    steps = transition(held, Plan(wanted, Routes.of([(2, 0, 1, 1.0), (2, 2, 1, 1.0)]), bound=1.0))
    assert steps.interim.rows() == [(2, 0, 1, 1.0)]
    assert (steps.drop, steps.fetch) == ({1: [1]}, {1: [2]})


def test_the_estimate_holds_a_steady_rate_and_follows_a_change():
    estimate = DemandEstimate((1, 2))
    for length_s in (5, 10, 2):
        assert estimate.update(np.array([[3.0, 0.0]]) * length_s, length_s) == pytest.approx(
            np.array([[3, 0]])
        )
    for _ in range(30):
        rates = estimate.update(np.array([[0.0, 15.0]]), 5)
    assert rates == pytest.approx(np.array([[0, 3]]), abs=0.01)


@pytest.mark.parametrize(("epoch_s", "times_s"), [(None, []), (10, [10, 20]), (12, [12, 24]), (40, [])])
def test_no_plan_is_made_after_the_last_request(epoch_s, times_s):
    planning = Planning(Popular(), np.zeros((1, 1)), False, epoch_s, last_request_s=30.0)
    assert planning.replan_times_s() == times_s
