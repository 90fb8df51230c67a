"""`cachebed size` finds what a fine grid does, with a fraction of the simulations.

    python benchmarks/sizing.py

The grid is a sweep of values 2.5% apart. The targets are an answer within 5% of the least of them that meets
the requirements, and at most a quarter of its simulations. It exits 1 if one is missed.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from emulation import print_head, print_row, scratch

from testbed.sizing.question import read_requirement, read_span, written
from tests.scenarios import cachebed

ROOT = Path(__file__).parents[1]
GRID_STEP = 1.025
#: The scenario, its options, the range and the requirements.
QUESTIONS = [
    (
        "testbed/starters/small.toml",
        "--set workload.requests=600 --strategy nearest",
        "caches.capacity=2MB..128MB",
        "transit.p95_bps<=10Mbit startup_s.p95<=1s",
    ),
    (
        "examples/laoutaris.toml",
        "--set workload.requests=5000",
        "caches.budget=0.2MB..12MB",
        "byte_hit_rate>=70% mean_hops<=1.2",
    ),
    *(
        (
            "benchmarks/agreement/congested-hash.toml",
            f"--set workload.requests={requests}",
            "network.reverse_rate=2Mbit..100Mbit",
            "startup_s.p95<=700ms",
        )
        for requests in (2000, 10_000)
    ),
]


def answer(*arguments: object) -> Any:
    with scratch() as out:
        return json.loads(cachebed(*arguments, "--json", "--out", out, check=True).stdout)


def compare(path: str, options: str, vary: str, required: str) -> bool:
    given = [ROOT / path, *options.split()]
    limits = [part for each in required.split() for part in ("--require", each)]
    [found] = answer("size", *given, "--vary", vary, *limits, "--no-report")
    span = read_span(vary, lambda: math.nan)
    low, high = span.amounts[0], span.amounts[-1]
    amounts = np.geomspace(low, high, math.ceil(math.log(high / low, GRID_STEP)) + 1).round()
    grid = {f"{amount:.0f}{span.unit.removesuffix('/s')}": amount for amount in amounts}
    rows = answer("sweep", *given, "--vary", f"{span.key}={','.join(grid)}", "--no-requests")
    figures = {(row[span.key], row["measure"]): row["mean"] for row in rows}
    requirements = list(map(read_requirement, required.split()))
    least = min(
        amount
        for text, amount in grid.items()
        if all(each.excess(figures[text, each.field]) <= 0 for each in requirements)
    )
    off = found["value"] / least - 1
    return print_row(
        abs(off) <= 0.05 and found["simulations"] <= len(grid) / 4,
        f"{Path(path).stem} {options}",
        f"`{span.key}`",
        f"{written(found['value'], span.unit)} / {written(least, span.unit)}",
        f"{off:+.1%}",
        f"{found['simulations']} / {len(grid)}",
    )


if __name__ == "__main__":
    print_head("Scenario", "Key", "Answer: search / grid", "Difference", "Simulations")
    sys.exit(not all([compare(*each) for each in QUESTIONS]))  # noqa: C419
