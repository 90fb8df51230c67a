import random
from collections import Counter
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest

from solvers.cache.holders import Holders
from solvers.eviction.dynsimple import DynSimple
from solvers.net.network import Link, Network, Site
from solvers.online.coop import ContCoop, RandCoop, ReplicasFirst
from solvers.online.core_election import ballots, deviations, winner
from solvers.strategy import NotApplicableError
from tests.solvers.cache.test_contents import catalogue_of


def network_of(graph, rate_of=lambda tail, head: 1.0):
    """Site 0 is the base."""
    links = [Link(*ends, rate_of(*ends)) for edge in graph.edges for ends in (edge, edge[::-1])]
    return Network([Site(f"n{node}", int(node > 0)) for node in sorted(graph)], links, origin=0)


def figure_2(graph, network, core):
    """The pseudo-code, with every path listed."""
    inside = graph.subgraph(set(graph) - {0})
    weights = Counter(dict.fromkeys(network.link_index, 0.0))
    fastest = max(link.rate_bps for link in network.links)
    for node in set(inside) - {core}:
        paths = list(nx.all_shortest_paths(graph, 0, node))
        if nx.has_path(inside, core, node):
            paths += nx.all_shortest_paths(inside, core, node)
        for ends in (ends for path in paths for ends in pairwise(path)):
            weights[ends] += fastest / network.links[network.link_index[ends]].rate_bps / len(paths)
    return np.std(list(weights.values()))


@pytest.mark.parametrize("seed", range(25))
def test_deviations_are_those_of_the_pseudo_code(seed):
    graph, rng = nx.connected_watts_strogatz_graph(9, 2 + seed % 2 * 2, 0.6, seed=seed), random.Random(seed)
    network = network_of(graph, lambda tail, head: rng.uniform(1, 14))
    assert deviations(network) == pytest.approx(
        {core: figure_2(graph, network, core) for core in range(1, 9)}
    )


def test_the_most_votes_win_and_each_tie_break_has_its_own_winner():
    graph = nx.Graph([(0, 1), (1, 2), (1, 3)])
    network = network_of(graph, lambda tail, head: 9.0 if tail == 2 else 1.0)
    assert winner(network, [3, 3, 1, 2], "neighbours") == 3
    assert [winner(network, [1, 2, 3], rule) for rule in ("neighbours", "bandwidth", "address")] == [1, 2, 3]


def test_among_equally_good_cores_a_cache_votes_for_the_nearest():
    network = network_of(nx.Graph([(0, 1), (1, 2), (2, 3), (1, 4), (4, 5)]))
    deviation = {1: 0.9, 2: 0.5, 3: 0.9, 4: 0.5, 5: 0.9}
    assert ballots(network, deviation, "address") == {1: 4, 2: 2, 3: 2, 4: 4, 5: 4}


def test_a_named_core_outlasts_a_change_of_rates_and_an_unknown_one_is_refused():
    network = network_of(nx.path_graph(5))
    strategy = ContCoop(core="n1")
    strategy.prepare(network, None)
    strategy.rates_changed(network.with_rates({2: 0.01}), 1.0)
    assert strategy.details() == {"core": "n1", "elections": []}
    with pytest.raises(NotApplicableError, match=r"'n0', which is not a cache\. Choose from 'n1', 'n2'"):
        ContCoop(core="n0").prepare(network, None)


CATALOGUE = catalogue_of([10] * 10)


def full_cache():
    """Objects 0 to 3, of 10 bytes, in rising order of f/S."""
    policy = DynSimple(40)
    for obj in (2, 0, 3, 1):
        policy.insert(obj, 10, 0.0)
        for _ in range(obj + 1):
            policy.request(obj, 0.0)
    return policy


@pytest.mark.parametrize(
    ("options", "size_bytes", "held_elsewhere", "victims"),
    [
        ({}, 10, True, [1]),
        ({}, 11, False, [1, 2]),
        ({}, 40, False, [1, 2, 3]),
        ({}, 41, False, None),
        ({"replica_order": "descending"}, 11, False, [3, 2]),
        ({"copy": "one"}, 10, True, None),
        ({"copy": "one"}, 10, False, [1]),
    ],
)
def test_replicas_leave_first_and_no_more_of_them_than_needed(options, size_bytes, held_elsewhere, victims):
    holders = Holders()
    for site, key in [*product((1, 2), (1, 2, 3, 7)), *[(2, 9)] * held_elsewhere]:
        holders.note(site, key, True)
    assert RandCoop(**options).room(holders, 1, 9).victims(full_cache(), size_bytes) == victims


def test_the_core_is_told_nothing_of_the_others_but_they_know_of_it():
    strategy, holders = ContCoop(core="n1", copy="one"), Holders()
    strategy.prepare(network_of(nx.path_graph(4)), None)
    for site, obj in ((1, 5), (2, 5), (1, 6), (2, 7)):
        holders.note(site, obj, True)
    assert strategy.room(holders, 1, 7) is None
    assert strategy.room(holders, 2, 6) == ReplicasFirst({5}, declines=True)
    assert strategy.candidates(3, 5, holders.of(5)) == [2, 1, 0]


def test_holders_know_each_sites_replicas():
    rng, holders, held = random.Random(1), Holders(), set()
    for _ in range(500):
        copy, adding = (rng.randrange(4), rng.randrange(5)), rng.random() < 0.45
        holders.note(*copy, adding)
        (held.add if adding else held.discard)(copy)
        copies = Counter(obj for _, obj in held)
        for site in range(4):
            assert holders.replicas_at(site) == {obj for at, obj in held if at == site and copies[obj] > 1}
