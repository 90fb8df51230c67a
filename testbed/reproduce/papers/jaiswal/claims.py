"""The paper's claims, held against our points."""

import polars as pl

from testbed.reproduce.claims import SHARE, TIMES, Claim, Rule, below, near_share
from testbed.reproduce.papers.jaiswal.points import (
    MAWS,
    ONE_USER,
    PASSES,
    SANS,
    WIDE_MAWS,
    by_cluster_size,
    largest,
    mean_costs,
)


def claims(table: pl.DataFrame) -> list[Claim]:
    return [*_cost_claims(table), *_blow_up_claims(largest(table, MAWS, SANS).filter(epoch=1))]


def _cost_claims(table: pl.DataFrame) -> list[Claim]:
    def over(key: str, *cases: str) -> pl.Series:
        rows = mean_costs(table, *cases)
        return rows["cost"] / rows[key] - 1

    clusters = by_cluster_size(table).filter(
        pl.col("cluster_size") >= min(50, max(table["cluster_size"].drop_nulls()))
    )
    epochs = [largest(table, case)["cost"] for case in (MAWS, SANS)]
    few_uploads = (
        "Cooperation can save at most the sum of the caps: 3 objects a cache, of 190 MAWS requests an epoch"
    )
    return [
        Claim(
            "Fig. 2",
            "Clusters of more than 50 caches gain next to nothing",
            "Cost above that with the largest clusters, from a size of 50 up",
            clusters["above"],
            Rule(high=0.01),
            "{:.2%}",
        ),
        Claim(
            "Fig. 3",
            "With MAWS, the cost is within 20% of C_lb",
            "Cost above C_lb at each n",
            over("C_lb", MAWS),
            Rule(high=0.2),
            SHARE,
        ),
        Claim(
            "Fig. 4",
            "With SANS, it is within 5%",
            "The same, with ten users a cache and with one",
            over("C_lb", SANS, ONE_USER),
            Rule(high=0.05),
            SHARE,
        ),
        *(
            Claim(
                "Fig. 3",
                "Cooperation costs 20% to 30% less than local caching",
                f"The saving at each n ({case})"
                + (", which is not the paper's setting" if case == WIDE_MAWS else ""),
                -over("local_cost", case),
                Rule(0.2, 0.3),
                SHARE,
                why,
            )
            for case, why in ((MAWS, few_uploads), (WIDE_MAWS, "The saving follows the caps"))
        ),
        *(
            Claim(
                "Section VIII-C",
                f"With {case[:4]}, the origin's load falls by {share:.0%}",
                f"The fall from no caching, at each n ({case})",
                -over("requests", case),
                near_share(share),
                SHARE,
                "It depends on the popularity law, which the paper does not give",
            )
            for case, share in ((MAWS, 0.55), (SANS, 0.27), (ONE_USER, 0.27))
        ),
        Claim(
            "Figs. 6, 7",
            "The cost drops after the first epoch",
            "Its change to the second, for MAWS and SANS",
            [costs[1] / costs[0] - 1 for costs in epochs],
            below(0),
            SHARE,
        ),
        Claim(
            "Figs. 6, 7",
            "It then stays level",
            "Its change to the third",
            [costs[2] / costs[1] - 1 for costs in epochs],
            Rule(-0.03, 0.03),
            SHARE,
        ),
        Claim(
            "Figs. 6, 7",
            "It is 20% below local caching's in every epoch",
            "The saving in each epoch, for MAWS and SANS",
            largest(table, MAWS, SANS).select(1 - pl.col("cost") / pl.col("local_cost")).to_series(),
            near_share(0.2),
            SHARE,
            "The sum of the caps is too small for that",
        ),
    ]


def _blow_up_claims(first: pl.DataFrame) -> list[Claim]:
    return [
        *(
            Claim(
                "Section VIII-C",
                "ROUND's storage is on average under 1% over the limit",
                f"Mean use over the limit, for MAWS and SANS ({label})",
                first[f"{name}_storage_mean"],
                below(1.01),
                TIMES,
                "Algorithm 2 gives the LP twice the storage, and the demand fills it"
                if name == "doubled"
                else None,
            )
            for name, label in PASSES.items()
        ),
        Claim(
            "Section VIII-C",
            "About 5% of the upload goes unused",
            "Mean use of the caps, with the real storage",
            first["undoubled_upload_mean"],
            near_share(0.95),
            SHARE,
            "With caps this small, the LP spends them in full, and rounding adds to that",
        ),
        *(
            Claim(
                "Section VIII-C",
                f"At worst a cache uses {most} times its {limit}",
                "The worst cache, with real and with doubled storage",
                [value for name in PASSES for value in first[f"{name}_{limit}_max"]],
                Rule(high=most),
                TIMES,
            )
            for limit, most in (("storage", 3), ("upload", 4.5))
        ),
    ]
