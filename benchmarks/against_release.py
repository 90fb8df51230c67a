"""The simulator's speed beside that of an earlier commit, as whole commands that take turns.

    python benchmarks/against_release.py [--commit dd9ce5c] [--repeats 3]

Run it in a clone, on an idle machine. Each figure is the least of the repeats. It exits 1 if a row misses
its target.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from emulation import print_head, print_row, scratch  # noqa: E402

PLAIN = """
network = { preset = "tree", fanout = 4, depth = 3, rate = "1Gbit" }
caches = { capacity = "2%" }
catalogue = { objects = 100000, size = "100kB" }
workload = { rate = 100, requests = 1000000, warmup = 0 }
"""
#: The scenario, its options, and the most time that it may take as a share of the earlier commit's.
CASES = [
    *(("sessions.toml", f"--strategy {name}", 0.25) for name in ("local", "lce", "nearest")),
    ("plain.toml", "--instant --strategy lce", 1.2),
    ("plain.toml", "--instant --strategy lce --set caches.ttl=1h", 1.2),
]


def timed_s(source: Path, folder: Path, *arguments: str) -> float:
    command = [sys.executable, "-c", "from testbed.cli import main; main()", "simulate", *arguments]
    options = ["--no-report", "--overwrite", "--out", source.name + "-results"]
    # So that both do the same work.
    options += ["--set=workload.cooldown=0", "--set=strategy.leave_copies=false"] * (source == ROOT)
    environment, began_s = os.environ | {"PYTHONPATH": str(source)}, time.perf_counter()
    subprocess.run([*command, *options], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="dd9ce5c")
    parser.add_argument("--repeats", type=int, default=3)
    given, verdicts = parser.parse_args(), []
    print_head("Scenario", "Options", "Now", given.commit, "Ratio", "Target")
    with scratch() as folder:
        (earlier := folder / "earlier").mkdir()
        archive = subprocess.run(["git", "archive", given.commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=earlier, check=True)
        (folder / "plain.toml").write_text(PLAIN)
        (folder / "sessions.toml").write_text((ROOT / "benchmarks" / "sessions.toml").read_text())
        for source in (ROOT, earlier):
            timed_s(source, folder, "sessions.toml", "--set", "workload.requests=10")
            timed_s(source, folder, "plain.toml", "--instant", "--strategy", "lce")
        for scenario, options, most in CASES:
            turns = [
                [timed_s(source, folder, scenario, *options.split()) for source in (ROOT, earlier)]
                for _ in range(given.repeats)
            ]
            now_s, then_s = map(min, zip(*turns, strict=True))
            cells = f"{now_s:.1f} s", f"{then_s:.1f} s", f"{now_s / then_s:.2f}", most
            verdicts.append(print_row(now_s <= most * then_s, scenario, f"`{options}`", *cells))
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
