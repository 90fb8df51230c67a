"""Large networks and extreme rates, judged by work and memory rather than by the clock."""

import math
import tracemalloc

import pytest

from solvers.net.network import Link, Network, Site
from testbed.netsim.flows.model import FlowNetwork
from testbed.netsim.network import Settings
from tests.testbed.netsim.driving import download, drain
from tests.testbed.scenarios import build
from tests.testbed.simulator.test_simulate import run

SHAPE = """
network = {{ preset = "{preset}", sites = {sites}, rate = "1Gbit" }}
caches = {{ capacity = "20MB" }}
catalogue = {{ objects = 1000, size = "500kB" }}
workload = {{ rate = 50, requests = 30, warmup = 0, cooldown = 0 }}
"""


@pytest.mark.parametrize(("model", "most_bytes"), [("flows", 30e6), ("packets", 60e6)])
def test_a_long_line_takes_little_memory(tmp_path, model, most_bytes):
    run(build(tmp_path, f"simulator.model={model}", text=SHAPE.format(preset="line", sites=3)), "lce")
    experiment = build(tmp_path, f"simulator.model={model}", text=SHAPE.format(preset="line", sites=600))
    tracemalloc.start()
    summary, _ = run(experiment, "lce")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert summary["completed"] == 1
    assert peak_bytes < most_bytes


@pytest.mark.parametrize("preset", ["line", "star"])
def test_the_sites_of_a_tree_do_not_each_search_for_paths(tmp_path, preset):
    experiment = build(tmp_path, text=SHAPE.format(preset=preset, sites=100))
    run(experiment, "lce")
    assert list(experiment.network._next_hops) == [experiment.network.origin]


def test_compiled_code_hands_back_control_during_a_long_transfer():
    links = [Link(0, 1, 1e9, 0.01, 0.1), Link(1, 0, 1e9, 0.01, 0.1)]
    flows = FlowNetwork(Network([Site("origin"), Site("a")], links, 0), Settings(downloads=1))
    download(flows, 0, 0, 1, 10**9)
    assert flows.transfers.step(math.inf)
    assert any(flows.transfers.listeners)
    drain(flows, math.inf)
    assert flows.outcomes["finish_s"][0] > 0
