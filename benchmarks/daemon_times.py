"""Measures `simulator.hit_time` and `simulator.fetch_time` for this machine.

    python benchmarks/daemon_times.py

One cache beside the origin is asked for each of 100 tiny objects twice, at quiet intervals. The first
byte of a hit takes `hit_time`, and that of a miss `fetch_time` more.
"""

import tempfile
from pathlib import Path

import numpy as np

from testbed.emulator.emulate import emulate
from testbed.experiment import build_experiment, choose_strategy
from testbed.results.record import LOCAL, ORIGIN
from testbed.scenario import load_scenario

SCENARIO = """
network = { preset = "line", sites = 1 }
caches = { capacity = "1MB" }
workload = { file = "trace.csv" }
"""


def main(folder: Path) -> None:
    rows = [f"{request / 10},{request // 2},100" for request in range(200)]
    (folder / "trace.csv").write_text("\n".join(["time,object,size", *rows]))
    (folder / "idle.toml").write_text(SCENARIO)
    experiment = build_experiment(load_scenario(folder / "idle.toml"))
    outcomes = emulate(experiment, choose_strategy(experiment, "local"), folder / "logs").outcomes
    hit_ms, miss_ms = (np.median(outcomes.ttfb_s[outcomes.served == how]) * 1000 for how in (LOCAL, ORIGIN))
    print(f'[simulator]\nhit_time = "{hit_ms:.1f}ms"\nfetch_time = "{miss_ms - hit_ms:.1f}ms"')


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
