"""The flow-level network, against closed forms and the definition of max-min fairness."""

import math
import random

import networkx as nx
import numpy as np
import pytest

from solvers.net.frames import FRAME_BYTES, PAYLOAD_BYTES
from solvers.net.network import Link, Network, Site
from testbed.netsim.flows.model import FlowNetwork
from testbed.netsim.interface import NONE, Listener
from testbed.netsim.network import Settings
from tests.testbed.netsim.driving import download, drain

MEGABYTE_S = 1e6 * 8 / 8e6 * FRAME_BYTES / PAYLOAD_BYTES


def line(*rates_bps, delay_s=0.0, loss=0.0, **site):
    links = [
        Link(tail, head, rate_bps, delay_s, loss)
        for n, rate_bps in enumerate(rates_bps)
        for tail, head in ((n, n + 1), (n + 1, n))
    ]
    return Network([Site(str(n), **site) for n in range(len(rates_bps) + 1)], links, origin=0)


def play(network, *transfers, bitrate_bps=4e6):
    """Each transfer is (start, source, site, size). Returns their viewers' outcomes."""
    flows = FlowNetwork(network, Settings(downloads=len(transfers)))
    for request, (start_s, source, site, size_bytes) in enumerate(transfers):
        drain(flows, start_s)
        download(flows, request, source, site, size_bytes, bitrate_bps=bitrate_bps)
    drain(flows, math.inf)
    return flows.outcomes


def test_a_lone_transfer_gets_the_slowest_rate_less_headers():
    [outcome] = play(line(50e6, 8e6, 20e6), (0, 0, 3, 10**6))
    assert outcome["finish_s"] == pytest.approx(MEGABYTE_S, rel=0.01)
    assert outcome["startup_s"] == pytest.approx(MEGABYTE_S / 4, rel=0.03)
    assert outcome["stalls"] == 0


def test_directions_do_not_share_but_transfers_do():
    outcomes = play(line(8e6), (0, 0, 1, 10**6), (0, 0, 1, 3 * 10**6), (0, 1, 0, 10**6))
    # The third only loses a little early on, while its acknowledgements queue behind the others.
    assert outcomes["finish_s"] / MEGABYTE_S == pytest.approx([2, 4, 1], abs=0.1)


def test_what_a_slow_transfer_leaves_goes_to_the_others():
    outcomes = play(line(8e6, 2e6), (0, 0, 2, 10**6), (0, 0, 1, 3 * 10**6))
    assert outcomes["finish_s"] / MEGABYTE_S == pytest.approx([4, 4], rel=0.01)


def test_peer_limits_hold_between_caches_only():
    network = line(80e6, 80e6, 80e6, peer_up_bps=8e6, peer_down_bps=16e6)
    outcomes = play(network, (0, 1, 2, 10**6), (0, 1, 3, 10**6), (9, 0, 3, 10**6))
    assert outcomes["finish_s"] / MEGABYTE_S == pytest.approx([2, 2, 0.1], rel=0.06)


@pytest.mark.parametrize(("frames", "round_trips"), [(0, 2), (8, 2), (10, 3), (28, 3), (30, 4), (100, 5)])
def test_a_handshake_and_slow_start_cost_round_trips(frames, round_trips):
    [outcome] = play(line(1e10, delay_s=0.5), (0, 0, 1, frames * PAYLOAD_BYTES))
    assert (outcome["ttfb_s"], outcome["finish_s"]) == pytest.approx((2, round_trips), abs=0.02)


def test_loss_holds_a_long_transfer_to_the_square_root_law():
    [outcome] = play(line(1e9, delay_s=0.025, loss=0.01), (0, 0, 1, 10**8))
    assert 10**8 / outcome["finish_s"] == pytest.approx(PAYLOAD_BYTES / 0.05 * 1.22 / 0.1, rel=0.03)


def test_a_link_slower_than_the_bitrate_stalls():
    [outcome] = play(line(8e6), (0, 0, 1, 10**7), bitrate_bps=16e6)
    playing_s = 10**7 * 8 / 16e6
    assert outcome["stalls"] >= 4
    assert outcome["smooth_start_s"] == pytest.approx(10 * MEGABYTE_S - playing_s, rel=0.01)


def test_a_relay_passes_bytes_on_as_they_arrive_and_a_late_reader_catches_up():
    flows = FlowNetwork(line(8e6, 80e6, 80e6), Settings(downloads=2))
    fetch = flows.transfers.send(Listener(), flows.path(0, 1), 10**6, child=download(flows, 0, 1, 2, 10**6))
    drain(flows, 0.5)
    download(flows, 1, 1, 3, 10**6, parent=fetch)
    drain(flows, math.inf)
    assert flows.outcomes["finish_s"] == pytest.approx([MEGABYTE_S, MEGABYTE_S - 0.5], abs=0.02)
    assert flows.outcomes["startup_s"] == pytest.approx([MEGABYTE_S / 4, MEGABYTE_S / 40], abs=0.015)


def random_network(rng):
    graph = nx.connected_watts_strogatz_graph(rng.randint(4, 12), 2, 0.5, seed=rng.getrandbits(30))
    links = []
    for a, b in graph.edges:
        delay_s = rng.choice([0, 0.002, 0.02])
        links += [Link(*ends, rng.choice([1e6, 2e6, 5e6, 20e6]), delay_s) for ends in ((a, b), (b, a))]
    limits = [math.inf, 1e6, 3e6]
    return Network([Site(str(n), 1, rng.choice(limits), rng.choice(limits)) for n in graph], links, 0)


def assert_max_min_fair(state, live):
    """Within every limit, and each transfer is the fastest on a full one or is held back by its parent."""
    transfers, now_s = state.transfers, state.clock["now_s"][0]
    done = transfers["done_bytes"] + transfers["rate"] * (now_s - transfers["updated_s"])
    crossed = {
        index: state.path_limits[transfers["path"][index], : state.paths["length"][transfers["path"][index]]]
        for index in live
        if transfers["sending"][index]
    }
    used, fastest = np.zeros((2, len(state.limits)))
    for index, limits in crossed.items():
        used[limits] += transfers["rate"][index]
        fastest[limits] = np.maximum(fastest[limits], transfers["rate"][index])
    assert (used <= state.limits["rate"] * (1 + 1e-6)).all()
    full = used >= state.limits["rate"] * (1 - 1e-6)
    for index, limits in crossed.items():
        rate, parent = transfers["rate"][index], transfers["parent"][index]
        if parent != NONE:
            assert done[index] <= done[parent] + 1
            if done[parent] - done[index] < 1 and rate == pytest.approx(transfers["rate"][parent]):
                continue
        assert (full[limits] & (fastest[limits] <= rate * (1 + 1e-6))).any()


@pytest.mark.parametrize("seed", range(25))
def test_rates_are_max_min_fair_at_every_moment(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    flows = FlowNetwork(network, Settings(downloads=200))
    live, now_s = {}, 0.0
    for request in range(200):
        now_s += rng.expovariate(rng.choice([3, 100]))
        drain(flows, now_s)
        live = {transfer: each for transfer, each in live.items() if flows.transfers.listeners[transfer]}
        assert_max_min_fair(flows.state, live)
        source, site = rng.sample(range(len(network.sites)), 2)
        size_bytes, parent = rng.choice([0, 3000, 40_000, 300_000]), NONE
        if feeding := [index for index, (end, _) in live.items() if end == source and rng.random() < 0.3]:
            parent = feeding[0]
            size_bytes = live[parent][1]
        live[download(flows, request, source, site, size_bytes, parent, 1e6)] = site, size_bytes
    drain(flows, math.inf)
    assert not any(flows.transfers.listeners)
    outcomes = flows.outcomes
    assert (outcomes["ttfb_s"] <= outcomes["startup_s"] + 1e-9).all()
    assert (outcomes["startup_s"] <= outcomes["finish_s"] + 1e-9).all()
