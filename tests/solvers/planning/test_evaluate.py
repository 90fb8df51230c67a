import json
from collections import Counter
from dataclasses import asdict, astuple, replace

import numpy as np
import pytest

from solvers.model import Catalogue, Plan, Problem, Routes, Unseen
from solvers.net.network import Link, Network, Site, Tariff
from solvers.planning.evaluate import evaluate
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
    assert astuple(result.predicted)[:5] == pytest.approx((26 / 36, 8 / 6, 1, 120e-9, 0))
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
        ([(A, 0)], [(B, 0, A, 1), (C, 0, A, 0.26)], "'a' serves 100.8 bit/s, over its peer_up of 100"),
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


@pytest.mark.parametrize(("second", "value", "gap"), [(0.3, 0, 0), (0.299999, 1e-5, 1)])
def test_only_rounding_is_forgiven_in_shares_that_add_up_to_one(second, value, gap):
    problem = star([Site("a", 10), Site("b", 10), Site("c", 0)], [10], [1])
    placement = np.zeros(problem.demand.shape, dtype=bool)
    placement[[A, B]] = True
    plan = Plan(placement, Routes.of([(C, 0, A, 0.7), (C, 0, B, second)]), 0.0)
    objective = evaluate(problem, plan, "origin-bytes").objective
    assert (objective.value, objective.gap) == pytest.approx((value, gap), abs=0, rel=1e-6)


def test_an_overloaded_link_is_reported_and_not_refused():
    network = PROBLEM.network
    links = [Link(ORIGIN, HUB, 25) if link.tail == ORIGIN else link for link in network.links]
    result = evaluate(replace(PROBLEM, network=Network(network.sites, links, ORIGIN)), FULL, "supported")
    assert result.violations == ()
    assert (result.predicted.max_link_load, result.objective.value) == pytest.approx((4, (260 + 25) / 360))


def test_no_demand():
    result = evaluate(replace(PROBLEM, demand=PROBLEM.demand * 0), plan_of(bound=0), "byte-hit-rate")
    assert astuple(result.predicted) == (0, 0, 1, 0, 0, 0)
    assert result.objective.gap == 0


def test_an_unknown_objective_or_a_plan_for_another_problem_is_refused():
    with pytest.raises(ValueError, match="unknown objective 'speed'"):
        evaluate(PROBLEM, FULL, "speed")
    with pytest.raises(ValueError, match="shape"):
        evaluate(PROBLEM, replace(FULL, placement=FULL.placement[:2]), "hops")


def priced(tariffs, **changes):
    """PROBLEM over 10 s. With FULL, a serves 125 bytes and b 50, and a, b and c receive 50, 100 and 150."""
    sites = [
        replace(site, tariff=tariffs.get(index, Tariff())) for index, site in enumerate(PROBLEM.network.sites)
    ]
    return replace(PROBLEM, network=Network(sites, PROBLEM.network.links, ORIGIN), epoch_s=10, **changes)


@pytest.mark.parametrize(
    ("tariffs", "stored", "cost"),
    [
        ({ORIGIN: Tariff(0, upload_price=2)}, [], 2 * (125 + 10 + 5)),
        ({ORIGIN: Tariff(0, upload_price=2)}, [(A, 0), (B, 0)], 2 * (125 + 5)),
        ({A: Tariff(download_cap_bytes=45, download_price=3)}, [], 3 * (50 + 10 - 45)),
        ({A: Tariff(download_cap_bytes=45, download_price=3)}, [(A, 0)], 3 * (50 - 45)),
        ({B: Tariff(50, 105, 7, 7)}, [], 0),
        ({A: Tariff(100, upload_price=1), C: Tariff(0, 0, 9, 0.5)}, [], 25 + 0.5 * 150),
        ({HUB: Tariff(0, 0, 1, 1)}, [], 0),
    ],
)
def test_the_bill_covers_what_passes_each_cap_and_the_new_copies(tariffs, stored, cost):
    result = evaluate(priced(tariffs, stored=plan_of(stored).placement if stored else None), FULL, "cost")
    assert (result.objective.sense, result.objective.value) == ("min", pytest.approx(cost))
    assert result.predicted.cost == result.objective.value


def test_an_upload_cap_limits_serving_over_the_epoch_and_not_the_origin():
    assert evaluate(priced({A: Tariff(125), ORIGIN: Tariff(0)}), FULL, "byte-hit-rate").violations == ()
    (violation,) = evaluate(priced({A: Tariff(124)}), FULL, "cost").violations
    assert "'a' serves 100 bit/s, over its upload_cap, spread over the epoch, of 99.2" in violation


@pytest.mark.parametrize(
    ("capacities", "budget_bytes", "messages"),
    [
        ([15, 10, 0, 0, 0], None, []),
        ([15, 11, 0, 0, 0], None, ["add up to 26 bytes, over the budget of 25"]),
        ([15, 11, 0, 0, 0], 26, []),
        ([14, 11, 0, 0, 0], None, ["'a' stores 15 bytes, over its capacity of 14"]),
        ([15, 5, 5, 0, 0], None, ["'c' cannot have a capacity of 5 bytes"]),
        ([30, -5, 0, 0, 0], None, ["'b' cannot have a capacity of -5", "add up to 30 bytes"]),
        ([2**62, 2**62, 0, 0, 0], None, [f"add up to {2**63} bytes"]),
    ],
)
def test_chosen_capacities_replace_the_sites_own_within_the_budget(capacities, budget_bytes, messages):
    network = Network(PROBLEM.network.sites, PROBLEM.network.links, ORIGIN, budget_bytes)
    plan = replace(plan_of([(A, 0), (A, 1)]), capacities=np.array(capacities))
    violations = evaluate(replace(PROBLEM, network=network), plan, "hops").violations
    for violation, message in zip(violations, messages, strict=True):
        assert message in violation


@pytest.mark.parametrize("capacities", [[25], [np.nan] * 5])
def test_capacities_that_are_not_whole_bytes_by_site_are_refused(capacities):
    with pytest.raises(ValueError, match="whole bytes for each of 5 sites"):
        evaluate(PROBLEM, replace(FULL, capacities=np.array(capacities)), "hops")


@pytest.mark.parametrize("size_bytes", [[10**18, 1], [10**18] * 10])
def test_storage_neither_rounds_nor_overflows(size_bytes):
    problem = star([Site("a", 10**18), Site("b", 2**63)], size_bytes, 1)
    held = np.zeros(problem.demand.shape, dtype=bool)
    held[0] = True
    assert evaluate(problem, Plan(held, Routes.of(), 1), "hops").violations == (
        f"site 'a' stores {sum(size_bytes)} bytes, over its capacity of {10**18}",
    )


def test_the_bill_for_filling_many_large_caches_does_not_overflow():
    problem = star([Site(f"c{index}", 10**18) for index in range(10)], [10**18], 1)
    sites = [*problem.network.sites[:-1], Site("origin", tariff=Tariff(0, upload_price=1))]
    problem = replace(problem, network=Network(sites, problem.network.links, len(sites) - 1))
    assert evaluate(problem, Plan(problem.demand > 0, Routes.of(), 0), "cost").objective.value == 1e19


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
    assert astuple(result.predicted)[:5] == pytest.approx((*expected, 0))


@pytest.mark.parametrize(("shared", "load"), [(False, 0.8), (True, 1.6)])
def test_a_shared_radio_carries_the_load_of_all_its_links(shared, load):
    links = [Link(*ends, 100.0) for ends in ((0, 1), (1, 0), (0, 2), (2, 0))]
    network = Network([Site("origin", shared_radio=shared), Site("a"), Site("b")], links, origin=0)
    problem = Problem(network, Catalogue(["1"], np.array([10]), np.ones(1)), np.array([[0.0], [1], [1]]))
    predicted = evaluate(problem, Plan(np.zeros((3, 1), bool), Routes.of(), 1.0), "supported").predicted
    assert (predicted.max_link_load, predicted.supported) == pytest.approx((load, min(1, 1 / load)))


@pytest.mark.parametrize(
    ("name", "bound", "beaten"),
    [
        ("byte-hit-rate", 0.5, True),
        ("byte-hit-rate", 26 / 36 - 1e-12, False),
        ("hops", 2, True),
        ("hops", 4 / 3, False),
    ],
)
def test_a_bound_that_the_plan_itself_beats_is_a_violation(name, bound, beaten):
    violations = evaluate(PROBLEM, replace(FULL, bound=bound), name).violations
    assert ["bound" in each for each in violations] == [True] * beaten


def test_unseen_objects_miss_in_the_prediction_and_leave_the_objective_alone():
    # As many bytes again as the 45 a second that are known.
    problem = replace(PROBLEM, unseen=Unseen(np.array([1.0, 1, 1, 0, 0]), 15, 1.0))
    known, result = (evaluate(each, FULL, "byte-hit-rate") for each in (PROBLEM, problem))
    assert result.objective == known.objective
    assert result.predicted.byte_hit_rate == pytest.approx(13 / 36)
    assert sum(result.link_loads) > sum(known.link_loads)
