"""How much this machine can emulate in a valid run.

    python benchmarks/capacity.py [memory] [sites] [traffic] [--sites N] [--seconds N]

memory   64 sites, at 50 requests a second for a minute, take at most 25 MB a site. That is the
         proportional set size of all the run's processes, read once when nine requests in ten have ended.
sites    The largest network that is valid under the same requests. The target is 64 sites.
traffic  The highest valid total traffic at 21 sites. The target is 150 Mbit/s. Nothing is cached, so every
         byte crosses three switches from the origin to a leaf, and every link on its way is half full.

Networks are trees with four children a site. A run counts if it is valid and no request failed. The two
searches double and then bisect, print every trial, and take several minutes each.
Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from emulation import FANOUT, print_head, print_row, run_once, scratch, site_name, tree_edges, tree_links

from solvers.frames import PAYLOAD_SHARE
from testbed.emulator.emulate import MAX_SITES
from testbed.errors import EmulatorError
from testbed.results.record import Record
from tests.scenarios import experiment_of, link

PARTS = ("memory", "sites", "traffic")
SITES, REQUESTS_PER_S, MOST_MB_A_SITE = 64, 50, 25
TRAFFIC_SITES, LEAST_MBIT, MOST_MBIT, LINK_LOAD = 21, 150, 9600, 0.5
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


def serve_viewers(sites: int, seconds: float) -> tuple[list[str], float]:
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
        return faults_of(run_once(experiment, "local", read_memory)), readings[0] / sites / 1e6


def carry_traffic(total_mbit: int, seconds: float) -> tuple[list[str], float]:
    """Each leaf fetches an object a second, in turn. Returns the faults, and the Mbit/s that arrived."""
    leaves = range(FANOUT + 1, TRAFFIC_SITES)
    size_bytes = round(total_mbit * 1e6 / 8 / len(leaves))
    leaf_bps = 8 * size_bytes / PAYLOAD_SHARE / LINK_LOAD
    links = [
        link(site_name(parent), site_name(child), f"{leaf_bps * (1 if parent else FANOUT):.0f}bit")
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


def main(parts: list[str], sites: int, seconds: float) -> bool:
    rows: list[tuple[bool, str, str, str]] = []
    if "memory" in parts:
        faults, site_mb = serve_viewers(sites, seconds)
        name = f"{sites} sites, {REQUESTS_PER_S} requests a second for {seconds:g} s"
        rows.append((not faults, f"{name}: valid", verdict(faults), "yes"))
        rows.append((site_mb <= MOST_MB_A_SITE, "Memory a site", f"{site_mb:.1f} MB", f"{MOST_MB_A_SITE} MB"))
    if "sites" in parts:
        found = search(lambda size: serve_viewers(size, seconds), sites, MAX_SITES, "Sites", "MB a site")
        rows.append((found >= SITES, "Largest valid network", f"{found} sites", f"{SITES} sites"))
    if "traffic" in parts:
        titles = "Offered Mbit/s", "Carried"
        found = search(lambda size: carry_traffic(size, seconds), LEAST_MBIT, MOST_MBIT, *titles)
        name = f"Highest valid traffic at {TRAFFIC_SITES} sites"
        rows.append((found >= LEAST_MBIT, name, f"{found} Mbit/s", f"{LEAST_MBIT} Mbit/s"))
    print_head("Figure", "Measured", "Target")
    verdicts = [print_row(*row) for row in rows]
    return all(verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all three by default")
    parser.add_argument("--sites", type=int, default=SITES, help="for memory, and where the search begins")
    parser.add_argument("--seconds", type=float, default=60, help="the length of each run")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    sys.exit(not main(options.parts or list(PARTS), options.sites, options.seconds))
