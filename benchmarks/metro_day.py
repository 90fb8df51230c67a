"""A day of the metro example: 24 caches and 100,000 viewings.

    python benchmarks/metro_day.py [STRATEGY...]

The targets are ten minutes and 4 GB a strategy, for the whole command but its report.
It exits 1 if one is missed.
"""

import json
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from emulation import print_head, print_row, scratch
from simulator_speed import peak_bytes

from tests.scenarios import CACHEBED, cachebed


def main() -> bool:
    print_head(
        "Strategy",
        "Viewings",
        "Requests",
        "Time",
        "For each request",
        "Peak memory",
        "Offload",
        "p95 transit",
    )
    verdicts = []
    with scratch() as folder:
        cachebed("init", "--example", "metro", scenario := folder / "metro.toml", check=True)
        for strategy in sys.argv[1:] or ("lce", "pa"):
            options, began_s = ["--strategy", strategy, "--no-report", "--out", folder], time.monotonic()
            options += ["--set", "strategy.demand=known", "--set", "strategy.epoch=2d"]
            peak_gb = peak_bytes(CACHEBED, "simulate", scenario, *options) / 1e9
            took_s = time.monotonic() - began_s
            summary = json.loads((folder / strategy / "summary.json").read_bytes())
            cells = [
                *(f"{summary[name]:,}" for name in ("sessions", "requests")),
                *(f"{took_s:.0f} s", f"{took_s / summary['requests'] * 1e6:.0f} us", f"{peak_gb:.2f} GB"),
                *(f"{summary['origin_saved']:.1%}", f"{summary['transit']['p95_bps'] / 1e9:.2f} Gbit/s"),
            ]
            verdicts.append(print_row(took_s < 600 and peak_gb < 4, strategy, *cells))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
