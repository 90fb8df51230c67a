"""Chunks, prefixes and prefetch, and plans that go by range."""

import json
import re

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

import testbed
from solvers.model import Part
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.results.summary import summarise
from testbed.simulator.simulate import run_engine
from tests.scenarios import cachebed, experiment_of, link, write_scenario

ONE = [link("origin", "a", "20Mbit", delay="20ms")]
CHUNKS = {"capacity": "10MB", "chunk": "100kB"}
#: A chunk plays for a second.
FILES = {"bitrate": "800kbit"}
VIDEOS = {"objects": 100, "duration": "80s", "segment": "2s", "ladder": ["0.2Mbit", "1Mbit"]}
ACCESS = {"rate": "5Mbit", "delay": "5ms"}


def simulated(experiment, name="local", instant=False):
    engine, record = run_engine(experiment, choice := choose_strategy(experiment, name), instant)
    return summarise(experiment, choice, record), engine


def test_chunk_lru_agrees_with_che_when_viewers_leave_early(tmp_path):
    objects, chunks, room = 300, 20, 600
    experiment = experiment_of(
        tmp_path,
        ONE,
        caches=CHUNKS | {"capacity": f"{room * 100}kB"},
        catalogue=FILES | {"objects": objects, "size": f"{chunks * 100}kB"},
        workload={"alpha": 0.8, "rate": 0.01, "warmup": 500, "requests": 8000},
        viewers={"watch": {"kind": "choice", "values": [0.075, 0.375, 1]}},
        player={"max_buffer": "1s"},
    )
    # The player stays a second ahead, so it leaves with 2.5, 8.5 or all of the chunks.
    reaches = np.mean([np.arange(chunks) < asked for asked in (3, 9, chunks)], axis=0)
    rates = np.outer(np.arange(1, objects + 1) ** -0.8, reaches).ravel()
    stays = brentq(lambda time: (1 - np.exp(-rates * time)).sum() - room, 0, 1e9)
    summary, _ = simulated(experiment, instant=True)
    assert summary["chunks"] / summary["requests"] == pytest.approx(reaches.sum(), rel=0.02)
    got = np.outer(
        np.arange(1, objects + 1) ** -0.8,
        np.mean([(n - np.arange(chunks)).clip(0, 1) for n in (2.5, 8.5, chunks)], 0),
    )
    che = got.ravel() @ (1 - np.exp(-rates * stays)) / got.sum()
    assert summary["byte_hit_rate"] == pytest.approx(che, abs=0.01)


@pytest.mark.parametrize("instant", [False, True])
def test_a_response_is_part_hit_and_part_miss(tmp_path, instant):
    rows = ["time,site,object,size,range", "0,a,A,150000,bytes 250000-399999/1000000", "9,a,A,1000000,"]
    (tmp_path / "ranges.csv").write_text("\n".join(rows))
    keys = {"caches": CHUNKS, "catalogue": FILES, "workload": {"kind": "trace", "file": "ranges.csv"}}
    results = testbed.simulate(testbed.load(write_scenario(tmp_path, ONE, **keys)), "local", instant=instant)
    assert results.requests().select("object", "size", "served", "hit_bytes").rows() == [
        ("A", 150_000, "origin", 0),
        ("A", 1_000_000, "origin", 200_000),
    ]
    [summary] = results.summary().to_dicts()
    assert (summary["byte_hit_rate"], summary["hit_rate"]) == (200 / 1150, 0)
    assert (summary["origin_bytes"], summary["unwatched_bytes"]) == (1_000_000, 50_000)


@pytest.mark.parametrize(("caches", "fetched_bytes"), [({"capacity": "10MB"}, 6_000_000), (CHUNKS, 700_000)])
def test_only_chunks_let_a_viewer_who_leaves_stop_the_fetch(tmp_path, caches, fetched_bytes):
    """The viewer holds 6.5 s on leaving, which is in the seventh chunk."""
    keys = {"catalogue": FILES, "viewers": {"watch": "4.5s"}, "player": {"max_buffer": "2s"}}
    summary, _ = simulated(experiment_of(tmp_path, ONE, [(0, "a", "A", 6_000_000)], caches=caches, **keys))
    assert summary["origin_bytes"] == fetched_bytes
    assert summary["unwatched_bytes"] == fetched_bytes - 450_000


@pytest.mark.parametrize("shared", [False, True])
def test_hits_in_chunks_play_as_a_whole_file_does(tmp_path, shared):
    rows = [(time_s, "a", "A", 2_000_000) for time_s in (0, 100)]
    keys = {"catalogue": FILES, "viewers": {"access": ACCESS | {"shared": shared}}, "workload": {"warmup": 1}}
    whole, chunked = (
        simulated(experiment_of(tmp_path, ONE, rows, caches=caches, **keys))[0]
        for caches in ({"capacity": "10MB"}, CHUNKS)
    )
    for name in ("startup_s", "finish_s"):
        assert chunked[name]["p50"] == pytest.approx(whole[name]["p50"], rel=0.02)


@pytest.mark.parametrize("name", ["local", "lcd", "hash", "cont-coop"])
@pytest.mark.parametrize("parts", ["chunks", "segments", "whole files"])
def test_a_prefix_outlasts_everything_else(tmp_path, name, parts):
    rows = [(100 * n, "a", f"f{n % 10}", 1_000_000) for n in range(20)]
    keys = {
        "caches": {"capacity": "2.5MB"} | ({"chunk": "100kB"} if parts == "chunks" else {}),
        "catalogue": FILES | ({"segment": "1s"} if parts == "segments" else {}),
        "workload": {"warmup": 10},
    }
    links = [link("origin", "b", "20Mbit", delay="20ms"), link("b", "a", "20Mbit", delay="20ms")]
    summary, engine = simulated(experiment_of(tmp_path, links, rows, strategy={"prefix": "2s"}, **keys), name)
    assert summary["startup_s"]["p99"] < 0.02
    assert summary["qoe"]["stall_share"] == 0
    assert all(
        core.contents.policy.used_bytes == sum(core.contents.policy.sizes.values()) <= 2.5e6
        for core in engine.caches.cores
    )


@pytest.mark.parametrize("parts", [{"caches": CHUNKS}, {"catalogue": FILES | {"segment": "1s"}}])
def test_prefetch_ends_stalls_on_new_connections_and_makes_no_hits(tmp_path, parts):
    far, rows = [link("origin", "a", "20Mbit", delay="200ms")], [(0, "a", "A", 6_000_000)]
    parts = parts | {"caches": parts.get("caches", {"capacity": "10MB"}) | {"keepalive": 0}}
    keys = {"catalogue": FILES, "viewers": {"watch": "30s"}, "player": {"max_buffer": "5s", "buffer": "2s"}}
    plain, ahead = (
        simulated(experiment_of(tmp_path, far, rows, strategy={"prefetch": depth}, **keys | parts), "none")[0]
        for depth in (0, 3)
    )
    assert plain["qoe"]["stall_share"] > 0.2
    assert (ahead["qoe"]["stall_share"], ahead["byte_hit_rate"]) == (0, 0)
    for summary in (plain, ahead):
        assert summary["unwatched_bytes"] == pytest.approx(summary["origin_bytes"] - 3_000_000, abs=2000)
    assert ahead["unwatched_bytes"] >= plain["unwatched_bytes"] + 300_000


@pytest.mark.parametrize("demand", ["known", pytest.param("observed", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "parts", [{"catalogue": VIDEOS}, {"catalogue": FILES | {"objects": 100, "size": "8MB"}, "caches": CHUNKS}]
)
def test_joint_for_latency_holds_every_start_and_fills_up_with_favourites(tmp_path, parts, demand):
    keys = parts | {
        "caches": parts.get("caches", {}) | {"capacity": "5%"},
        "workload": {"rate": 0.1, "warmup": 1000, "requests": 200},
        "strategy": {"objective": "latency", "demand": demand, "gap": 0.01},
        "viewers": {"access": ACCESS},
    }
    summary, engine = simulated(experiment := experiment_of(tmp_path, ONE, **keys), "joint")
    held = {
        experiment.catalogue.names[obj] for obj in np.flatnonzero(engine.planner.follower.plan.placement[1])
    }
    track = "/0" * ("segment" in parts["catalogue"])
    assert sum(f"{title}{track}/start" in held for title in range(1, 101)) >= 95
    assert summary["startup_parts_s"]["upstream"] < 0.002
    assert summary["byte_hit_rate"] > 0.2
    assert summary["objective"]["bound"] <= summary["objective"]["value"]


def test_a_plan_from_observed_ranges_holds_the_range_that_is_asked_for(tmp_path):
    rows = [f"{10 * n},a,A,1600000,bytes 400000-1999999/2000000" for n in range(6)]
    (tmp_path / "ranges.csv").write_text("\n".join(["time,site,object,size,range", *rows]))
    keys = {
        "caches": CHUNKS | {"capacity": "1.5MB"},
        "catalogue": FILES,
        "workload": {"kind": "trace", "file": "ranges.csv", "warmup": 3},
        "strategy": {"demand": "observed", "epoch": "15s"},
    }
    summary, _ = simulated(experiment_of(tmp_path, ONE, **keys), "joint")
    assert summary["byte_hit_rate"] == 15 / 16


def test_the_report_has_the_bytes_never_watched_and_predicts_no_startup_for_sessions(tmp_path, monkeypatch):
    monkeypatch.delenv("CACHEBED_NO_REPORT")
    keys = {"catalogue": FILES, "viewers": {"watch": "4.5s"}, "player": {"max_buffer": "2s"}}
    scenario = write_scenario(tmp_path, ONE, [(0, "a", "A", 6_000_000)], caches=CHUNKS, **keys)
    cachebed("simulate", scenario, "--strategy", "none", "--strategy", "pa", "--out", "out", cwd=tmp_path)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert re.search(r"never watched.*>250 kB<", page, re.DOTALL)
    assert "mean hops" not in page


def test_parts_say_where_they_are_in_their_title(tmp_path):
    rows = [(0, "a", "A", 50_000), (1, "a", "B", 1_050_000)]
    catalogue = experiment_of(tmp_path, ONE, rows, caches=CHUNKS, catalogue=FILES).catalogue
    assert list(catalogue.names) == ["A/start", "B/start", "B/early", "B/rest"]
    assert catalogue.file_part(11) == Part(1, "B", 0, 10.0, 50_000)
    assert catalogue.object_part(2) == Part(1, "B", 0, 1.0, 200_000)
    assert experiment_of(tmp_path, ONE, rows).catalogue.file_part(1) == Part(1, "B", 0, 0.0, 1_050_000)
    videos = experiment_of(tmp_path, ONE, catalogue=VIDEOS).catalogue
    assert videos.file_part(81 + 1 + 40 + 3) == Part(1, "2", 1, 6.0, 250_000)


PLUGIN = """
from solvers.plugin import Filter, OnlineStrategy, register_filter, register_strategy

@register_strategy("early")
class Early(OnlineStrategy):
    prefetch: str = "its own key"

    def keeps(self, site, obj, viewer, source, rng, part):
        return part.start_s < 3

@register_filter("not-first")
class NotFirst(Filter):
    def on_request(self, obj, now_s):
        pass

    def admits(self, obj, size_bytes, cache, now_s):
        return self.catalogue.file_part(obj).start_s > 0
"""


def test_plugins_decide_by_part_and_keep_their_own_keys(tmp_path):
    (tmp_path / "early.py").write_text(PLUGIN)
    strategy = {"name": "early", "filter": "not-first", "prefetch": "x"}
    rows = [(time_s, "a", "A", 1_000_000) for time_s in (0, 50)]
    scenario = write_scenario(tmp_path, ONE, rows, caches=CHUNKS, catalogue=FILES, strategy=strategy)
    done = cachebed("simulate", scenario, "--plugin", "early.py", "--json", "--out", "out", cwd=tmp_path)
    assert json.loads(done.stdout)[0]["bytes"]["local"] == 200_000
    assert pl.read_csv(tmp_path / "out/early/requests.csv")["hit_bytes"].to_list() == [0, 200_000]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strategy": {"prefetch": 1}}, "strategy.prefetch: a whole file has no next part"),
        ({"strategy": {"prefetch": 17}, "caches": CHUNKS}, "strategy.prefetch: .*16"),
        ({"strategy": {"prefix": "soon"}}, "strategy.prefix: "),
        ({"caches": CHUNKS | {"chunk": "0B"}}, "caches.chunk: "),
        ({"caches": CHUNKS, "scale": 0.5}, "scale: "),
        (
            {"caches": CHUNKS | {"chunk": "1B"}, "catalogue": {"objects": 9, "size": "1TB"}},
            "at most 20,000,000",
        ),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        choose_strategy(experiment_of(tmp_path, ONE, **keys), "local")
