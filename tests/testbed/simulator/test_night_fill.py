"""Copies that move by night and from peers, and plans that follow failures."""

import numpy as np
import pytest

from testbed.errors import InputError
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_faults import event
from tests.testbed.simulator.test_simulate import both_ways, run, served_from

HOUR_S = 3600
STAR = [link("origin", "hub", "1Gbit"), *(link("hub", site, "1Gbit") for site in "abc")]
HUB = {"hub": {"capacity": 0, "weight": 0}}
RELEASES = {
    "caches": {"capacity": "300MB"},
    "sites": HUB,
    "catalogue": {"objects": 300, "size": "20MB"},
    "workload": {
        "rate": 0.03,
        "warmup": "2d",
        "duration": "3d",
        "daily": "evening",
        "releases": {"every": "4h", "share": 0.5, "half_life": "1d"},
    },
}


def at_hours(*rows):
    return [(hour * HOUR_S, site, name, 10**6) for hour, site, name in rows]


def by_night(folder, trace, links=STAR, window="02:00-06:00", **sections):
    strategy = {"demand": "known", "fill_window": window, "spare_room": "empty"}
    sections = {"caches": {"capacity": "1MB"}, "sites": HUB, "workload": {"clock": "12:00"}} | sections
    return experiment_of(folder, links, trace, strategy=strategy, **sections)


def hours_with_transit(record):
    transit = record.transit
    return set(((transit.start_s[transit.sent_bytes > 0] // HOUR_S + 12) % 24).tolist())


@both_ways
def test_copies_move_only_in_the_window_and_count_as_transit(tmp_path, instant):
    experiment = by_night(tmp_path, at_hours((0, "a", "A"), (30, "a", "B"), (32, "a", "B"), (33, "a", "B")))
    summary, record = run(experiment, "popular", instant)
    assert summary["served"]["local"] == 3 + (record.epochs[0].plan().placement[:, 0].any())
    assert hours_with_transit(record) <= {2, 3, 4, 5}
    assert record.transit.sent_bytes.sum() == pytest.approx(10**6, rel=0.05)


@both_ways
def test_the_origin_sends_one_copy_and_peers_pass_it_on(tmp_path, instant):
    trace = at_hours(*((0, site, "A") for site in "abc"), *((30, site, "B") for site in "abc"))
    summary, record = run(by_night(tmp_path, trace), "popular", instant)
    assert summary["served"]["local"] == 6
    assert record.transit.sent_bytes.sum() == pytest.approx(10**6, rel=0.05)
    assert record.epochs[1].copied_bytes.sum() == 3 * 10**6


def test_what_a_link_cannot_carry_in_the_window_is_not_begun(tmp_path):
    trace = at_hours((0, "a", "A"), *((26 + n / 10, "a", f"B{n}") for n in range(10)))
    links, caches = [link("origin", "hub"), link("hub", "a", "50kbit")], {"capacity": "10MB"}
    experiment = by_night(tmp_path, trace, links, "02:00-02:15", caches=caches, player={"timeout": "10min"})
    summary, _ = run(experiment, "popular")
    # A quarter of an hour carries 5.4 MB.
    assert 3 <= summary["served"]["local"] - 1 <= 5


@pytest.mark.parametrize("window", ["2-6", "02:00", "02:00-02:00", "25:00-26:00", 2])
def test_a_window_that_is_not_two_times_is_refused(tmp_path, window):
    with pytest.raises(InputError, match="fill_window"):
        by_night(tmp_path, at_hours((0, "a", "A")), window=window)


def test_with_releases_default_plans_beat_one_plan_and_hashing(tmp_path):
    experiment = experiment_of(tmp_path, STAR, **RELEASES)
    once = experiment_of(tmp_path, STAR, **RELEASES, strategy={"epoch": "30d", "spare_room": "empty"})
    planned, hashed, stale = (
        run(*each, instant=True)[0] for each in ((experiment, "pa"), (experiment, "hash"), (once, "pa"))
    )
    assert planned["demand"] == "observed"
    assert planned["byte_hit_rate"] > hashed["byte_hit_rate"] > stale["byte_hit_rate"]


def test_joint_with_night_fill_lowers_the_peak(tmp_path):
    keys = {"fill_window": "02:00-06:00", "objective": "transit", "demand": "known"}
    experiment = experiment_of(tmp_path, STAR, **RELEASES, strategy=keys)
    (joint, record), (hashed, _) = (run(experiment, each, instant=True) for each in ("joint", "hash"))
    assert joint["transit"]["p95_bps"] < 0.85 * hashed["transit"]["p95_bps"]
    assert {(each.start_s / HOUR_S) % 24 for each in record.epochs[1:]} == {2}
    assert all(each.evaluation.objective.value >= each.evaluation.objective.bound for each in record.epochs)


@both_ways
@pytest.mark.parametrize("strategy", ["pa", "joint"])
@pytest.mark.parametrize(
    "fault",
    [(("kill-cache", "c"), ("restart-cache", "c")), (("cut-link", "hub", "c"), ("restore-link", "hub", "c"))],
)
def test_plans_do_without_a_lost_cache_and_take_it_back(tmp_path, instant, strategy, fault):
    experiment = experiment_of(
        tmp_path,
        STAR,
        caches={"capacity": "100kB"},
        sites=HUB | {"c": {"weight": 0}},
        catalogue={"objects": 30, "size": "10kB"},
        workload={"alpha": 1.0, "rate": 50, "duration": "30s"},
        events=[event(10, *fault[0]), event(20, *fault[1])],
    )
    _, record = run(experiment, strategy, instant)
    assert [(each.start_s, each.cause) for each in record.epochs] == [
        (0, "epoch"),
        (10, "outage"),
        (20, "outage"),
    ]
    held = [each.plan().placement for each in record.epochs]
    lost = [site.name for site in experiment.network.sites].index("c")
    assert [each[lost].sum() for each in held] == [10, 0, 10]
    assert set(np.flatnonzero(held[1].any(axis=0))) == set(
        np.argsort(-experiment.true_demand.between(0, None).sum(axis=0))[:20]
    )
    late = [
        how
        for (how, _), at_s in zip(served_from(experiment, record), record.outcomes.time_s, strict=True)
        if at_s > 21
    ]
    assert "origin" not in late
