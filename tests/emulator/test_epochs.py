"""Replanning and admission, with real bytes."""

import json

import pytest

from tests.emulator.live import run
from tests.scenarios import cachebed, link, write_scenario

pytestmark = pytest.mark.alone

STAR = [link("origin", "hub", "20Mbit"), link("hub", "a", "20Mbit"), link("hub", "b", "20Mbit")]
PLANS_ALONE = {"demand": "observed", "spare_room": "empty"}


@pytest.mark.parametrize("fill", ["ahead", pytest.param("on-request", marks=pytest.mark.slow)])
def test_replanning_recovers_from_a_shift_and_breaks_no_download(tmp_path, fill):
    scenario = write_scenario(
        tmp_path,
        STAR,
        caches={"capacity": "100kB"},
        sites={"hub": {"capacity": 0, "weight": 0}},
        catalogue={"objects": 100, "size": "20kB"},
        workload={"alpha": 1.4, "rate": 60, "requests": 700, "shift": {"every": "6s", "share": 1.0}},
        strategy=PLANS_ALONE | {"name": "pa", "epoch": "1.5s", "smoothing": 0.1, "fill": fill},
    )
    [summary] = run(scenario)
    rates = [epoch["byte_hit_rate"] for epoch in summary["epochs"]]
    before, shifted, after = max(rates[2:4]), rates[4], max(rates[6:8])
    assert shifted < 0.3 < 0.65 < min(before, after)
    assert summary["served"]["peer"] > 0
    assert sum(site["fallbacks"] for site in summary["sites"]) <= 2
    # Both caches are filled, and filled again after the shift. On request, only copies for the other's sake
    # are.
    copies = summary["placement_bytes"] / 20_000
    assert copies >= 20 if fill == "ahead" else copies < 10


@pytest.mark.parametrize("strategy", [pytest.param("none", marks=pytest.mark.slow), "lce"])
def test_requests_beyond_a_links_room_are_rejected_until_it_is_free_again(tmp_path, strategy):
    burst = [(n / 20, "a", f"burst{n}", 400_000) for n in range(4)]
    scenario = write_scenario(
        tmp_path,
        [link("origin", "hub", "4.5Mbit"), link("hub", "a")],
        [*burst, (3, "a", "later", 1000)],
        catalogue={"bitrate": "2Mbit"},
        strategy={"name": strategy, "admission": "reject"},
    )
    [summary] = run(scenario)
    assert sorted(row["served"] for row in summary["rows"][:4]) == ["origin"] * 2 + ["rejected"] * 2
    assert summary["rows"][4]["served"] == "origin"
    assert (summary["origin_bytes"], summary["supported"]) == (801_000, pytest.approx(801 / 1601))


def test_a_plans_copy_that_admission_rejects_is_left_out_and_replanning_goes_on(tmp_path):
    trace = [(0, "thin", "A", 2000), (0.1, "a", "A", 2000), (0.9, "a", "B", 3000), (2.1, "a", "B", 3000)]
    scenario = write_scenario(
        tmp_path,
        [link("origin", "a"), link("origin", "thin", "2Mbit")],
        trace,
        strategy=PLANS_ALONE | {"name": "popular", "epoch": "0.75s", "admission": "wait"},
    )
    [summary] = run(scenario)
    assert [row["served"] for row in summary["rows"]] == ["rejected", "origin", "origin", "local"]
    assert summary["placement_bytes"] == 5000


def test_a_replan_a_fill_from_a_peer_and_a_killed_cache_agree_with_the_simulator(tmp_path):
    scenario = write_scenario(
        tmp_path,
        [*STAR, link("hub", "c", "20Mbit")],
        caches={"capacity": "200kB"},
        sites={"hub": {"capacity": 0, "weight": 0}, "c": {"weight": 0}},
        catalogue={"objects": 100, "size": "20kB"},
        workload={"alpha": 1.2, "rate": 60, "duration": "9s", "warmup": 0},
        strategy={"name": "pa", "epoch": "3s", "demand": "observed"},
        events=[{"at": "6.5s", "kind": "kill-cache", "site": "c"}],
    )
    [emulated] = run(scenario)
    done = cachebed(
        "simulate", scenario, "--json", "--no-report", "--out", tmp_path / "simulated", check=True
    )
    [simulated] = json.loads(done.stdout)
    plans = [json.loads(path.read_bytes()) for path in sorted(tmp_path.glob("out/pa/plan-*.json"))]
    assert [each["cause"] for each in plans][:3] == ["epoch", "epoch", "outage"]
    assert sum(site["fetched_from_caches"]["placement"] for site in emulated["sites"]) > 0
    assert emulated["byte_hit_rate"] == pytest.approx(simulated["byte_hit_rate"], abs=0.02)
