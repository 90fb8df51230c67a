"""An answer, found on a cluster and confirmed with real bytes."""

import json
from contextlib import ExitStack

import pytest

from tests.scenarios import cachebed, write_scenario
from tests.testbed.sizing.test_command import KEYS, RANGE, STAR
from tests.testbed.sweep.test_running import two_workers


@pytest.mark.slow
@pytest.mark.idle
def test_the_busiest_window_of_the_best_answer_is_emulated(tmp_path, monkeypatch):
    monkeypatch.delenv("CACHEBED_NO_REPORT", raising=False)
    scenario = write_scenario(tmp_path, STAR, **KEYS, emulator={"window": "5s"})
    options = [*RANGE, "--require", "hit_rate>=50%", "--strategy", "local", "--strategy", "hash", "--confirm"]
    with ExitStack() as stack:
        options += ["--scheduler", two_workers(stack, tmp_path)[0], "--json", "--out", tmp_path / "out"]
        local, hashed = json.loads(cachebed("size", scenario, *options, check=True).stdout)
    assert "confirmed" not in local
    [window] = hashed["confirmed"]["windows"]
    assert hashed["confirmed"]["valid"]
    assert window["byte_hit_rate"] == pytest.approx(window["simulated"]["byte_hit_rate"], abs=0.05)
    assert "emulated with real bytes, and the run is valid" in (tmp_path / "out/report.html").read_text()
