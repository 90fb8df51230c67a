"""The points to measure, and the views of their table that charts and claims share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from solvers.evaluate import evaluate
from solvers.model import Plan, Routes
from solvers.placement.jaiswal import LpRound
from solvers.placement.popular import local_caching
from testbed.experiment import Experiment, choose_strategy
from testbed.reproduce.paper import Rows, experiment_at, problem_of, solve

MAWS, SANS, ONE_USER = "MAWS", "SANS", "SANS, one user a cache"
WIDE_MAWS, WIDE_SANS = "MAWS, caps x10", "SANS, caps x10"
_EPOCHS, _STORAGE_PER_CAP = 3, 3
PASSES = {"undoubled": "real storage", "doubled": "doubled, as printed"}


@dataclass(frozen=True)
class Point:
    """One with a `cluster_size` is a single epoch of ROUND alone, for Fig. 2."""

    objects: int
    case: str
    caches: int
    cluster_size: int | None = None


def points_at(objects: int, caches: Sequence[int], cluster_sizes: Sequence[int]) -> list[Point]:
    return [
        *(Point(objects, case, n) for case in (MAWS, WIDE_MAWS, SANS, WIDE_SANS, ONE_USER) for n in caches),
        *(Point(objects, case, caches[-1], size) for case in (MAWS, SANS) for size in cluster_sizes),
    ]


def _experiment(point: Point) -> Experiment:
    wide = point.case in (WIDE_MAWS, WIDE_SANS)
    changes: dict[str, object] = {
        "network.sites": point.caches,
        "catalogue.objects": point.objects,
        "workload.kind": "maws" if point.case in (MAWS, WIDE_MAWS) else "sans",
        "workload.users": point.caches * (1 if point.case == ONE_USER else 10),
        "strategy.doubling": "off" if wide or point.cluster_size else "both",
    }
    for site, cap in enumerate(np.random.default_rng(1).integers(1, 6, point.caches), start=1):
        changes[f"sites.s{site}.capacity"] = f"{_STORAGE_PER_CAP * cap}GB"
        changes[f"sites.s{site}.upload_cap"] = f"{cap * (10 if wide else 1)}GB"
    return experiment_at("jaiswal", changes)


def measure(point: Point) -> Rows:
    experiment = _experiment(point)
    if point.cluster_size:
        # Repair routes across clusters, which would hide what their size does.
        strategy = choose_strategy(experiment, None).strategy
        assert isinstance(strategy, LpRound)
        alone = replace(strategy, cluster_size=point.cluster_size, repair=False)
        report: Any = alone.solve(problem_of(experiment)).details["undoubled"]
        return [{"rounded_cost": report["rounded_cost"]}]
    rows = []
    stored = stored_locally = None
    for epoch in range(_EPOCHS):
        problem = problem_of(experiment, epoch, stored)
        plan, evaluation = solve(experiment, "lp-round", problem)
        apart = replace(problem, stored=stored_locally)
        stored, stored_locally = plan.placement, local_caching(apart)
        details: dict[str, Any] = dict(plan.details)
        row = {
            "epoch": epoch + 1,
            "requests": round(problem.demand.sum() * problem.epoch_s),
            "local_cost": evaluate(apart, Plan(stored_locally, Routes.of(), 0), "cost").objective.value,
            "cost": evaluation.objective.value,
            "C_lb": details["C_lb"],
            "chosen": details["chosen"],
        }
        for name in filter(details.__contains__, PASSES):
            for limit in ("storage", "upload"):
                row |= {
                    f"{name}_{limit}_{key}": each for key, each in details[name][f"{limit}_blow_up"].items()
                }
        rows.append(row)
    return rows


def by_cluster_size(table: pl.DataFrame) -> pl.DataFrame:
    cost = pl.col("rounded_cost")
    return table.drop_nulls("cluster_size").with_columns(above=cost / cost.last().over("case") - 1)


def mean_costs(table: pl.DataFrame, *cases: str) -> pl.DataFrame:
    """For each n, over the epochs."""
    rows = table.drop_nulls("epoch").filter(pl.col("case").is_in(cases))
    return rows.group_by("case", "caches", maintain_order=True).agg(
        pl.mean("requests", "local_cost", "cost", "C_lb")
    )


def largest(table: pl.DataFrame, *cases: str) -> pl.DataFrame:
    """Each epoch at the largest n."""
    return table.drop_nulls("epoch").filter(pl.col("case").is_in(cases), caches=pl.max("caches"))
