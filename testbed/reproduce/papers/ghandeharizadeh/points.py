"""The points to measure, and the views of their table that charts and claims share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import polars as pl

from solvers.cache.rules import CacheRules
from solvers.eviction.dynsimple import DynSimple
from testbed.experiment import choose_strategy
from testbed.reproduce.paper import Rows, experiment_at
from testbed.results.summary import summarise
from testbed.simulator.simulate import simulate

LOCAL, RAND, CONT = TECHNIQUES = "local", "rand-coop", "cont-coop"
#: The mean wait in seconds of each technique, by S_T / S_DB.
TABLE_2 = {
    0.1: (585, 353, 320),
    0.5: (225, 51, 40),
    0.75: (148, 21, 15),
    1.0: (102, 10, 7),
    1.5: (53, 5, 4),
    2.0: (29, 3, 2),
}
SKEWED, FLAT, STEEP = 0.73, 0.25, 0.973
ELECTED = "elected"
#: Our reading of the text, and others that test the causes of disagreements.
OURS, TRUE_F, THREE_STREAMS = "ours", "with the true f", "if three whole streams fit node 2's radio"
#: 12 Mbit/s of payload, where the paper has 11.
_THREE_STREAMS_BPS = 13.5e6
_MEAN_CLIP_GB = 2.1


@dataclass(frozen=True)
class Point:
    """`storage` is S_T / S_DB. A point that is not `timed` ignores bandwidth, and has no wait."""

    clips: int
    rounds: int
    home: str
    storage: float = 1.0
    strategy: str = CONT
    copy: str = "transient"
    core: str = ELECTED
    mu: float = SKEWED
    timed: bool = True
    reading: str = OURS


def points_at(clips: int, rounds: int) -> list[Point]:
    """Timed points take nearly all the time, so Figs. 4 to 7 get few."""
    dagger, house = Point(clips, rounds, "dagger"), Point(clips, rounds, "household")
    kinds = [(LOCAL, "transient"), *product((RAND, CONT), ("transient", "one"))]
    few = (0.1, 0.75, 1.5)
    points = [
        *(
            replace(dagger, storage=storage, strategy=name, copy=copy, timed=False)
            for (name, copy), storage in product(kinds, TABLE_2)
        ),
        *(
            replace(dagger, storage=storage, mu=mu, core=core)
            for mu, core, storage in product((SKEWED, FLAT), (ELECTED, "2"), few)
        ),
        *(
            replace(dagger, storage=storage, mu=mu, copy=copy)
            for mu, copy, storage in product((SKEWED, STEEP), ("transient", "one"), few)
        ),
        *(replace(house, storage=storage, strategy=name) for name, storage in product(TECHNIQUES, TABLE_2)),
        *(replace(house, storage=0.75, core=core) for core in "23467"),
        *(
            replace(house, storage=storage, strategy=name, mu=FLAT)
            for name, storage in product((RAND, CONT), (0.5, 1.0, 2.0))
        ),
        *(
            replace(house, strategy=name, mu=FLAT, storage=storage)
            for name, storage in product((LOCAL, CONT), (0.1, 1.0))
        ),
        *(replace(dagger, strategy=name, copy=copy, timed=False, reading=TRUE_F) for name, copy in kinds),
        *(
            replace(house, storage=storage, strategy=name, reading=THREE_STREAMS)
            for name, storage in product(TECHNIQUES, (0.1, 1.0, 2.0))
        ),
        *(replace(house, storage=2.0, strategy=name, mu=FLAT, reading=TRUE_F) for name in (RAND, CONT)),
    ]
    return list(dict.fromkeys(points))


class _TrueDynSimple(DynSimple):
    frequency: Sequence[float]

    def worth(self, obj: int) -> float:
        return self.frequency[obj] / self.sizes[obj]


@dataclass(frozen=True)
class _TrueRules(CacheRules):
    frequency: Sequence[float] = ()

    def new_policy(self, capacity_bytes: int) -> DynSimple:
        policy = _TrueDynSimple(capacity_bytes)
        policy.frequency = self.frequency
        return policy


def measure(point: Point) -> Rows:
    changes = {
        "network.preset": point.home,
        "catalogue.objects": point.clips,
        "caches.budget": f"{point.storage * point.clips * _MEAN_CLIP_GB:.3f}GB",
        "workload.rounds": point.rounds,
        "workload.alpha": point.mu,
        "strategy.copy": point.copy,
        **({} if point.core == ELECTED else {"strategy.core": point.core}),
    }
    experiment = experiment_at("ghandeharizadeh", changes)
    if point.reading == THREE_STREAMS:
        network = experiment.network
        gateway = network.neighbours[network.origin][0]
        out = (index for index, link in enumerate(network.links) if link.tail == gateway)
        experiment = replace(experiment, network=network.with_rates(dict.fromkeys(out, _THREE_STREAMS_BPS)))
    choice = choose_strategy(experiment, point.strategy)
    if point.reading == TRUE_F:
        frequency = experiment.known_demand().sum(axis=0).tolist()
        choice = replace(choice, rules=_TrueRules(**vars(choice.rules), frequency=frequency))
    summary = summarise(experiment, choice, simulate(experiment, choice, instant=not point.timed))
    found = {"wait_s": summary["wait_s"]["mean"], "local_hit_rate": summary["local_hit_rate"]}
    return [found | summary["resident"] | {"core_used": summary["details"].get("core")}]


def rows_with(table: pl.DataFrame, **wanted: Any) -> pl.DataFrame:
    """The points that have these values, and a `Point`'s defaults for all else but storage."""
    usual = {key: getattr(Point, key) for key in ("strategy", "copy", "core", "mu", "timed", "reading")}
    return table.filter(**(usual | wanted))


def slowdown(table: pl.DataFrame, change: dict[str, str], **wanted: Any) -> pl.DataFrame:
    """By storage, the `factor` by which a change multiplies the wait."""
    pairs = rows_with(table, **wanted).join(
        rows_with(table, **(wanted | change)), on="storage", suffix="_changed"
    )
    return pairs.select("storage", "mu", factor=pl.col("wait_s_changed") / pl.col("wait_s")).sort("storage")


def on_dagger(table: pl.DataFrame, change: dict[str, str], *skews: float) -> pl.DataFrame:
    return pl.concat(slowdown(table, change, home="dagger", mu=mu) for mu in skews)


def other_cores(table: pl.DataFrame) -> pl.DataFrame:
    cores = table.filter(pl.col("core") != ELECTED, home="household")["core"]
    return pl.concat(
        slowdown(table, {"core": core}, home="household").with_columns(core=pl.lit(core)) for core in cores
    )
