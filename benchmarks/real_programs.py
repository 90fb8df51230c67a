"""Holds our daemon against nginx and Varnish, and our player against Chromium.

    python benchmarks/real_programs.py servers|players

It needs `scripts/setup --real`. It exits 1 if a run is not valid, if the servers' byte hit rates are more
than 3 points apart, or if the players rank the strategies differently.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import testbed

HERE = Path(__file__).parent
SERVERS: dict[str, dict[str, object]] = {
    "cachebed": {},
    "nginx": {"caches.server": "nginx"},
    "nginx, with proxy_cache_lock": {
        "caches.server": "nginx",
        "caches.server_config": "proxy_cache_lock on;",
    },
    "Varnish": {"caches.server": "varnish"},
}
CROWD, CROWD_GAP_S, CROWD_SIZE = 30, 0.01, 2_000_000
MAX_GAP = 0.03


def run(scenario: testbed.Scenario, strategy: str, out: Path) -> dict[str, Any]:
    return testbed.run(scenario, strategy, out=out, overwrite=True).summary().row(0, named=True)


def startups(summary: dict[str, Any]) -> str:
    return " | ".join(f"{1000 * summary[f'startup_s.{point}']:,.1f} ms" for point in ("p50", "p95"))


def servers(folder: Path) -> bool:
    """A steady load, and then a crowd that asks for one new file while it is being fetched."""
    steady, trace = testbed.load(HERE / "servers.toml"), folder / "crowd.tr"
    trace.write_text("".join(f"{index * CROWD_GAP_S:.2f} 1 {CROWD_SIZE}\n" for index in range(CROWD)))
    crowd = steady.change({"catalogue": {}, "workload": {"file": trace}})
    print("| Server | Byte hit rate | Median | p95 | Crowd: median | p95 | From the origin | Valid |")
    hit_rates, valid = [], True
    for name, keys in SERVERS.items():
        usual, crowded = (run(each.change(keys), "local", folder / "out") for each in (steady, crowd))
        hit_rates.append(usual["byte_hit_rate"])
        valid &= (sound := usual["valid"] and crowded["valid"])
        figures = f"{usual['byte_hit_rate']:.1%} | {startups(usual)} | {startups(crowded)}"
        print(f"| {name} | {figures} | {crowded['origin_bytes'] / 1e6:.0f} MB | {sound} |", flush=True)
    return valid and max(hit_rates) - min(hit_rates) <= MAX_GAP


def players(folder: Path) -> bool:
    example = Path(shutil.copytree(HERE.parent / "examples" / "real", folder / "real"))
    subprocess.run([example / "make-videos"], check=True)
    scenario = testbed.load(example / "scenario.toml").change(
        # Warm caches would hold all of these few videos, and the strategies would tie.
        {"caches.server": "cachebed", "player.abr": "throughput", "workload.warmup": 0}
    )
    print("| Player | Strategy | Median | p95 | The browser's own | Mbit/s | Valid |")
    rankings, valid = [], True
    for kind in ("model", "chromium"):
        medians = {}
        for strategy in ("none", "local", "lce"):
            summary = run(scenario.change({"player.kind": kind}), strategy, folder / "out")
            medians[strategy], own_s = summary["startup_s.p50"], summary.get("browser.own_s.p50")
            valid &= summary["valid"]
            figures = (
                f"{startups(summary)} | {f'{1000 * own_s:.0f} ms' if own_s else ''} | "
                f"{summary['qoe.bitrate_bps'] / 1e6:.2f}"
            )
            print(f"| {kind} | {strategy} | {figures} | {summary['valid']} |", flush=True)
        rankings.append(sorted(medians, key=medians.__getitem__))
    return valid and rankings[0] == rankings[1]


if __name__ == "__main__":
    if sys.argv[1:] not in (["servers"], ["players"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not (servers if sys.argv[1] == "servers" else players)(Path(scratch)))
