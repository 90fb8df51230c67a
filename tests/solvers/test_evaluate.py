import json
from collections import Counter
from dataclasses import asdict, astuple, replace

import numpy as np
import pytest

from solvers.evaluate import evaluate
from solvers.model import Plan, Routes
from solvers.network import Link, Network, Site
from tests.solvers.instances import random_problem, star

#: Each of the three sites asks for 80 bit/s of object "1" and 40 of object "2".
PROBLEM = star(
    [Site("a", 10, peer_up_bps=100), Site("b", 15), Site("c", 0, peer_down_bps=60)], [10, 5], [1, 1]
)
A, B, C, HUB, ORIGIN = range(5)


def plan_of(held=(), routes=(), bound=1.0):
    placement = np.zeros(PROBLEM.demand.shape, dtype=bool)
    for cell in held:
        placement[cell] = True
    return Plan(placement, Routes.of(routes), bound)


#: It fills a's storage and upload and c's download exactly.
FULL = plan_of([(A, 0), (B, 1)], [(B, 0, A, 1), (C, 0, A, 0.25), (C, 1, B, 1)])


def test_a_plan_that_fills_its_limits_exactly_is_feasible():
    result = evaluate(PROBLEM, FULL, "byte-hit-rate")
    assert result.violations == ()
    assert json.loads(json.dumps(asdict(result.objective))) == pytest.approx(
        {
            "name": "byte-hit-rate",
            "unit": "share",
            "sense": "max",
            "value": 26 / 36,
            "bound": 1,
            "gap": 10 / 36,
        }
    )
    assert astuple(result.predicted) == pytest.approx((26 / 36, 8 / 6, 1, 120e-9))
    assert {type(value) for value in (*astuple(result.predicted), *astuple(result.objective)[3:])} == {float}


@pytest.mark.parametrize(
    ("name", "sense", "value", "gap"),
    [("hops", "min", 4 / 3, 0.25), ("origin-bytes", "min", 12.5, 0.92), ("supported", "max", 1, 0)],
)
def test_other_objectives(name, sense, value, gap):
    objective = evaluate(PROBLEM, FULL, name).objective
    assert (objective.sense, objective.value, objective.gap) == pytest.approx((sense, value, gap))


@pytest.mark.parametrize(
    ("held", "routes", "message"),
    [
        ([(A, 0), (A, 1)], [], "'a' stores 15 bytes, over its capacity of 10"),
        ([(ORIGIN, 0), (HUB, 0)], [], "'hub' stores 10 bytes, over its capacity of 0 (and 1 more like it)"),
        ([(A, 0)], [(B, 0, A, 1), (C, 0, A, 0.26)], "'a' lends 100.8 bit/s, over its peer_up of 100"),
        ([(B, 0)], [(C, 0, B, 1)], "'c' borrows 80 bit/s, over its peer_down of 60"),
        ([], [(B, 0, A, 1)], "site 'b' to 'a' for object '1' leads to a site that does not hold it"),
        ([(A, 0), (B, 0)], [(B, 0, A, 1)], "the site itself holds"),
        ([(A, 1), (B, 1)], [(C, 1, A, 0.6), (C, 1, B, 0.6)], "add up to more than 1"),
        ([(A, 1)], [(B, 1, A, -0.1)], "not between 0 and 1"),
        ([(A, 1)], [(B, 1, A, np.nan)], "not between 0 and 1"),
        ([(A, 1)], [(B, -1, A, 1)], "does not exist"),
        ([(A, 1)], [(B, 1, 5, 1)], "does not exist"),
    ],
)
def test_each_fault_is_named(held, routes, message):
    result = evaluate(PROBLEM, plan_of(held, routes), "byte-hit-rate")
    assert len(result.violations) == 1
    assert message in result.violations[0]
    assert np.isfinite(astuple(result.predicted)).all()


def test_a_route_that_cannot_work_earns_nothing():
    assert evaluate(PROBLEM, plan_of([], [(B, 0, A, 1)]), "byte-hit-rate").objective.value == 0


def test_an_overloaded_link_is_reported_and_not_refused():
    network = PROBLEM.network
    links = [Link(ORIGIN, HUB, 25) if link.tail == ORIGIN else link for link in network.links]
    result = evaluate(replace(PROBLEM, network=Network(network.sites, links, ORIGIN)), FULL, "supported")
    assert result.violations == ()
    assert (result.predicted.max_link_load, result.objective.value) == pytest.approx((4, (260 + 25) / 360))


def test_no_demand():
    result = evaluate(replace(PROBLEM, demand=PROBLEM.demand * 0), plan_of(bound=0), "byte-hit-rate")
    assert astuple(result.predicted) == (0, 0, 1, 0)
    assert result.objective.gap == 0


def test_an_unknown_objective_or_a_plan_for_another_problem_is_refused():
    with pytest.raises(ValueError, match="unknown objective 'speed'"):
        evaluate(PROBLEM, FULL, "speed")
    with pytest.raises(ValueError, match="shape"):
        evaluate(PROBLEM, replace(FULL, placement=FULL.placement[:2]), "hops")


@pytest.mark.parametrize("seed", range(40))
def test_predictions_match_a_walk_along_every_path(seed):
    rng, problem = np.random.default_rng(seed), random_problem(seed)
    links = [replace(link, rate_bps=rng.uniform(5, 60)) for link in problem.network.links]
    network = Network(problem.network.sites, links, problem.network.origin)
    held = rng.random(problem.demand.shape) < 0.3
    held[network.origin] = False
    routes, flows, load = [], [], Counter()
    for site, obj in np.argwhere(~held):
        shares = {source: rng.random() / 4 for source in np.flatnonzero(held[:, obj])}
        routes += [(site, obj, source, share) for source, share in shares.items()]
        for source, share in {**shares, network.origin: 1 - sum(shares.values())}.items():
            requests = problem.demand[site, obj] * share
            bps, path = requests * 8 * problem.catalogue.size_bytes[obj], network.path_links(source, site)
            flows.append((source, path, requests, bps))
            load.update({link: bps / links[link].rate_bps for link in path})
    total_bps = (problem.demand * problem.catalogue.size_bytes).sum() * 8
    expected = (0, 0, 1, 0)
    if total_bps:
        rejected_bps = sum(bps - bps / max([1, *map(load.get, path)]) for _, path, _, bps in flows)
        expected = (
            1 - sum(bps for source, *_, bps in flows if source == network.origin) / total_bps,
            sum(len(path) * requests for _, path, requests, _ in flows) / problem.demand.sum(),
            1 - rejected_bps / total_bps,
            max(load.values(), default=0),
        )
    result = evaluate(replace(problem, network=network), Plan(held, Routes.of(routes), 0), "hops")
    assert astuple(result.predicted) == pytest.approx(expected)
