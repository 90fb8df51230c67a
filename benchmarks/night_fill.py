"""`joint` with night fill against the best online strategy, on the metro example's 95th-percentile transit.

python benchmarks/night_fill.py [--seeds N]

The example is cut to a tenth of its viewers, titles, releases, storage and link rates, so that a week takes
minutes. The rival is chosen on seed 1 with --instant. Each later seed is then a week with timed transfers.
The targets are 20% less transit, fills included, and no worse p95 startup. It exits 1 if one is missed.
"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from emulation import print_head, print_row, scratch

import testbed
from solvers.model import Floats
from solvers.planning.demand import TrueDemand
from solvers.planning.viewing import VideoDemand
from solvers.plugin import Forecast, History, register_forecast
from testbed.experiment import build_experiment
from testbed.results.pooling import interval

METRO = Path(testbed.__file__).with_name("starters") / "metro.toml"
TENTH = {
    "network.middle_capacity": "30GB",
    "network.origin_link.rate": "250Mbit",
    "network.sibling_link.rate": "250Mbit",
    "network.bottom_link.rate": "100Mbit",
    "network.bottom_link.reverse_rate": "20Mbit",
    "caches.capacity": "8GB",
    "catalogue.objects": 450,
    "catalogue.live.channels": 1,
    "workload.rate": 0.116,
    "workload.q": 2.9,
    "workload.releases.every": "80h",
    "workload.warmup": "2d",
    "workload.duration": "7d",
}
#: Longer segments change what starts feel like, and hardly what caches hold.
SCREENING = {
    "catalogue.segment": "30s",
    "catalogue.live.latency": "90s",
    "player.max_buffer": "60s",
    "workload.duration": "2d",
}
RIVALS = [
    *product(["hash"], ("lru", "arc", "s3fifo", "lfu", "gdsf", "avic")),
    *product(("lce", "nearest"), ["s3fifo"]),
]
NIGHT_FILL = {
    "strategy.objective": "transit",
    "strategy.fill_window": "02:00-06:00",
    "strategy.time_limit": "10s",
}
FIELDS = ("transit.p95_bps", "startup_s.p95", "qoe.bitrate_bps")


@register_forecast("perfect")
class Perfect(Forecast):
    """The true rates of the titles, those yet to be released included."""

    truth: ClassVar[TrueDemand]

    def predict(self, history: History) -> Floats:
        return self.truth.between(history.now_s, history.now_s + history.epoch_s)


def simulated(strategy: str, keys: dict[str, Any], instant: bool = False) -> list[float]:
    with scratch() as folder:
        scenario = testbed.load(METRO).change(TENTH | keys)
        demand = build_experiment(scenario._model).true_demand
        assert isinstance(demand, VideoDemand)
        Perfect.truth = demand.titles
        summary = testbed.simulate(scenario, strategy, out=folder, instant=instant, requests=False).summary()
        figures = [summary[name][0] for name in FIELDS[: 1 if instant else None]]
    print(strategy, keys, figures, file=sys.stderr)
    return figures


def main(pool: ProcessPoolExecutor, seeds: range) -> bool:
    tried = {
        (name, policy): pool.submit(simulated, name, SCREENING | {"strategy.eviction": policy}, True)
        for name, policy in RIVALS
    }
    rival, policy = min(tried, key=lambda each: tried[each].result())
    rows = {
        f"{rival}, {policy}": (rival, {"strategy.eviction": policy}),
        "joint, night fill": ("joint", NIGHT_FILL),
        "the same, with a perfect forecast": ("joint", NIGHT_FILL | {"strategy.forecast": "perfect"}),
    }
    runs = {
        label: [pool.submit(simulated, name, keys | {"seed": seed}) for seed in seeds]
        for label, (name, keys) in rows.items()
    }
    print_head("Strategy", "p95 transit", "Change", "p95 startup", "Change", "Bitrate")
    base, verdicts = np.array([each.result() for each in next(iter(runs.values()))]), []
    for label, own in runs.items():
        figures = np.array([each.result() for each in own])
        transit, startup, _ = (interval(each.tolist()) for each in (figures / base - 1).T)
        changes = ["{mean:+.1%} ({low:+.1%} to {high:+.1%})".format(**each) for each in (transit, startup)]
        transit_bps, startup_s, bitrate_bps = figures.mean(axis=0)
        cells = [f"{transit_bps / 1e6:.0f} Mbit/s", changes[0], f"{startup_s:.2f} s", changes[1]]
        is_met = not verdicts or ((transit["mean"] or 0) <= -0.2 and (startup["mean"] or 0) <= 0)
        verdicts.append(print_row(is_met, label, *cells, f"{bitrate_bps / 1e6:.2f} Mbit/s"))
    return verdicts[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3, choices=range(2, 100), metavar="N")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        sys.exit(not main(workers, range(2, 2 + parser.parse_args().seeds)))
