"""Simulates and emulates the scenarios in agreement/ with several seeds, and prints how far apart they are.

    python benchmarks/agreement.py [--seeds 3] [--lanes 1] [--out DIR] [SCENARIO...]

Run it on an idle machine. Valid emulations that DIR already holds are used again, so that a change to the
simulator is judged in seconds. It exits 1 if a row misses a target, flagged or not.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from solvers.model import Floats

MAX_HIT_RATE_GAP = 0.01
MAX_MEDIAN_GAP, MAX_MEDIAN_GAP_S = 0.10, 0.005
MAX_P95_GAP = 0.20


class Run(NamedTuple):
    summary: dict[str, Any]
    startup_s: Floats


def perform(command: str, scenario: Path, seed: int, out: Path) -> Run:
    folder = out / command / f"{scenario.stem}-{seed}"
    kept = [json.loads(path.read_text()) for path in folder.glob("*/summary.json")]
    if command == "simulate" or not (kept and kept[0]["valid"]):
        cachebed = Path(sys.executable).with_name("cachebed")
        options = ["--set", f"seed={seed}", "--overwrite", "--no-report", "--out", folder]
        done = subprocess.run([cachebed, command, scenario, *options], capture_output=True, check=False)
        if done.returncode not in (0, 3):
            sys.exit(done.stderr.decode())
    [summary] = folder.glob("*/summary.json")
    startup_s = pl.read_csv(summary.with_name("requests.csv"))["startup_s"].drop_nulls().to_numpy()
    return Run(json.loads(summary.read_text()), startup_s)


def compare(name: str, simulated: list[Run], emulated: list[Run]) -> bool:
    """The spread is half the range of the emulator's figure over the seeds, as a share of the pooled one."""
    hit_rates = [np.mean([run.summary["byte_hit_rate"] for run in runs]) for runs in (simulated, emulated)]
    cells = [name, "{:.1%} / {:.1%}".format(*hit_rates)]
    met = abs(hit_rates[0] - hit_rates[1]) <= MAX_HIT_RATE_GAP
    for point in (50, 95):
        model_s, real_s = (
            np.percentile(np.concatenate([run.startup_s for run in runs]), point)
            for runs in (simulated, emulated)
        )
        spread_s = np.ptp([np.percentile(run.startup_s, point) for run in emulated]) / 2
        cells.append(f"{model_s * 1000:,.0f} / {real_s * 1000:,.0f} ms")
        cells.append(f"{model_s / real_s - 1:+.1%} (±{spread_s / real_s:.0%})")
        share, slack_s = (MAX_MEDIAN_GAP, MAX_MEDIAN_GAP_S) if point == 50 else (MAX_P95_GAP, spread_s)
        met &= abs(model_s - real_s) <= max(share * real_s, slack_s)
    valid = all(run.summary["valid"] for run in emulated)
    flagged = not all(run.summary.get("accurate", True) for run in simulated)
    cells.append(("yes" if met else "**no**") + ", flagged" * flagged if valid else "a run is not valid")
    print(f"| {' | '.join(cells)} |", flush=True)
    return valid and bool(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--lanes", type=int, default=1, help="emulations at once: give each two cores")
    parser.add_argument("--out", type=Path, help="keep the results here")
    options = parser.parse_args()
    scenarios = options.scenarios or sorted(Path(__file__).with_name("agreement").glob("*.toml"))
    seeds = range(1, options.seeds + 1)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(options.lanes) as lanes:
        out, cases = options.out or Path(scratch), [(each, seed) for seed in seeds for each in scenarios]
        emulated, simulated = (
            dict(zip(cases, lanes.map(lambda case, by=command: perform(by, *case, out), cases), strict=True))
            for command in ("run", "simulate")
        )
    print("| Scenario | Byte hit rate | Median startup | Difference | p95 | Difference | Within targets |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    verdicts = [
        compare(each.stem, *([runs[each, seed] for seed in seeds] for runs in (simulated, emulated)))
        for each in scenarios
    ]
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
