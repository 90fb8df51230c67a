"""Plug-ins mean the same in both modes."""

import json
from pathlib import Path

import pytest

from tests.emulator.live import run
from tests.scenarios import cachebed, link, write_scenario

PLUGINS = Path(__file__).parents[2] / "examples/plugins"
STAR = [link("origin", "hub"), *(link("hub", leaf, "20Mbit") for leaf in "abcd")]
#: Among peers that are equally far, noise would decide which is the fastest.
UNEVEN = [STAR[0], *(link("hub", leaf, "20Mbit", delay=f"{45 - 15 * n}ms") for n, leaf in enumerate("abcd"))]
HUB = {"hub": {"capacity": 0, "weight": 0}}

pytestmark = pytest.mark.timed


@pytest.mark.slow
@pytest.mark.alone
def test_the_fastest_peer_has_the_same_byte_hit_rate_in_both(tmp_path):
    """It decides by measured times. tests/differential has the other examples."""
    plugin = PLUGINS / "fastest_peer.py"
    catalogue, workload = {"objects": 40, "size": "5kB"}, {"rate": 12, "requests": 300}
    scenario = write_scenario(
        tmp_path,
        UNEVEN,
        sites=HUB,
        caches={"capacity": "40kB"},
        catalogue=catalogue,
        workload=workload,
        strategy={"name": "fastest-peer"},
    )
    [simulated] = json.loads(
        cachebed("simulate", scenario, "--plugin", plugin, "--json", cwd=tmp_path).stdout
    )
    [emulated] = run(scenario, "--plugin", plugin)
    assert 0.2 < emulated["byte_hit_rate"] == pytest.approx(simulated["byte_hit_rate"], abs=0.02)


def test_the_switches_counters_turn_least_loaded_from_a_busy_holder_and_back(tmp_path):
    links = [*STAR[:1], link("hub", "a", reverse_rate="2Mbit"), *STAR[2:]]
    rows = [(0, site, name, 1000) for site in "ab" for name in "XYZ"] + [(0.5, "a", "big", 1_000_000)]
    rows += [(4, "c", "X", 1000), (4.5, "d", "big", 1_000_000), (7.5, "c", "Y", 1000), (12.5, "c", "Z", 1000)]
    [summary] = run(write_scenario(tmp_path, links, rows, sites=HUB, strategy={"name": "least-loaded"}))
    assert [row["source"] for row in summary["rows"][-4:]] == ["a", "a", "b", "a"]
