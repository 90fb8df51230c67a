import json
from pathlib import Path

import numpy as np
import pytest

from solvers.registry import STRATEGIES
from testbed.experiment import choose_strategy
from testbed.results.plans import describe_plan
from testbed.results.record import SERVED
from testbed.results.summary import summarise
from testbed.simulator.simulate import simulate
from tests.scenarios import cachebed, cachebed_process, experiment_of, link, write_scenario

ONE_CACHE = [link("origin", "a", "8Mbit")]
TREE = [link("origin", "top", delay="5ms"), link("top", "a", delay="1ms"), link("top", "b", delay="1ms")]
BUSY = {
    "caches": {"capacity": "200kB", "peer_up": "2Mbit"},
    "sites": {"top": {"weight": 0}},
    "catalogue": {"objects": 100, "size": "20kB"},
    "workload": {"rate": 100, "warmup": 200, "requests": 3000},
}
both_ways = pytest.mark.parametrize("instant", [True, False])


def run(experiment, strategy="local", instant=False):
    choice = choose_strategy(experiment, strategy)
    record = simulate(experiment, choice, instant)
    return summarise(experiment, choice, record), record


def served_from(experiment, record):
    outcomes, sites = record.outcomes, experiment.network.sites
    return [
        (SERVED[how], sites[source].name)
        for how, source in zip(outcomes.served, outcomes.source, strict=True)
    ]


@pytest.mark.parametrize(("model", "unfairness"), [("flows", 0.02), ("packets", 0.08)])
def test_fetches_that_begin_together_share_a_link_and_fill_it(tmp_path, model, unfairness):
    """Packets meet a full queue, where some connections lose more than others, so seeds are averaged."""
    keys = {"trace": [(0, "a", "A", 10**6)] * 8, "simulator": {"model": model}}
    finish_s = [
        run(experiment_of(tmp_path, ONE_CACHE, **keys, seed=seed), "none")[1].outcomes.finish_s
        for seed in range(12)
    ]
    whole_s = 8 * 1514 / 1448
    assert np.max(finish_s, axis=1) == pytest.approx(whole_s, rel=0.02)
    assert np.median(finish_s, axis=1).mean() == pytest.approx(whole_s, rel=unfairness)


@pytest.mark.parametrize("model", ["flows", "packets"])
def test_requests_for_one_cold_object_share_a_fetch_unless_there_is_no_caching(tmp_path, model):
    experiment = experiment_of(tmp_path, ONE_CACHE, [(0, "a", "A", 10**6)] * 8, simulator={"model": model})
    (local, record), (none, _) = run(experiment), run(experiment, "none")
    assert (local["served"]["origin"], local["served"]["delayed"], local["hit_rate"]) == (1, 7, 0)
    assert record.outcomes.ttfb_s.max() < 0.02
    assert (local["origin_bytes"], none["origin_bytes"]) == (10**6, 8 * 10**6)
    assert none["finish_s"]["p99"] == pytest.approx(8 * local["finish_s"]["p50"], rel=0.02)
    assert run(experiment, instant=True)[0]["served"]["local"] == 7


@both_ways
@pytest.mark.parametrize(("warmup", "hit_rate", "origin_bytes"), [(0, 0.5, 20_000), (2, 1.0, 0)])
def test_warm_up_is_replayed_but_not_counted(tmp_path, instant, warmup, hit_rate, origin_bytes):
    trace = [(n, "a", name, 10_000) for n, name in enumerate("ABAB")]
    summary, _ = run(experiment_of(tmp_path, ONE_CACHE, trace, workload={"warmup": warmup}), instant=instant)
    assert (summary["requests"], summary["hit_rate"]) == (4 - warmup, hit_rate)
    assert summary["origin_bytes"] == origin_bytes


@both_ways
def test_an_object_larger_than_the_cache_evicts_nothing(tmp_path, instant):
    trace = [(0, "a", "A", 60_000), (1, "a", "B", 101_000), (2, "a", "A", 60_000)]
    summary, _ = run(experiment_of(tmp_path, ONE_CACHE, trace, caches={"capacity": "100kB"}), instant=instant)
    assert (summary["hit_rate"], summary["byte_hit_rate"]) == (1 / 3, 60 / 221)


@both_ways
@pytest.mark.parametrize(
    ("strategy", "sources"),
    [
        ("lce", "origin a top b"),
        ("lcd", "origin top top b"),
        ("nearest", "origin a top b"),
        ("rand-coop", "origin a a b"),
    ],
)
def test_each_strategy_finds_its_source(tmp_path, instant, strategy, sources):
    experiment = experiment_of(tmp_path, TREE, [(n, site, "A", 1000) for n, site in enumerate("aabb")])
    assert [
        source for _, source in served_from(experiment, run(experiment, strategy, instant)[1])
    ] == sources.split()


def test_joining_a_fetch_at_a_relay_is_delayed_and_no_hit(tmp_path):
    experiment = experiment_of(tmp_path, TREE, [(0, "a", "A", 10**6), (0.05, "b", "A", 10**6)])
    summary, record = run(experiment, "lce")
    assert served_from(experiment, record) == [("origin", "origin"), ("delayed", "origin")]
    assert summary["origin_bytes"] == 10**6


@pytest.mark.parametrize("strategy", STRATEGIES.names())
def test_with_requests_far_apart_bandwidth_changes_no_decision(tmp_path, strategy):
    experiment = experiment_of(tmp_path, TREE, **BUSY | {"workload": {"rate": 1e-5, "requests": 500}})
    timed, instant = (run(experiment, strategy, instant)[1] for instant in (False, True))
    assert served_from(experiment, timed) == served_from(experiment, instant)
    assert np.isfinite(timed.outcomes.finish_s).all()


def test_a_plan_delivers_the_hit_rate_it_predicts(tmp_path):
    experiment = experiment_of(
        tmp_path, TREE, **BUSY | {"caches": {"capacity": "200kB", "peer_up": "0.7Mbit"}}
    )
    summary, record = run(experiment, "pa", instant=True)
    plan = describe_plan(experiment, choose_strategy(experiment, "pa"), record.epochs[0])
    assert any(route["share"] < 1 for route in plan["routes"])
    predicted = plan["predicted"]["byte_hit_rate"]
    assert summary["byte_hit_rate"] == pytest.approx(
        predicted, abs=3 * (predicted * (1 - predicted) / 3000) ** 0.5
    )
    assert summary["placement_bytes"] == 20_000 * sum(map(len, plan["placement"].values()))


@both_ways
def test_a_planned_strategy_learns_a_trace_as_it_goes(tmp_path, instant):
    trace = [(n, "ab"[n % 2], "XYZ"[n % 3], 10_000) for n in range(80)]
    experiment = experiment_of(tmp_path, TREE, trace, strategy={"spare_room": "empty"})
    summary, record = run(experiment, "popular", instant)
    assert [how for how, _ in served_from(experiment, record)] == ["origin"] * 8 + ["local"] * 72
    assert (len(record.epochs), summary["placement_bytes"]) == (11, 6 * 10_000)


def test_the_example_plugin_is_simulated_and_kept_with_its_results(tmp_path):
    plugin = Path(__file__).parents[3] / "examples/size_aware.py"
    trace = [(n, "a", *asked) for n, asked in enumerate([("S", 1000), ("L", 50_000)] * 2)]
    options = ["--plugin", plugin, "--strategy", "size-aware", "--set", "strategy.small=10kB"]
    done = cachebed(
        "simulate", write_scenario(tmp_path, TREE, trace), *options, "--json", "--out", tmp_path / "out"
    )
    assert json.loads(done.stdout)[0]["served"]["local"] == 1
    assert (tmp_path / "out/size-aware/plugins/size_aware.py").read_text() == plugin.read_text()


def test_the_same_seed_gives_the_same_files(tmp_path):
    scenario = write_scenario(tmp_path, TREE, **BUSY)
    strategies = [f"--strategy={name}" for name in ("probcache", "nearest", "hash", "pa")]

    def files(out, *options):
        # Each process hashes text with a seed of its own.
        cachebed_process("simulate", scenario, *strategies, "--out", tmp_path / out, *options, check=True)
        return {
            path.relative_to(tmp_path / out): [
                line
                for line in path.read_bytes().split(b"\n")
                if b'"setup_s"' not in line and b'"solve_s"' not in line
            ]
            for path in (tmp_path / out).glob("*/*")
        }

    first = files("first")
    assert len(first) == 25
    assert files("second") == first
    assert files("other", "--set", "seed=2") != first


@pytest.mark.parametrize(("policy", "name"), [("lru", "LRU"), ("sieve", "Sieve")])
def test_one_instant_cache_misses_as_libcachesim_does(tmp_path, real_data, policy, name):
    expected = json.loads((real_data / "traces/cloudPhysicsIO.expected.json").read_text())["expected"][name]
    workload = {"file": str(real_data / "traces/cloudPhysicsIO.oracleGeneral.bin")}
    sections = {"caches": {"capacity": "256MiB"}, "catalogue": {}, "strategy": {"eviction": policy}}
    scenario = write_scenario(tmp_path, ONE_CACHE, workload=workload, **sections)
    [summary] = json.loads(cachebed("simulate", scenario, "--instant", "--json", cwd=tmp_path).stdout)
    assert summary["served"]["origin"] == expected["miss_count"][1]
    assert summary["origin_bytes"] == expected["miss_bytes"][1]
