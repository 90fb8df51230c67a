"""Sessions in the simulator, against what can be worked out by hand."""

import json
import re

import numpy as np
import polars as pl
import pytest

import testbed
from solvers.net.frames import PAYLOAD_SHARE
from solvers.planning.epochs import Seen, Step
from solvers.planning.follower import PlanFollower
from solvers.registry import STRATEGIES
from solvers.strategy import Watch
from testbed.emulator.emulate import spec_for
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.planning import planning_for
from tests.scenarios import cachebed, experiment_of, link, write_scenario
from tests.testbed.simulator.test_faults import event
from tests.testbed.simulator.test_simulate import TREE, both_ways, run, served_from

FAST = [link("origin", "a", "10Gbit")]
VIDEO = {"duration": "20s", "segment": "2s", "ladder": ["0.5Mbit", "1Mbit", "4Mbit"]}
NO_DAEMON_TIME = {"hit_time": 0, "fetch_time": 0}
MANY = {
    "caches": {"capacity": "10%"},
    "sites": {"top": {"weight": 0}},
    "catalogue": VIDEO | {"objects": 20},
    "workload": {"rate": 0.5, "warmup": 40, "requests": 60},
    "viewers": {
        "access": {"rate": "3Mbit", "delay": "10ms"},
        "watch": {"kind": "uniform", "min": 0.2, "max": 1},
    },
}


def report_of(folder):
    assert cachebed("report", folder).returncode == 0
    return (folder / "report.html").read_text()


def sessions(tmp_path, starts_s, viewers, catalogue=VIDEO, links=FAST, strategy="local", **more):
    rows = [(start_s, "a", n, 2_500_000) for n, start_s in enumerate(starts_s)]
    keys = {"catalogue": catalogue, "viewers": viewers, "simulator": NO_DAEMON_TIME} | more
    return run(experiment_of(tmp_path, links, rows, **keys), strategy)


@pytest.mark.parametrize(
    ("catalogue", "round_trips", "size_bytes"), [(VIDEO, 3, 127_000), ({"bitrate": "1Mbit"}, 2, 62_500)]
)
def test_startup_is_the_round_trips_and_the_bytes_over_the_rate(tmp_path, catalogue, round_trips, size_bytes):
    summary, _ = sessions(tmp_path, [0], {"access": {"rate": "1Mbit", "delay": "40ms"}}, catalogue)
    transfer_s = size_bytes * 8 / 1e6 / PAYLOAD_SHARE
    assert summary["startup_s"]["p50"] == pytest.approx(round_trips * 0.08 + transfer_s, abs=0.04)
    parts = {"access": round_trips * 0.08, "waiting": 0, "upstream": 0, "transfer": transfer_s}
    assert summary["startup_parts_s"] == pytest.approx(parts, abs=0.04)


@pytest.mark.parametrize(
    "keys",
    [
        {"simulator": {"model": "flows"}},
        {"simulator": {"model": "packets"}},
        {"strategy": {"admission": "wait"}},
    ],
)
def test_a_download_and_a_session_of_the_same_file_stall_alike(tmp_path, keys):
    links = [link("origin", "a", "8Mbit", delay="10ms")]
    keys |= {"catalogue": {"objects": 50, "size": "2MB"}, "workload": {"rate": 0.4, "requests": 40}}
    plain, written, watched = (
        run(experiment_of(tmp_path, links, **keys, **more), "none")[1].outcomes
        for more in ({}, {"player": {"kind": "model"}}, {"viewers": {}})
    )
    assert plain.stalls.sum() > 20 or "strategy" in keys
    assert plain.stalls.tolist() == written.stalls.tolist() == watched.stalls.tolist()
    assert watched.stall_s == pytest.approx(plain.stall_s, abs=0.002)
    assert watched.startup_s == pytest.approx(plain.startup_s, abs=0.002)


def test_slow_start_costs_round_trips_on_a_fast_link(tmp_path):
    """125 kB are 87 frames: windows of 11, 23 and 46, and the rest in a fourth."""
    summary, _ = sessions(tmp_path, [0], {"access": {"rate": "1Gbit", "delay": "50ms"}})
    assert summary["startup_s"]["p50"] == pytest.approx(0.6, abs=0.005)


@pytest.mark.parametrize("catalogue", [VIDEO, {"bitrate": "1Mbit"}])
def test_viewers_in_a_cell_share_its_rate(tmp_path, catalogue):
    own, shared = (
        sessions(tmp_path, [0] * 4, {"access": {"rate": rate, "shared": cell}}, catalogue)[1].sessions
        for rate, cell in (("0.4Mbit", False), ("1.6Mbit", True))
    )
    assert own.stall_s.min() > 1
    assert shared.stall_s == pytest.approx(own.stall_s, rel=0.03)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("catalogue", [VIDEO, {"bitrate": "1Mbit"}])
def test_a_viewer_who_leaves_takes_no_more_of_the_link(tmp_path, catalogue, shared):
    viewers = {"access": {"rate": "100kbit", "shared": shared}, "patience": ["2s", "1h"]}
    summary, record = sessions(tmp_path, [0, 3], viewers, catalogue)
    alone, _ = sessions(tmp_path, [0], viewers | {"patience": "1h"}, catalogue)
    assert (summary["qoe"]["left_share"], record.sessions.left.tolist()) == (0.5, [True, False])
    assert summary["startup_s"]["p50"] == pytest.approx(alone["startup_s"]["p50"])
    assert record.outcomes.size_bytes[record.outcomes.session == 0].sum() == pytest.approx(25_000, rel=0.15)


@pytest.mark.parametrize("catalogue", [VIDEO, {"bitrate": "1Mbit"}])
@pytest.mark.parametrize("watch", [0.25, "5s"])
def test_a_viewer_who_watches_a_quarter_fetches_that_and_a_buffer(tmp_path, catalogue, watch):
    player = {"max_buffer": "4s"} | ({"abr": "lowest"} if catalogue is VIDEO else {})
    summary, record = sessions(
        tmp_path, [0], {"watch": watch, "access": {"rate": "50Mbit"}}, catalogue, player=player
    )
    assert record.sessions.watched_s.tolist() == [5]
    assert 8 <= sum(summary["bytes"].values()) * 8 / summary["qoe"]["bitrate_bps"] <= 10.1


def test_a_link_follows_its_trace_from_where_it_is_told(tmp_path):
    (tmp_path / "steps.txt").write_text("0 0\n100 8\n200 0.7\n")
    rates = [
        sessions(tmp_path, [0], {"access": {"trace": "*.txt", "start": start}}, player={"abr": "throughput"})[
            0
        ]
        for start in ("0s", "100s")
    ]
    assert [each["qoe"]["bitrate_bps"] for each in rates] == pytest.approx([3.65e6, 0.5e6], rel=0.1)
    assert [each["name"] for each in rates[0]["inputs"]] == ["trace.csv", "steps.txt"]


def test_a_slow_source_holds_a_session_back_and_a_fault_stalls_it(tmp_path):
    slow, _ = sessions(
        tmp_path, [0], {}, links=[link("origin", "a", "1.5Mbit")], player={"abr": "throughput"}
    )
    assert (slow["qoe"]["bitrate_bps"], slow["qoe"]["stall_share"]) == (pytest.approx(0.9e6, rel=0.1), 0)
    events = [event(3, "origin-down"), event(12, "origin-up")]
    summary, record = sessions(tmp_path, [0], {}, events=events, player={"max_buffer": "4s"})
    assert (record.sessions.watched_s[0], record.sessions.stalls[0], summary["served"]["failed"]) == (
        20,
        1,
        8,
    )


@both_ways
@pytest.mark.parametrize("strategy", STRATEGIES.names())
def test_every_strategy_works_on_segments(tmp_path, strategy, instant):
    summary, _ = run(experiment_of(tmp_path, TREE, **MANY), strategy, instant)
    assert (summary["sessions"], summary["completed"], summary["valid"]) == (60, 1, True)
    assert (summary["byte_hit_rate"] > 0.2) == (strategy != "none")
    assert (summary["startup_s"]["p50"] is None) == instant


@pytest.mark.parametrize("admission", ["reject", "wait"])
def test_admission_works_on_segments(tmp_path, admission):
    links = [link("origin", "top", "2Mbit"), *TREE[1:]]
    summary, record = run(
        experiment_of(
            tmp_path, links, **MANY | {"player": {"abr": "bola-basic"}}, strategy={"admission": admission}
        ),
        "rand-coop",
    )
    assert (
        summary["served"]["rejected"]
        if admission == "reject"
        else summary["startup_parts_s"]["waiting"] > 0.1
    )
    assert record.sessions.watched_s.mean() > 5


def test_known_demand_is_what_sessions_then_ask_for(tmp_path):
    experiment = experiment_of(tmp_path, TREE, **MANY | {"workload": {"rate": 0.5, "requests": 1000}})
    summary, _ = run(experiment, "pa", instant=True)
    predicted = run(experiment, "pa", instant=True)[1].epochs[0].evaluation.predicted.byte_hit_rate
    assert summary["byte_hit_rate"] == pytest.approx(predicted, abs=0.04)


def test_observed_demand_learns_the_rungs_that_viewers_really_ask_for(tmp_path):
    """The top rung is expected. These viewers then get no further than the second."""
    experiment = experiment_of(
        tmp_path,
        TREE,
        **MANY | {"player": {"abr": "highest"}},
        strategy={"demand": "observed", "epoch": "9s"},
    )
    catalogue, planning = (
        experiment.catalogue,
        planning_for(experiment, choose_strategy(experiment, "popular")),
    )
    follower = PlanFollower(planning, experiment.network, catalogue, Watch())
    keys = np.array(
        [key for key, name in enumerate(catalogue.files.names) if re.search("manifest|/0/1$|/1/", name)]
    )
    rates_bps = []
    seen = Seen(np.full(len(keys), 2), keys, np.full(len(keys), 9.0), np.full(len(keys), 8.0))
    nothing = np.zeros(follower.shape, bool)
    for plan in (follower.start, lambda: follower.take(Step(9.0, "epoch"), nothing, seen)):
        plan()
        held_bytes = follower.plan.placement[2] * catalogue.size_bytes
        rates_bps.append(np.average(catalogue.bitrate_bps, weights=held_bytes))
    assert rates_bps[1] <= 1e6 < 3e6 < rates_bps[0]


def test_rules_do_not_multiply_with_segments(tmp_path):
    counts = []
    for segment in ("2s", "0.1s"):
        experiment = experiment_of(
            tmp_path, TREE, **MANY | {"catalogue": MANY["catalogue"] | {"segment": segment}}
        )
        counts.append(len(spec_for(experiment, choose_strategy(experiment, "hash")).redirects.rules))
    assert counts[1] == pytest.approx(counts[0], rel=0.1)


@both_ways
@pytest.mark.parametrize("strategy", ["local", "popular"])
def test_viewers_without_a_cache_may_use_the_one_upstream(tmp_path, strategy, instant):
    rows = [(0, "a", "A", 1000), (1, "b", "A", 1000)]
    keys = {"sites": {name: {"capacity": 0} for name in "ab"}, "strategy": {"demand": "known"}}
    sources = []
    for uses in (False, True):
        experiment = experiment_of(tmp_path, TREE, rows, viewers={"use_upstream_cache": uses}, **keys)
        sources.append(served_from(experiment, run(experiment, strategy, instant)[1])[-1][1])
    assert sources == ["origin", "top"]


def test_the_files_the_report_and_a_repeat_from_the_stored_scenario(tmp_path, real_data):
    keys = {
        "catalogue": {"objects": 3, "manifest": str(real_data / "video/movie.json")},
        "workload": {"rate": 0.1, "warmup": "1min", "requests": 12},
        "viewers": {
            "access": {"trace": str(real_data / "video/3g-*.json")},
            "watch": "30s",
            "patience": "1.2s",
        },
        "sites": {"top": {"weight": 0}, "a": {"viewers": {"access": {"rate": "9Mbit", "delay": "5ms"}}}},
    }
    done = cachebed(
        "simulate", write_scenario(tmp_path, TREE, **MANY | keys), "--json", "--out", tmp_path / "one"
    )
    [summary], results = json.loads(done.stdout), testbed.read(tmp_path / "one")
    watched, requests = results.sessions(), results.requests()
    assert "Viewers" in (page := report_of(tmp_path / "one"))
    assert "could not be drawn" not in page
    assert (len(watched), watched["left"].mean()) == (12, summary["qoe"]["left_share"])
    assert not watched.filter(pl.col("site") == "a")["left"].any()
    assert watched["time_s"].min() > 60
    firsts = requests.unique("session", keep="first", maintain_order=True)
    assert firsts["object"].to_list() == [f"{name}/manifest" for name in watched["object"]]
    assert requests["size"].sum() == sum(summary["bytes"].values())
    assert results.link_use(over_time=True)["end_s"].n_unique() > 10
    again = testbed.simulate(testbed.load(tmp_path / "one/local/scenario.toml"), out=tmp_path / "two")
    assert again.sessions().equals(watched)


def test_everyone_may_leave_before_any_byte_has_come(tmp_path):
    keys = {"viewers": {"access": {"rate": "1Mbit", "delay": "1s"}, "patience": "1s"}}
    done = cachebed(
        "simulate", write_scenario(tmp_path, TREE, **MANY | keys), "--json", "--out", tmp_path / "out"
    )
    [summary] = json.loads(done.stdout)
    assert (summary["qoe"]["left_share"], summary["startup_s"]["p50"], summary["served"]["cancelled"]) == (
        1,
        None,
        60,
    )
    assert "could not be drawn" not in report_of(tmp_path / "out")


def test_durations_shares_of_the_catalogue_and_drawn_sizes(tmp_path):
    catalogue = {"objects": 4, "duration": ["10s", "30s"], "bitrate": "8Mbit"}
    experiment = experiment_of(tmp_path, FAST, catalogue=catalogue, caches={"capacity": "25%"})
    assert experiment.catalogue.size_bytes.tolist() == [10**7, 3 * 10**7] * 2
    assert experiment.network.sites[1].capacity_bytes == 2 * 10**7
    workload = {"default_size": {"kind": "uniform", "min": "1MB", "max": "3MB"}, "warmup": "10s"}
    rows = [(n, "a", n, 777 if n == 5 else "") for n in range(400)]
    traced = experiment_of(tmp_path, FAST, rows, workload=workload)
    assert (traced.requests.warmup, traced.catalogue.size_bytes.min()) == (10, 777)
    assert traced.catalogue.size_bytes.mean() == pytest.approx(2e6, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"viewers": {"access": {"delay": "1ms"}}}, "viewers.access: a link needs a rate or a trace"),
        ({"viewers": {"access": {"rate": "1Mbit", "trace": "a"}}}, "Give one of the two"),
        ({"viewers": {"access": {"trace": "none/*.json"}}}, "matches 0 files"),
        ({"viewers": {"watch": 40}}, "viewers.watch: 40 is not allowed"),
        ({"player": {"abr": "bolla"}}, 'player.abr: "bolla" is not a bitrate rule'),
        ({"player": {"max_buffer": "1s"}}, "no room for a segment of 2"),
        ({"catalogue": VIDEO | {"objects": 3, "size": "1MB"}}, "catalogue.duration takes the place"),
        ({"catalogue": {"objects": 3, "duration": "1s", "ladder": ["1Mbit"]}}, "Add segment"),
        ({"catalogue": VIDEO | {"objects": 10**6}}, "ranges are more than 8,388,606"),
        ({"catalogue": VIDEO | {"objects": 10**4, "segment": "0.1ms"}}, "6,000,010,000 segments"),
        ({"scale": 0.5}, "leave it at 1"),
        ({"caches": {"capacity": "-5%"}}, "not a share of the catalogue"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        experiment_of(tmp_path, TREE, **MANY | keys)
