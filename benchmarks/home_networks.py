"""The comparisons of Ghandeharizadeh and Shayandeh, as Markdown rows.

    python benchmarks/home_networks.py [--emulate]

Simulated at the paper's scale, it takes about five minutes. `--emulate` takes ten, and needs an idle machine.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).parents[1] / "examples" / "household.toml"
PAPERS_SCALE = """
network = { preset = "household" }
workload = { kind = "rounds", rounds = 10000 }
strategy = { eviction = "dynsimple", admission = "wait" }
"""
REPOSITORY_GB = 1814.4
STRATEGIES = ("local", "rand-coop", "cont-coop")
#: Mean startup latency in seconds, by S_T / S_DB.
TABLE_2 = {
    0.1: (585, 353, 320),
    0.5: (225, 51, 40),
    0.75: (148, 21, 15),
    1.0: (102, 10, 7),
    1.5: (53, 5, 4),
    2.0: (29, 3, 2),
}
SMALL_SCALE = ("catalogue.objects=36", "caches.budget=75.6GB", "workload.warmup=15", "workload.rounds=45")


def summary_of(command: str, scenario: Path, *settings: str) -> dict[str, Any]:
    options = [option for setting in settings for option in ("--set", setting)]
    with tempfile.TemporaryDirectory() as out:
        arguments = [Path(sys.executable).with_name("cachebed"), command, scenario, "--json", "--out", out]
        done = subprocess.run(
            [*arguments, "--no-report", *options], capture_output=True, text=True, check=False
        )
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    summary: dict[str, Any] = json.loads(done.stdout)[0]
    return summary


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def simulated(scenario: Path) -> None:
    def waits_s(ratio: float, cases: list[tuple[str, ...]]) -> list[float]:
        budget = f"caches.budget={ratio * REPOSITORY_GB:.2f}GB"
        with ThreadPoolExecutor(2) as pool:
            summaries = pool.map(lambda case: summary_of("simulate", scenario, budget, *case), cases)
            return [summary["wait_s"]["mean"] for summary in summaries]

    scenario.write_text(PAPERS_SCALE)
    cont = "strategy.name=cont-coop"
    row("S_T/S_DB", *(f"{name} (paper)" for name in STRATEGIES), "cont-coop, 1-Copy")
    for ratio, published in TABLE_2.items():
        *ours, one_copy = waits_s(
            ratio, [*((f"strategy.name={n}",) for n in STRATEGIES), (cont, "strategy.copy=one")]
        )
        row(ratio, *(f"{a:.0f} ({b})" for a, b in zip(ours, published, strict=True)), f"{one_copy:.0f}")
    for preset, cores in (("household", "234567"), ("dagger", "012345")):
        row(f"Core of the {preset}", *cores)
        for ratio in (0.5, 1.0):
            cases = [(cont, f"network.preset={preset}", f"strategy.core={core}") for core in cores]
            row(ratio, *(f"{wait_s:.0f}" for wait_s in waits_s(ratio, cases)))


def emulated() -> bool:
    cases = {name: (f"strategy.name={name}",) for name in STRATEGIES}
    cases |= {"cont-coop, 1-Copy": ("strategy.copy=one",), "cont-coop, core 2": ("strategy.core=2",)}
    row(
        "Emulated (simulated)", "Mean wait", "Mean startup", "Local hits", "Stalled", "Peak reserved", "Valid"
    )
    sound = True
    for name, settings in cases.items():
        real, model = (
            summary_of(command, EXAMPLE, *SMALL_SCALE, *settings) for command in ("run", "simulate")
        )
        peak = max(limit["peak_reserved"] for limit in real["admission"]["limits"])
        times = (
            f"{real[key]['mean'] * 1000:.0f} ({model[key]['mean'] * 1000:.0f}) ms"
            for key in ("wait_s", "startup_s")
        )
        hits = f"{real['local_hit_rate']:.1%} ({model['local_hit_rate']:.1%})"
        row(name, *times, hits, f"{real['stalled']:.1%}", f"{peak:.1%}", "yes" if real["valid"] else "no")
        sound &= real["valid"] and not real["stalled"] and peak <= 1
    return sound


if __name__ == "__main__":
    if "--emulate" in sys.argv:
        sys.exit(not emulated())
    with tempfile.TemporaryDirectory() as folder:
        simulated(Path(folder, "home.toml"))
