"""Classes, seeks, live channels and fail-over, over real links."""

import json
import os
import shutil
import subprocess

import polars as pl
import pytest

from tests.emulator.live import run, wait_until
from tests.emulator.test_up import FFMPEG, URL, Testbed
from tests.scenarios import CACHEBED, cachebed, link, write_scenario
from tests.testbed.simulator.test_faults import event

TREE = [link("origin", "top", delay="10ms"), link("top", "a", delay="2ms"), link("top", "b", delay="2ms")]
VIDEO = {"objects": 4, "duration": "6s", "segment": "1s", "ladder": ["0.2Mbit", "0.5Mbit"]}
KEYS = {"sites": {"top": {"weight": 0}}, "player": {"abr": "highest", "max_buffer": "3s"}}


def both_ways(scenario, strategy):
    """Each mode's summary and sessions."""
    [real] = run(scenario, "--strategy", strategy)
    out = scenario.parent / "simulated"
    [model] = json.loads(
        cachebed("simulate", scenario, "--strategy", strategy, "--out", out, "--json").stdout
    )
    tables = [
        pl.read_csv(scenario.parent / mode / strategy / "sessions.csv") for mode in ("out", "simulated")
    ]
    return real, model, *tables


def test_classes_seek_and_watch_live_as_in_the_simulator(tmp_path):
    far = {"share": 0.4, "access": {"delay": "150ms"}, "player": {"max_bitrate": "0.3Mbit"}}
    rate = {"kind": "uniform", "min": "3Mbit", "max": "9Mbit"}
    viewers = {"access": {"rate": rate, "delay": "5ms"}, "seek": "4s", "resume": 0.3, "classes": {"far": far}}
    catalogue, workload = VIDEO | {"live": {"share": 0.4}}, {"rate": 5, "duration": "4s"}
    scenario = write_scenario(tmp_path, TREE, catalogue=catalogue, viewers=viewers, workload=workload, **KEYS)
    real, model, played, simulated = both_ways(scenario, "nearest")
    same = ["object", "class", "seeks", "watched_s"]
    assert played[same].equals(simulated[same])
    assert played["seeks"].sum() > 5
    is_far = played["class"] == "far"
    # A handshake, the manifest and a segment are three round trips.
    assert played.filter(is_far)["startup_s"].min() > 0.9 > played.filter(~is_far)["startup_s"].median()
    assert played.filter(is_far)["bitrate_bps"].max() == pytest.approx(0.2e6)
    assert real["qoe"]["live_latency_s"] == pytest.approx(model["qoe"]["live_latency_s"], abs=0.4)
    assert real["origin_saved"] == pytest.approx(model["origin_saved"], abs=0.1)
    sent = [
        pl.read_csv(tmp_path / mode / "nearest/transit.csv")["sent_bytes"].sum()
        for mode in ("out", "simulated")
    ]
    assert sent[0] == pytest.approx(sent[1], rel=0.2)


@pytest.mark.slow
def test_under_a_plan_one_cache_fetches_a_live_segment_for_its_partners(tmp_path):
    catalogue, workload = VIDEO | {"live": {"channels": 1, "share": 0.6}}, {"rate": 5, "duration": "3s"}
    keys = {"caches": {"capacity": "400kB"}, "strategy": {"spare_room": "cache"}}
    scenario = write_scenario(tmp_path, TREE, catalogue=catalogue, workload=workload, **KEYS | keys)
    real, model, *_ = both_ways(scenario, "joint")
    assert real["origin_saved"] == pytest.approx(model["origin_saved"], abs=0.05)
    stats = {site["site"]: site for site in real["sites"]}
    assert stats["top"]["fetched_from_origin"]["measured"] > 10 * 60_000


@pytest.mark.parametrize(
    "keys",
    [
        {"catalogue": VIDEO},
        {
            "catalogue": {"objects": 4, "size": "3MB", "bitrate": "4Mbit"},
            "caches": {"capacity": "9MB", "chunk": "1MB"},
            "player": {"max_buffer": "1s"},
        },
    ],
    ids=["segments", "chunks"],
)
def test_viewers_of_a_dead_cache_go_on_from_its_parent_and_then_the_origin(tmp_path, keys):
    events = [event(1, "kill-cache", "a"), event(3.5, "kill-cache", "top")]
    viewers = {"access": {"rate": "8Mbit", "delay": "5ms"}, "failover": "2s"}
    keys = KEYS | keys | {"events": events, "viewers": viewers, "workload": {"rate": 3, "duration": "6s"}}
    [summary] = run(write_scenario(tmp_path, TREE, **keys), "--strategy", "lce")
    assert summary["qoe"]["failed_share"] == 0
    assert pl.read_csv(tmp_path / "out/lce/sessions.csv")["watched_s"].min() == pytest.approx(6)
    at_a = [row for row in summary["rows"] if row["site"] == "a" and row["source"]]
    between = [row for row in at_a if 1.5 < float(row["time_s"]) < 3]
    assert {row["source"] for row in between} <= {"top", "origin"}
    assert any(row["source"] == "top" or int(row.get("hit_bytes", 0)) for row in between)
    assert {row["source"] for row in at_a if float(row["time_s"]) > 4.5} == {"origin"}


@pytest.mark.parametrize("strategy", ["lce", pytest.param("pa", marks=pytest.mark.slow)])
def test_a_stream_that_ffmpeg_is_writing_plays_under_up(tmp_path, strategy):
    if not shutil.which("ffmpeg"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ffmpeg is missing: scripts/setup --tests")
    (folder := tmp_path / "media/news").mkdir(parents=True)
    (tmp_path / "secret").write_text("not in the folder")
    source = [
        "-re",
        "-f",
        "lavfi",
        "-i",
        "testsrc=duration=120:size=96x64:rate=10",
        "-g",
        "5",
        "-pix_fmt",
        "yuv420p",
    ]
    output = [
        "-preset",
        "ultrafast",
        "-hls_time",
        "0.5",
        "-hls_list_size",
        "12",
        "-hls_flags",
        "delete_segments",
    ]
    testbed = Testbed(tmp_path, write_scenario(tmp_path, TREE, catalogue={"folder": "media"}, workload={}))
    command = [
        CACHEBED,
        "up",
        testbed.scenario,
        "--strategy",
        strategy,
        "--out",
        tmp_path / "out",
        "--no-report",
    ]
    with subprocess.Popen([*FFMPEG, *source, *output, "live.m3u8"], cwd=folder) as encoder:
        try:
            wait_until((folder / "live.m3u8").exists)
            with subprocess.Popen(command, env=testbed.environment, stdout=subprocess.PIPE, text=True) as up:
                try:
                    assert up.stdout.readline().startswith("scenario is up")
                    frames = testbed.run(
                        "a", *FFMPEG, "-i", f"{URL}/news/live.m3u8", "-t", "3", "-f", "framemd5", "-"
                    )
                    newest = testbed.run("b", "curl", "-fsS", f"{URL}/news/live.m3u8").split()[-1]
                    first, again = (testbed.headers("b", f"news/{newest}") for _ in range(2))
                    playlist = testbed.headers("b", "news/live.m3u8")
                    (folder / "link").symlink_to(tmp_path / "secret")
                    refused = [
                        testbed.attempt("b", "curl", "-f", "--path-as-is", f"{URL}/news/{name}")
                        for name in ("link", "../../secret")
                    ]
                finally:
                    up.terminate()
                assert f"ffplay {URL}/news/live.m3u8" in up.stdout.read()
        finally:
            encoder.terminate()
    assert sum(not line.startswith("#") for line in frames.splitlines()) == 30
    assert (first["Cachebed-Served"] != "local", again["Cachebed-Served"]) == (True, "local")
    assert playlist["Cachebed-Served"] == "origin"
    assert ["404" in each.stderr for each in refused] == [True, True]
    assert f"news/{newest}" in pl.read_csv(tmp_path / "out" / strategy / "requests.csv")["object"]
