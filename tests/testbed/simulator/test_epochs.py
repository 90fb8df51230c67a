"""Replanning, admission and the bill."""

import math

import pytest

from solvers.net.frames import FRAME_BYTES, PAYLOAD_BYTES
from testbed.experiment import choose_strategy
from testbed.results.plans import describe_plan
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_simulate import TREE, both_ways, run, served_from

SHIFTING = {
    "caches": {"capacity": "100kB"},
    "sites": {"top": {"weight": 0}},
    "catalogue": {"objects": 200, "size": "10kB"},
    "workload": {"alpha": 1.2, "rate": 100, "requests": 12000, "shift": {"every": "60s", "share": 1.0}},
}


@both_ways
@pytest.mark.parametrize("demand", ["known", "observed"])
@pytest.mark.parametrize("fill", ["ahead", "on-request"])
def test_replanning_recovers_from_a_shift(tmp_path, instant, demand, fill):
    strategy = {"epoch": "10s", "demand": demand, "fill": fill, "smoothing": 0.3}
    summary, _ = run(experiment_of(tmp_path, TREE, **SHIFTING, strategy=strategy), "pa", instant)
    rates = [epoch["byte_hit_rate"] for epoch in summary["epochs"]]
    assert rates[10] == pytest.approx(rates[4], abs=0.06)
    assert rates[4] > 0.65
    assert (rates[6] < 0.3) == (demand == "observed")
    assert sum(epoch["requests"] for epoch in summary["epochs"]) == summary["requests"]


def test_steady_known_demand_moves_nothing_after_the_first_plan(tmp_path):
    sections = SHIFTING | {"workload": {"rate": 100, "requests": 3000}, "strategy": {"epoch": "10s"}}
    for strategy in ("popular", "pa", "igreedy", "d-routing"):
        first, *later = run(experiment_of(tmp_path, TREE, **sections), strategy)[0]["epochs"]
        assert first["placement_bytes"] > 0
        assert {epoch["placement_bytes"] for epoch in later} == {0}


@both_ways
def test_a_copy_filled_on_request_costs_its_first_request_and_nothing_more(tmp_path, instant):
    trace = [(n, "a", "A", 1000) for n in range(3)]
    experiment = experiment_of(tmp_path, TREE, trace, strategy={"demand": "known", "fill": "on-request"})
    summary, record = run(experiment, "popular", instant)
    assert [how for how, _ in served_from(experiment, record)] == ["origin", "local", "local"]
    assert summary["placement_bytes"] == 0


def test_the_bill_by_hand(tmp_path):
    gigabyte = 10**9
    trace = [(0, "a", "A"), (1, "a", "B"), (2, "b", "A"), (3, "b", "B"), (12, "a", "C"), (15, "a", "C")]
    tariff = {"upload_cap": "1GB", "download_cap": "1GB", "upload_price": 10, "download_price": 100}
    experiment = experiment_of(
        tmp_path,
        TREE,
        [(*row, gigabyte) for row in trace],
        caches={"capacity": "5GB", **tariff},
        strategy={"epoch": "10s"},
    )
    # In the first epoch a sends 2 GB, and both receive 2. In the second, a receives 1.
    assert run(experiment, "nearest", instant=True)[0]["bill"] == pytest.approx(
        {"total": 213, "origin": 3, "sites": 210, "first_fill": 0}
    )


def test_a_plans_cost_is_the_bill_for_the_requests_it_knew(tmp_path):
    trace = [(n, "ab"[n % 2], "XYZXX"[n % 5], 10**6) for n in range(40)]
    caches = {"capacity": "1MB", "download_cap": "3MB", "download_price": 2}
    experiment = experiment_of(tmp_path, TREE, trace, caches=caches, strategy={"demand": "known"})
    summary, record = run(experiment, "popular", instant=True)
    plan = describe_plan(experiment, choose_strategy(experiment, "popular"), record.epochs[0])
    assert summary["bill"]["total"] + summary["bill"]["first_fill"] == pytest.approx(
        plan["predicted"]["cost"]
    )


@pytest.mark.parametrize("load", [pytest.param(0.7, marks=pytest.mark.slow), 1.5])
def test_rejections_follow_the_law_of_a_shared_link_with_limited_places(tmp_path, load):
    places, rate_bps = 4, 8.4e6
    finish_s = 10**6 * 8 / rate_bps * FRAME_BYTES / PAYLOAD_BYTES
    experiment = experiment_of(
        tmp_path,
        [link("origin", "a", f"{rate_bps}bit")],
        catalogue={"objects": 10, "size": "1MB", "bitrate": "2Mbit"},
        workload={"rate": load / finish_s, "requests": 20000},
        strategy={"admission": "reject"},
        simulator={"fetch_time": 0},
    )
    summary, record = run(experiment, "none")
    rejected = load**places * (1 - load) / (1 - load ** (places + 1))
    assert 1 - summary["supported"] == pytest.approx(rejected, abs=0.02)
    assert summary["supported"] == pytest.approx(summary["completed"])
    assert math.isnan(record.outcomes.startup_s[~record.outcomes.completed][0])
