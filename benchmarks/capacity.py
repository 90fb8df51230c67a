"""How much this machine can emulate in a valid run.

    python benchmarks/capacity.py [sites] [largest] [traffic] [--seconds N]

sites    The largest network that is valid in real time at 50 requests a second. The target is 200 sites.
largest  500 sites under the same requests are valid with a slowdown, and take at most 20 MB a site. That is
         the proportional set size of all the run's processes, read when nine requests in ten have ended.
traffic  The highest valid total traffic at 21 sites, with no delay and with 5 ms on every link. The target is
         half of what the kernel alone forwards. Nothing is cached, so every byte crosses three switches from
         the origin to a leaf, and every link on its way is half full.

Networks are trees with four children a site. A run counts if it is valid and no request failed. The
searches double and then bisect, print every trial, and take several minutes each.
Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from emulation import (
    FANOUT,
    execute,
    print_head,
    print_row,
    run_once,
    scratch,
    site_name,
    tree_edges,
    tree_links,
)

from solvers.net.frames import PAYLOAD_SHARE
from testbed.emulator.emulate import MAX_SITES
from testbed.emulator.sandbox.handle import Sandbox
from testbed.errors import EmulatorError
from testbed.results.record import Record
from tests.scenarios import experiment_of, link

PARTS = ("sites", "largest", "traffic")
FIRST_SITES, SITES, REQUESTS_PER_S, MOST_MB_A_SITE = 64, 200, 50, 20
TRAFFIC_SITES, FIRST_MBIT, MOST_MBIT, LINK_LOAD = 21, 100, 9600, 0.5
#: The share of the offered traffic that a trial must carry, and how close a search comes to the limit.
LEAST_CARRIED, RESOLUTION = 0.95, 0.07


def pss_bytes(pid: int) -> int:
    """Of a process and all that descend from it."""
    total = 0
    with suppress(FileNotFoundError, ProcessLookupError):
        rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
        total += 1024 * sum(map(int, re.findall(r"^Pss: +(\d+)", rollup, re.MULTILINE)))
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            with suppress(FileNotFoundError, ProcessLookupError):
                total += sum(pss_bytes(int(child)) for child in listing.read_text().split())
    return total


def faults_of(record: Record) -> list[str]:
    faults = [check.name for check in record.checks if not check.ok]
    return faults if record.outcomes.completed.all() else [*faults, "requests failed"]


def verdict(faults: list[str]) -> str:
    return f"no: {', '.join(faults)}" if faults else "yes"


def serve_viewers(sites: int, seconds: float, slowdown: int = 1) -> tuple[list[str], float]:
    """Zipf requests for 100 kB objects, under `local`. Returns the faults, and the MB that a site took."""
    requests = round(REQUESTS_PER_S * seconds)
    readings: list[int] = []

    def read_memory(stage: str, ended: int) -> None:
        if stage == "replaying" and ended >= 0.9 * requests and not readings:
            readings.append(pss_bytes(os.getpid()))

    with scratch() as folder:
        experiment = experiment_of(
            folder,
            tree_links(sites),
            caches={"capacity": "2MB"},
            catalogue={"objects": 200, "size": "100kB"},
            workload={"rate": REQUESTS_PER_S, "requests": requests, "warmup": 0},
        )
        return faults_of(run_once(experiment, "local", read_memory, slowdown)), readings[0] / sites / 1e6


def carry_traffic(total_mbit: int, seconds: float, delay: str = "0ms") -> tuple[list[str], float]:
    """Each leaf fetches an object a second, in turn. Returns the faults, and the Mbit/s that arrived."""
    leaves = range(FANOUT + 1, TRAFFIC_SITES)
    size_bytes = round(total_mbit * 1e6 / 8 / len(leaves))
    leaf_bps = 8 * size_bytes / PAYLOAD_SHARE / LINK_LOAD
    links = [
        link(
            site_name(parent), site_name(child), f"{leaf_bps * (1 if parent else FANOUT):.0f}bit", delay=delay
        )
        for parent, child in tree_edges(TRAFFIC_SITES)
    ]
    times_s = np.arange(round(seconds * len(leaves))) / len(leaves)
    trace = [(at_s, site_name(leaves[n % len(leaves)]), n, size_bytes) for n, at_s in enumerate(times_s)]
    with scratch() as folder:
        record = run_once(experiment_of(folder, links, trace), "none")
    if not record.outcomes.completed.all():
        return faults_of(record), np.nan
    # From the first object's end to the last one's, which leaves out the ramp at the start.
    carried_mbit = 8 * size_bytes * (len(trace) - 1) / np.ptp(times_s + record.outcomes.finish_s) / 1e6
    behind = ["fell behind"] if carried_mbit < LEAST_CARRIED * total_mbit else []
    return [*faults_of(record), *behind], carried_mbit


def search(trial: Callable[[int], tuple[list[str], float]], first: int, most: int, *titles: str) -> int:
    """The largest size whose trial has no fault, or 0."""
    print(f"| {' | '.join(titles)} | Valid |\n| --- | --- | --- |")
    good, bad, size = 0, most + 1, first
    while bad - good > max(1, RESOLUTION * good) and size >= max(2, first / 8):
        try:
            faults, figure = trial(size)
        except EmulatorError as error:
            faults, figure = [str(error).splitlines()[0]], np.nan
        print(f"| {size} | {figure:.1f} | {verdict(faults)} |", flush=True)
        good, bad = (good, size) if faults else (size, bad)
        size = min(2 * good, most) if bad > most else (good + bad) // 2
    print()
    return good


def kernel_mbit(seconds: float) -> float:
    with Sandbox(None) as sandbox:
        script = Path(__file__).with_name("bare_kernel.py").resolve()
        return float(
            execute(sandbox, None, sys.executable, script, json.dumps(tree_edges(TRAFFIC_SITES)), seconds)
        )


def main(parts: list[str], seconds: float, slowdown: int) -> bool:
    rows: list[tuple[bool, str, str, str]] = []
    if "sites" in parts:
        found = search(partial(serve_viewers, seconds=seconds), FIRST_SITES, MAX_SITES, "Sites", "MB a site")
        rows.append((found >= SITES, "Largest valid network", f"{found} sites", f"{SITES} sites"))
    if "largest" in parts:
        faults, site_mb = serve_viewers(MAX_SITES, seconds, slowdown)
        rows.append(
            (not faults, f"{MAX_SITES} sites, {slowdown} times slower: valid", verdict(faults), "yes")
        )
        rows.append((site_mb <= MOST_MB_A_SITE, "Memory a site", f"{site_mb:.1f} MB", f"{MOST_MB_A_SITE} MB"))
    if "traffic" in parts:
        target_mbit, titles = kernel_mbit(seconds) / 2, ("Offered Mbit/s", "Carried")
        plain, delayed = (
            search(partial(carry_traffic, seconds=seconds, delay=delay), FIRST_MBIT, MOST_MBIT, *titles)
            for delay in ("0ms", "5ms")
        )
        name, measured = (
            f"Highest valid traffic at {TRAFFIC_SITES} sites",
            f"{plain} Mbit/s, and {delayed} with delay",
        )
        rows.append((plain >= target_mbit, name, measured, f"{target_mbit:.0f} Mbit/s"))
    print_head("Figure", "Measured", "Target")
    verdicts = [print_row(*row) for row in rows]
    return all(verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all three by default")
    parser.add_argument("--slowdown", type=int, default=16, help="of the largest network")
    parser.add_argument("--seconds", type=float, default=10, help="the length of each run")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    sys.exit(not main(options.parts or list(PARTS), options.seconds, options.slowdown))
