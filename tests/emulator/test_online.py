"""Online strategies on a tree: origin - root - router - a and b, with c beside the router."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from solvers.net.addresses import OBJECT_NETWORK, object_address, site_address
from testbed.emulator.fidelity.checks import LOAD_DEPENDENT
from testbed.experiment import choose_strategy
from tests.emulator.live import live, run, wait_until
from tests.scenarios import cachebed, experiment_of, link, write_scenario

EDGES = [("origin", "root"), ("root", "router"), ("router", "a"), ("router", "b"), ("root", "c")]
TREE = [link(*edge) for edge in EDGES]
SECTIONS = {"sites": {"router": {"capacity": 0, "weight": 0}}, "caches": {"capacity": "50kB"}}
EVERYTHING = [(0, site, obj, 20_000) for obj in range(8) for site in "abc"]
EXAMPLE = Path(__file__).parents[2] / "examples/size_aware.py"


class Tree:
    def __init__(self, net):
        self.net = net
        self.outcomes = []

    def ask(self, *requests):
        """The sources of (site, object) requests, made one after another."""
        outcomes = [outcome for request in requests for outcome in self.net.replay((0, *request))]
        self.outcomes += outcomes
        return self.net.sources(outcomes)

    def rule(self, site, obj=None):
        destination = OBJECT_NETWORK if obj is None else object_address(obj)
        flows = self.net.ofctl("dump-flows", site, f"table=1,ip,nw_dst={destination}")
        return next((line for line in flows.splitlines() if f"nw_dst={destination} " in line), "")

    def wait_for_packets(self, site, obj=None):
        wait_until(lambda: re.search("n_packets=[1-9]", self.rule(site, obj)), timeout_s=10)

    def finish(self, fallbacks=0):
        report = self.net.sandbox.call("report")
        checks = self.net.checks(self.outcomes, report).values()
        assert [check for check in checks if not check.ok and check.name not in LOAD_DEPENDENT] == []
        assert sum(each["fallbacks"] for each in report.statistics.values()) == fallbacks


@pytest.fixture
def experiment(tmp_path):
    return experiment_of(tmp_path, TREE, EVERYTHING, strategy={"time_window": "1s"}, **SECTIONS)


@pytest.mark.parametrize(
    ("strategy", "sources"),
    [
        ("lce", ["origin", "a", "root", "b"]),
        pytest.param("lcd", ["origin", "root", "root", "b"], marks=pytest.mark.slow),
        # With this window the root keeps with probability 2/1 * 1/2, and a leaf with 1/1 * 2/2.
        pytest.param("probcache", ["origin", "a", "root", "b"], marks=pytest.mark.slow),
    ],
)
def test_a_miss_goes_through_the_caches_on_its_path(experiment, tmp_path, strategy, sources):
    with live(experiment, tmp_path / "logs", strategy) as net:
        tree = Tree(net)
        assert tree.ask(("a", 0), ("a", 0), ("b", 0), ("b", 0)) == sources
        assert tree.rule("a", 0) == ""
        tree.wait_for_packets("a")
        tree.finish()


def test_only_an_objects_home_keeps_it(experiment, tmp_path):
    strategy = choose_strategy(experiment, "hash").strategy
    network = experiment.network
    homes = {
        network.sites[site].name: obj
        for obj in range(8)
        for site in network.caches
        if strategy.keeps(site, obj, site, network.origin, None)
    }
    assert len(homes) > 2
    with live(experiment, tmp_path / "logs", "hash") as net:
        tree = Tree(net)
        asked = [(site, obj) for home, obj in homes.items() for site in "abc".replace(home, "")[:2]]
        assert tree.ask(*asked) == [source for home in homes for source in ("origin", home)]
        assert not any(tree.rule(home, obj) for home, obj in homes.items())
        tree.wait_for_packets(*asked[-1])
        assert [net.statistics(home)["stored_objects"] for home in homes] == [1] * len(homes)
        tree.finish()


def test_the_directory_follows_copies_and_a_stale_entry_costs_a_fallback(experiment, tmp_path):
    keys = experiment.scenario.strategy.model_copy(update={"leave_copies": False})
    direct = replace(experiment, scenario=experiment.scenario.model_copy(update={"strategy": keys}))
    with live(direct, tmp_path / "logs", "nearest") as net:
        tree = Tree(net)
        # From c, the origin is two links away and a is three.
        assert tree.ask(("a", 0), ("c", 0), ("b", 0)) == ["origin", "origin", "a"]
        assert tree.rule("c", 0) == ""
        tree.wait_for_packets("b", 0)

        assert tree.ask(("a", 1), ("a", 2)) == ["origin", "origin"]
        # That evicted a's copy. From b, c and the origin are both three links away.
        wait_until(lambda: f"dst={site_address(net.sites['c'])})" in tree.rule("b", 0), timeout_s=10)

        net.execute(None, "rm", f"store-{net.sites['a']}/3")
        assert tree.ask(("b", 2), ("a", 0)) == ["origin", "b"]
        wait_until(lambda: not tree.rule("b", 2), timeout_s=10)
        tree.finish(fallbacks=1)
    assert "notices reached the switches" in (tmp_path / "logs/controller.log").read_text()


OTHERS = """
from solvers.plugin import *
import numpy as np

@register_eviction("newest")
class Newest(EvictionPolicy):
    def on_hit(self, obj, now_s): pass
    def on_insert(self, obj, now_s): pass
    def on_remove(self, obj): pass
    def pop_victim(self, now_s): return list(self.sizes)[-1]

@register_strategy("first")
class First(PlannedStrategy):
    broken: bool = False

    def solve(self, problem):
        placement = np.zeros(problem.demand.shape, dtype=bool)
        placement[problem.network.caches, 99 if self.broken else 0] = True
        return Plan(placement, Routes.of(), bound=1.0)
"""


@pytest.mark.alone
def test_plugins_reach_the_controller_and_the_daemons(tmp_path):
    (tmp_path / "controller.py").write_text(OTHERS)
    asked = [("a", "S"), ("a", "T"), ("a", "U"), ("a", "S"), ("a", "L"), ("b", "L")]
    trace = [(n / 2, site, name, 30_000 if name == "L" else 20_000) for n, (site, name) in enumerate(asked)]
    strategy = {"small": "25kB", "eviction": "newest", "demand": "known"}
    scenario = write_scenario(tmp_path, TREE, trace, strategy=strategy, **SECTIONS)
    plugins = ["--plugin", EXAMPLE, "--plugin", "controller.py"]
    online, planned = run(scenario, *plugins, "--strategy", "size-aware", "--strategy", "first", cwd=tmp_path)
    assert [row["source"] for row in online["rows"]] == ["origin", "origin", "origin", "a", "origin", "root"]
    assert [row["object"] for row in planned["rows"] if row["served"] == "local"] == ["S", "S"]

    done = cachebed("run", scenario, *plugins, "--strategy=first", "--set=strategy.broken=true", cwd=tmp_path)
    assert done.returncode == 2
    assert "controller.py, line 18: IndexError" in done.stderr
    assert "Traceback" not in done.stderr
