"""Simulates and emulates the scenarios in agreement/, and prints how far apart the two are.

    python benchmarks/agreement.py [--out DIR] [SCENARIO...]

Run it on an idle machine. It exits 1 if a row misses a target.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

MAX_HIT_RATE_GAP = 0.01
MAX_MEDIAN_GAP, MAX_MEDIAN_GAP_S = 0.10, 0.005
MAX_P95_GAP = 0.20


def summary_of(command: str, scenario: Path, out: Path) -> dict[str, Any]:
    cachebed = Path(sys.executable).with_name("cachebed")
    arguments = [command, scenario, "--json", "--overwrite", "--out", out / command / scenario.stem]
    done = subprocess.run([cachebed, *arguments, "--no-report"], capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    summary: dict[str, Any] = json.loads(done.stdout)[0]
    return summary


def compare(scenario: Path, out: Path) -> bool:
    simulated, emulated = (summary_of(command, scenario, out) for command in ("simulate", "run"))
    hit_rate_gap = simulated["byte_hit_rate"] - emulated["byte_hit_rate"]
    cells = [scenario.stem, f"{simulated['byte_hit_rate']:.1%} / {emulated['byte_hit_rate']:.1%}"]
    met = emulated["valid"] and abs(hit_rate_gap) <= MAX_HIT_RATE_GAP
    for point, share, slack_s in (("p50", MAX_MEDIAN_GAP, MAX_MEDIAN_GAP_S), ("p95", MAX_P95_GAP, 0.0)):
        model_s, real_s = simulated["startup_s"][point], emulated["startup_s"][point]
        cells.append(f"{model_s * 1000:.0f} / {real_s * 1000:.0f} ms ({model_s / real_s - 1:+.1%})")
        met &= abs(model_s - real_s) <= max(share * real_s, slack_s)
    cells.append(f"{emulated['stolen']:.0%}")
    cells.append("yes" if met else "no" if emulated["valid"] else "run not valid")
    print(f"| {' | '.join(cells)} |", flush=True)
    return bool(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--out", type=Path, help="keep the results here")
    options = parser.parse_args()
    scenarios = options.scenarios or sorted(Path(__file__).with_name("agreement").glob("*.toml"))
    print("| Simulated / emulated | Byte hit rate | Median startup | p95 startup | Stolen | Within targets |")
    print("| --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        verdicts = [compare(scenario, options.out or Path(scratch)) for scenario in scenarios]
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
