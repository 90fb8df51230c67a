import numpy as np
import pytest

from controller.openflow.flows import apply_changes, route_flows
from controller.routing.plan_routes import PlanRoutes
from solvers.messages import Notice, Order
from solvers.model import Catalogue, Plan, Routes
from solvers.placement.popular import Popular
from solvers.planning.epochs import Planning
from solvers.planning.fill import Copy
from solvers.planning.follower import orders_for
from tests.solvers.test_online import line

STORED = np.array([[0, 0, 0], [1, 1, 0], [0, 0, 0]], dtype=bool)
WANTED = np.array([[0, 0, 0], [1, 0, 1], [0, 1, 0]], dtype=bool)
CATALOGUE = Catalogue("xyz", np.ones(3, int), np.ones(3))
PLAN = Plan(WANTED, Routes.of([(2, 0, 1, 1.0), (2, 2, 1, 1.0)]), bound=1.0)


def test_only_the_difference_is_fetched_or_awaited():
    orders = orders_for(line(2, 2), CATALOGUE, PLAN, STORED)
    assert orders == {1: Order([0, 2], [], [2]), 2: Order([1], [], [1])}
    orders = orders_for(line(2, 2), CATALOGUE, PLAN, STORED, [Copy(1, 2, 0)])
    assert orders == {1: Order([0, 2], [], [2]), 2: Order([1], [1], [])}


def test_routes_lead_only_to_complete_copies():
    routes, tables = PlanRoutes(3, CATALOGUE), {}

    def in_switches(changes):
        apply_changes(tables, changes)
        return tables

    assert in_switches(routes.adopt(PLAN.routes, [], {}, {1: [0, 1]})) == route_flows(
        Routes.of([(2, 0, 1, 1.0)])
    )
    assert in_switches(routes.update([Notice(1, held=[2])])) == route_flows(PLAN.routes)
    assert in_switches(routes.update([Notice(1, held=[2], whole=True)])) == route_flows(
        Routes.of([(2, 2, 1, 1.0)])
    )
    assert in_switches(routes.update([Notice(1, gone=[2])])) == {2: {}}


def test_a_copy_s_source_stands_in_until_it_has_arrived():
    routes, tables = PlanRoutes(4, CATALOGUE), {}
    apply_changes(tables, routes.adopt(Routes.of([(3, 0, 2, 1.0)]), [Copy(2, 0, 1)], {}, {1: [0]}))
    assert tables == route_flows(Routes.of([(3, 0, 1, 1.0), (2, 0, 1, 1.0)]))
    apply_changes(tables, routes.update([Notice(2, held=[0])]))
    assert tables == {2: {}, **route_flows(Routes.of([(3, 0, 2, 1.0)]))}


def test_an_object_with_no_route_comes_from_the_nearest_partner_that_has_it():
    routes, tables = PlanRoutes(4, CATALOGUE), {}
    apply_changes(tables, routes.adopt(Routes.of([(3, 0, 1, 1.0)]), [], {3: [2, 1]}, {1: [0, 1], 2: [0]}))
    assert tables == route_flows(Routes.of([(3, 0, 1, 1.0), (3, 1, 1, 1.0)]))
    apply_changes(tables, routes.update([Notice(2, held=[1])]))
    assert tables == route_flows(Routes.of([(3, 0, 1, 1.0), (3, 1, 2, 1.0)]))
    apply_changes(tables, routes.update([Notice(2, gone=[1]), Notice(1, gone=[1])]))
    assert tables == route_flows(Routes.of([(3, 0, 1, 1.0)]))


@pytest.mark.parametrize(("epoch_s", "times_s"), [(None, []), (10, [10, 20]), (12, [12, 24]), (40, [])])
def test_no_plan_is_made_after_the_last_request(epoch_s, times_s):
    planning = Planning(Popular(), np.zeros((1, 1)), epoch_s, last_request_s=30.0)
    assert [step.at_s for step in planning.steps()] == times_s
