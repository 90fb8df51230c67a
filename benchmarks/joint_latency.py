"""Compares `joint`'s latency objective with every other strategy, on the congested scenarios in latency/.

    python benchmarks/joint_latency.py [--simulate] [--out DIR] [--lanes N] [--seeds N] [SCENARIO...]

All strategies meet the same requests, and planned ones know the demand. Runs go seed by seed and are kept in
--out, so the script resumes where it stopped. Intervals are Student's, at 95%, over the seeds. The best rival
has the lowest mean p95. It exits 1 unless `joint` is 30% below it everywhere, with all their runs valid.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

from solvers.registry import STRATEGIES
from testbed.sweep import tables

LEAST_REDUCTION = 0.30
BAD_INPUT = 2


@dataclass(frozen=True)
class Run:
    command: str
    scenario: Path
    seed: int
    strategy: str
    out: Path

    @property
    def folder(self) -> Path:
        return self.out / self.command / self.scenario.stem / f"seed-{self.seed}"

    @property
    def refusal(self) -> Path:
        return self.folder / f"{self.strategy}.refused"

    def summary(self) -> dict[str, Any] | None:
        """None unless it ran to the end."""
        path = self.folder / self.strategy / "summary.json"
        summary = json.loads(path.read_text()) if path.exists() else None
        return None if summary is None or summary["partial"] else summary

    def make(self, redo_invalid: bool) -> None:
        summary = self.summary()
        if self.refusal.exists() or (summary and (summary["valid"] or not redo_invalid)):
            return
        keys = (f"seed={self.seed}", "strategy.demand=known", "strategy.objective=latency")
        arguments = [self.command, self.scenario, "--strategy", self.strategy, "--out", self.folder]
        arguments += ["--overwrite", "--no-report", *(word for key in keys for word in ("--set", key))]
        cachebed = Path(sys.executable).with_name("cachebed")
        done = subprocess.run([cachebed, *arguments], capture_output=True, text=True, check=False)
        if done.returncode == BAD_INPUT and "cannot be used here" in done.stderr:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.refusal.write_text(done.stderr)
        outcome = f"exit {done.returncode}: {done.stderr.strip()[-400:]}" if done.returncode else "done"
        print(f"seed {self.seed}, {self.scenario.stem}, {self.strategy}: {outcome}", file=sys.stderr)


def make_all(runs: list[Run], lanes: int, redo_invalid: bool) -> None:
    """Each lane has processors of its own, so that one run's boot does not delay another's replay."""
    if lanes == 1:
        for run in runs:
            run.make(redo_invalid)
        return
    processors = sorted(os.sched_getaffinity(0))
    if lanes > len(processors):
        raise SystemExit(f"--lanes may be at most {len(processors)}, one a processor")
    shares = [processors[lane::lanes] for lane in range(lanes)]
    with ThreadPoolExecutor(lanes, initializer=lambda: os.sched_setaffinity(0, shares.pop())) as pool:
        list(pool.map(lambda run: run.make(redo_invalid), runs))


def interval(values: list[float], form: str) -> str:
    found = tables.interval(values)
    half = "" if found["high"] is None else f" ± {found['high'] - found['mean']:{form}}"
    return f"{found['mean']:{form}}{half}"


def report(name: str, runs: list[Run], seeds: int) -> bool:
    summaries: dict[str, dict[int, dict[str, Any]]] = {}
    for run in runs:
        if (summary := run.summary()) and summary["startup_s"]["p95"] is not None:
            summaries.setdefault(run.strategy, {})[run.seed] = summary
    p95_ms = {
        strategy: {seed: 1000 * each["startup_s"]["p95"] for seed, each in by_seed.items()}
        for strategy, by_seed in summaries.items()
    }
    ranking = sorted(p95_ms, key=lambda strategy: mean(p95_ms[strategy].values()))
    valid = {strategy: sum(each["valid"] for each in summaries[strategy].values()) for strategy in ranking}
    print(
        f"\n| {name} | p95 startup, ms | Mean, ms | Byte hit rate | Completed | Valid runs |\n"
        + "| --- " * 6
        + "|"
    )
    for strategy in ranking:
        own = summaries[strategy].values()
        cells = (
            interval([*p95_ms[strategy].values()], ",.0f"),
            f"{1000 * mean(each['startup_s']['mean'] for each in own):,.0f}",
            *(f"{mean(each[key] for each in own):.1%}" for key in ("byte_hit_rate", "completed")),
            f"{valid[strategy]} of {len(own)}",
        )
        print(f"| `{strategy}` | {' | '.join(cells)} |")
    if refused := sorted({run.strategy for run in runs if run.refusal.exists()}):
        print(f"\nNot applicable: {', '.join(refused)}.")
    missing = sum(not run.refusal.exists() and run.seed not in p95_ms.get(run.strategy, ()) for run in runs)
    rival = next((strategy for strategy in ranking if strategy != "joint"), "")
    paired = sorted(p95_ms.get("joint", {}).keys() & p95_ms.get(rival, {}).keys())
    if not paired:
        print("\nThere is no pair of runs to compare: MISSED")
        return False
    reductions = [1 - p95_ms["joint"][seed] / p95_ms[rival][seed] for seed in paired]
    met = mean(reductions) >= LEAST_REDUCTION and valid["joint"] == valid[rival] == seeds and not missing
    print(
        f"\n`joint` is {interval(reductions, '.0%')} below `{rival}` over {len(paired)} paired seeds, with "
        f"{missing} runs missing (aim {LEAST_REDUCTION:.0%}): {'met' if met else 'MISSED'}"
    )
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--simulate", action="store_true", help="use the simulator, not the emulator")
    parser.add_argument("--out", type=Path, default=Path("results/joint_latency"), help="where runs are kept")
    parser.add_argument("--lanes", type=int, default=1, help="runs at once, each on its own processors")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--strategy", action="append", help="only this one; repeatable")
    parser.add_argument("--redo-invalid", action="store_true", help="repeat the runs that were not valid")
    parser.add_argument("--report", action="store_true", help="run nothing, and print what --out holds")
    options = parser.parse_args()
    scenarios = options.scenarios or sorted(Path(__file__).with_name("latency").glob("*.toml"))
    runs = [
        Run("simulate" if options.simulate else "run", scenario, seed, strategy, options.out)
        for seed in range(1, options.seeds + 1)
        for scenario in scenarios
        for strategy in options.strategy or STRATEGIES.names()
    ]
    if not options.report:
        make_all(runs, options.lanes, options.redo_invalid)
    verdicts = [
        report(each.stem, [run for run in runs if run.scenario == each], options.seeds) for each in scenarios
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
