"""Sessions: how well the two modes agree, and how many viewers a run carries.

    python benchmarks/video.py agreement [SCENARIO...] [--seeds N]
    python benchmarks/video.py viewers [--viewers N] [--bitrate RATE]

Run it on an idle machine. It exits 1 if a row misses a target.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import polars as pl

sys.path.insert(0, str(Path(__file__).parents[1]))

from emulation import print_head, print_row, scratch

import testbed
from tests.scenarios import cachebed, link, write_scenario


def pooled(mode: Any, scenario: Path, seeds: int) -> tuple[list[float], bool]:
    """Median startup, mean bitrate, byte hit rate, stall share and offload over all the seeds' sessions."""
    with scratch() as folder:
        results = [
            mode(testbed.load(scenario).change({}, seed=seed + 1), out=folder / str(seed))
            for seed in range(seeds)
        ]
        sessions, requests = (
            pl.concat(map(table, results))
            for table in (lambda each: each.sessions(), lambda each: each.requests())
        )
    watched_s = sessions["watched_s"].sum()
    figures = [
        sessions["startup_s"].median(),
        (sessions["bitrate_bps"] * sessions["watched_s"]).sum() / watched_s,
        requests.filter(pl.col("source") != "origin")["size"].sum() / requests["size"].sum(),
        sessions["stall_s"].sum() / watched_s,
        1
        - sum(each.summary()["origin_bytes"][0] for each in results)
        / requests.drop_nulls("source")["size"].sum(),
    ]
    return figures, all(each.valid for each in results)


def agreement(options: argparse.Namespace) -> bool:
    print_head(
        "Simulated / emulated", "Median startup", "Mean bitrate", "Byte hit rate", "Stall share", "Offload"
    )
    verdicts = []
    for scenario in options.scenarios or sorted(Path(__file__).with_name("video").glob("*.toml")):
        (model, _), (real, valid) = (
            pooled(mode, scenario, options.seeds) for mode in (testbed.simulate, testbed.run)
        )
        gaps = [model[0] / real[0] - 1, model[1] / real[1] - 1, *(model[at] - real[at] for at in (2, 3, 4))]
        met = valid and all(
            abs(gap) <= most for gap, most in zip(gaps, (0.1, 0.1, 0.02, 0.01, 0.02), strict=True)
        )
        cells = [
            f"{model[0] * 1000:.0f} / {real[0] * 1000:.0f} ms ({gaps[0]:+.1%})",
            f"{model[1] / 1e6:.2f} / {real[1] / 1e6:.2f} Mbit/s ({gaps[1]:+.1%})",
            *(f"{model[at]:.1%} / {real[at]:.1%}" for at in (2, 3, 4)),
        ]
        verdicts.append(print_row(met, scenario.stem + " (not valid)" * (not valid), *cells))
    return all(verdicts)


def viewers(options: argparse.Namespace) -> bool:
    """They arrive over 30 s and watch for a minute, so all are playing for the 30 s after that."""
    links = [
        link("origin", "hub", "500Mbit", delay="5ms"),
        *(link("hub", name, "200Mbit") for name in "abcde"),
    ]
    with scratch() as folder:
        scenario = write_scenario(
            folder,
            links,
            caches={"capacity": "20%"},
            sites={"hub": {"capacity": 0, "weight": 0}},
            catalogue={"objects": 100, "duration": "60s", "segment": "4s", "bitrate": options.bitrate},
            workload={"rate": options.viewers / 30, "requests": options.viewers},
            viewers={"access": {"rate": "5Mbit", "reverse_rate": "1Mbit", "delay": "15ms"}},
            player={"max_buffer": "12s"},
        )
        [summary] = json.loads(
            cachebed("run", scenario, "--json", "--no-report", "--out", folder / "out").stdout
        )
    checks = {check["name"]: check for check in summary["checks"]}
    failed = "; ".join(check["detail"] for check in checks.values() if not check["ok"])
    print_head("Playing at once", "Bitrate", "Stall share", "Processors", "Failed checks")
    at_once, stall_share = summary["streams"]["max"], summary["qoe"]["stall_share"]
    met = summary["valid"] and at_once >= options.viewers
    return print_row(
        met, at_once, options.bitrate, f"{stall_share:.1%}", checks["processor"]["detail"], failed
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=("agreement", "viewers"))
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--viewers", type=int, default=300)
    parser.add_argument("--bitrate", default="100kbit")
    arguments = parser.parse_args()
    sys.exit(not {"agreement": agreement, "viewers": viewers}[arguments.which](arguments))
