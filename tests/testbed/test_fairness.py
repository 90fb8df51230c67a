"""Bounds, limits and notes that keep a comparison fair."""

import tempfile
from pathlib import Path

import numpy as np
import pytest

from solvers.registry import EVICTION_POLICIES
from testbed.experiment import choose_strategy
from testbed.jobs import plan_job
from testbed.results.measures.reference import reference_lines
from testbed.simulator.simulate import simulate
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_compiled import ONLINE

STAR = [
    link("origin", "hub", "100Mbit"),
    *(link("hub", name, "100Mbit", reverse_rate="2Mbit") for name in "abc"),
]
BUSY = {
    "sites": {"hub": {"capacity": 0, "weight": 0}},
    "caches": {"capacity": "2MB"},
    "catalogue": {"objects": 200, "size": "100kB"},
    "workload": {"rate": 60, "requests": 1500},
}


def test_no_online_strategy_beats_the_offline_bound(tmp_path):
    rng, policies, closest = np.random.default_rng(2), EVICTION_POLICIES.names(), 1.0
    for case in range(200):
        sizes = rng.integers(1000, 9000, 12) if case % 2 else np.full(12, 4000)
        objects = rng.zipf(1.3, 60) % 12
        experiment = experiment_of(
            tmp_path,
            [link("origin", "a"), link("a", "b")],
            zip(range(60), rng.choice(["a", "b"], 60), objects, sizes[objects], strict=True),
            caches={"capacity": f"{rng.integers(4, 20)}kB"},
            workload={"warmup": int(rng.integers(0, 20))},
            strategy={"eviction": policies[case % len(policies)]},
        )
        for name in rng.choice([*ONLINE, "rand-coop"], 3, replace=False).tolist():
            choice = choose_strategy(experiment, name)
            outcomes, bound = simulate(experiment, choice, True).outcomes, reference_lines(experiment, choice)
            hit, size_bytes = outcomes.hits(0), outcomes.bytes_of(experiment.catalogue)
            assert size_bytes @ hit / size_bytes.sum() <= bound["offline"]["byte_hit_rate"] + 1e-9
            closest = min(closest, bound["offline"]["hit_rate"] - hit.mean())
    assert -1e-9 < closest < 0.1


def plan(folder, links, name, sections=BUSY, **keys):
    experiment = experiment_of(folder, links, **sections, strategy=keys)
    return plan_job(experiment, choose_strategy(experiment, name), Path(tempfile.mkdtemp(dir=folder)))


@pytest.mark.parametrize("name", ["pa", "lp-round"])
def test_peer_limits_can_be_the_given_ones_or_come_from_the_links(tmp_path, name):
    blind = plan(tmp_path, STAR, name, peer_limits="given")
    told = plan(tmp_path, STAR, name, peer_limits="links", headroom=0.5)
    assert blind["predicted"]["max_link_load"] > 1
    assert told["predicted"]["max_link_load"] < 0.55
    assert told["feasible"]


def test_a_plan_that_is_not_the_papers_says_so(tmp_path):
    unequal = BUSY | {"sites": BUSY["sites"] | {"a": {"capacity": "5MB"}}}
    assert any("the paper's" in note for note in plan(tmp_path, STAR, "pa", unequal)["notes"])


def test_among_equal_plans_joint_loads_the_links_about_as_little_as_pa(tmp_path):
    links = [each | {"reverse_rate": "20Mbit"} for each in STAR]
    ours, rival = (plan(tmp_path, links, name)["predicted"] for name in ("joint", "pa"))
    assert ours["byte_hit_rate"] == pytest.approx(rival["byte_hit_rate"], abs=1e-3)
    assert ours["max_link_load"] <= 1.03 * rival["max_link_load"]


def test_planning_for_the_tail_lowers_it(tmp_path):
    p95_s = {}
    for objective in ("origin-bytes", "tail"):
        experiment = experiment_of(tmp_path, STAR, **BUSY, strategy={"objective": objective})
        record = simulate(experiment, choose_strategy(experiment, "joint"))
        assert not record.epochs[0].evaluation.violations
        p95_s[objective] = np.percentile(record.outcomes.startup_s, 95)
    assert p95_s["tail"] < 0.5 * p95_s["origin-bytes"]
