"""Whole runs, through the command."""

import csv
import json
from itertools import pairwise

import pytest

from testbed.emulator.fidelity.capacity import USABLE, remembered
from tests.emulator.live import run
from tests.scenarios import cachebed, link, write_scenario
from tests.testbed.traces.test_ranges import film

ONE_CACHE = [link("origin", "a", "8Mbit")]


def test_sites_keep_their_own_names(tmp_path):
    names = ["neighbourhood-cache-12", "edge1", "core1", "Zürich", "a b;c", "[bold]$(x)"]
    ring = ["origin", *names, "origin"]
    links = [link(start, end) for start, end in pairwise(ring)]
    scenario = write_scenario(
        tmp_path, links, caches={"capacity": "20kB"}, workload={"rate": 60, "requests": 90}
    )
    [summary] = run(scenario, "--strategy", "pa")
    assert {row["site"] for row in summary["rows"]} == set(names)
    assert {row["source"] for row in summary["rows"]} == {"origin", *names}
    plan = json.loads((tmp_path / "out/pa/plan.json").read_text(encoding="utf-8"))
    assert list(plan["placement"]) == names
    for row in summary["rows"]:
        assert row["source"] == "origin" or row["object"] in plan["placement"][row["source"]]
    assert summary["placement_bytes"] == 6 * 20_000


@pytest.mark.alone
def test_requests_for_one_cold_object_share_a_fetch_unless_there_is_no_caching(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "a", "20Mbit")], [(0, "a", "A", 1_500_000)] * 8)
    local, none = run(scenario, "--strategy", "local", "--strategy", "none")
    assert (local["served"]["origin"], local["served"]["delayed"]) == (1, 7)
    assert (local["origin_bytes"], local["hit_rate"]) == (1_500_000, 0)
    first_bytes_s = max(float(row["ttfb_s"]) for row in local["rows"])
    assert first_bytes_s < min(float(row["finish_s"]) for row in local["rows"]) - 0.1
    assert (none["served"]["origin"], none["origin_bytes"]) == (8, 8 * 1_500_000)
    with (tmp_path / "out/none/link_use.csv").open(newline="") as file:
        down = [row for row in csv.DictReader(file) if row["from"] == "origin"]
    assert len(down) > 5
    assert sum(int(row["sent_bytes"]) for row in down) == pytest.approx(
        none["shapers"][0]["sent_bytes"], rel=0.001
    )


def test_warm_up_is_not_counted_and_an_object_larger_than_the_cache_evicts_nothing(tmp_path):
    trace = [(n / 2, "a", name, 60_000 if name == "A" else 101_000) for n, name in enumerate("AABA")]
    keys = {"caches": {"capacity": "100kB"}, "workload": {"warmup": 1}}
    [summary] = run(write_scenario(tmp_path, [link("origin", "a")], trace, **keys))
    assert [row["served"] for row in summary["rows"]] == ["local", "origin", "local"]
    assert (summary["hit_rate"], summary["byte_hit_rate"], summary["origin_bytes"]) == (
        2 / 3,
        120 / 221,
        101_000,
    )


@pytest.mark.alone
def test_a_planned_strategy_learns_a_trace_as_it_goes(tmp_path):
    trace = [(n / 20, "ab"[n % 2], "XYZ"[n % 3], 10_000) for n in range(80)]
    links = [link("origin", "a"), link("a", "b")]
    [summary] = run(write_scenario(tmp_path, links, trace), "--strategy", "popular")
    assert summary["demand"] == "observed"
    assert not any(json.loads((tmp_path / "out/popular/plan.json").read_text())["placement"].values())
    assert (tmp_path / "out/popular/plan-1.json").exists()
    assert summary["rows"][0]["served"] == "origin"
    assert {row["served"] for row in summary["rows"][-12:]} == {"local"}


@pytest.mark.alone
@pytest.mark.slow
def test_thousands_of_logged_requests_stall_no_daemon(tmp_path):
    sections = {"catalogue": {"objects": 50, "size": "1kB"}, "workload": {"rate": 300, "requests": 5000}}
    [summary] = run(write_scenario(tmp_path, ONE_CACHE, **sections), "--verbose")
    assert summary["requests"] == 5000
    assert (tmp_path / "out/local/logs/site-1.log").read_text().count("GET /objects/") == 5000


@pytest.mark.timed
@pytest.mark.slow
def test_a_real_log_replays_with_bytes_that_agree(tmp_path, real_data):
    links = [link("origin", "hub"), *(link("hub", name) for name in "abcde")]
    log = str(real_data / "traces/nasa-1995-07.log")
    workload = {"kind": "trace", "file": log, "limit": 2000, "max_gap": "10s", "duration": "30s"}
    hub = {"hub": {"capacity": 0, "weight": 0}}
    [summary] = run(write_scenario(tmp_path, links, workload=workload, sites=hub, catalogue={}))

    def total(counter):
        return sum(site[counter]["measured"] for site in summary["sites"])

    assert summary["requests"] == 2000
    assert total("sent_to_viewers") == sum(int(row["size"]) for row in summary["rows"])
    assert total("fetched_from_origin") == summary["origin_bytes"] == summary["bytes"]["origin"]
    assert {row["site"] for row in summary["rows"]} == set("abcde")


@pytest.mark.timed
@pytest.mark.slow
def test_doctor_reports_how_this_machine_emulates_and_what_it_can_carry(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done = cachebed("doctor", "--json")
    findings = {finding["name"]: finding for finding in json.loads(done.stdout)}
    assert done.returncode == 0
    assert "datapath" in findings["switching"]["detail"]
    assert findings["trial run"]["ok"]
    assert f"about {remembered().requests_per_s * USABLE:,.0f} requests" in findings["capacity"]["detail"]


@pytest.mark.parametrize(
    ("order", "strategy", "origin_mb"),
    [
        pytest.param(None, "none", 10, marks=pytest.mark.slow),
        pytest.param(None, "lce", 10, marks=pytest.mark.slow),
        ([8, 3], "local", 11),
    ],
)
def test_ranges_are_replayed_as_ranges(tmp_path, order, strategy, origin_mb):
    workload = film(tmp_path, 10, 3 if order else 0.3, order)
    links = [link("origin", "b", "20Mbit"), link("b", "a", "200Mbit")]
    scenario = write_scenario(tmp_path, links, workload=workload, catalogue={}, caches={"capacity": "1GB"})
    [summary] = run(scenario, "--strategy", strategy)
    assert {row["size"] for row in summary["rows"]} == {"1000000"}
    assert summary["origin_bytes"] == origin_mb * 10**6
