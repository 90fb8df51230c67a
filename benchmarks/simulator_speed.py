"""The simulator's speed, as a share of a bare LRU loop over the same requests in the same run.

    python benchmarks/simulator_speed.py [--quick]

The network is a tree of 21 caches under `lce`, each holding 1% of 100,000 objects with Zipf 0.8 demand.
Run it on an idle machine. It exits 1 if a target is missed. `--quick` leaves out the ten million requests.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from solvers.frames import PAYLOAD_SHARE
from testbed.experiment import Experiment, build_experiment, choose_strategy
from testbed.scenario import load_scenario
from testbed.simulator.simulate import simulate

CACHED_OBJECTS, SIZE_BYTES, RATE_BPS, LOAD = 1000, 1_000_000, 1e9, 0.8
SCENARIO = f"""
network = {{ preset = "tree", fanout = 4, depth = 3, rate = "{RATE_BPS:.0f}bit", delay = "2ms" }}
caches = {{ capacity = "{CACHED_OBJECTS * SIZE_BYTES}B" }}
catalogue = {{ objects = 100000, size = "{SIZE_BYTES}B" }}
workload = {{ alpha = 0.8 }}
strategy = {{ name = "lce", eviction = "lru" }}
"""
REQUESTS, ROUNDS, MANY_REQUESTS = 300_000, 5, 10_000_000


def bare_lru(objects: list[int]) -> None:
    cache: OrderedDict[int, None] = OrderedDict()
    for obj in objects:
        if obj in cache:
            cache.move_to_end(obj)
        else:
            cache[obj] = None
            if len(cache) > CACHED_OBJECTS:
                cache.popitem(last=False)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def origin_load(experiment: Experiment, instant: bool) -> float:
    """Every miss crosses the origin's link, which makes it the busiest."""
    origin_bytes = simulate(experiment, choose_strategy(experiment, None), instant).origin_bytes
    return float(origin_bytes * 8 / PAYLOAD_SHARE / experiment.requests.time_s[-1] / RATE_BPS)


def whole_command(scenario: Path, *options: str) -> tuple[float, int]:
    """Seconds and peak bytes of `cachebed simulate`, with its result files."""
    out = scenario.with_name("out")
    command = [Path(sys.executable).with_name("cachebed"), "simulate", scenario, "--overwrite", "--out", out]
    began = time.perf_counter()
    process = subprocess.Popen(
        [*command, "--no-report", *options], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"cachebed simulate {' '.join(options)} failed")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(scenario: Path) -> bool:
    def experiment_at(rate: float, requests: int) -> Experiment:
        settings = [f"workload.rate={rate}", f"workload.requests={requests}"]
        return build_experiment(load_scenario(scenario, settings))

    scenario.write_text(SCENARIO)
    rate = LOAD / origin_load(experiment_at(1, REQUESTS), instant=True)
    print(f"The busiest link is {origin_load(experiment_at(rate, REQUESTS), instant=False):.0%} used.")
    experiment = experiment_at(rate, REQUESTS)
    baseline = partial(bare_lru, experiment.requests.obj.tolist())
    met = True
    for name, instant, target in (("--instant", True, 10), ("with bandwidth", False, 100)):
        work = partial(simulate, experiment, choose_strategy(experiment, None), instant)
        # A shared machine's speed drifts, so the two take turns, and the median of each counts.
        rounds = [(seconds(baseline), seconds(work)) for _ in range(ROUNDS)]
        bare_s, took_s = map(median, zip(*rounds, strict=True))
        print(
            f"{name}: {REQUESTS / took_s:,.0f} requests/s against {REQUESTS / bare_s:,.0f}: "
            f"1/{took_s / bare_s:.1f} (target 1/{target})"
        )
        met &= took_s <= target * bare_s
        if "--quick" not in sys.argv:
            options = ["--set", f"workload.rate={rate}", *(["--instant"] if instant else []), "--set"]
            (small_s, _), (large_s, peak_bytes) = (
                whole_command(scenario, *options, f"workload.requests={count}")
                for count in (MANY_REQUESTS // 10, MANY_REQUESTS)
            )
            print(
                f"  the whole command on ten million requests: {large_s:.0f} s, {large_s / small_s:.1f} times"
                f" one million (target 12), in {peak_bytes / 1e9:.2f} GB (target 2)"
            )
            met &= large_s <= 12 * small_s and peak_bytes <= 2e9
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder, "tree.toml")))
