"""The simulator's speed, as ratios to baselines in the same run.

    python benchmarks/simulator_speed.py [tree] [memory] [lru] [s3fifo] [sweep] [overload]

Run it on an idle machine, after `scripts/setup --tests`. It exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from solvers.net.frames import PAYLOAD_SHARE
from testbed.experiment import Experiment, build_experiment, choose_strategy
from testbed.scenario import load_scenario
from testbed.simulator.simulate import simulate

CACHED_OBJECTS, SIZE_BYTES, RATE_BPS, LOAD = 1000, 1_000_000, 1e9, 0.8
TREE = f"""
network = {{ preset = "tree", fanout = 4, depth = 3, rate = "{RATE_BPS:.0f}bit", delay = "2ms" }}
caches = {{ capacity = "{CACHED_OBJECTS * SIZE_BYTES}B" }}
catalogue = {{ objects = 100000, size = "{SIZE_BYTES}B" }}
workload = {{ alpha = 0.8 }}
strategy = {{ name = "lce", eviction = "lru" }}
"""
ONE_CACHE = """
network = { links = [{ from = "origin", to = "a", rate = "100Gbit" }] }
caches = { capacity = "10GB" }
workload = { kind = "trace", file = "trace.bin" }
strategy = { name = "local" }
"""
OVERLOAD = """
network = { links = [{ from = "origin", to = "a", rate = "10Mbit", delay = "5ms" }] }
catalogue = { objects = 100000, size = "500kB" }
workload = { rate = 5 }
strategy = { name = "none" }
"""
LIBCACHESIM = """
import sys, libcachesim
reader = libcachesim.TraceReader(sys.argv[1], libcachesim.TraceType.ORACLE_GENERAL_TRACE)
print(1 - getattr(libcachesim, sys.argv[2])(int(sys.argv[3])).process_trace(reader)[0])
"""
TRACE_REQUESTS, TRACE_OBJECTS, ROUNDS = 20_000_000, 1_000_000, 3
QUICK = "--instant --no-requests"
Figure = tuple[str, float, float]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turns(*works: Callable[[], object]) -> list[float]:
    """A shared machine's speed drifts, so they take turns, and the median of each counts."""
    return [*map(median, zip(*([seconds(work) for work in works] for _ in range(ROUNDS)), strict=True))]


def peak_bytes(*command: object) -> int:
    process = subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def cachebed(command: str, scenario: Path, options: str) -> int:
    program, out = Path(sys.executable).with_name("cachebed"), tempfile.mkdtemp(dir=scenario.parent)
    return peak_bytes(program, command, scenario, "--out", out, *options.split())


def bare_lru(objects: list[int]) -> None:
    cache: OrderedDict[int, None] = OrderedDict()
    for obj in objects:
        if obj in cache:
            cache.move_to_end(obj)
        else:
            cache[obj] = None
            if len(cache) > CACHED_OBJECTS:
                cache.popitem(last=False)


def tree_at(scenario: Path, rate: float, requests: int) -> Experiment:
    scenario.write_text(TREE)
    settings = [f"workload.rate={rate}", f"workload.requests={requests}"]
    return build_experiment(load_scenario(scenario, settings))


def tree_rate(scenario: Path) -> float:
    """That which loads the origin's link, the busiest, to LOAD."""
    experiment = tree_at(scenario, 1, 300_000)
    origin_bytes = simulate(experiment, choose_strategy(experiment, None), True).origin_bytes
    return float(LOAD * RATE_BPS * PAYLOAD_SHARE * experiment.requests.time_s[-1] / 8 / origin_bytes)


def tree(scenario: Path) -> Iterator[Figure]:
    experiment = tree_at(scenario, tree_rate(scenario), 1_000_000)
    baseline = partial(bare_lru, experiment.requests.obj.tolist())
    for name, instant, target in (("--instant", True, 2), ("with bandwidth", False, 50)):
        work = partial(simulate, experiment, choose_strategy(experiment, None), instant)
        bare_s, took_s = in_turns(baseline, work)
        yield f"Tree, {name}: {took_s:.2f} s over the bare loop's {bare_s:.2f} s", took_s / bare_s, target


def memory(scenario: Path) -> Iterator[Figure]:
    options = f"--set workload.rate={tree_rate(scenario)} --set workload.requests=10000000"
    for name in ("--instant", ""):
        peak = cachebed("simulate", scenario, f"{options} {name}")
        yield f"Tree, ten million requests {name or 'with bandwidth'}, in GB", peak / 1e9, 2


def write_trace(path: Path) -> None:
    """Zipf 0.9 over objects with random ids and log-normal sizes, of 100 kB in the median."""
    rng = np.random.default_rng(1)
    weights = (np.arange(1, TRACE_OBJECTS + 1) ** -0.9).cumsum()
    ranks = np.searchsorted(weights, rng.random(TRACE_REQUESTS) * weights[-1])
    records = np.zeros(TRACE_REQUESTS, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    records["time"], records["next"] = np.arange(TRACE_REQUESTS) // 1000, -1
    records["id"] = rng.integers(1, 2**62, TRACE_OBJECTS)[ranks]
    records["size"] = rng.lognormal(np.log(1e5), 1, TRACE_OBJECTS)[ranks] + 1
    records.tofile(path)


def rival_on_one_cache(scenario: Path) -> Callable[[str, int], object]:
    scenario.write_text(ONE_CACHE)
    write_trace(trace := scenario.with_name("trace.bin"))
    return partial(peak_bytes, sys.executable, "-c", LIBCACHESIM, trace)


def one_cache(policy: str, scenario: Path) -> Iterator[Figure]:
    rival_s, took_s = in_turns(
        partial(rival_on_one_cache(scenario), policy.upper(), 10**10),
        partial(cachebed, "simulate", scenario, f"{QUICK} --set strategy.eviction={policy}"),
    )
    yield f"One cache, {policy}: {took_s:.1f} s over libCacheSim's {rival_s:.1f} s", took_s / rival_s, 1.5


def sweep(scenario: Path) -> Iterator[Figure]:
    rival = rival_on_one_cache(scenario)
    capacities = [2 * 10**9 * step for step in range(1, 11)]
    rival_s = sum(seconds(partial(rival, "LRU", capacity)) for capacity in capacities)
    varied = "--vary caches.capacity=" + ",".join(f"{capacity}B" for capacity in capacities)
    took_s = seconds(partial(cachebed, "sweep", scenario, f"{QUICK} {varied}"))
    yield f"Ten capacities: {took_s:.1f} s over libCacheSim's {rival_s:.1f} s", took_s / rival_s, 1


def overload(scenario: Path) -> Iterator[Figure]:
    """A link that is asked for twice what it carries."""
    scenario.write_text(OVERLOAD)
    for model in ("auto", "flows"):
        options = f"--set simulator.model={model} --set workload.requests="
        few_s, many_s = (
            seconds(partial(cachebed, "simulate", scenario, f"{options}{count}"))
            for count in (20_000, 200_000)
        )
        yield f"Overload, model {model}: {many_s:.1f} s over {few_s:.1f} s for a tenth", many_s / few_s, 15


if __name__ == "__main__":
    os.environ["CACHEBED_NO_REPORT"] = "1"
    policies = {name: partial(one_cache, name) for name in ("lru", "s3fifo")}
    parts, met = {"tree": tree, "memory": memory, **policies, "sweep": sweep, "overload": overload}, True
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            for what, figure, most in parts[name](Path(folder, "scenario.toml")):
                print(f"{what}: {figure:.2f} (at most {most})", flush=True)
                met &= figure <= most
    sys.exit(not met)
