"""The busiest 30 s of a network at real size are emulated in minutes, and agree with the simulator.

python benchmarks/windows.py [STRATEGY...]

The scenario is sessions.toml after a warm-up, under `nearest` and `pa` unless others are named. For the same
viewers, the targets are 10% in median startup and bitrate and 2 points of byte hit rate, in a valid run of
under ten minutes. Run it on an idle machine. It exits 1 if a target is missed.
"""

import json
import sys
import time
from pathlib import Path

from emulation import print_head, print_row, scratch

import testbed

KEYS = {
    "workload.warmup": 5000,
    "workload.requests": 1000,
    "emulator.slowdown": "auto",
    "emulator.window": "30s",
    "emulator.window_at": "busiest",
}


def window(strategy: str) -> bool:
    scenario = testbed.load(Path(__file__).with_name("sessions.toml")).change(KEYS)
    with scratch() as folder:
        began_s = time.monotonic()
        testbed.run(scenario, strategy, out=folder)
        took_s = time.monotonic() - began_s
        summary = json.loads((folder / strategy / "summary.json").read_text())
    [emulated] = summary["windows"]
    hits, startups_s, bitrates_bps = (
        (emulated["simulated"][field], emulated[field])
        for field in ("byte_hit_rate", "startup_p50_s", "bitrate_bps")
    )
    agrees = abs(hits[1] - hits[0]) <= 0.02 and all(
        abs(real / model - 1) <= 0.1 for model, real in (startups_s, bitrates_bps)
    )
    return print_row(
        summary["valid"] and agrees and took_s < 600,
        strategy + " (not valid)" * (not summary["valid"]),
        emulated["requests"],
        "{:.1%} / {:.1%}".format(*hits),
        "{:.0f} / {:.0f} ms".format(*(each * 1000 for each in startups_s)),
        "{:.2f} / {:.2f}".format(*(each / 1e6 for each in bitrates_bps)),
        f"{emulated['slowdown']:g}",
        f"{took_s / 60:.1f} min",
    )


if __name__ == "__main__":
    print_head("Strategy", "Requests", "Byte hit rate", "Median startup", "Mbit/s", "Slowdown", "Time")
    sys.exit(not all([window(name) for name in sys.argv[1:] or ("nearest", "pa")]))  # noqa: C419
