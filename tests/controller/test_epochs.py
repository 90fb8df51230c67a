import numpy as np
import pytest

from controller.directory import Notice
from controller.epochs import DemandEstimate, Planning, Transition, transition
from controller.flows import apply_changes, route_flows
from controller.plan_routes import PlanRoutes
from solvers.model import Plan, Routes
from solvers.placement.popular import Popular

STORED = np.array([[0, 0, 0], [1, 1, 0], [0, 0, 0]], dtype=bool)
WANTED = np.array([[0, 0, 0], [1, 0, 1], [0, 1, 0]], dtype=bool)
PLAN = Plan(WANTED, Routes.of([(2, 0, 1, 1.0), (2, 2, 1, 1.0)]), bound=1.0)


def test_only_the_difference_is_fetched_or_awaited():
    assert transition(STORED, PLAN) == Transition(drop={1: [1]}, keep={}, fetch={1: [2], 2: [1]})
    has_viewers = np.array([[0], [0], [1]], dtype=bool)
    assert transition(STORED, PLAN, has_viewers) == Transition(drop={1: [1]}, keep={2: [1]}, fetch={1: [2]})


def test_routes_lead_only_to_complete_copies():
    routes, tables = PlanRoutes(STORED.shape), {}

    def in_switches(changes):
        apply_changes(tables, changes)
        return tables

    assert in_switches(routes.adopt(PLAN, STORED)) == route_flows(Routes.of([(2, 0, 1, 1.0)]))
    assert in_switches(routes.update([Notice(1, held=[2])])) == route_flows(PLAN.routes)
    assert in_switches(routes.update([Notice(1, held=[2], whole=True)])) == route_flows(
        Routes.of([(2, 2, 1, 1.0)])
    )
    assert in_switches(routes.update([Notice(1, gone=[2])])) == {2: {}}


def test_the_estimate_holds_a_steady_rate_and_follows_a_change():
    estimate = DemandEstimate(smoothing=0.8)
    for length_s in (5, 10, 2):
        assert estimate.update(np.array([[3.0, 0.0]]) * length_s, length_s) == pytest.approx(
            np.array([[3, 0]])
        )
    for _ in range(30):
        rates = estimate.update(np.array([[0.0, 15.0]]), 5)
    assert rates == pytest.approx(np.array([[0, 3]]), abs=0.01)


@pytest.mark.parametrize(("epoch_s", "times_s"), [(None, []), (10, [10, 20]), (12, [12, 24]), (40, [])])
def test_no_plan_is_made_after_the_last_request(epoch_s, times_s):
    planning = Planning(Popular(), np.zeros((1, 1)), epoch_s, last_request_s=30.0)
    assert planning.replan_times_s() == times_s
