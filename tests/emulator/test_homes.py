"""Shared radios, admission that waits, and the cooperative strategies, with real streams."""

import json

import pytest

from solvers.net.frames import FRAME_BYTES, PAYLOAD_BYTES
from tests.emulator.live import live, run, wait_until
from tests.scenarios import cachebed, experiment_of, link, write_scenario

SECOND = 250_000
WAITING = {"catalogue": {"bitrate": "2Mbit"}, "strategy": {"admission": "wait"}}


def by_name(rows, field):
    return {row["name"]: row[field] for row in rows}


@pytest.mark.alone
def test_a_radio_shares_the_rate_of_its_fastest_link_and_each_link_keeps_its_own(tmp_path):
    links = [
        link("origin", "a", "8Mbit"),
        link("origin", "b", "8Mbit"),
        link("origin", "c", "4Mbit", delay="2ms"),
    ]
    trace = [(0, "a", "A", 750_000), (0, "b", "B", 750_000)]
    ideal_s = 1_500_000 * FRAME_BYTES / PAYLOAD_BYTES * 8 / 8e6
    with live(
        experiment_of(tmp_path, links, trace, sites={"origin": {"radio": "shared"}}), tmp_path / "logs"
    ) as net:
        for requests in ([(0.05, "a", 0), (0.05, "b", 1)], [(0.05, "c", 0)]):
            tries_s = (max(outcome.finish_s for outcome in net.replay(*requests)) for _ in range(15))
            assert next(took_s for took_s in tries_s if took_s < 1.05 * ideal_s) > 0.98 * ideal_s


@pytest.mark.alone
def test_streams_wait_their_turn_take_the_reserved_paths_and_do_not_stall(tmp_path):
    links = [
        link("origin", "a", "1.1Mbit"),
        link("origin", "detour", "1.1Mbit"),
        link("detour", "a", "10Mbit", delay="5ms"),
        link("a", "b", "10Mbit"),
        link("origin", "thin", "1.9Mbit"),
    ]
    trace = [
        (0, "a", "A", 2 * SECOND),
        (0.5, "a", "B", SECOND),
        (0.6, "thin", "C", SECOND),
        (2.5, "b", "A", 1),
    ]
    [summary] = run(write_scenario(tmp_path, links, trace, **WAITING), "--strategy", "rand-coop")
    _, second, _, borrowed = summary["rows"]
    assert [row["served"] for row in summary["rows"]] == ["origin", "origin", "rejected", "peer"]
    assert float(second["wait_s"]) == pytest.approx(1.5, abs=0.3)
    assert float(second["startup_s"]) == pytest.approx(float(second["wait_s"]) + 0.5, abs=0.2)
    assert float(borrowed["finish_s"]) == pytest.approx(2, abs=0.2), "paced, on a link five times as fast"
    assert (summary["stalled"], summary["admission"]["striped"]) == (0, 2)
    assert max(by_name(summary["admission"]["limits"], "peak_reserved").values()) <= 1
    counted = by_name(summary["shapers"], "sent_bytes")
    for name, stream_bytes in by_name(summary["admission"]["limits"], "stream_bytes").items():
        if stream_bytes and name in counted:
            assert counted[name] == pytest.approx(stream_bytes * FRAME_BYTES / PAYLOAD_BYTES, rel=0.05), name
    assert counted["origin -> detour"] > 1.5 * SECOND


def test_room_is_given_back_when_the_viewer_leaves_or_the_cache_dies(tmp_path):
    links = [link("origin", "hub", "2.2Mbit"), link("hub", "a"), link("hub", "b")]
    trace = [(0, "a", "long", 120 * SECOND), (0, "b", "short", 1000)]
    with live(experiment_of(tmp_path, links, trace, **WAITING), tmp_path / "logs", "local") as net:
        net.replay((0, "b", 1))
        watch = ["curl", "--silent", "--noproxy", "*", "--output", "/dev/null", "http://127.0.0.1/objects/1"]
        net.sandbox.call("execute", net.sites["a"], [*watch, "--max-time", "1"])
        assert net.replay((0, "a", 1))[0].wait_s < 30
        wait_until(lambda: "priority=3" not in net.ofctl("dump-flows", "a"))

        net.execute("b", "sh", "-c", '"$@" >/dev/null 2>&1 &', "-", *watch, "--max-time", "100")
        wait_until(lambda: net.statistics("b")["fetched_from_origin"]["measured"] > 2000)
        net.start((0, "hub", 1))
        wait_until(lambda: net.statistics("hub")["active"])
        net.kill_worker("b")
        assert 0 < net.outcomes()[0].wait_s < 30


@pytest.mark.parametrize(
    ("strategy", "settings"),
    [
        ("cont-coop", {"admission": "wait"}),
        pytest.param("rand-coop", {"copy": "one"}, marks=pytest.mark.slow),
        pytest.param("lce", {"admission": "wait"}, marks=pytest.mark.slow),
        pytest.param("pa", {"admission": "wait"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.alone
def test_the_emulator_decides_as_the_simulator_does(tmp_path, strategy, settings):
    change = {
        "at": "1.5s",
        "kind": "set-rate",
        "from": "1",
        "to": "2",
        "rate": "1Mbit",
        "reverse_rate": "14Mbit",
    }
    scenario = write_scenario(
        tmp_path,
        [],
        network={"preset": "string", "rate": "8Mbit"},
        caches={"capacity": "6kB"},
        catalogue={"objects": 12, "size": "2kB", "bitrate": "800kbit"},
        workload={"kind": "rounds", "rounds": 6, "period": "0.72s", "stagger": "0.12s"},
        strategy={"name": strategy, **settings},
        events=[change],
    )
    [simulated] = json.loads(cachebed("simulate", scenario, "--json", "--out", tmp_path / "simulated").stdout)
    [emulated] = run(scenario)
    assert emulated["details"] == simulated["details"]
    assert emulated["served"] == pytest.approx(simulated["served"], abs=2)
    assert emulated["resident"] == pytest.approx(simulated["resident"], abs=0.1)
    assert emulated["mean_hops"] == pytest.approx(simulated["mean_hops"], abs=0.25)
    assert emulated["served"]["peer"] > 2
    if strategy == "cont-coop":
        assert [each["core"] for each in emulated["details"]["elections"]] == ["1", "2"]


@pytest.mark.alone
def test_a_stream_striped_from_a_relay_is_one_request_and_does_not_join_itself(tmp_path):
    links = [
        link("origin", "hub"),
        link("hub", "a", "1.1Mbit", delay="20ms"),
        link("hub", "detour", "1.1Mbit"),
        link("detour", "a"),
    ]
    trace = [(n / 4, "a", n, 900 if n % 2 else 20_000) for n in range(6)]
    scenario = write_scenario(tmp_path, links, trace, sites={"detour": {"capacity": 0}}, **WAITING)
    [summary] = run(scenario, "--strategy", "lce")
    assert summary["admission"]["striped"] == 6
    assert [(row["served"], row["source"]) for row in summary["rows"]] == [("origin", "origin")] * 6


@pytest.mark.alone
def test_a_stream_below_its_bitrate_has_a_head_start(tmp_path):
    sections = WAITING | {"strategy": {"admission": "wait", "below_bitrate": True}}
    scenario = write_scenario(
        tmp_path, [link("origin", "a", "1.1Mbit")], [(0, "a", "A", 400_000)], **sections
    )
    [row] = run(scenario)[0]["rows"]
    assert float(row["wait_s"]) == pytest.approx(1.6, abs=0.4)
    assert float(row["startup_s"]) > 1.6
    assert float(row["finish_s"]) == pytest.approx(3.2, abs=0.6)
