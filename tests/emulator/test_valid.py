"""With nothing else running, a light load passes every check."""

import pytest

from testbed.emulator.fidelity.checks import LOAD_DEPENDENT
from tests.emulator.live import run
from tests.scenarios import link, write_scenario


@pytest.mark.idle
def test_a_light_run_is_valid(tmp_path):
    links = [link("origin", "top", delay="5ms"), link("top", "a"), link("top", "b")]
    [summary] = run(write_scenario(tmp_path, links, workload={"rate": 8, "requests": 40}), "--strategy", "pa")
    assert [check for check in summary["checks"] if not check["ok"]] == []
    assert summary["valid"]
    assert LOAD_DEPENDENT - {check["name"] for check in summary["checks"]} == {
        "events",
        "admission",
        "browser",
    }
