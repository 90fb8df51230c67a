"""Viewers behind real access links."""

import json
import random
import time
from itertools import pairwise

import polars as pl
import pytest

from solvers.net.frames import PAYLOAD_SHARE
from testbed.emulator.emulate import await_outcomes
from tests.emulator.live import live, run
from tests.scenarios import cachebed, experiment_of, link, write_scenario
from tests.testbed.simulator.test_faults import event
from tests.testbed.video.encode import encode

ONE_CACHE = [link("origin", "a")]
TREE = [link("origin", "top"), link("top", "a"), link("top", "b")]
VIDEO = {"duration": "4s", "segment": "2s", "ladder": ["0.5Mbit", "1Mbit"]}


def sessions_of(scenario, strategy="local"):
    return pl.read_csv(scenario.parent / "out" / strategy / "sessions.csv")


@pytest.mark.alone
@pytest.mark.kernel
def test_a_hit_starts_after_the_round_trips_and_the_bytes_over_the_rate(tmp_path):
    """A handshake, the manifest, and the first segment. The rates are low enough for software emulation."""
    access = {"rate": "250kbit", "reverse_rate": "100kbit", "delay": "100ms"}
    keys = {
        "catalogue": VIDEO | {"duration": "2s"},
        "strategy": {"demand": "known"},
        "viewers": {"access": access},
    }
    [summary] = run(write_scenario(tmp_path, ONE_CACHE, [(0, "a", "A", 1)], **keys), "--strategy", "popular")
    assert summary["served"]["local"] == 2
    assert summary["startup_s"]["p50"] == pytest.approx(
        3 * 0.2 + 127_000 * 8 / 250e3 / PAYLOAD_SHARE, rel=0.1
    )


@pytest.mark.alone
def test_a_download_goes_on_at_once_after_a_gap_in_a_trace(tmp_path):
    (tmp_path / "gaps").write_text("".join(f"{ms}\n" for ms in range(1, 3000, 3) if ms % 1000 < 700))
    viewers = {"access": {"trace": "gaps", "columns": ["ms"], "start": "0s"}}
    keys = {"viewers": viewers, "strategy": {"demand": "known"}}
    [summary] = run(
        write_scenario(tmp_path, ONE_CACHE, [(0, "a", "A", 900_000)], **keys), "--strategy", "popular"
    )
    # A frame every 3 ms, and two gaps.
    assert float(summary["rows"][0]["finish_s"]) == pytest.approx(900_000 / 1448 * 0.003 + 0.6, rel=0.07)


@pytest.mark.alone
@pytest.mark.timed
@pytest.mark.parametrize("shared", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_link_carries_what_its_trace_says_over_each_five_seconds(tmp_path, shared):
    rates_mbps = [3, 5, 4, 2, 6, 1, 0.5, 1.5, 1, 1, 1, 1]
    (tmp_path / "rates").write_text("".join(f"{n} {rate}\n" for n, rate in enumerate([0, *rates_mbps])))
    viewers = {"access": {"trace": "rates", "start": "0s", "delay": "5ms", "shared": shared}}
    rows = [(0, "a", "A", 3_200_000)] if not shared else [(0, "a", name, 1_600_000) for name in "AB"]
    with live(
        experiment := experiment_of(tmp_path, ONE_CACHE, rows, viewers=viewers), tmp_path / "logs", "local"
    ) as net:
        net.sandbox.call("start_replay", experiment.requests)
        began_s, sent_bytes = time.monotonic(), [0]
        for end_s in (5, 10):
            time.sleep(began_s + end_s - time.monotonic())
            table = net.sandbox.call("execute", 1, ["cat", "/proc/net/dev"]).stdout.decode()
            sent_bytes.append(int(table.split("access-out:")[1].split()[8]))
        assert not any(each.error or each.fault for each in await_outcomes(net.sandbox))
    carried_mbps = [(new - old) * PAYLOAD_SHARE * 8 / 5e6 for old, new in pairwise(sent_bytes)]
    assert carried_mbps == pytest.approx([4, 1], rel=0.05)


@pytest.mark.timed
@pytest.mark.parametrize("catalogue", [VIDEO, {"bitrate": "0.5Mbit"}])
def test_viewers_leave_and_what_they_got_still_balances(tmp_path, catalogue):
    sites = {"b": {"viewers": {"access": {"rate": "50kbit", "loss": 0.01}}}}
    viewers = {"access": {"rate": "2Mbit", "delay": "5ms"}, "patience": "3s", "watch": 0.25}
    rows = [(0, "a", "A", 250_000), (0.5, "b", "A", 250_000)]
    scenario = write_scenario(tmp_path, TREE, rows, catalogue=catalogue, viewers=viewers, sites=sites)
    [summary] = run(scenario)
    assert sessions_of(scenario).select("left", "watched_s").rows() == [(False, 1.0), (True, 0.0)]
    assert (summary["qoe"]["left_share"], summary["completed"]) == (0.5, 1)


@pytest.mark.timed
def test_real_video_is_planned_redirected_and_checked_with_a_bitrate_rule_of_ones_own(tmp_path):
    encode(tmp_path / "videos", "dash")
    (tmp_path / "mine.py").write_text(
        "from solvers.plugin import *\n@register_abr('turns')\nclass Turns(BitrateRule):\n"
        "    def choose(self, now): return 1 - now.rung\n"
    )
    sites = {"a": {"capacity": 0}, "b": {"capacity": 0, "viewers": {"use_upstream_cache": True}}}
    rows = [(n, site, "film.mpd", 1) for n, site in enumerate(("b", "a"))]
    keys = {"catalogue": {"folder": "videos"}, "player": {"abr": "turns"}, "strategy": {"demand": "known"}}
    scenario = write_scenario(tmp_path, TREE, rows, sites=sites, **keys)
    local, planned = run(
        scenario, "--plugin", tmp_path / "mine.py", "--strategy", "local", "--strategy", "pa"
    )
    assert sessions_of(scenario)["switches"].to_list() == [3, 3]
    assert {row["source"] for row in local["rows"]} == {"origin"}
    assert {row["source"] for row in planned["rows"]} == {"top"}


@pytest.mark.timed
def test_single_file_hls_and_dash_play_the_same_bytes_in_both_modes(tmp_path):
    for layout in ("hls-one-file", "dash-one-file"):
        encode(tmp_path / "videos" / layout, layout)
    rows = [(0, "a", "hls-one-file/master.m3u8", 1), (0, "a", "dash-one-file/film.mpd", 1)]
    keys = {"catalogue": {"folder": "videos"}, "player": {"abr": "highest"}, "viewers": {"watch": "1s"}}
    scenario = write_scenario(tmp_path, ONE_CACHE, rows, **keys)
    [summary] = run(scenario)
    cachebed("simulate", scenario, "--no-report", "--out", tmp_path / "simulated", check=True)
    emulated, simulated = (
        sorted(pl.read_csv(tmp_path / mode / "local/requests.csv").select("object", "size").rows())
        for mode in ("out", "simulated")
    )
    assert emulated == simulated
    assert sum(" from byte " in name for name, _ in emulated) > 16
    assert all(row["finish_s"] for row in summary["rows"])


@pytest.mark.timed
def test_a_session_outlives_its_caches_restart(tmp_path):
    events = [event(1, "kill-cache", "a"), event(2.5, "restart-cache", "a")]
    keys = {"catalogue": VIDEO | {"duration": "8s"}, "player": {"max_buffer": "4s"}, "events": events}
    scenario = write_scenario(
        tmp_path, ONE_CACHE, [(0, "a", "A", 1)], viewers={"access": {"rate": "9Mbit"}}, **keys
    )
    [summary] = run(scenario, failures=None)
    assert summary["served"]["failed"]
    assert sessions_of(scenario)["watched_s"].to_list() == [8]


@pytest.mark.timed
def test_chunks_outlive_a_killed_peer_and_count_as_they_do_in_the_simulator(tmp_path):
    """The second viewer has some chunks from the first one's cache, until that is killed in mid-stream."""
    links = [link("origin", "top"), link("top", "a"), link("top", "b", "4Mbit")]
    rows = [(0, "a", "A", 3_000_000), (3, "b", "A", 3_000_000), (12, "b", "A", 3_000_000)]
    keys = {
        "caches": {"capacity": "10MB", "chunk": "250kB"},
        "sites": {"top": {"capacity": 0}},
        "strategy": {"name": "nearest", "prefetch": 1},
        "events": [event(6, "kill-cache", "a")],
    }
    [summary] = run(scenario := write_scenario(tmp_path, links, rows, **keys))
    assert [(row["served"], row["size"]) for row in summary["rows"]] == [
        (served, "3000000") for served in ("origin", "origin", "local")
    ]
    [simulated] = json.loads(cachebed("simulate", scenario, "--json", cwd=tmp_path).stdout)
    assert 1_000_000 <= summary["bytes"]["peer"] == pytest.approx(simulated["bytes"]["peer"], abs=500_000)
    assert (summary["chunks"], summary["unwatched_bytes"]) == (36, 0)


@pytest.mark.timed
@pytest.mark.slow
def test_joint_starts_real_files_from_their_first_chunks_for_viewers_who_leave(tmp_path):
    (folder := tmp_path / "films").mkdir()
    for name in "ABCD":
        (folder / name).write_bytes(random.Random(name).randbytes(20_000_000))
    keys = {
        "caches": {"capacity": "1MB", "chunk": "200kB"},
        "catalogue": {"folder": "films", "bitrate": "1Mbit"},
        "strategy": {"name": "joint", "objective": "latency", "demand": "known"},
        "viewers": {"access": {"rate": "4Mbit", "delay": "5ms"}, "watch": "2s"},
    }
    rows = [(n, "a", name, 1) for n, name in enumerate("ABCD")]
    [summary] = run(write_scenario(tmp_path, [link("origin", "a", delay="30ms")], rows, **keys))
    assert [row["hit_bytes"] for row in summary["rows"]] == ["200000"] * 4
    assert summary["startup_parts_s"]["upstream"] == 0
    assert summary["origin_bytes"] < 4 * 2_000_000
    assert summary["unwatched_bytes"] == pytest.approx(summary["origin_bytes"] - 4 * 50_000, abs=400_000)
