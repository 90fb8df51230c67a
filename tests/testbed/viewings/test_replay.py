"""A log's viewings in the simulator."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import polars as pl
import pytest

import testbed
from solvers.registry import STRATEGIES
from testbed.errors import InputError
from testbed.experiment import build_experiment
from testbed.scenario import load_scenario
from tests.scenarios import cachebed, experiment_of, link, write_scenario
from tests.testbed.simulator.test_simulate import run
from tests.testbed.video.encode import encode
from tests.testbed.viewings.logs import PLAIN, Naming, Viewer, lines_of, write_log
from tests.testbed.viewings.test_layouts import NAMINGS, VIEWERS

LINKS = [
    link("origin", "hub", "1Gbit", delay="5ms"),
    link("hub", "LHR", "1Gbit"),
    link("hub", "man50", "1Gbit"),
]
SECRET = "5ec2e7" * 6


def scenario_of(folder, lines, workload=None, **sections):
    write_log(folder, lines)
    keys = {"catalogue": {}, "caches": {"capacity": "1GB"}, "sites": {"hub": {"capacity": 0, "weight": 0}}}
    return write_scenario(
        folder, LINKS, workload={"file": "access.log", **(workload or {})}, **keys | sections
    )


def simulated(folder, lines, workload=None, **sections):
    scenario = testbed.load(scenario_of(folder, lines, workload, **sections))
    return testbed.simulate(scenario, out=folder / "out", overwrite=True)


def notes_of(results):
    return " ".join(json.loads((results.folder / "local/summary.json").read_text())["notes"])


@pytest.mark.parametrize("name", ["ffmpeg-dash", "bitmovin", "byte ranges"])
def test_viewings_ask_for_what_they_logged_when_their_players_would(tmp_path, name):
    lines = lines_of(VIEWERS, NAMINGS[name])
    results = simulated(tmp_path, lines)
    requests, sessions = results.requests(), results.sessions()
    assert sorted(requests["size"]) == sorted(int(line.split()[9]) for line in lines)
    assert requests["time_s"].max() == pytest.approx(
        float(lines[-1].split("msec=")[1].split()[0]) % 10_000, abs=2
    )
    assert (sessions["seeks"].sum(), sessions["stalls"].sum(), sessions["startup_s"].count()) == (3, 0, 12)
    # A viewer holds three or four segments on leaving, and on seeking.
    [summary] = results.summary().to_dicts()
    assert 0.05 < summary["unwatched_bytes"] / summary["origin_bytes"] < 0.3


def test_another_rule_adapts_afresh_over_sizes_that_the_log_lacks(tmp_path):
    results = simulated(tmp_path, lines_of([Viewer(0), Viewer(99, stretches=[])]), player={"abr": "lowest"})
    requests = results.requests()
    assert not requests["object"].str.contains("720p").any()
    assert requests["object"].head(3).to_list() == [
        "/v/film/master.m3u8",
        "/v/film/360p/index.m3u8",
        "/v/film/360p/s0.ts",
    ]
    assert requests["size"].sum() == pytest.approx(10 * 200_000, rel=0.15)
    assert results.sessions()["left"].to_list() == [False, True]


def test_on_a_ladder_each_viewing_takes_the_nearest_renditions(tmp_path):
    catalogue = {"segment": "4s", "ladder": ["0.3Mbit", "2Mbit", "9Mbit"]}
    viewers = [Viewer(0, stretches=[range(10), range(30, 35)]), Viewer(99, stretches=[])]
    results = simulated(tmp_path, lines_of(viewers), catalogue=catalogue)
    asked = [name.partition(".m3u8/")[2] for name in results.requests()["object"]]
    assert asked == [
        "manifest",
        "0/1",
        "0/2",
        *(f"1/{n + 1}" for n in [*range(2, 10), *range(30, 35)]),
        "manifest",
    ]


def test_a_log_of_ranges_plays_a_folders_single_files(tmp_path):
    playlist = (encode(tmp_path / "videos", "hls-one-file") / "s1.m3u8").read_text()
    parts = [(int(start), int(size)) for size, start in re.findall(r"BYTERANGE.{1,2}?(\d+)@(\d+)", playlist)]
    rows = ["time,client,url,status,size,range", "0,c,/master.m3u8,200,300,", "0.1,c,/s1.m3u8,200,300,"]
    rows += [
        f"{0.2 + 2 * max(n - 1, 0) + n / 10},c,/s1.m4s,206,{size},bytes={at}-{at + size - 1}"
        for n, (at, size) in enumerate(parts)
    ]
    results = simulated(tmp_path, [*rows, "99,d,/master.m3u8,200,300,"], catalogue={"folder": "videos"})
    assert results.requests()["object", "size"].rows()[2:-1] == [
        (f"s1.m4s from byte {at}", size) for at, size in parts
    ]
    # A log does not say where in the last segment the viewer left.
    assert 6 < results.sessions()["watched_s"][0] <= 8


def test_with_a_folder_the_viewings_play_its_files(tmp_path):
    encode(tmp_path / "videos", "hls-fmp4")
    naming = Naming("/master.m3u8", "/s{r}{n}.m4s", "/s{r}{n}.m4s", "/s{r}.m3u8", "/init_{r}.mp4")
    lines = lines_of(
        [Viewer(0, stretches=[range(4)]), Viewer(9, stretches=[range(2, 4)], query=f"token={SECRET}")], naming
    )
    results = simulated(tmp_path, lines, catalogue={"folder": "videos"})
    assert sorted(results.requests()["object"]) == sorted(
        line.split()[6].partition("?")[0][1:] for line in lines
    )
    assert results.sessions()["watched_s"].to_list() == pytest.approx([8, 4], abs=0.1)
    assert all(
        size == (tmp_path / "videos" / name).stat().st_size
        for name, size in results.requests()["object", "size"].rows()
    )


@pytest.mark.parametrize("strategy", STRATEGIES.names())
def test_every_strategy_takes_a_log_with_a_live_channel(tmp_path, strategy):
    live = [
        Viewer(80 * n, "news", [range(20 * n, 50 + 20 * n)], f"198.51.100.{n}", live=True) for n in range(3)
    ]
    scenario = scenario_of(
        tmp_path,
        lines_of([*VIEWERS, *live]),
        caches={"capacity": "20%"},
        strategy={"gap": 0.1, "prefetch": 1, "demand": "known"},
    )
    experiment = build_experiment(load_scenario(scenario))
    summary, _ = run(experiment, strategy, instant=True)
    assert (summary["sessions"], summary["completed"], summary["valid"]) == (15, 1, True)
    assert (summary["byte_hit_rate"] > 0.05) == (strategy != "none")
    assert not any(
        "news" in experiment.catalogue.names[obj]
        for obj in experiment.known_demand().sum(axis=0).nonzero()[0]
    )


def test_a_pop_is_the_site_and_the_logs_own_hit_rate_is_shown(tmp_path):
    viewers = [Viewer(0, extras="pop=LHR62-C2 cache=MISS"), Viewer(50, extras="pop=MAN50-C1 cache=HIT")]
    viewers.append(replace(viewers[0], start_s=100, extras="pop=LHR3-C1 cache=HIT"))
    done = cachebed(
        "simulate", scenario_of(tmp_path, lines_of(viewers)), "--out", tmp_path / "out", check=True
    )
    results = testbed.read(tmp_path / "out")
    assert results.sessions()["site"].to_list() == ["LHR", "man50", "LHR"]
    assert "33.3% 66.7% 33.3%" in " ".join(done.stdout.split())
    measured = simulated(tmp_path, lines_of(viewers), {"warmup": "10s"}).summary()
    assert measured["sessions", "logged.hit_rate", "logged.byte_hit_rate"].row(0) == (2, 1, 1)


def test_pops_of_another_network_are_spread_and_a_missing_one_is_refused(tmp_path):
    assert "none of the POPs in 'pop'" in notes_of(
        simulated(tmp_path, lines_of([Viewer(0, extras="pop=FRA")]))
    )
    lines = lines_of([Viewer(0, extras="pop=FRA"), Viewer(60, extras="pop=LHR")])
    with pytest.raises(InputError, match='site "FRA", which is on no link'):
        simulated(tmp_path, lines)
    assert len(simulated(tmp_path, lines, {"columns": {"site": "-"}}).sessions()) == 2


@pytest.mark.parametrize("workload", [{}, {"replay": "requests"}, {"key": {"drop_query": [], "rewrite": []}}])
def test_no_token_or_address_reaches_the_results(tmp_path, workload):
    viewers = [
        Viewer(0, query=f"hdnts=ip=192.0.2.1~hmac={SECRET}&CMCD=sid%3D%22{SECRET}%22"),
        Viewer(50, "short", prefix=f"/1750000000_{SECRET}"),
        Viewer(99, "third", query=f"pass={SECRET}&viewer=192.0.2.1"),
    ]
    simulated(tmp_path, lines_of(viewers), workload, strategy={"name": "popular"})
    cachebed("report", tmp_path / "out", check=True)
    written = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert b"/v/third/" in written
    assert SECRET[:12].encode() not in written
    assert b"192.0.2.1" not in written
    assert b"could not be drawn" not in written


def test_windows_samples_and_limits_go_by_viewing(tmp_path):
    lines = lines_of(VIEWERS)
    assert len(simulated(tmp_path, lines, {"start": "75s", "end": "375s", "limit": 5}).sessions()) == 5
    assert len(simulated(tmp_path, lines, {"sample": 0.8}).sessions()) in (4, 8)
    capped = simulated(tmp_path, lines, {"max_size": "300kB"}, viewers={"watch": "10s"})
    assert (capped.requests()["size"].max(), set(capped.sessions()["watched_s"])) == (300_000, {10})


def test_a_seek_does_not_wait_for_a_slow_fetch(tmp_path):
    lines = lines_of([Viewer(0, stretches=[range(4), range(50, 52)])])
    for shared in (False, True):
        keys = {
            "viewers": {"access": {"rate": "50Mbit", "shared": shared}},
            "network": {"links": [link("origin", "a", "2Mbit")]},
        }
        results = simulated(tmp_path, lines, sites={}, **keys)
        [session], requests = results.sessions().to_dicts(), results.requests()
        sought = requests.filter(pl.col("object").str.ends_with("s50.ts"))["time_s"].item()
        assert (session["seeks"], sought - session["startup_s"]) == (1, pytest.approx(1.8, abs=0.4))
        assert requests.filter(pl.col("time_s") < sought)["finish_s"].null_count() == 1


def test_a_layout_that_is_not_understood_is_said_and_is_never_a_viewer_a_row(tmp_path):
    lines = lines_of(VIEWERS, replace(PLAIN, video="/v/{t}/{h}/{n}/media.ts"))
    results = simulated(tmp_path, lines)
    assert "workload.segments" in notes_of(results)
    assert len(results.requests()) == len(lines)
    with pytest.raises(InputError, match=r"workload\.segments: access\.log is a log of segmented video"):
        simulated(tmp_path, lines, viewers={"patience": "5s"})
    pattern = r"/v/(?P<title>.+)/(?P<track>\d+)/(?P<number>\d+)/"
    assert len(simulated(tmp_path, lines, {"segments": pattern}).sessions()) == 12


@pytest.mark.parametrize(
    ("workload", "message"),
    [
        ({"segments": "(?P<title>.+)"}, r"has no group \(\?P<track>"),
        ({"segments": "(?P<title>"}, "not a regular expression"),
        ({"key": {"rewrite": ["a", "b"]}}, "pairs of a pattern"),
        ({"key": {"drop_query": "token"}}, "list of the parameters' names"),
        ({"replay": "viewings"}, "shows no viewings"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, workload, message):
    with pytest.raises(InputError, match=message):
        experiment_of(tmp_path, LINKS, [(0, "LHR", "A", 1)], workload=workload)


def test_a_row_a_viewing_is_played_for_its_watch_time(tmp_path):
    (tmp_path / "plays.csv").write_text(
        "Start Time,Title,Duration\n2025-01-01 19:00:00,A,00:00:07\n2025-01-01 19:01:00,B,01:00:00\n"
    )
    keys = {"catalogue": {"duration": "60s", "segment": "2s"}, "workload": {"file": "plays.csv"}}
    summary, record = run(experiment_of(tmp_path, LINKS, **keys))
    assert record.sessions.watched_s.tolist() == [7, 60]
    assert any("1 of 2 watch times are longer" in note for note in summary["notes"])


def test_ranges_of_a_film_in_segments_play_those_stretches(tmp_path):
    rows = [f"{n},c,film,1000000,bytes {n + 100}000000-{n + 100}999999/300000000" for n in range(20)]
    (tmp_path / "ranges.csv").write_text("\n".join(["time,client,object,size,range", *rows]))
    keys = {"catalogue": {"segment": "2s", "bitrate": "4Mbit"}, "workload": {"file": "ranges.csv"}}
    summary, record = run(experiment_of(tmp_path, LINKS, **keys))
    assert (sum(summary["bytes"].values()), record.sessions.watched_s.tolist()) == (20_002_000, [40])


@pytest.mark.parametrize("options", ["--style cloudfront", "--style jsonl", "--token none --cmcd none"])
def test_a_generated_log_gives_its_true_viewings_and_origin_bytes(tmp_path, real_data, options):
    shared = real_data.parent
    command = [
        sys.executable,
        shared / "tools/make_log.py",
        "edge.log",
        "--sessions=150",
        "--seed=11",
        *options.split(),
    ]
    truth = json.loads(subprocess.check_output(command, cwd=tmp_path))
    (scenario := tmp_path / "pops.toml").write_bytes((shared / "scenarios/three-pops.toml").read_bytes())
    summary, _ = run(build_experiment(load_scenario(scenario)))
    assert summary["sessions"] == pytest.approx(150, rel=0.03)
    assert summary["byte_hit_rate"] == pytest.approx(truth["logged"]["byte_hit_rate"], abs=0.03)
    assert summary["origin_bytes"] == pytest.approx(truth["logged"]["origin_bytes"], rel=0.03)
    assert summary["logged"]["byte_hit_rate"] == pytest.approx(truth["logged"]["byte_hit_rate"], abs=0.001)
