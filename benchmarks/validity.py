"""An emulation that is called valid is right, and one that can be right is valid.

python benchmarks/validity.py [loss] [queues] [crowd] [auto]

loss    Over 40 ms with 2% loss, mean transfer times at slowdowns of 1, 4 and 16 are within 15%.
queues  The same for downloads that share a full queue with two greedy flows, which vary far more.
crowd   Twenty lone runs are valid. Of five at once, each is within 1.3 times their p95 startup.
auto    slowdown = "auto" gives a valid run of large objects under a fast trunk, on a machine that `doctor`
        has not measured, and its forecast is within a third.

A run that is not valid may be off by any amount. Run it on an idle machine. It exits 1 if a target is missed.
"""

import json
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from emulation import print_head, print_row, scratch

from testbed.units import parse_duration

COMMAND = Path(sys.executable).with_name("cachebed")
PATH = """
[network]
links = [{{ from = "origin", to = "a", rate = "{rate}", delay = "20ms", loss = {loss} }}]
[catalogue]
objects = 1000
size = "1MB"
[caches]
capacity = "1MB"
[strategy]
name = "none"
[workload]
warmup = 0
"""
LOSSY = PATH.format(rate="100Mbit", loss=0.02) + "rate = 6\nrequests = 70\n"
FULL = PATH.format(rate="60Mbit", loss=0) + (
    'rate = 2.5\nrequests = 200\n[[traffic]]\nfrom = "origin"\nto = "a"\nflows = 2\n'
)
STAR = """
[network]
preset = "star"
sites = {sites}
rate = "{rate}"
delay = "2ms"
origin_link = {{ rate = "{trunk}", delay = "10ms" }}
[catalogue]
objects = 200
size = "{size}"
[caches]
capacity = "10%"
[workload]
rate = {requests}
requests = {count}
"""
SMALL = STAR.format(sites=3, rate="50Mbit", trunk="100Mbit", size="200kB", requests=15, count=100)
LARGE = STAR.format(sites=6, rate="200Mbit", trunk="600Mbit", size="8MB", requests=11, count=110)


def run(scenario: str, slowdown: object = 1) -> dict[str, Any]:
    """The summary, with what the command said and how long it took."""
    with scratch() as folder:
        (path := folder / "scenario.toml").write_text(scenario)
        command = ["run", path, "--json", "--no-report", "--out", folder / "out"]
        command += ["--set", f"emulator.slowdown={slowdown}"] * (slowdown != 1)
        unmeasured = {**os.environ, "XDG_CACHE_HOME": str(folder)} if slowdown == "auto" else None
        began_s = time.monotonic()
        done = subprocess.run(
            [COMMAND, *command],
            capture_output=True,
            text=True,
            env=unmeasured,
            check=False,
        )
        if done.returncode not in (0, 3):
            raise SystemExit(done.stderr)
        return {**json.loads(done.stdout)[0], "said": done.stderr, "took_s": time.monotonic() - began_s}


def verdict(summary: dict[str, Any]) -> str:
    failed = [check["name"] for check in summary["checks"] if not check["ok"]]
    return f" (failed {', '.join(failed)})" * bool(failed)


def slowed(name: str, scenario: str) -> bool:
    runs = [run(scenario, slowdown) for slowdown in (1, 4, 16)]
    means_s = [each["finish_s"]["mean"] for each in runs if each["valid"]]
    said = ", ".join(f"{each['finish_s']['mean']:.2f} s{verdict(each)}" for each in runs)
    return print_row(runs[0]["valid"] and max(means_s) <= 1.15 * min(means_s), name, said)


def crowd() -> bool:
    lone = [run(SMALL) for _ in range(20)]
    p95_s = np.median([each["startup_s"]["p95"] for each in lone])
    with ThreadPoolExecutor(5) as pool:
        together = list(pool.map(run, [SMALL] * 5))
    said = f"{sum(each['valid'] for each in lone)} valid" + "".join(map(verdict, lone))
    met = print_row(all(each["valid"] for each in lone), "Twenty lone runs", said)
    ratios = [(each["startup_s"]["p95"] / p95_s, each) for each in together]
    said = ", ".join(f"{ratio:.2f}{verdict(each)}" for ratio, each in ratios)
    return met & print_row(all(ratio <= 1.3 for ratio, each in ratios if each["valid"]), "Five at once", said)


def auto() -> bool:
    summary = run(LARGE, "auto")
    forecasts = re.findall(r"takes about ([\d.]+ \w+)", summary["said"])
    ratio = sum(map(parse_duration, forecasts)) / summary["took_s"]
    said = f"{summary['slowdown']:g} times slower at try {len(forecasts)}, in {summary['took_s']:.0f} s"
    met = summary["valid"] and abs(ratio - 1) <= 1 / 3
    return print_row(met, "Auto", f"{said}{verdict(summary)}. The forecast was {ratio:.2f} of that")


CASES = {
    "loss": lambda: slowed("2% loss", LOSSY),
    "queues": lambda: slowed("A full queue", FULL),
    "crowd": crowd,
    "auto": auto,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(__doc__)
    print_head("Case", "Result")
    sys.exit(not all([CASES[name]() for name in sys.argv[1:] or CASES]))  # noqa: C419
