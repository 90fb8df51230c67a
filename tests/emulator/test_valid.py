"""With nothing else running, a light load passes every check."""

import os
import subprocess
import sys
from contextlib import ExitStack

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


@pytest.mark.idle
def test_a_run_that_shares_its_processor_with_a_busy_program_is_not_valid(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "a")], workload={"rate": 10, "requests": 30})
    spin = [sys.executable, "-c", "import time\nend = time.time() + 60\nwhile time.time() < end: pass"]
    with ExitStack() as stack:
        for _ in range(3 * len(os.sched_getaffinity(0))):
            stack.callback(stack.enter_context(subprocess.Popen(spin)).kill)
        [summary] = run(scenario, "--set", "checks.max_busy=1")
    assert "scheduling" in [check["name"] for check in summary["checks"] if not check["ok"]]
