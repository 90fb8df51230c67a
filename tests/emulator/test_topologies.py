"""A real network with a real log."""

import pytest

from tests.emulator.live import run
from tests.scenarios import write_scenario


@pytest.mark.timed
@pytest.mark.slow
def test_abilene_replays_the_nasa_log(tmp_path, real_data):
    network = {"file": str(real_data / "topologies/Abilene.graphml")}
    log = str(real_data / "traces/nasa-1995-07.log")
    workload = {"file": log, "limit": 200, "max_gap": "10s", "duration": "3s"}
    scenario = write_scenario(tmp_path, [], network=network, workload=workload, catalogue={})
    [summary] = run(scenario, "--strategy", "nearest")
    assert summary["requests"] == 200
    assert min(summary["served"][kind] for kind in ("local", "peer", "origin")) > 0
    from_origin = [row for row in summary["rows"] if row["served"] == "origin"]
    assert {row["source"] for row in from_origin} == {"Sunnyvale"}
    # New York is over 4,000 km away, and a fetch takes two round trips.
    assert min(float(row["ttfb_s"]) for row in from_origin if row["site"] == "New York") > 4 * 0.02
