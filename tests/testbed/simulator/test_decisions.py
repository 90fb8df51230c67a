"""What caches decide, held against closed forms and other implementations."""

import random
from collections import Counter

import networkx as nx
import pytest

from solvers.online.on_path import betweenness
from testbed.experiment import choose_strategy
from testbed.simulator.simulate import run_engine
from tests.scenarios import experiment_of, link
from tests.solvers.test_online import network_of
from tests.testbed.simulator.test_simulate import ONE_CACHE, both_ways, run, served_from

CHAIN = [link("origin", "top"), link("top", "hub"), *(link("hub", leaf) for leaf in "abc")]


def holders_of(engine, experiment):
    sites = experiment.network.sites
    return [
        sites[site].name for site, core in enumerate(engine.caches.cores) for _ in core.contents.policy.sizes
    ]


def test_a_rejected_request_leaves_the_caches_upstream_as_they_were(tmp_path):
    links = [link("origin", "top"), link("top", "a", "1Mbit"), link("top", "b")]
    rows = [(0, "top", "A"), (1, "top", "B"), (2, "a", "A"), (3, "top", "C"), (4, "b", "B")]
    keys = {"caches": {"capacity": "2kB"}, "strategy": {"admission": "reject"}}
    experiment = experiment_of(tmp_path, links, [(*row, 1000) for row in rows], **keys)
    ends = served_from(experiment, run(experiment, "lce")[1])
    assert (ends[2][0], ends[4]) == ("rejected", ("peer", "top"))


@both_ways
def test_a_time_to_live_gives_the_hit_rate_of_a_renewal_process(tmp_path, instant):
    """Each miss is followed by rate * ttl hits."""
    keys = {"catalogue": {"objects": 1, "size": "1kB"}, "workload": {"rate": 0.5, "requests": 8000}}
    experiment = experiment_of(tmp_path, ONE_CACHE, caches={"capacity": "1MB", "ttl": "6s"}, **keys)
    summary, _ = run(experiment, instant=instant)
    assert summary["hit_rate"] == pytest.approx(3 / 4, abs=0.01)
    assert summary["reference"]["che"] is None


@pytest.mark.parametrize("admission", ["off", "reject", "wait"])
@pytest.mark.parametrize("strategy", ["lce", "hash", "nearest", "rand-coop", "pa"])
def test_with_copies_that_expire_every_request_is_served(tmp_path, strategy, admission):
    keys = {"workload": {"rate": 30, "requests": 600}, "strategy": {"admission": admission}}
    rates = []
    for ttl in ("0.3s", "1h"):
        summary, _ = run(
            experiment_of(tmp_path, CHAIN, caches={"capacity": "1MB", "ttl": ttl}, **keys), strategy
        )
        assert summary["completed"] == 1
        rates.append(summary["hit_rate"])
    assert rates[0] < rates[1] - 0.2


@pytest.mark.parametrize("graph", [nx.random_labeled_tree(30, seed=1), nx.petersen_graph()])
def test_betweenness_is_that_of_networkx(graph):
    expected = nx.betweenness_centrality(graph, normalized=False)
    found = betweenness(network_of([1] * len(graph), list(graph.edges)))
    assert found == pytest.approx([expected[site] for site in sorted(graph)])


@both_ways
def test_cl4m_keeps_a_copy_at_the_most_central_cache_on_the_way(tmp_path, instant):
    experiment = experiment_of(tmp_path, CHAIN, [(0, "a", "A", 1000), (1, "b", "A", 1000)])
    engine, _ = run_engine(experiment, choose_strategy(experiment, "cl4m"), instant)
    assert holders_of(engine, experiment) == ["hub", "b"]


@both_ways
def test_random_choice_keeps_exactly_one_copy_and_favours_no_cache(tmp_path, instant):
    experiment = experiment_of(tmp_path, CHAIN, [(n / 1000, "a", n, 1000) for n in range(900)])
    engine, record = run_engine(experiment, choose_strategy(experiment, "random-choice"), instant)
    copies = Counter(holders_of(engine, experiment))
    assert copies.total() == len(record.stored) == 900
    assert all(250 < copies[name] < 350 for name in ("top", "hub", "a"))


@pytest.mark.parametrize(("instant", "admission"), [(True, "off"), (False, "off"), (False, "wait")])
def test_least_loaded_turns_from_a_busy_holder_and_back(tmp_path, instant, admission):
    links = [link("origin", "hub"), *(link("hub", leaf, "20Mbit") for leaf in "abcd")]
    rows = [(0, site, name, 1000) for site in "ab" for name in "XYZ"] + [(0, "a", "big", 4_000_000)]
    rows += [
        (20, "c", "X", 1000),
        (30.1, "d", "big", 4_000_000),
        (31.1, "c", "Y", 1000),
        (1e7, "c", "Z", 1000),
    ]
    experiment = experiment_of(
        tmp_path, links, rows, strategy={"admission": admission}, sites={"hub": {"capacity": 0}}
    )
    ends = served_from(experiment, run(experiment, "least-loaded", instant)[1])
    assert [source for _, source in ends[-4:]] == ["a", "a", "b", "a"]


def test_the_shortcut_for_fixed_ways_changes_nothing(tmp_path):
    """An event, however idle, makes the engine take every request by the general way."""
    rng = random.Random(1)
    rows = [(n, rng.choice("abc"), key := rng.randrange(30), 500 + 50 * key) for n in range(2000)]
    idle = [{"at": "1s", "kind": "restart-controller"}]
    for name in ("none", "local", "lce", "lcd", "probcache", "cl4m"):
        found = []
        for more in ({}, {"events": idle}):
            keys = {"caches": {"capacity": "6kB"}, "strategy": {"eviction": "arc"}, "workload": {"warmup": 9}}
            _, record = run(experiment_of(tmp_path, CHAIN, rows, **keys, **more), name, instant=True)
            found.append((record.outcomes.source.tolist(), record.stored, record.origin_bytes))
        assert found[0] == found[1]
