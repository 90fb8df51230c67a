"""Slowed time and a warm start leave the answer as it is.

python benchmarks/slowdown.py [--seeds N] [--seconds N]

Five scenarios that fit in real time are emulated in it and four times slower, each for a short window from a
simulated start, with the seeds pooled. The targets are 5% in median startup and
15% at p95. Then a replayed warm-up and a simulated one must agree within a point of byte hit rate. Run it on
an idle machine. It exits 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from emulation import print_head, print_row, scratch

import testbed

HERE = Path(__file__).parent
LOSSY = {"network.loss": 0.01, "network.delay": "5ms"}
SHORT_VIDEOS = {"catalogue.duration": "4s", "workload.rate": 4}
SCENARIOS = {
    "light-lce": ("agreement/light-lce.toml", {}),
    "light-pa": ("agreement/light-pa.toml", {}),
    "congested-deep": ("agreement/congested-deep.toml", {}),
    "light-local, 1% loss": ("agreement/light-local.toml", LOSSY),
    "light-online, 4 s videos": ("video/light-online.toml", SHORT_VIDEOS),
}
WARMED = ("agreement/light-lce.toml", "agreement/congested-lcd.toml")


def emulated(file: str, changes: dict[str, Any], seed: int) -> tuple[pl.DataFrame, dict[str, Any]]:
    with scratch() as folder:
        result = testbed.run(testbed.load(HERE / file).change(changes, seed=seed), out=folder)
        summary = result.summary().row(0, named=True)
        return result.sessions() if summary.get("sessions") else result.requests(), summary


def slowed(name: str, seeds: int, seconds: float) -> bool:
    file, changes = SCENARIOS[name]
    figures, valid = [], True
    for slowdown in (1, 4):
        keys = changes | {"emulator.slowdown": slowdown, "emulator.window": f"{seconds}s"}
        runs = [emulated(file, keys, seed + 1) for seed in range(seeds)]
        startup_s = pl.concat(table["startup_s"] for table, _ in runs).drop_nulls()
        figures.append(np.percentile(startup_s, [50, 95]))
        valid &= all(summary["valid"] for _, summary in runs)
    real, slow = figures
    allowed_s = 0.05 * real[0], 0.15 * real[1]
    cells = [
        f"{a * 1000:.0f} / {b * 1000:.0f} ms ({b / a - 1:+.1%})" for a, b in zip(real, slow, strict=True)
    ]
    met = valid and bool((abs(slow - real) <= allowed_s).all())
    return print_row(met, name + " (not valid)" * (not valid), len(startup_s), *cells)


def warmed(file: str) -> bool:
    runs = [emulated(file, {"emulator.warmup": kind}, 1)[1] for kind in ("replayed", "simulated")]
    replayed, simulated = (summary["byte_hit_rate"] for summary in runs)
    met = all(summary["valid"] for summary in runs) and abs(replayed - simulated) <= 0.01
    return print_row(met, Path(file).stem, f"{replayed:.1%} / {simulated:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=6)
    options = parser.parse_args()
    print_head("Real time / 4 times slower", "Startups", "Median", "p95")
    verdicts = [slowed(name, options.seeds, options.seconds) for name in SCENARIOS]
    print_head("Replayed / simulated warm-up", "Byte hit rate")
    sys.exit(not all([*verdicts, *map(warmed, WARMED)]))
