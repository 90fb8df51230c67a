"""Plans made from what caches have seen."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from testbed.plugins import load_plugins
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_faults import event
from tests.testbed.simulator.test_simulate import both_ways, run, served_from

SITES = [f"s{n}" for n in range(8)]
STAR = [link("origin", "hub", "1Gbit"), *(link("hub", site, "1Gbit") for site in SITES)]


def steady(folder, capacity, alpha=0.8, **strategy):
    """A trace of unchanging popularity, in which most sites have seen few of the objects. One plan."""
    strategy = {"epoch": "1h", "spare_room": "empty"} | strategy
    rng, weights = np.random.default_rng(4), np.arange(1, 5001) ** -alpha
    objects = rng.choice(5000, 9000, p=weights / weights.sum())
    trace = [(n / 10, rng.choice(SITES), obj, 500 + obj % 1000) for n, obj in enumerate(objects)]
    sections = {"caches": {"capacity": capacity}, "sites": {"hub": {"capacity": 0}}, "strategy": strategy}
    return experiment_of(folder, STAR, trace, workload={"warmup": 3000}, **sections)


@pytest.mark.parametrize("strategy", ["pa", "joint"])
def test_no_site_goes_to_the_origin_for_an_object_that_a_cache_holds(tmp_path, strategy):
    experiment = steady(tmp_path, "1MB")
    _, record = run(experiment, strategy, instant=True)
    held = record.epochs[0].plan().placement.any(axis=0)[experiment.requests.obj[3000:]]
    assert held.mean() > 0.5
    assert (record.outcomes.hits(experiment.network.origin) == held).all()


@pytest.mark.parametrize("strategy", ["popular", "pa"])
@pytest.mark.parametrize(("capacity", "alpha"), [("20kB", 0.8), ("100kB", 0.4), ("1MB", 0.8), ("1MB", 1.1)])
def test_a_plan_predicts_its_byte_hit_rate(tmp_path, strategy, capacity, alpha):
    summary, record = run(steady(tmp_path, capacity, alpha), strategy, instant=True)
    predicted = record.epochs[0].evaluation.predicted
    assert predicted.byte_hit_rate == pytest.approx(summary["byte_hit_rate"], abs=0.05)


@both_ways
def test_empty_room_is_pointed_out_and_can_serve_as_a_cache(tmp_path, instant):
    empty, _ = run(steady(tmp_path, "5MB"), "pa", instant)
    used, _ = run(steady(tmp_path, "5MB", spare_room="cache", eviction="sieve"), "pa", instant)
    assert [sum("spare_room=cache" in note for note in each["notes"]) for each in (empty, used)] == [1, 0]
    assert used["hit_rate"] > empty["hit_rate"] + 0.005


def test_a_restarted_cache_still_keeps_its_planned_copies_apart(tmp_path):
    trace = [(time_s, "a", name, 1000) for time_s, name in enumerate("AAABCDDA")]
    experiment = experiment_of(
        tmp_path,
        [link("origin", "a")],
        trace,
        caches={"capacity": "2kB"},
        workload={"warmup": 2},
        strategy={"epoch": "1h"},
        events=[event(2.5, "restart-cache", "a")],
    )
    _, record = run(experiment, "popular")
    assert [how for how, _ in served_from(experiment, record)] == ["local", *["origin"] * 3, "local", "local"]


def test_a_site_that_fills_slowly_holds_up_no_other(tmp_path):
    def local_hits(slow_rate):
        experiment = experiment_of(
            tmp_path,
            [link("origin", "a"), link("origin", "slow", slow_rate)],
            caches={"capacity": "500kB"},
            sites={"slow": {"weight": 0.001}},
            catalogue={"objects": 100, "size": "50kB"},
            workload={"alpha": 1.5, "rate": 15, "requests": 150, "shift": {"every": "2s", "share": 1.0}},
            strategy={"epoch": "2s"},
        )
        summary, _ = run(experiment, "popular")
        assert all(epoch["planned"] for epoch in summary["epochs"])
        return summary["served"]["local"]

    assert local_hits("100kbit") == local_hits("50Mbit") > 100


def test_an_epoch_keeps_far_less_than_its_matrices(tmp_path):
    sections = {"catalogue": {"objects": 50_000, "size": "1MB"}, "strategy": {"epoch": "100ms"}}
    _, record = run(experiment_of(tmp_path, STAR, **sections), "popular", instant=True)
    assert len(pickle.dumps(record.epochs)) / len(record.epochs) < 10_000


@both_ways
@pytest.mark.parametrize(("strategy", "second"), [("pa", "peer"), ("popular", "origin")])
def test_a_new_title_is_shared_by_the_sites_that_the_plan_has_share(tmp_path, instant, strategy, second):
    old = [(n, "ab"[n // 4 % 2], n % 4, 1000) for n in range(40)]
    trace = [*old, (50, "a", "new", 400), (51, "b", "new", 400), (52, "a", "new", 400)]
    sections = {
        "caches": {"capacity": "2.5kB"},
        "sites": {"hub": {"capacity": 0}},
        "workload": {"warmup": 40},
    }
    links = [link("origin", "hub"), link("hub", "a"), link("hub", "b")]
    experiment = experiment_of(tmp_path, links, trace, strategy={"epoch": "1h"}, **sections)
    _, record = run(experiment, strategy, instant)
    assert [how for how, _ in served_from(experiment, record)] == ["origin", second, "local"]


def test_a_forecast_from_a_plugin_is_what_plans_are_made_for(tmp_path, forget_plugins):
    load_plugins([Path(__file__).parents[3] / "examples/plugins/same_time_yesterday.py"])
    # Each six hours of the day have their own title.
    trace = [(n * 600 + 1, "a", n // 36 % 4, 1000) for n in range(3 * 144)]
    keys = {"forecast": "yesterday", "epoch": "6h", "spare_room": "empty"}
    sections = {"caches": {"capacity": "2kB"}, "workload": {"warmup": 0}, "strategy": keys}
    experiment = experiment_of(tmp_path, [link("origin", "a")], trace, **sections)
    summary, _ = run(experiment, "popular", instant=True)
    assert [each["hit_rate"] for each in summary["epochs"]] == [0] * 4 + [1] * 8
