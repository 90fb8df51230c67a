"""The paper's figures, drawn from our points."""

import polars as pl

from testbed.reproduce.charts import Chart, Panel, Series, by_column, by_value
from testbed.reproduce.papers.jaiswal.points import (
    MAWS,
    ONE_USER,
    PASSES,
    SANS,
    WIDE_MAWS,
    WIDE_SANS,
    by_cluster_size,
    largest,
    mean_costs,
)


def charts(table: pl.DataFrame) -> list[Chart]:
    # For each cache, since totals grow with n and would hide the differences.
    costs = {
        label: pl.col(key) / pl.col("caches")
        for label, key in (("local caching", "local_cost"), ("lp-round", "cost"), ("C_lb", "C_lb"))
    }
    y_label = "Cost a cache (objects)"

    def against_n(*cases: str) -> list[Panel]:
        return [
            Panel(
                case,
                "Caches, n",
                y_label,
                by_column(mean_costs(table, case), "caches", costs),
                from_zero=True,
            )
            for case in cases
        ]

    def over_epochs(*cases: str) -> list[Panel]:
        return [
            Panel(case, "Epoch", y_label, by_column(largest(table, case), "epoch", costs), from_zero=True)
            for case in cases
        ]

    def blow_ups(limit: str, key: str) -> Series:
        first = largest(table, MAWS, SANS, ONE_USER).filter(epoch=1)
        first = first.with_columns(pl.col("case").str.replace(", ", ",\n"))
        return by_column(first, "case", {label: f"{name}_{limit}_{key}" for name, label in PASSES.items()})

    clusters = by_value(by_cluster_size(table), "cluster_size", 100 * pl.col("above"), "case")
    return [
        Chart(
            "fig2-cluster-size",
            [
                Panel(
                    "ROUND alone",
                    "Cluster size",
                    "Cost above the last point (%)",
                    clusters,
                    log_x=True,
                    level=0,
                )
            ],
        ),
        Chart("fig3-cost-maws", against_n(MAWS, WIDE_MAWS)),
        Chart("fig4-cost-sans", against_n(SANS, WIDE_SANS, ONE_USER)),
        Chart("fig6-epochs-maws", over_epochs(MAWS, WIDE_MAWS)),
        Chart("fig7-epochs-sans", over_epochs(SANS, WIDE_SANS, ONE_USER)),
        Chart(
            "blow-ups",
            [
                Panel(
                    f"{limit.capitalize()}, {words}",
                    "",
                    "ROUND's use / real limit",
                    blow_ups(limit, key),
                    level=1,
                )
                for limit in ("storage", "upload")
                for key, words in (("mean", "mean cache"), ("max", "worst cache"))
            ],
        ),
    ]
