"""A video CDN's log, replayed with real bytes."""

import json

import polars as pl
import pytest

from tests.emulator.live import run
from tests.scenarios import cachebed, link, write_scenario
from tests.testbed.viewings.logs import Viewer, lines_of, write_log
from tests.testbed.viewings.test_layouts import NAMINGS


@pytest.mark.alone
def test_each_viewing_starts_as_it_does_in_the_simulator(tmp_path):
    """Access rates come from the log. One viewer seeks, and one leaves before the start."""
    stretches = [[range(3)], [range(2), range(20, 22)], [range(3)], [range(2)], []]
    viewers = [
        Viewer(1.5 * n, "ab"[n == 3], each, f"192.0.2.{n}", f"token={n:032}", extras=f"pop={'ab'[n == 1]}")
        for n, each in enumerate(stretches)
    ]
    write_log(tmp_path, lines_of(viewers, NAMINGS["ffmpeg-dash"]))
    links = [link("origin", "hub", delay="10ms"), link("hub", "a"), link("hub", "b")]
    scenario = write_scenario(
        tmp_path, links, catalogue={}, workload={"file": "access.log"}, sites={"hub": {"capacity": 0}}
    )
    [simulated] = json.loads(cachebed("simulate", scenario, "--json", cwd=tmp_path).stdout)
    [emulated] = run(scenario)
    sessions = pl.read_csv(tmp_path / "out/local/sessions.csv")
    assert sessions["left", "seeks"].rows() == [(False, 0), (False, 1), (False, 0), (False, 0), (True, 0)]
    assert emulated["startup_s"]["mean"] == pytest.approx(simulated["startup_s"]["mean"], rel=0.15)
    assert emulated["byte_hit_rate"] == pytest.approx(simulated["byte_hit_rate"], abs=0.05)
