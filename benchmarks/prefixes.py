"""What holding the start of everything gains, and what a million chunks cost.

    python benchmarks/prefixes.py simulate | emulate | memory

simulate  prefix/metro.toml. For latency, `joint`'s p95 startup must be within 1.2 times that of a run in
          which every request hits. Against whole renditions, it must stall no more, and lose at most 3
          points of byte hit rate.
emulate   The same for prefix/small.toml, in the emulator. Run it on an idle machine.
memory    A million chunks are planned and simulated in under 2 GB, with at most 3 rules a file in a switch.

It exits 1 if a target is missed.
"""

import argparse
import json
import resource
import sys
import time
import tomllib
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1]))

from emulation import print_head, print_row, scratch

from controller.openflow.flows import route_flows
from solvers.planning.follower import PlanFollower
from testbed.experiment import build_experiment, choose_strategy
from testbed.planning import planning_for
from testbed.progress import REAL_TIME
from testbed.scenario.load import load_scenario
from tests.scenarios import cachebed_process, write_scenario

HERE = Path(__file__).parent / "prefix"
LATENCY = "strategy.objective=latency"


def summary_of(command: str, scenario: Path, strategy: str, *settings: str) -> dict[str, Any]:
    with scratch() as folder:
        options = [part for setting in settings for part in ("--set", setting)]
        done = cachebed_process(
            command,
            scenario,
            "--strategy",
            strategy,
            "--plugin",
            HERE / "whole.py",
            *options,
            "--json",
            cwd=folder,
        )
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    [summary] = json.loads(done.stdout)
    return dict(summary)


def compare(command: str, scenario: Path) -> bool:
    # A plan is in place from the start, so it needs only enough warm-up to fill the links.
    planned = ["workload.warmup=500"]
    rows = {
        # The videos are all alike, so one stands for them.
        "Every request hits": ("popular", "catalogue.objects=1", "caches.capacity=100%", *planned),
        "`joint`, whole rungs": ("joint-whole", LATENCY, *planned),
        "`joint`": ("joint", LATENCY, *planned),
        "`local`": ("local",),
        "`local`, prefix": ("local", "strategy.prefix=2s"),
        "`nearest`": ("nearest",),
        "`nearest`, prefix": ("nearest", "strategy.prefix=2s"),
    }
    print_head("", "Median startup", "p95", "Stall share", "Bitrate", "Byte hit rate")
    done: list[dict[str, Any]] = []
    met = True
    for name, arguments in rows.items():
        done.append(summary := summary_of(command, scenario, *arguments))
        startup_s, qoe, good = summary["startup_s"], summary["qoe"], summary["valid"]
        if name == "`joint`":
            hits, whole = done[:2]
            good &= startup_s["p95"] <= 1.2 * hits["startup_s"]["p95"]
            good &= qoe["stall_share"] <= whole["qoe"]["stall_share"]
            good &= summary["byte_hit_rate"] >= whole["byte_hit_rate"] - 0.03
        times = (f"{startup_s[each] * 1000:.0f} ms" for each in ("p50", "p95"))
        quality = f"{qoe['stall_share']:.3%}", f"{qoe['bitrate_bps'] / 1e6:.2f} Mbit/s"
        met &= print_row(good, name, *times, *quality, f"{summary['byte_hit_rate']:.1%}")
    return met


def memory() -> bool:
    keys = {
        "network": tomllib.loads((HERE / "metro.toml").read_text("utf-8"))["network"],
        "caches": {"capacity": "5%", "chunk": "2MB"},
        "catalogue": {"objects": 10_000, "size": "200MB", "bitrate": "4Mbit"},
        "workload": {"rate": 0.83, "requests": 10_000},
        "strategy": {"objective": "latency"},
    }
    print_head("Strategy", "Chunks served", "Seconds", "Peak memory so far")
    met = True
    with scratch() as folder:
        scenario = write_scenario(folder, [], **keys)
        for strategy in ("nearest", "joint"):
            began_s = time.monotonic()
            summary = summary_of("simulate", scenario, strategy)
            peak_bytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
            cells = (
                f"{summary['chunks']:,}",
                f"{time.monotonic() - began_s:.0f}",
                f"{peak_bytes / 1e9:.2f} GB",
            )
            met &= print_row(peak_bytes < 2e9, strategy, *cells)
        rules = rules_a_file(scenario)
    print(f"\nUnder joint, the fullest switch has {rules:.2f} rules a file.")
    return met and rules <= 3


def rules_a_file(scenario: Path) -> float:
    experiment = build_experiment(load_scenario(scenario))
    planning = planning_for(experiment, choose_strategy(experiment, "joint"))
    assert planning
    follower = PlanFollower(planning, experiment.network, experiment.catalogue, REAL_TIME)
    follower.start()
    assert follower.plan
    return max(map(len, route_flows(follower.plan.routes).values())) / len(experiment.catalogue.titles)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["simulate", "emulate", "memory"])
    parts = {
        "simulate": lambda: compare("simulate", HERE / "metro.toml"),
        "emulate": lambda: compare("run", HERE / "small.toml"),
        "memory": memory,
    }
    sys.exit(not parts[parser.parse_args().part]())
