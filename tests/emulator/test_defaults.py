"""With default keys, both modes give the same answer, and no result is lost."""

import json
import os
import subprocess

import pytest

from tests.emulator.live import wait_until
from tests.scenarios import CACHEBED
from tests.testbed.defaults.commands import results
from tests.testbed.defaults.test_strategies import LEAVERS, SHORT_LIVED_COPIES

BUSY_VIEWERS = """
network = { preset = "tree", fanout = 2, depth = 2, origin_link = { rate = "20Mbit", delay = "10ms" } }
caches = { capacity = "40%" }
catalogue = { objects = 30, duration = "3s", segment = "0.5s", bitrate = "200kbit" }
workload = { rate = 5, requests = 15 }
player = { max_buffer = "1s" }
# Under LRU, a title's first misses can evict the rest of it, so one late request moves many hits.
strategy = { eviction = "lfu" }
"""
SLOW_FILES = """
network = { preset = "star", sites = 1, origin_link = { rate = "4Mbit" } }
caches = { capacity = 0 }
catalogue = { objects = 100, size = "100kB" }
workload = { rate = 4, warmup = 0, cooldown = 0, requests = 1000 }
strategy = { name = "none" }
"""


def in_both_modes(folder, text, *words):
    return [results(folder, text, *words, command=command)[0] for command in ("simulate", "run")]


def test_a_run_starts_warm_and_has_other_viewers_to_its_end(tmp_path):
    simulated, emulated = in_both_modes(tmp_path, BUSY_VIEWERS, "nearest")
    assert (emulated["sessions"], emulated["completed"], emulated["partial"]) == (15, 1, False)
    assert emulated["byte_hit_rate"] == pytest.approx(simulated["byte_hit_rate"], abs=0.1)
    assert emulated["streams"]["mean"] == pytest.approx(simulated["streams"]["mean"], rel=0.15)
    assert emulated["streams"]["mean"] == pytest.approx(5 * 3, rel=0.3)
    assert emulated.table("requests").head(10)["served"].is_in(["local", "peer"]).any()


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("text", [SHORT_LIVED_COPIES, LEAVERS], ids=["late directory", "viewers who leave"])
def test_hit_rates_agree(tmp_path, text):
    simulated, emulated = in_both_modes(tmp_path, text)
    assert simulated["accurate"]
    assert emulated["byte_hit_rate"] == pytest.approx(simulated["byte_hit_rate"], abs=0.03)


def test_an_interrupted_run_leaves_the_earlier_result_and_its_logs(tmp_path):
    def files(folder):
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    [whole] = results(tmp_path, SLOW_FILES, "workload.requests=1", command="run")
    folder, before = whole["folder"], files(whole["folder"])
    command = [CACHEBED, "run", tmp_path / "scenario.toml", "--out", folder.parent, "--overwrite"]
    with subprocess.Popen(
        command, env=os.environ | {"TMPDIR": str(tmp_path)}, stderr=subprocess.PIPE, text=True
    ) as running:
        try:
            wait_until(
                lambda: any(path.read_text().count("\n") > 3 for path in tmp_path.glob("*/outcomes-*"))
            )
        finally:
            running.terminate()
        said = running.communicate(timeout=60)[1]
    assert files(folder) == before
    assert f"the earlier ones in {folder} are kept" in said
    partial = json.loads((folder.with_name("none.partial") / "summary.json").read_text())
    assert (partial["partial"], partial["origin_saved"]) == (True, 0)
