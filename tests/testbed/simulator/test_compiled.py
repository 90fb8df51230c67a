"""The compiled caches against the cache core, which tests/differential holds to the real daemons."""

import math

import numpy as np
import pytest

from solvers.registry import EVICTION_POLICIES
from testbed.experiment import choose_strategy
from testbed.simulator.replay.scope import POLICIES, STRATEGIES
from testbed.simulator.simulate import run_engine
from tests.scenarios import experiment_of, link

LINKS = [
    link("origin", "top", "20Mbit", delay="5ms"),
    *(link("top", name, "15Mbit", delay="2ms") for name in ("left", "right")),
    *(link("left", name, "10Mbit") for name in "ab"),
    link("right", "bare", "10Mbit"),
    link("bare", "c", "10Mbit"),
]
ONLINE = ("none", "local", "lce", "lcd", "probcache", "cl4m", "random-choice", "hash", "nearest")


def experiment(folder, seed=1, **strategy):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2000, 60_000, 150)
    sizes[7] = 500_000
    objects = (rng.pareto(0.7, 2500) * 4).astype(np.int64) % len(sizes)
    sites = rng.choice(["a", "b", "c", "left", "bare"], len(objects))
    trace = zip(rng.exponential(0.02, len(objects)).cumsum(), sites, objects, sizes[objects], strict=True)
    return experiment_of(
        folder,
        LINKS,
        trace,
        seed=seed,
        caches={"capacity": "400kB"},
        sites={"bare": {"capacity": 0}, "top": {"capacity": "700kB"}},
        workload={"warmup": 300},
        strategy=strategy,
        simulator={"model": "flows"},
    )


def replay(experiment, name, instant, compiled_from):
    return run_engine(experiment, choose_strategy(experiment, name), instant, compiled_from=compiled_from)


def assert_same(experiment, name, instant):
    (general, wanted), (compiled, found) = (replay(experiment, name, instant, n) for n in (math.inf, 0))
    assert compiled.compiled
    assert not general.compiled
    assert found.outcomes.source.tolist() == wanted.outcomes.source.tolist()
    assert found.outcomes.served.tolist() == wanted.outcomes.served.tolist()
    assert [each.tolist() for each in compiled.stores()] == [each.tolist() for each in general.stores()]
    assert (found.origin_bytes, found.placement_bytes) == (wanted.origin_bytes, wanted.placement_bytes)
    for column in ("startup_s", "finish_s", "stalls"):
        np.testing.assert_allclose(getattr(found.outcomes, column), getattr(wanted.outcomes, column), 1e-6)
    for field, value in vars(wanted.link_use).items() if wanted.link_use else ():
        np.testing.assert_allclose(getattr(found.link_use, field), value, 1e-6, 1e-6)


@pytest.mark.parametrize(
    "eviction", [name for name in EVICTION_POLICIES.names() if EVICTION_POLICIES[name] in POLICIES]
)
def test_every_strategy_and_policy_serves_and_stores_the_same(tmp_path, eviction):
    made = experiment(tmp_path, seed=len(eviction), eviction=eviction)
    assert len(ONLINE) + 1 == len(STRATEGIES)
    for name in ONLINE:
        assert_same(made, name, instant=True)


@pytest.mark.parametrize("name", [name for name in ONLINE if name not in ("random-choice", "nearest")])
def test_fetches_that_overlap_take_the_same_times(tmp_path, name):
    assert_same(experiment(tmp_path, eviction="s3fifo"), name, instant=False)


@pytest.mark.parametrize("name", ["lce", "hash", "popular"])
def test_the_warmup_and_the_cooldown_are_the_same(tmp_path, name):
    keys = {
        "catalogue": {"objects": 300, "size": "200kB"},
        "workload": {"rate": 15, "requests": 200, "warmup": "auto", "cooldown": "auto"},
    }
    made = experiment_of(tmp_path, LINKS, **keys, caches={"capacity": "2MB"}, simulator={"model": "flows"})
    assert min(made.first_timed, made.arrivals.later) > 0
    assert_same(made, name, instant=False)


@pytest.mark.parametrize("instant", [True, False])
@pytest.mark.parametrize("name", ["popular", "pa", "joint"])
def test_a_plan_is_followed_alike(tmp_path, name, instant):
    assert_same(experiment(tmp_path, demand="known", gap=0.1), name, instant)


def test_what_the_compiled_caches_do_not_know_takes_the_general_path(tmp_path):
    for keys in ({"filter": "second-hit"}, {"name": "pa", "epoch": "10s"}):
        engine, _ = replay(experiment(tmp_path, **keys), None, True, 0)
        assert not engine.compiled


@pytest.mark.parametrize("name", [*ONLINE, "rand-coop", "pa"])
def test_the_shortcut_for_instant_requests_serves_and_stores_as_the_commands_do(tmp_path, monkeypatch, name):
    made = experiment(tmp_path, filter="second-hit", demand="known", epoch="10s")
    quick, found = replay(made, name, True, math.inf)
    monkeypatch.setattr("testbed.simulator.simulate.can_go_at_once", lambda *_: False)
    general, wanted = replay(made, name, True, math.inf)
    assert (found.outcomes.source.tolist(), found.origin_bytes) == (
        wanted.outcomes.source.tolist(),
        wanted.origin_bytes,
    )
    assert [each.tolist() for each in quick.stores()] == [each.tolist() for each in general.stores()]
