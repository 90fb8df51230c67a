"""Kept connections, and the traffic that shares their links."""

import pytest

from solvers.net.frames import PAYLOAD_SHARE
from testbed.experiment import build_experiment
from testbed.scenario import load_scenario
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_faults import event
from tests.testbed.simulator.test_simulate import run

FAR = [link("origin", "a", "100Mbit", delay="50ms")]
ROUND_TRIP_S = 0.1
each_model = pytest.mark.parametrize("model", ["flows", "packets"])


def misses(tmp_path, model, times_s, size_bytes=200_000, links=FAR, caches=None, network=None, **more):
    rows = [(time_s, "a", number, size_bytes) for number, time_s in enumerate(times_s)]
    keys = {"simulator": {"model": model, "hit_time": 0, "fetch_time": 0}, "caches": caches or {}}
    keys["network"] = {"links": links} | (network or {})
    summary, record = run(experiment_of(tmp_path, links, rows, **keys, **more), "none")
    return summary, record.outcomes


@each_model
def test_a_kept_connection_spares_the_handshake_and_slow_start(tmp_path, model):
    summary, kept = misses(tmp_path, model, range(0, 24, 2))
    assert summary["connections"] == {"opened": 1, "fetches": 12}
    assert kept.ttfb_s / ROUND_TRIP_S == pytest.approx([2] + [1] * 11, abs=0.02)
    assert kept.finish_s[3:] == pytest.approx([ROUND_TRIP_S + 0.016] * 9, abs=0.003)
    summary, cold = misses(tmp_path, model, range(0, 24, 2), caches={"keepalive": 0})
    assert summary["connections"] == {"opened": 12, "fetches": 12}
    assert cold.finish_s == pytest.approx([kept.finish_s[0]] * 12, rel=0.01)


@each_model
def test_slow_start_after_idle_keeps_the_connection_but_not_its_window(tmp_path, model):
    _, outcomes = misses(tmp_path, model, [0, 10], network={"slow_start_after_idle": True})
    assert outcomes.finish_s[1] == pytest.approx(outcomes.finish_s[0] - ROUND_TRIP_S, abs=0.01)


@each_model
def test_fetches_at_once_take_one_connection_each_and_idle_ones_expire(tmp_path, model):
    summary, outcomes = misses(tmp_path, model, [0, 0, 5, 5, 5, 20], caches={"keepalive": "10s"})
    assert summary["connections"]["opened"] == 4
    assert (outcomes.ttfb_s / ROUND_TRIP_S).round().tolist() == [2, 2, 1, 1, 2, 2]


@each_model
def test_a_connection_ends_with_its_daemon_and_outlives_a_new_route(tmp_path, model):
    links = [*FAR, link("origin", "b", delay="20ms"), link("b", "a", delay="20ms")]
    events = [event(2, "origin-down"), event(3, "origin-up"), event(6, "cut-link", "origin", "a")]
    summary, outcomes = misses(tmp_path, model, [0, 4, 8], links=links, events=events)
    assert (summary["completed"], summary["connections"]["opened"]) == (1, 2)
    assert outcomes.ttfb_s == pytest.approx([0.2, 0.2, 0.08], abs=0.005)


def test_one_request_is_alone_unless_a_warm_up_is_asked_for(tmp_path):
    (path := tmp_path / "lone.toml").write_text(
        'network.links = [{ from = "origin", to = "a", rate = "1Mbit" }]\n'
        'catalogue = { objects = 1, size = "1kB" }\nworkload = { rate = 10, requests = 1 }'
    )
    lone, warmed = (build_experiment(load_scenario(path, each)) for each in ([], ["workload.warmup=auto"]))
    assert len(lone.arrivals) == 1 < len(warmed.arrivals)


@each_model
def test_a_lone_viewer_far_from_the_origin_climbs_the_ladder(tmp_path, model):
    keys = {
        "catalogue": {
            "objects": 1,
            "duration": "30s",
            "segment": "2s",
            "ladder": ["1Mbit", "3Mbit", "8Mbit"],
        },
        "workload": {"rate": 1, "requests": 1},
        "viewers": {"access": {"rate": "100Mbit", "delay": "5ms"}},
        "player": {"abr": "throughput", "buffer": "4s"},
        "simulator": {"model": model},
    }
    links = [link("origin", "a", "100Mbit", delay="75ms")]
    kept, cold = (
        run(experiment_of(tmp_path, links, caches={"keepalive": idle_s}, **keys), "none")[1].outcomes
        for idle_s in ("60s", 0)
    )
    assert (kept.size_bytes[-1], cold.size_bytes[-1]) == (2_000_000, 250_000)
    assert kept.ttfb_s[1:].max() < 1.3 * 0.15


NEAR = [link("origin", "a", "10Mbit", delay="5ms")]
ALONE_S = 5e6 * 8 / 10e6 / PAYLOAD_SHARE


@each_model
@pytest.mark.parametrize(("traffic", "share"), [({"rate": "6Mbit"}, 0.4), ({"flows": 3}, 0.25)])
def test_cross_traffic_takes_its_share_from_its_start_to_its_end(tmp_path, model, traffic, share):
    traffic = [{"from": "origin", "to": "a", "start": "10s", "end": "50s"} | traffic]
    summary, outcomes = misses(tmp_path, model, [0, 15, 60], 5_000_000, NEAR, traffic=traffic)
    assert outcomes.finish_s[[0, 2]] == pytest.approx([ALONE_S] * 2, rel=0.03)
    assert outcomes.finish_s[1] == pytest.approx(ALONE_S / share, rel=0.3)
    assert (summary["origin_bytes"], summary["connections"]["fetches"]) == (15_000_000, 3)


@each_model
def test_endless_cross_traffic_shows_on_its_links_and_stops_while_they_are_cut(tmp_path, model):
    keys = {
        "traffic": [
            {"from": "a", "to": "origin", "rate": "4Mbit"},
            {"from": "origin", "to": "a", "flows": 1},
        ],
        "events": [event(5, "cut-link", "origin", "a"), event(15, "restore-link", "origin", "a")],
        "simulator": {"model": model},
    }
    _, record = run(experiment_of(tmp_path, NEAR, [(0, "a", 0, 1000), (20, "a", 1, 1000)], **keys))
    acknowledgements_bps = 10e6 * 66 / 1514 / 2 * (model == "packets")
    carried_bps = record.link_use.sent_bytes.sum(axis=0) * 8 / 10
    assert carried_bps == pytest.approx([10e6, 4e6 + acknowledgements_bps], rel=0.06)


def test_the_simulator_says_that_it_has_no_bbr(tmp_path):
    summary, _ = misses(tmp_path, "auto", [0], network={"congestion_control": "bbr"})
    assert not summary["accurate"]
    assert "no model of BBR" in summary["notes"][-1]
