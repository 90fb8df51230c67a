"""The packet model against closed forms, and the choice between it and flows."""

import math

import numpy as np
import pytest

from solvers.net.frames import ACK_BYTES, FRAME_BYTES, PAYLOAD_BYTES
from solvers.net.network import Link, Network, Site
from solvers.net.tcp import Tcp
from testbed.experiment import choose_strategy
from testbed.netsim.network import Settings
from testbed.netsim.packets.model import PacketNetwork
from testbed.simulator.simulate import simulate
from tests.scenarios import experiment_of, link
from tests.testbed.netsim.driving import download, drain


def pair(down_bps, up_bps=None, delay_s=0.005, loss=0.0):
    links = [Link(0, 1, down_bps, delay_s, loss), Link(1, 0, up_bps or down_bps, delay_s, loss)]
    return Network([Site("origin"), Site("a")], links, origin=0, tcp=Tcp(keepalive_s=0))


def finishes_s(network, *transfers, seed=0):
    """Each transfer is (start, source, size)."""
    packets = PacketNetwork(network, Settings(downloads=len(transfers), seed=seed))
    for request, (start_s, source, size_bytes) in enumerate(transfers):
        drain(packets, start_s)
        download(packets, request, source, 1 - source, size_bytes)
    drain(packets, math.inf)
    return packets.outcomes["finish_s"]


def wire_s(size_bytes, rate_bps):
    return size_bytes * 8 / rate_bps * FRAME_BYTES / PAYLOAD_BYTES


def test_a_long_transfer_fills_its_link():
    assert finishes_s(pair(8e6), (0, 0, 10**7)) == pytest.approx([wire_s(10**7, 8e6)], rel=0.02)


@pytest.mark.parametrize(("frames", "round_trips"), [(5, 2), (25, 3), (60, 4)])
def test_slow_start_doubles_from_ten_frames(frames, round_trips):
    [finish_s] = finishes_s(pair(1e9, delay_s=0.05), (0, 0, frames * PAYLOAD_BYTES))
    assert finish_s == pytest.approx(0.1 * round_trips, abs=0.005)


def test_transfers_share_a_link_and_leave_none_of_it_idle():
    found_s = finishes_s(pair(8e6), *[(0, 0, 3 * 10**6)] * 4)
    assert found_s.max() == pytest.approx(wire_s(12 * 10**6, 8e6), rel=0.03)
    assert found_s.min() > 0.55 * found_s.max()


def test_a_slow_reverse_path_holds_a_download_to_the_pace_of_its_acknowledgements():
    frames = 400
    [finish_s] = finishes_s(pair(50e6, 100e3), (0, 0, frames * PAYLOAD_BYTES))
    acknowledging_all_s = frames * ACK_BYTES * 8 / 100e3
    assert 0.3 * acknowledging_all_s < finish_s < 1.1 * acknowledging_all_s


def test_an_upload_delays_the_acknowledgements_of_a_download():
    network, later = pair(50e6, 2e6), (3, 0, 500_000)
    assert finishes_s(network, (0, 1, 5 * 10**6), later)[1] > 2 * finishes_s(network, later)[0]


@pytest.mark.parametrize("loss", [0.005, 0.02])
def test_loss_limits_the_rate_about_as_the_square_root_law_says(loss):
    size_bytes, round_trip_s = 3 * 10**7, 0.02
    [finish_s] = finishes_s(pair(1e9, delay_s=round_trip_s / 2, loss=loss), (0, 0, size_bytes))
    assert size_bytes / finish_s == pytest.approx(PAYLOAD_BYTES / round_trip_s * (1.5 / loss) ** 0.5, rel=0.3)


def test_a_lost_handshake_costs_a_second_and_a_seed_repeats():
    network, transfers = pair(1e8, loss=0.05), [(10 * n, 0, 1000) for n in range(1000)]
    found_s = finishes_s(network, *transfers)
    assert (found_s > 1).mean() == pytest.approx(1 - 0.95**2, abs=0.03)
    assert found_s.tolist() == finishes_s(network, *transfers).tolist()
    assert found_s.tolist() != finishes_s(network, *transfers, seed=1).tolist()


def simulated(folder, links, **sections):
    experiment = experiment_of(folder, links, **sections)
    return simulate(experiment, choose_strategy(experiment, None))


def test_a_fetch_that_hears_nothing_fails_at_the_timeout(tmp_path):
    record = simulated(tmp_path, [link("origin", "a", loss=0.9)], player={"timeout": "2s"})
    assert record.outcomes.completed.mean() < 0.3


@pytest.mark.parametrize(
    ("keys", "reason"),
    [({"loss": 0.01}, "loses frames"), ({"reverse_rate": "300kbit"}, "acknowledgements"), ({}, None)],
)
def test_flows_say_where_packets_are_needed(tmp_path, keys, reason):
    links = [link("origin", "a", **keys)]
    chosen, forced = simulated(tmp_path, links), simulated(tmp_path, links, simulator={"model": "flows"})
    assert (chosen.extras["model"], chosen.extras["accurate"], chosen.notes) == ("packets", True, [])
    assert forced.extras["accurate"] == (reason is None) == (not forced.notes)
    assert all(reason in note and "simulator.model=packets" in note for note in forced.notes)


def test_a_large_scenario_goes_by_flows_which_agree_where_links_are_idle(tmp_path):
    links, catalogue = [link("origin", "a", delay="5ms")], {"objects": 5000, "size": "100MB"}
    large = simulated(tmp_path, links, catalogue=catalogue, workload={"rate": 0.001, "requests": 2000})
    assert (large.extras["model"], large.extras["accurate"]) == ("flows", True)
    small = simulated(tmp_path, links, catalogue=catalogue, workload={"rate": 0.001, "requests": 5})
    assert small.extras["model"] == "packets"
    assert np.median(small.outcomes.startup_s) == pytest.approx(np.median(large.outcomes.startup_s), rel=0.1)


@pytest.mark.parametrize(("model", "accurate"), [("auto", True), ("flows", False)])
def test_a_lossy_access_link_needs_packets(tmp_path, model, accurate):
    viewers = {"access": {"rate": "10Mbit", "loss": 0.01}}
    record = simulated(tmp_path, [link("origin", "a")], viewers=viewers, simulator={"model": model})
    assert record.extras["accurate"] == accurate
    assert all("an access link loses frames" in note for note in record.notes)


def test_a_large_buffer_across_a_long_path_is_outside_what_was_shown(tmp_path):
    sections = {"catalogue": {"objects": 2, "size": "3MB"}, "workload": {"rate": 1, "requests": 2}}
    links = [link("origin", "a", delay="100ms")]
    assert simulated(tmp_path, links, **sections).extras["accurate"]
    assert not simulated(tmp_path, links, **sections, player={"buffer": "4s"}).extras["accurate"]


@pytest.mark.parametrize(("factor", "accurate"), [(1, False), (100, True)])
def test_flows_doubt_full_queues_only_if_they_are_short(tmp_path, factor, accurate):
    record = simulated(
        tmp_path,
        [link("origin", "a", f"{10 * factor}Mbit", delay="5ms")],
        catalogue={"objects": 5000, "size": f"{500 * factor}kB"},
        workload={"rate": 1.5, "requests": 300},
        simulator={"model": "flows"},
    )
    assert record.extras["accurate"] == accurate
