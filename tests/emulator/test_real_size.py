"""Slowed time, warm starts and windows."""

import csv
import time
from contextlib import ExitStack

import pytest

import testbed
from solvers.net.frames import PAYLOAD_SHARE
from tests.emulator.live import run
from tests.scenarios import cachebed, link, write_scenario
from tests.testbed.simulator.test_faults import event
from tests.testbed.sweep.test_running import two_workers

TREE = [link("origin", "top"), link("top", "a"), link("top", "b")]
#: A request at a time, so that both modes make the same decisions.
SERIAL = [(0.25 * n, "ab"[n % 3 == 0], f"o{n * n * 7 % 11 + n // 16}", 20_000) for n in range(224)]
KILLER = """import os, signal
from solvers.plugin import OnlineStrategy, register_strategy

@register_strategy("fatal")
class Fatal(OnlineStrategy):
    def keeps(self, site, obj, viewer, source, rng):
        if os.environ.get("FATE"):
            os.kill(os.getppid(), signal.SIGKILL)
            signal.pause()
        return True
"""


def served(rows):
    return [(round(float(row["time_s"]), 3), row["site"], row["served"], row["source"]) for row in rows]


def simulated(scenario, strategy, summary):
    """What the simulator makes of the requests that a run measured."""
    out = scenario.parent / "model" / strategy
    testbed.simulate(testbed.load(scenario), strategy, out=out)
    times_s = {row[0] for row in served(summary["rows"])}
    with next(out.rglob("requests.csv")).open() as file:
        return [row for row in served(csv.DictReader(file)) if row[0] in times_s]


@pytest.mark.alone
@pytest.mark.kernel
def test_a_slowed_run_is_measured_in_the_scenario_s_time(tmp_path):
    """Two round trips and the bytes, at a rate that an event halves."""
    links = [link("origin", "a", "800kbit", delay="25ms")]
    trace = [(0, "a", "A", 50_000), (1.2, "a", "B", 50_000)]
    keys = {
        "emulator": {"slowdown": 4},
        "events": [event(1, "set-rate", "origin", "a") | {"rate": "400kbit"}],
    }
    began_s = time.monotonic()
    # The queue holds a whole file, since a dropped last frame would cost a timeout.
    [summary] = run(write_scenario(tmp_path, links, trace, **keys), "--set", "network.queue=2s")
    assert time.monotonic() - began_s > 4 * 2.2
    assert summary["slowdown"] == 4
    by_hand_s = [0.1 + 50_000 * 8 / rate_bps / PAYLOAD_SHARE for rate_bps in (800e3, 400e3)]
    assert [float(row["finish_s"]) for row in summary["rows"]] == pytest.approx(by_hand_s, rel=0.1)
    with (tmp_path / "out/local/link_use.csv").open() as file:
        use = [row for row in csv.DictReader(file) if row["from"] == "origin"]
    assert float(use[-1]["end_s"]) < 3
    assert 0.9 < max(float(row["use"]) for row in use[:-1]) < 1.6


@pytest.mark.alone
@pytest.mark.parametrize(
    ("strategy", "keys"),
    [
        pytest.param(
            "lce", {"strategy": {"eviction": "lfu", "filter": "second-hit"}}, marks=pytest.mark.slow
        ),
        pytest.param("nearest", {"caches": {"capacity": "100kB", "ttl": "2.1s"}}, marks=pytest.mark.slow),
        ("pa", {"strategy": {"demand": "observed", "epoch": "5.2s", "fill": "on-request"}}),
        pytest.param(
            "local",
            {"events": [event(9.1, "kill-cache", "a"), event(51.1, "restart-cache", "a")]},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_warm_start_goes_on_as_the_simulation_does(tmp_path, strategy, keys):
    trace = [(at_s * 2 - 50 if at_s > 50 else at_s, *rest) for at_s, *rest in SERIAL[:216]]
    sections = {
        "caches": {"capacity": "80kB"},
        "workload": {"warmup": 200},
        "emulator": {"warmup": "simulated"},
    }
    if "events" in keys:
        trace = [row for row in trace if row[1] == "b" or not 51 < row[0] < 54]
    scenario = write_scenario(tmp_path, TREE, trace, **sections | keys)
    [summary] = run(scenario, "--strategy", strategy, failures=None)
    assert served(summary["rows"]) == simulated(scenario, strategy, summary)
    assert summary["requests"] == len(trace) - 200
    assert 0 < summary["hit_rate"] < 1


@pytest.mark.alone
def test_a_window_goes_on_with_viewers_in_mid_play(tmp_path):
    keys = {
        "catalogue": {"objects": 5, "duration": "10min", "segment": "1s", "ladder": ["0.1Mbit", "0.3Mbit"]},
        "workload": {"rate": 0.02, "requests": 40},
        "viewers": {"access": {"rate": "5Mbit", "delay": "10ms"}},
        "emulator": {"window": "3s", "window_at": "busiest"},
    }
    scenario = write_scenario(tmp_path, TREE, **keys)
    [summary] = run(scenario, "--strategy", "lce")
    [window] = summary["windows"]
    assert summary["in_progress"] == summary["sessions"] - 1 > 10
    # Each fetches a segment a second, and the one who starts fills a buffer besides.
    assert 3 * summary["in_progress"] <= window["requests"] <= 3 * summary["in_progress"] + 45
    assert summary["origin_saved"] >= summary["byte_hit_rate"] - 0.01
    assert window["bitrate_bps"] == pytest.approx(window["simulated"]["bitrate_bps"], rel=0.05)
    assert window["byte_hit_rate"] == pytest.approx(window["simulated"]["byte_hit_rate"], abs=0.1)
    assert summary["qoe"]["stall_share"] == summary["qoe"]["failed_share"] == 0

    cachebed("simulate", scenario, "--strategy", "lce", "--out", tmp_path / "model", check=True)
    cachebed("report", tmp_path / "out", tmp_path / "model", "--out", tmp_path / "both", check=True)
    assert f"only the {summary['sessions']} that" in (tmp_path / "both/report.html").read_text()


def test_full_caches_take_no_disk_and_a_plan_s_copies_no_time(tmp_path):
    trace = [(n * 3000, "a", f"large{n}", 100 * 10**9) for n in range(500)]
    trace += [(2e6 + n, "a", "small", 20_000) for n in range(3)]
    keys = {"caches": {"capacity": "20TB"}, "workload": {"warmup": 500}, "emulator": {"warmup": "simulated"}}
    scenario = write_scenario(
        tmp_path, [link("origin", "a", "1Gbit")], trace, strategy={"demand": "known"}, **keys
    )
    [summary] = run(scenario, "--strategy", "popular")
    assert summary["served"]["local"] == 3
    assert summary["placement_bytes"] > 19e12


@pytest.mark.alone
@pytest.mark.slow
def test_windows_are_pooled_and_a_scheduler_that_loses_a_worker_gives_the_same(tmp_path):
    (tmp_path / "fatal.py").write_text(KILLER)
    keys = {"caches": {"capacity": "80kB"}, "emulator": {"window": "2s", "windows": 3}}
    scenario = write_scenario(tmp_path, TREE, SERIAL, **keys)
    options = ["--plugin", tmp_path / "fatal.py", "--strategy", "fatal"]
    [here] = run(scenario, *options)
    assert [round(window["start_s"]) for window in here["windows"]] == [8, 27, 46]
    assert here["requests"] == sum(window["requests"] for window in here["windows"]) == 24
    assert served(here["rows"]) == simulated(scenario, "local", here)
    rate = here["intervals"]["byte_hit_rate"]
    assert rate["low"] < here["byte_hit_rate"] < rate["high"]

    (elsewhere := tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:
        address, victim, _ = two_workers(stack, elsewhere, FATE="kill the worker")
        [there] = run(scenario, *options, "--scheduler", address)
        assert victim.poll() == -9
    assert served(there["rows"]) == served(here["rows"])
    assert len(list(tmp_path.glob("out/fatal/logs/window-*/controller.log"))) == 3
