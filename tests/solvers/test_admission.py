import random
from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.bandwidth import queue
from solvers.bandwidth.max_flow import paths_for
from solvers.bandwidth.queue import AdmissionQueue
from solvers.bandwidth.reservations import PARTS, Path, Reservations
from solvers.bandwidth.stripes import Stripe, deal
from solvers.model import Catalogue
from solvers.net.network import Link, Network, Site

BITRATE_BPS = 1e6
#: With its headers, and the acknowledgements of a stream the other way.
STREAM_BPS = 1.1 * BITRATE_BPS


def network_of(links, **site):
    """Links are (a, b, streams) or (a, b, streams there, streams back). Site 0 is the origin."""
    both = [
        Link(*ends, streams * STREAM_BPS)
        for a, b, *rates in links
        for ends, streams in (((a, b), rates[0]), ((b, a), rates[-1]))
    ]
    count = max(link.tail for link in both) + 1
    return Network([Site(str(index), 1, **site) for index in range(count)], both, origin=0)


def line(streams, **site):
    return Reservations(network_of([(0, 1, streams), (1, 2, streams)], **site))


def queue_on(links, ways=lambda site, obj: [[0]], **site):
    catalogue = Catalogue(range(9), np.full(9, 1600), np.full(9, BITRATE_BPS))
    return AdmissionQueue(network_of(links, **site), catalogue, ways)


def test_a_link_takes_as_many_streams_as_fit_with_their_headers_in_each_direction():
    room = line(2)
    assert [bool(room.reserve([2, 0], 1e6)) for _ in range(3)] == [True, True, False]
    assert not room.reserve([2, 1], 1e6)
    assert room.reserve([1, 2], 1e6)
    assert not line(0.94).reserve([1, 0], 1e6)


def test_acknowledgements_need_room_on_the_way_back():
    for back, fits in ((0.04, False), (0.045, True)):
        assert bool(Reservations(network_of([(0, 1, 9, back)])).reserve([1, 0], 1e6)) == fits
        assert bool(Reservations(network_of([(0, 1, 9, back)])).reserve_paths(0, 1, 1e6)) == fits


def test_a_refusal_takes_nothing_and_a_release_frees_its_stretch():
    room = line(1)
    near = room.reserve([2, 1], 1e6)
    assert not room.reserve([2, 1, 0], 1e6)
    room.release(near, 1e6)
    _, far = room.reserve([2, 1, 0], 1e6)
    room.release([far], 1e6)
    assert (room.reserve([2, 1], 1e6), room.reserve([1, 0], 1e6)) == (None, [far])


def test_peer_limits_hold_between_caches_only():
    room = line(9, peer_down_bps=STREAM_BPS)
    assert [bool(room.reserve([2, source], 1e6)) for source in (1, 1, 0, 0)] == [True, False, True, True]
    assert [bool(room.reserve_paths(source, 2, 1e6)) for source in (1, 0)] == [False, True]


@pytest.mark.parametrize(("shared", "streams"), [(True, 3), (False, 5)])
def test_a_shared_radio_has_the_rate_of_the_fastest_link(shared, streams):
    room = Reservations(network_of([(0, 1, 2), (0, 2, 3)], shared_radio=shared))
    assert sum(bool(room.reserve_paths(0, site, 1e6)) for site in [1, 2] * 4) == streams


def test_one_path_is_preferred_even_if_longer_and_several_are_used_if_need_be():
    room = Reservations(network_of([(0, 1, 0.5), (0, 2, 1.5), (2, 1, 1.5)]))
    assert room.reserve_paths(0, 1, 1e6) == [Path((0, 2, 1), PARTS)]
    assert room.reserve_paths(0, 1, 1e6) == [Path((0, 1), 8), Path((0, 2, 1), 8)]
    assert room.reserve_paths(0, 1, 1e6) is None


@pytest.mark.parametrize("seed", range(60))
def test_paths_are_found_exactly_up_to_the_maximum_flow(seed):
    rng = random.Random(seed)
    graph = nx.gnp_random_graph(8, 0.4, seed=seed, directed=True)
    nx.set_edge_attributes(graph, {arc: rng.randint(0, 9) for arc in graph.edges}, "capacity")
    most = nx.maximum_flow_value(graph, 0, 7)

    def arcs(tail):
        return [(head, data["capacity"]) for head, data in graph[tail].items()]

    assert paths_for(arcs, 0, 7, most + 1) is None
    for amount in range(1, most + 1):
        paths, used = paths_for(arcs, 0, 7, amount), Counter()
        for path, part in paths:
            assert (path[0], path[-1]) == (0, 7)
            used.update(dict.fromkeys(pairwise(path), part))
        assert sum(part for _, part in paths) == amount
        assert all(flow <= graph.edges[arc]["capacity"] for arc, flow in used.items())


@pytest.mark.parametrize("seed", range(30))
def test_reservations_never_exceed_a_link_or_radio_and_every_stream_gets_its_turn(seed):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed)
    links = [(a, b, rng.uniform(0.3, 2), rng.uniform(0.3, 2)) for a, b in graph.edges]
    relay = rng.randrange(1, 7)
    waiting = queue_on(
        links, lambda site, obj: [[relay, 0]] if obj % 2 and site != relay else [[0]], shared_radio=True
    )
    rates_bps = {(a, b): there * STREAM_BPS for a, b, there, _ in links}
    rates_bps |= {(b, a): back * STREAM_BPS for a, b, _, back in links}
    streams = [waiting.ask(rng.randrange(1, 7), rng.randrange(9), 0.0)[0] for _ in range(20)]
    while running := [stream for stream in streams if stream.state == "admitted"]:
        feeds = {stream.feed for stream in running if stream.feed and stream.feed.state == "admitted"}
        sent_bps = Counter()
        for sites, parts in (path for stream in {*running, *feeds} for path in stream.paths):
            for tail, head in pairwise(sites):
                sent_bps[tail, head] += BITRATE_BPS * parts / PARTS * 1514 / 1448
                sent_bps[head, tail] += BITRATE_BPS * parts / PARTS * 66 / 1448
        assert all(sent_bps[ends] <= rate_bps for ends, rate_bps in rates_bps.items())
        for site in graph:
            radio_bps = max(rates_bps[site, other] for other in graph[site])
            assert sum(sent_bps[site, other] for other in graph[site]) <= radio_bps
        waiting.end(rng.choice(running), 1.0)
    assert {stream.state for stream in streams} <= {"ended", "rejected"}
    assert all(limit["peak_reserved"] <= 1 for limit in waiting.report()["limits"])


def test_streams_wait_in_order_but_one_that_fits_goes_ahead():
    waiting = queue_on([(0, 1, 1), (0, 2, 1)])
    first, second, third, other = (waiting.ask(site, obj, obj)[0] for obj, site in enumerate([1, 1, 1, 2]))
    assert [each.state for each in (first, second, third, other)] == [
        "admitted",
        "waiting",
        "waiting",
        "admitted",
    ]
    assert waiting.end(other, 5.0) == []
    assert waiting.end(first, 7.0) == [second]
    assert (second.asked_s, second.admitted_s, second.hops) == (1, 7.0, 1)
    assert waiting.end(third, 8.0) == waiting.end(second, 9.0) == []


def test_the_next_candidate_is_used_when_the_best_has_no_room():
    waiting = queue_on([(0, 1, 1), (2, 1, 1)], lambda site, obj: [[2], [0]])
    assert [waiting.ask(1, obj, 0.0)[0].source for obj in range(2)] == [2, 0]


def test_a_stream_that_could_never_fit_is_rejected_and_a_new_rate_is_heeded():
    waiting = queue_on([(0, 1, 1), (0, 2, 0.5)])
    assert waiting.ask(2, 0, 0.0)[0].state == "rejected"
    _, second, third = (waiting.ask(1, obj, 0.0)[0] for obj in range(3))
    assert waiting.change_network(network_of([(0, 1, 2), (0, 2, 0.5)]), 1.0) == [second]
    assert waiting.change_network(network_of([(0, 1, 0.5), (0, 2, 0.5)]), 2.0) == [third]
    assert (second.state, third.state) == ("admitted", "rejected")


def test_the_origin_stands_in_for_a_source_that_could_never_send_fast_enough():
    assert queue_on([(0, 1, 1), (2, 1, 0.5)], lambda site, obj: [[2]]).ask(1, 0, 0.0)[0].source == 0


def test_the_queue_is_bounded(monkeypatch):
    monkeypatch.setattr(queue, "MAX_WAITING", 2)
    waiting = queue_on([(0, 1, 1)])
    assert [waiting.ask(1, obj, 0.0)[0].state for obj in range(4)] == [
        "admitted",
        "waiting",
        "waiting",
        "rejected",
    ]


def test_a_relays_fetch_is_admitted_with_the_stream_and_freed_if_never_asked_for():
    waiting = queue_on([(0, 1, 1), (1, 2, 1)], lambda site, obj: [[1, 0]] if site == 2 else [[0]])
    relayed, _ = waiting.ask(2, 0, 0.0)
    blocked, _ = waiting.ask(1, 1, 0.0)
    behind, _ = waiting.ask(2, 1, 0.0)
    assert (relayed.feed.source, blocked.state, behind.state) == (0, "waiting", "waiting")
    assert waiting.end(relayed, 1.0) == [blocked, behind]
    assert (behind.source, behind.feed) == (1, None)


@given(
    st.lists(st.integers(1, PARTS - 1), max_size=4, unique=True), st.integers(0, 9000), st.integers(0, 90_000)
)
def test_stripes_cover_every_byte_once_and_in_turn(cuts, start, length):
    parts = [end - first for first, end in pairwise([0, *sorted(cuts), PARTS])]
    turns, size_bytes = deal(parts), start + length
    assert Counter(turns) == dict(enumerate(parts))
    blocks = []
    for path in range(len(parts)):
        stripe = Stripe(start, tuple(slot for slot in range(PARTS) if turns[slot] == path))
        blocks += (own := list(stripe.blocks(size_bytes)))
        assert sum(map(len, own)) == stripe.count_bytes(size_bytes)
    edges = [start, *(block.stop for block in sorted(blocks, key=lambda block: block.start))]
    assert sorted((block.start, block.stop) for block in blocks) == list(pairwise(edges))
    assert edges[-1] == size_bytes


def test_a_paths_slots_are_spread_evenly():
    assert deal([8, 8]) == [0, 1] * 8
    assert np.diff(np.flatnonzero(deal([12, 4]))).tolist() == [4, 4, 4]


@pytest.mark.parametrize("claimed", range(3))
def test_a_relay_that_joins_no_fetches_has_room_for_each_stream_and_gives_it_all_back(claimed):
    catalogue = Catalogue(range(1), np.full(1, 1600), np.full(1, BITRATE_BPS))
    network = network_of([(0, 1, 2), (1, 2, 2)])
    waiting = AdmissionQueue(network, catalogue, lambda site, obj: [[1, 0][2 - site :]], joins=False)
    streams = [waiting.ask(site, 0, 0.0)[0] for site in [2, 2] + [1] * claimed]
    assert {stream.state for stream in streams} == {"admitted"}
    for stream in streams:
        waiting.end(stream, 1.0)
    assert [waiting.ask(1, 0, 2.0)[0].state for _ in range(3)] == ["admitted", "admitted", "waiting"]
