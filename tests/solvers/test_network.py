import random
from itertools import pairwise, product

import networkx as nx
import pytest

from solvers.net.network import Link, Network, Site


def network_of(graph):
    links = [
        Link(*ends, 1e6, delay_ms / 1000)
        for a, b, delay_ms in graph.edges(data="delay_ms", default=0)
        for ends in ((a, b), (b, a))
    ]
    return Network([Site(f"s{site}") for site in graph], links, 0)


@pytest.fixture(params=range(15))
def graph(request):
    """Few distinct delays, so that many paths tie."""
    rng = random.Random(request.param)
    graph = nx.connected_watts_strogatz_graph(rng.randint(5, 14), 4, 0.4, seed=request.param)
    nx.set_edge_attributes(graph, {edge: rng.choice([0, 1, 1, 50]) for edge in graph.edges}, "delay_ms")
    return graph


def test_paths_take_fewest_links_then_least_delay(graph):
    network = network_of(graph)
    for start, end in product(graph, graph):
        shortest = list(nx.all_shortest_paths(graph, start, end))
        path = network.path(start, end)
        assert path in shortest
        assert network.hops(start, end) == nx.shortest_path_length(graph, start, end)
        delays = [nx.path_weight(graph, other, "delay_ms") for other in shortest]
        assert nx.path_weight(graph, path, "delay_ms") == min(delays)


def test_a_path_reversed_or_cut_short_is_a_path(graph):
    network = network_of(graph)
    for start, end in product(graph, graph):
        path = network.path(start, end)
        assert network.path(end, start) == path[::-1]
        assert all(network.path(start, site) == path[: index + 1] for index, site in enumerate(path))


def test_path_links_point_the_way_the_bytes_go(graph):
    network = network_of(graph)
    for end in graph:
        links = [network.links[index] for index in network.path_links(0, end)]
        assert [(link.tail, link.head) for link in links] == list(pairwise(network.path(0, end)))


def test_a_site_out_of_reach_is_named():
    with pytest.raises(ValueError, match="no path from 's1' to 's0'"):
        network_of(nx.empty_graph(2)).path(1, 0)


def test_caches_are_the_sites_with_capacity():
    assert Network([Site("a", 1), Site("b"), Site("c", 5)], [], 1).caches == [0, 2]
