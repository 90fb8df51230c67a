"""With default keys, no strategy is misjudged."""

import polars as pl
import pytest

from tests.scenarios import cachebed
from tests.testbed.defaults.commands import results

THIN_UPLINKS = """
caches = { capacity = "10%" }
catalogue = { objects = 200, size = "500kB" }
workload = { rate = 8, warmup = 200, requests = 600 }
[network]
preset = "star"
sites = 6
rate = "50Mbit"
reverse_rate = "3Mbit"
delay = "3ms"
origin_link = { rate = "100Mbit", delay = "20ms" }
"""
EARLY_LEAVERS = """
network = { preset = "star", sites = 6, rate = "1Gbit", origin_link = { rate = "1Gbit" } }
caches = { capacity = "100%" }
catalogue = { objects = 20, duration = "200s", segment = "4s", bitrate = "1Mbit" }
workload = { rate = 0.02, warmup = 0, requests = 150 }
viewers = { watch = { kind = "uniform", min = 0.05, max = 1.0 } }
"""
TREE = """
network = { preset = "tree", fanout = 4, depth = 3 }
caches = { capacity = "2%" }
catalogue = { objects = 1000, size = "10kB" }
workload = { rate = 20, warmup = 2000, requests = 3000 }
"""
LEAVERS = """
network = { preset = "star", sites = 1, origin_link = { rate = "20Mbit" } }
caches = { capacity = "100%" }
catalogue = { objects = 6, size = "100kB", bitrate = "800kbit" }
workload = { rate = 3, warmup = 0, requests = 30 }
viewers = { watch = [0.2, 0.3, 0.4, 1.0] }
strategy = { admission = "wait" }
"""
SHORT_LIVED_COPIES = """
network = { preset = "star", sites = 5, delay = "25ms", origin_link = { rate = "100Mbit", delay = "40ms" } }
caches = { capacity = "100kB" }
catalogue = { objects = 30, size = "50kB" }
workload = { rate = 20, warmup = 20, requests = 260 }
strategy = { name = "nearest" }
"""


@pytest.mark.parametrize("name", ["joint", "pa", "lp-round", "d-routing"])
def test_plans_leave_room_on_thin_uplinks_and_still_share(tmp_path, name):
    planned, alone = results(tmp_path, THIN_UPLINKS, name, "popular")
    assert planned["startup_s"]["p95"] < 1.5
    assert planned["byte_hit_rate"] > alone["byte_hit_rate"] + 0.01


@pytest.mark.parametrize("name", ["joint", "pa", "lp-round"])
def test_plans_keep_within_a_thin_link_that_several_sites_share(tmp_path, name):
    links = [("origin", side, "1Gbit") for side in "lr"] + [("l", "r", "2Mbit")]
    links += [(side, f"{side}{leaf}", "1Gbit") for side in "lr" for leaf in "12"]
    listed = ", ".join(f'{{from="{start}", to="{end}", rate="{rate}"}}' for start, end, rate in links)
    routers = [f"sites.{side}={{capacity=0, weight=0}}" for side in "lr"]
    [plan] = results(tmp_path, THIN_UPLINKS, name, f"network={{links=[{listed}]}}", *routers, command="plan")
    assert plan["feasible"]
    assert plan["predicted"]["max_link_load"] < 0.3


@pytest.mark.parametrize("name", ["joint", "pa"])
def test_a_stated_limit_is_used_as_written_and_a_full_origin_link_is_relieved(tmp_path, name):
    [stated] = results(tmp_path, THIN_UPLINKS, name, "caches.peer_up=1Mbit", command="plan")
    assert 0.3 < stated["predicted"]["max_link_load"] < 1 / 3 + 1e-6
    [relieved] = results(tmp_path, THIN_UPLINKS, name, "network.origin_link.rate=11Mbit", command="plan")
    assert relieved["predicted"]["max_link_load"] < 0.9


@pytest.mark.parametrize("name", ["rand-coop", "cont-coop", "nearest"])
def test_a_segment_that_any_cache_holds_is_not_fetched_from_the_origin(tmp_path, name):
    [result] = results(tmp_path, EARLY_LEAVERS, name, "--instant")
    from_origin = result.table("requests").filter(pl.col("served") == "origin")["object"]
    assert len(from_origin) == from_origin.n_unique() > 500


@pytest.mark.parametrize("options", [["--instant"], []])
@pytest.mark.parametrize("name", ["nearest", "least-loaded"])
def test_caches_without_viewers_fill_and_serve(tmp_path, name, options):
    [result] = results(tmp_path, TREE, name, *options)
    requests = result.table("requests")
    assert len(set(requests["source"]) - set(requests["site"]) - {"origin"}) == 5
    assert result["completed"] == 1


def test_a_stream_is_stored_only_if_some_viewer_stays_to_its_end(tmp_path):
    [result] = results(tmp_path, LEAVERS)
    stored, requests = set(), result.table("requests")
    for row in requests.iter_rows(named=True):
        assert row["served"] != ("origin" if row["object"] in stored else "local")
        stored |= {row["object"]} if row["finish_s"] is not None else set()
    assert result["served"]["origin"] > requests["object"].n_unique()


def test_the_directory_is_late_by_its_messages_and_the_way_to_the_peer(tmp_path):
    def served(*rows):
        (tmp_path / "trace.csv").write_text("\n".join(["time,site,object,size", "0,s1,X,1000", *rows]))
        keys = ['workload={file="trace.csv"}', "catalogue={}"]
        return results(tmp_path, SHORT_LIVED_COPIES, *keys)[0].table("requests")

    stored_s = served()["finish_s"][0]
    # The peer is 50 ms away.
    after = [served(f"{stored_s + late_s},s2,X,1000")["served"][1] for late_s in (0.02, 0.06)]
    assert after == ["origin", "peer"]


@pytest.mark.parametrize("strategy", ["least-loaded", "rand-coop", "cont-coop"])
def test_segments_may_expire_under_a_directory(tmp_path, strategy):
    cachebed("init", cwd=tmp_path, check=True)
    [result] = results(tmp_path, (tmp_path / "scenario.toml").read_text(), "caches.ttl=10s", strategy)
    assert result["completed"] == 1
    assert result["served"]["peer"]
