"""Holds untuned `joint` against tuned rivals at p95 startup, on the scenarios in latency/ and five drawn
ones.

    python benchmarks/joint_latency.py [--out DIR] [--simulate] [--window 20s] [SCENARIO...]

Every strategy that applies is tuned on two seeds and simulated on five others. Then `joint` and the two best
rivals are emulated. Results are kept in --out, so the script resumes where it stopped. It exits 1 if `joint`
is worse anywhere in simulation, or less than 20% better on a network with asymmetric links.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import mean
from typing import Any

import polars as pl
import tomli_w
from drawn_networks import drawn

from solvers.registry import EVICTION_POLICIES, STRATEGIES
from solvers.strategy import NotApplicableError
from testbed.errors import InputError
from testbed.experiment import build_experiment, choose_strategy
from testbed.scenario import load_scenario
from testbed.simulator.simulate import simulate
from testbed.sweep.tables import interval

LEAST_GAIN, DRAWN, SEEDS, P95 = 0.2, 5, 5, "startup_s.p95"
COMMON = ("strategy.demand=known", "strategy.objective=tail")
TUNED = (
    f"strategy.eviction={','.join(EVICTION_POLICIES.names())}",
    "strategy.peer_limits=auto,links",
    "strategy.headroom=0,0.3,0.5,0.7,0.85,0.93",
)
#: With files above this size, all strategies are screened by flows, and only so many rivals by packets.
MOST_BYTES, FINALISTS = 1_000_000, 4


def cachebed(command: str, scenario: Path, out: Path, *options: object, **repeated: Any) -> Any:
    words = [word for name, values in repeated.items() for value in values for word in (f"--{name}", value)]
    program = Path(sys.executable).with_name("cachebed")
    arguments = [program, command, scenario, "--json", "--out", out, *options, *words]
    done = subprocess.run([*map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def applies(scenario: Path, name: str) -> bool:
    experiment = build_experiment(load_scenario(scenario, ["workload.warmup=0", "workload.requests=2"]))
    try:
        simulate(experiment, choose_strategy(experiment, name), instant=True)
    except (InputError, NotApplicableError):
        return False
    return True


def screen(
    scenario: Path, out: Path, names: list[str], *keys: str
) -> list[tuple[str, list[str], list[float]]]:
    """Each strategy's tuned keys and its p95 by seed, the best first."""
    options = "--seeds", SEEDS, "--tune-seeds", 2, "--no-requests", "--measure", P95
    table = cachebed("sweep", scenario, out, *options, strategy=names, tune=TUNED, set=(*COMMON, *keys))
    points = pl.read_csv(out / "points.csv").sort("seed")
    rows = sorted((row for row in table if row["measure"] == P95), key=lambda row: row["mean"])
    return [
        (row["strategy"], row["tuned"].split(), points.filter(strategy=row["strategy"])[P95].to_list())
        for row in rows
    ]


def emulate(scenario: Path, out: Path, name: str, keys: list[str], window: str) -> str:
    kept = out / name / "summary.json"
    if not (kept.exists() and json.loads(kept.read_text())["valid"]):
        keys = [*COMMON, *keys, f"emulator.window={window}", "emulator.slowdown=auto"]
        cachebed("run", scenario, out, "--overwrite", "--no-report", strategy=[name], set=keys)
    summary = json.loads(kept.read_text())
    return f"{summary['startup_s']['p95'] * 1000:,.0f}" + " (not valid)" * (not summary["valid"])


def compare(scenario: Path, out: Path, window: str | None) -> bool:
    experiment = build_experiment(load_scenario(scenario))
    names = [name for name in STRATEGIES.names() if name == "joint" or applies(scenario, name)]
    if experiment.catalogue.size_bytes.max() > MOST_BYTES:
        ranked = screen(scenario, out / "flows", names, "simulator.model=flows")
        names = ["joint", *[name for name, _, _ in ranked if name != "joint"][:FINALISTS]]
    joint, *rivals = sorted(screen(scenario, out / "packets", names), key=lambda each: each[0] != "joint")[:3]
    gain = interval([1 - ours / theirs for ours, theirs in zip(joint[2], rivals[0][2], strict=True)])
    cells = [
        scenario.stem,
        *(f"`{name}` {' '.join(keys)}".replace("strategy.", "") for name, keys, _ in rivals),
        " / ".join(f"{mean(p95_s) * 1000:,.0f}" for _, _, p95_s in (joint, *rivals)),
        f"{gain['mean']:.0%} ± {gain['high'] - gain['mean']:.0%}",
    ]
    if window:
        cells.append(
            " / ".join(emulate(scenario, out / "run", *each[:2], window) for each in (joint, *rivals))
        )
    print(f"| {' | '.join(cells)} |", flush=True)
    links = experiment.network.links
    is_asymmetric = any(
        out.rate_bps != back.rate_bps for out, back in zip(links[::2], links[1::2], strict=True)
    )
    return bool(gain["mean"] >= LEAST_GAIN * is_asymmetric)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--simulate", action="store_true", help="leave out the emulator")
    parser.add_argument("--window", default="20s", help="how much of each scenario is emulated")
    parser.add_argument("--out", type=Path, default=Path("results/joint_latency"), help="where runs are kept")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    made = [options.out / f"drawn-{number}.toml" for number in range(1, DRAWN + 1)]
    for number, path in enumerate(made, 1):
        path.write_text(tomli_w.dumps(drawn(number)))
    scenarios = options.scenarios or [*sorted(Path(__file__).with_name("latency").glob("*.toml")), *made]
    print("| Scenario | Best rival | Second | Simulated p95, ms | `joint` is lower by | Emulated p95, ms |")
    window = None if options.simulate else options.window
    verdicts = [compare(each, options.out / each.stem, window) for each in scenarios]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
