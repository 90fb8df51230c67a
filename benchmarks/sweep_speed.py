"""With two workers, a sweep of simulations finishes at least 1.6 times faster than with one.

    python benchmarks/sweep_speed.py [--seeds N] [--requests N]

Each time is the whole command's: checking the points, starting Dask, simulating, the tables and the plots.
Run it on an idle machine with two processors. It exits 1 if the target is missed or the tables differ.
"""

import argparse
import sys
import time
from pathlib import Path

from emulation import print_head, print_row, scratch, tree_links

from tests.scenarios import cachebed, write_scenario

LEAST_TIMES = 1.6
GRID = ("--vary", "caches.capacity=20MB,50MB,100MB", "--strategy", "local", "--strategy", "lcd")


def command_s(*arguments: object) -> float:
    began = time.perf_counter()
    done = cachebed(*arguments)
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - began


def main(folder: Path, seeds: int, requests: int) -> bool:
    scenario = write_scenario(
        folder,
        tree_links(21, "100Mbit"),
        catalogue={"objects": 2000, "size": "500kB"},
        workload={"rate": 40, "requests": requests},
    )
    # Numba compiles once after an install, and neither side should pay for that.
    command_s("simulate", scenario, "--set", "workload.requests=100", "--out", folder / "warm")
    one_s, two_s = (
        command_s("sweep", scenario, *GRID, "--seeds", seeds, "--workers", workers, "--out", folder / workers)
        for workers in ("1", "2")
    )
    if (folder / "1/table.csv").read_bytes() != (folder / "2/table.csv").read_bytes():
        raise SystemExit("the two tables differ")
    times = one_s / two_s
    print_head("Points", "Requests a point", "One worker", "Two workers", f"Ratio (at least {LEAST_TIMES})")
    cells = (6 * seeds, f"{requests:,}", f"{one_s:.1f} s", f"{two_s:.1f} s", f"{times:.2f}")
    return print_row(times >= LEAST_TIMES, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--requests", type=int, default=100_000)
    options = parser.parse_args()
    with scratch() as work:
        sys.exit(not main(work, options.seeds, options.requests))
