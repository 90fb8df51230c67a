"""Plans with default keys keep up with the best online strategy, where popularity changes.

python benchmarks/forecasts.py [--seed N] [SCENARIO...]

By default the scenarios are those in forecast/. Each is simulated with --instant. The rival is the best of
all the cooperating online strategies, policies and filters, chosen in hindsight. `pa` and `joint` may be at
most a point of byte hit rate behind it. With releases, they must also win half of its gap to the same
strategy knowing each day's demand. It exits 1 if a target is missed.
"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

from emulation import print_head, print_row, scratch

import testbed

RIVALS = list(
    product(
        ("hash", "nearest", "cont-coop"), ("lru", "lfu", "gdsf", "arc", "s3fifo", "avic"), ("none", "tinylfu")
    )
)
PLANNERS = ("pa", "joint")
KNOWS_EACH_DAY = {"strategy.demand": "known", "strategy.epoch": "1d"}


def simulated(path: Path, strategy: str, keys: dict[str, Any]) -> tuple[float, float]:
    """The byte hit rate, and the origin's mean rate with the fills."""
    with scratch() as folder:
        scenario = testbed.load(path).change(keys)
        result = testbed.simulate(scenario, strategy, out=folder, instant=True, requests=False)
        sent = (folder / strategy / "transit.csv").read_text().split()[1:]
        return result.summary()["byte_hit_rate"][0], sum(int(row.split(",")[2]) for row in sent)


def compare(pool: ProcessPoolExecutor, path: Path, seed: int) -> bool:
    def start(strategy: str, keys: dict[str, Any]) -> Any:
        return pool.submit(simulated, path, strategy, {"seed": seed, **keys})

    has_releases = "releases" in path.read_text()
    plans = {name: (start(name, {}), has_releases and start(name, KNOWS_EACH_DAY)) for name in PLANNERS}
    rivals = {
        each: start(each[0], {"strategy.eviction": each[1], "strategy.filter": each[2]}) for each in RIVALS
    }
    best = max(rivals, key=lambda each: rivals[each].result()[0])
    (online, online_bytes), met = rivals[best].result(), True
    for name, (planned, knowing) in plans.items():
        (hits, sent_bytes), most = planned.result(), knowing.result()[0] if knowing else None
        met &= print_row(
            hits >= online - 0.01 and (most is None or hits >= (online + most) / 2),
            path.stem,
            f"{online:.1%}: {', '.join(each for each in best if each != 'none')}",
            name,
            f"{hits:.1%}",
            "" if most is None else f"{most:.1%}",
            f"{sent_bytes / online_bytes:.2f}",
        )
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=11)
    options = parser.parse_args()
    paths = options.scenarios or sorted(Path(__file__).with_name("forecast").glob("*.toml"))
    print_head(
        "Scenario", "Best online", "Planner", "Default keys", "Knows each day", "Origin's bytes, as a ratio"
    )
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        sys.exit(not all([compare(workers, path, options.seed) for path in paths]))  # noqa: C419
