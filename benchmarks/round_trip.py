"""Chromium plays real HLS through nginx, and nginx's own log is replayed in the simulator.

    python benchmarks/round_trip.py

The replay is given the network and the log, and not the videos. It must find every viewing, with a median
startup within 15% of the browser's, less the browser's own time. It then predicts the byte hit rate with a
quarter and with four times the disk, which real runs must meet within 3 points. It needs `scripts/setup
--real`, and exits 1 if a run is not valid or a target is missed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import testbed

EXAMPLE = Path(__file__).parents[1] / "examples" / "real"
MAX_STARTUP_GAP, MAX_HIT_RATE_GAP = 0.15, 0.03
DISK_MB, SESSIONS = 4, 120
#: One cache, and viewers far enough apart that little arrives between two of nginx's evictions.
KEYS = {
    "network": {"links": [{"from": "origin", "to": "edge", "rate": "20Mbit", "delay": "40ms"}]},
    "workload": {"alpha": 0.8, "rate": 0.4, "requests": SESSIONS},
    "strategy.name": "local",
}


def summary_of(results: testbed.Results) -> dict[str, Any]:
    return results.summary().row(0, named=True)


def main(folder: Path) -> bool:
    example, log = Path(shutil.copytree(EXAMPLE, folder / "real")), folder / "edge.log"
    subprocess.run([example / "make-videos"], check=True)
    real = testbed.load(example / "scenario.toml").change(KEYS)
    played = testbed.run(
        real.change({"caches.capacity": f"{DISK_MB}MB", "caches.server_config": f"access_log {log} timed;"}),
        out=folder / "played",
    )
    from_log = {"catalogue": {}, "player": {}, "workload": {"file": log}, "viewers.watch": "1h"}
    replay = real.change(from_log | {"caches.server": "cachebed", "caches.capacity": f"{DISK_MB}MB"})
    replayed = summary_of(testbed.simulate(replay, out=folder / "replayed"))
    browser_s = (
        played.sessions()
        .select(played.sessions()["startup_s"] - played.sessions()["browser_s"])
        .median()
        .item()
    )
    gap = replayed["startup_s.p50"] / browser_s - 1
    print(
        f"{replayed['sessions']} of {SESSIONS} viewings. Median startup: "
        f"{replayed['startup_s.p50'] * 1000:.0f} ms"
    )
    print(f"against the browser's {browser_s * 1000:.0f} ms, less its own time: {gap:+.1%}.")
    met = replayed["sessions"] == SESSIONS and abs(gap) <= MAX_STARTUP_GAP
    print("| Disk | Predicted | nginx | Our cache | Valid |")
    for disk_mb in (DISK_MB / 4, DISK_MB, DISK_MB * 4):
        disk, out = {"caches.capacity": f"{disk_mb}MB"}, folder / str(disk_mb)
        predicted = summary_of(testbed.simulate(replay.change(disk), out=out / "predicted"))["byte_hit_rate"]
        nginx = summary_of(
            played if disk_mb == DISK_MB else testbed.run(real.change(disk), out=out / "nginx")
        )
        rates, valid = [predicted, nginx["byte_hit_rate"]], nginx["valid"]
        if abs(rates[1] - predicted) > MAX_HIT_RATE_GAP:
            # A cache that never overfills shows whether nginx's late evictions are the cause.
            ours = summary_of(
                testbed.run(real.change(disk | {"caches.server": "cachebed"}), out=out / "ours")
            )
            rates, valid, met = [*rates, ours["byte_hit_rate"]], valid and ours["valid"], False
        cells = [*(f"{rate:.1%}" for rate in rates), ""][:3]
        print(f"| {disk_mb:g} MB | {' | '.join(cells)} | {valid} |", flush=True)
        met &= valid
    return bool(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
