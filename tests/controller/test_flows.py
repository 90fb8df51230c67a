from collections import Counter
from dataclasses import replace
from itertools import permutations
from socket import IPPROTO_TCP, IPPROTO_UDP

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.openflow.flows import SLOTS, difference, route_flows, source_for, stream_flows
from controller.openflow.wiring import Wiring
from solvers.model import Routes
from solvers.net.addresses import object_address, site_address
from solvers.net.network import Link, Network, Site
from tests.controller.switch_model import Packet, Switches


def switches_of(graph, hosts=None):
    links = [Link(a, b, 1e6) for edge in graph.edges for a, b in (edge, edge[::-1])]
    network = Network([Site(str(node), 1) for node in graph], links, origin=0)
    return Switches(Wiring(network, tuple(hosts or range(len(graph)))))


def ask(site, obj, port=10000):
    return Packet(site_address(site), port, object_address(obj), 80)


def flows(*rows):
    return route_flows(Routes.of(rows))


@pytest.mark.parametrize("seed", range(10))
def test_hosts_reach_each_other_by_a_shortest_path_and_back_the_same_way(seed):
    graph = nx.connected_watts_strogatz_graph(9, 4, 0.4, seed=seed)
    switches = switches_of(graph, hosts=[0, 2, 3, 5, 8])
    for start, end in permutations(switches.wiring.hosts, 2):
        packet = Packet(site_address(start), 10000, site_address(end), 80)
        there, delivered = switches.send(start, packet)
        assert (there[-1], delivered) == (end, packet)
        assert len(there) - 1 == nx.shortest_path_length(graph, start, end)
        assert switches.send(end, packet.reply()) == (there[::-1], packet.reply())


def test_a_packet_for_nobody_is_dropped_at_once():
    switches = switches_of(nx.cycle_graph(4))
    assert switches.send(1, Packet(site_address(1), 10000, site_address(77), 80)) == ([1], None)


def test_a_miss_goes_to_the_origin_unless_that_site_has_a_route_for_that_object():
    switches = switches_of(nx.cycle_graph(5))
    switches.apply(difference({}, flows((2, 7, 3, 1.0))))
    ends = {asked: switches.send(asked[0], ask(*asked))[0][-1] for asked in [(2, 7), (2, 8), (1, 7)]}
    assert ends == {(2, 7): 3, (2, 8): 0, (1, 7): 0}


def test_the_answer_seems_to_come_from_the_virtual_address():
    switches = switches_of(nx.path_graph(4))
    switches.apply(difference({}, flows((1, 7, 3, 1.0))))
    _, delivered = switches.send(1, ask(1, 7))
    assert switches.send(3, delivered.reply()) == ([3, 2, 1], ask(1, 7).reply())


def test_a_new_plan_moves_new_connections_only():
    switches = switches_of(nx.cycle_graph(5))
    old, new = flows((1, 7, 2, 1.0)), flows((1, 7, 3, 1.0))
    switches.apply(difference({}, old))
    switches.send(1, ask(1, 7, 10000))
    switches.apply(difference(old, new))
    assert [switches.send(1, ask(1, 7, port))[0][-1] for port in (10000, 10001)] == [2, 3]


@given(st.lists(st.integers(0, 100), min_size=3, max_size=3).filter(any))
def test_a_split_route_divides_connections_by_its_shares(weights):
    shares = dict(zip((0, 2, 3), (weight / sum(weights) for weight in weights), strict=True))
    switches = switches_of(nx.star_graph(3))
    switches.apply(difference({}, flows((1, 7, 2, shares[2]), (1, 7, 3, shares[3]))))
    ends = Counter(switches.send(1, ask(1, 7, 10240 + slot))[0][-1] for slot in range(SLOTS))
    assert ends == Counter(source_for(switches.tables[1], 7, 10240 + slot) for slot in range(SLOTS))
    for source, share in shares.items():
        assert ends[source] / SLOTS == pytest.approx(share, abs=1.01 / SLOTS)


def test_only_the_difference_is_sent():
    kept, moved, dropped = (1, 1, 2, 1.0), (1, 2, 2, 1.0), (2, 3, 1, 1.0)
    old, new = flows(kept, moved, dropped), flows(kept, (1, 2, 3, 1.0))
    changes = difference(old, new)
    assert {site: len(steps) for site, steps in changes.items()} == {1: 1, 2: 1}
    assert difference(new, new) == {}

    changed, fresh = switches_of(nx.cycle_graph(4)), switches_of(nx.cycle_graph(4))
    changed.apply(difference({}, old))
    changed.apply(changes)
    fresh.apply(difference({}, new))
    assert changed.tables == fresh.tables


def test_an_admitted_stream_takes_its_own_paths_both_ways_and_no_other_connection_does():
    switches = switches_of(nx.cycle_graph(5))
    paths = {20000: [3, 2], 20001: [3, 4, 0, 1, 2]}
    switches.apply(difference({}, stream_flows(switches.wiring, 7, paths)))
    for port, path in paths.items():
        there, delivered = switches.send(2, ask(2, 7, port))
        assert there == path[::-1]
        assert switches.send(3, delivered.reply()) == (path, ask(2, 7, port).reply())
    assert switches.send(2, ask(2, 7, 20002))[0] == [2, 1, 0]
    assert switches.send(1, Packet(site_address(1), 20001, site_address(3), 80))[0] == [1, 2, 3]


def test_a_datagram_comes_back_from_the_source_that_a_connection_would_reach():
    switches = switches_of(nx.cycle_graph(4))
    switches.apply(difference({}, route_flows(Routes.of([(2, 5, 3, 0.25), (2, 5, 1, 0.5)]))))
    for port in range(10_000, 10_000 + SLOTS):
        asking = Packet(site_address(2), port, object_address(5), port, IPPROTO_UDP)
        crossed, answer = switches.send(2, asking)
        _, connected = switches.send(2, replace(asking, protocol=IPPROTO_TCP))
        assert (crossed, answer.source, answer.destination) == ([2], connected.destination, asking.source)
