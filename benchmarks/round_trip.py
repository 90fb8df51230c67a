"""Chromium plays real HLS through nginx, and nginx's own log is replayed in the simulator.

    python benchmarks/round_trip.py

There are three runs, with a quarter, once and four times the disk. A replay is given the network and a log,
and not the videos. It must find every viewing, with a median startup within 15% of the browser's, less the
browser's own time. The middle run's log must predict each run's byte hit rate within 3 points. It needs
`scripts/setup --real`, and exits 1 if a run is not valid or a target is missed.
"""

import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import testbed

EXAMPLE = Path(__file__).parents[1] / "examples" / "real"
MAX_STARTUP_GAP, MAX_HIT_RATE_GAP = 0.15, 0.03
DISK_MB, SESSIONS = 4, 120
KEYS = {
    "network": {"links": [{"from": "origin", "to": "edge", "rate": "20Mbit", "delay": "40ms"}]},
    "workload": {"alpha": 0.8, "rate": 0.4, "requests": SESSIONS},
    "strategy.name": "local",
}


def summary_of(results: testbed.Results) -> dict[str, Any]:
    return results.summary().row(0, named=True)


def startups_ms(played: testbed.Results, replayed: testbed.Results) -> tuple[float, float, float]:
    """The browser's median less its own time, the replay's, and the median gap, viewing for viewing."""
    browser_s = played.sessions()["startup_s"] - played.sessions()["browser_s"]
    replay_s = replayed.sessions()["startup_s"]
    if len(replay_s) != len(browser_s):
        sys.exit(f"The replay found {len(replay_s)} of {len(browser_s)} viewings.")
    return 1000 * browser_s.median(), 1000 * replay_s.median(), 1000 * (replay_s - browser_s).abs().median()


def main(folder: Path) -> bool:
    example = Path(shutil.copytree(EXAMPLE, folder / "real"))
    subprocess.run([example / "make-videos"], check=True)
    real = testbed.load(example / "scenario.toml").change(KEYS)

    @cache
    def replay(logged_mb: float, disk_mb: float) -> testbed.Results:
        keys = {"catalogue": {}, "player": {}, "workload": {"file": folder / f"{logged_mb}.log"}}
        caches = {"caches.server": "cachebed", "caches.capacity": f"{disk_mb}MB"}
        scenario = real.change(keys | caches | {"viewers.watch": "1h"})
        return testbed.simulate(scenario, out=folder / f"replay-{logged_mb}-{disk_mb}")

    met = True
    print("| Disk | Median: browser | Replay | Gap by viewing | Predicted hits | nginx | Our cache | Valid |")
    for disk_mb in (DISK_MB, DISK_MB / 4, DISK_MB * 4):
        sized = real.change({"caches.capacity": f"{disk_mb}MB"})
        logging = sized.change({"caches.server_config": f"access_log {folder / f'{disk_mb}.log'} timed;"})
        played = testbed.run(logging, out=folder / f"nginx-{disk_mb}")
        browser_ms, replay_ms, gap_ms = startups_ms(played, replay(disk_mb, disk_mb))
        runs = [summary_of(replay(DISK_MB, disk_mb)), summary_of(played)]
        if abs(runs[0]["byte_hit_rate"] - runs[1]["byte_hit_rate"]) > MAX_HIT_RATE_GAP:
            # A cache that never overfills shows whether nginx's late evictions are the cause.
            ours = testbed.run(sized.change({"caches.server": "cachebed"}), out=folder / f"ours-{disk_mb}")
            runs, met = [*runs, summary_of(ours)], False
        rates = [*(f"{run['byte_hit_rate']:.1%}" for run in runs), ""][:3]
        valid = all(run["valid"] for run in runs)
        times = (f"{each:.0f} ms" for each in (browser_ms, replay_ms, gap_ms))
        print(f"| {disk_mb:g} MB | {' | '.join([*times, *rates])} | {valid} |", flush=True)
        met &= valid and abs(replay_ms / browser_ms - 1) <= MAX_STARTUP_GAP
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
