"""Events, with real processes and links. Times are far enough apart for a busy machine."""

import pytest

from tests.emulator.live import live, run, wait_until
from tests.scenarios import experiment_of, link, write_scenario
from tests.testbed.simulator.test_faults import event

RATE = "4Mbit"
RING = [
    link("origin", "a", RATE, delay="2ms"),
    link("a", "b", RATE),
    link("b", "c", RATE),
    link("c", "origin", RATE),
]
TWO_SECONDS = 950_000


def sources(summary):
    return [row["source"] or row["served"] for row in summary["rows"]]


def test_faults_fail_only_the_requests_that_nothing_could_serve(tmp_path):
    trace = [
        (0, "a", "long", TWO_SECONDS),
        (4, "b", "long", 1),
        (6, "a", "other", 1000),
        (10.5, "a", "long", 1),
        (10.5, "c", "other", 1),
        (14, "a", "other", 1),
    ]
    events = [
        event(1, "cut-link", "origin", "a"),
        event(3.5, "restore-link", "origin", "a"),
        event(5, "kill-cache", "a"),
        event(7.5, "restart-cache", "a"),
        event(9.5, "origin-down"),
        event(12, "origin-up"),
    ]
    [summary] = run(write_scenario(tmp_path, RING, trace, events=events), "--strategy", "nearest", failures=2)
    assert sources(summary) == ["origin", "a", "failed", "a", "failed", "origin"]
    assert [row["failed_at"] for row in summary["events"]] == [[], [], ["a"], [], ["c"], []]
    assert {site["site"]: site["fallbacks"] for site in summary["sites"]}["b"] == 1
    assert {each["name"]: each["sent_bytes"] for each in summary["shapers"]}["b -> a"] > TWO_SECONDS / 4
    assert TWO_SECONDS < summary["origin_bytes"] < TWO_SECONDS * 2


@pytest.mark.alone
def test_a_restarted_controller_learns_what_caches_hold_and_admits_what_waited(tmp_path):
    trace = [(0, "a", "A", 1000), (0, "c", "long", 250_000), (1.1, "b", "A", 1)]
    scenario = write_scenario(
        tmp_path,
        RING,
        trace,
        catalogue={"bitrate": "1Mbit"},
        strategy={"name": "cont-coop", "admission": "wait"},
        events=[event(1, "restart-controller")],
    )
    [summary] = run(scenario)
    assert sources(summary) == ["origin", "origin", "a"]
    assert summary["events"][0]["recover_s"] > 0.1


@pytest.mark.alone
def test_replanning_outlives_a_dead_cache_and_its_controller(tmp_path):
    scenario = write_scenario(
        tmp_path,
        RING,
        caches={"capacity": "20kB"},
        sites={"a": {"weight": 0}},
        catalogue={"objects": 30, "size": "5kB"},
        workload={"rate": 15, "requests": 180},
        strategy={"name": "pa", "epoch": "1s", "demand": "observed"},
        events=[event(1.5, "kill-cache", "a"), event(2.5, "restart-controller")],
    )
    [summary] = run(scenario)
    planned = [epoch["planned"] for epoch in summary["epochs"]]
    assert any(planned[1:3])
    assert any(planned[4:])
    log = (tmp_path / "out/pa/logs/controller.log").read_text()
    assert summary["skipped_epochs"] == planned.count(False)
    assert any("skipped" in note for note in summary["notes"]) == (False in planned)
    assert not any(f"no plan at {epoch}.0 s" in log for epoch, made in enumerate(planned) if made)


@pytest.mark.alone
def test_an_outage_during_a_controller_restart_lasts_as_long_as_it_should(tmp_path):
    trace = [(time_s, "a", f"o{time_s}", 1000) for time_s in (0, 1.4, 1.7, 3)]
    events = [event(1, "restart-controller"), event(1.1, "origin-down"), event(2.1, "origin-up")]
    [summary] = run(write_scenario(tmp_path, RING[:1], trace, events=events), failures=2)
    assert sources(summary) == ["origin", "failed", "failed", "origin"]
    assert "events" in [check["name"] for check in summary["checks"]]


@pytest.mark.alone
@pytest.mark.slow
def test_a_site_that_is_cut_off_holds_up_no_other_sites_plans(tmp_path):
    trace = [(0, "b", "o0", 20_000)]
    trace += [(epoch + 0.7, site, f"o{epoch}", 20_000) for epoch in range(5) for site in "ab"]
    scenario = write_scenario(
        tmp_path,
        [link("origin", "a"), link("origin", "b")],
        trace,
        player={"timeout": "4s"},
        strategy={"name": "popular", "epoch": "1s", "demand": "known"},
        events=[event(0.85, "cut-link", "origin", "b")],
    )
    [summary] = run(scenario, failures=4)
    assert [row["served"] for row in summary["rows"] if row["site"] == "a"] == ["local"] * 5
    assert summary["skipped_epochs"] == 0
    assert {"bytes", "counters"} < {check["name"] for check in summary["checks"]}


def test_a_streams_rules_do_not_outlive_a_controller_restart(tmp_path):
    experiment = experiment_of(
        tmp_path,
        RING[:1],
        [(0, "a", "long", 500_000)],
        catalogue={"bitrate": "1Mbit"},
        strategy={"admission": "wait"},
        events=[event(2, "restart-controller")],
    )
    with live(experiment, tmp_path / "logs", "local") as net:
        net.start((0, "a", 0))
        wait_until(lambda: "priority=3" in net.ofctl("dump-flows", "a"))
        net.outcomes()
        assert net.sandbox.call("report").faults == []
        assert "priority=3" not in net.ofctl("dump-flows", "a")
