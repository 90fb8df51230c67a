"""Each paper at a tiny scale, and a few points at the paper's own against independent figures."""

import numpy as np
import polars as pl
import pytest

from testbed.reproduce.charts import numbers
from testbed.reproduce.emulation import MEASURES, example_file
from testbed.reproduce.paper import measure_points
from testbed.reproduce.papers import PAPERS, dai, devi, jaiswal, laoutaris, load_paper
from testbed.reproduce.papers.jaiswal.points import MAWS
from testbed.reproduce.papers.jaiswal.points import Point as JaiswalPoint

#: For each paper, its figures, the start of one claim, and a column that turns that claim's verdict.
EXPECTED = {
    "devi": (1, "With no peer limit", {"hit_rate": pl.col("hit_rate") * 0.99}),
    "jaiswal": (6, "With MAWS, the cost is within", {"cost": pl.col("cost") * 1.3}),
    "ghandeharizadeh": (6, "Both cooperative techniques", {"wait_s": 1 / pl.col("wait_s")}),
    "laoutaris": (3, "iGreedy beats Greedy", {"greedy": pl.col("igreedy")}),
    "dai": (6, "Added capacity widens", {"supported": 1 - pl.col("supported")}),
}


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.slow
def test_a_paper_gives_its_figures_and_verdicts_that_follow_its_points(name):
    paper = load_paper(name)
    table = measure_points(paper, paper.quick_points)
    figures, start, change = EXPECTED[name]
    charts = paper.charts(table)
    assert len({chart.name for chart in charts}) == figures
    for chart in charts:
        drawn = numbers(chart)
        assert drawn["y"].is_finite().all(ignore_nulls=False)
        assert not drawn.drop("y").is_duplicated().any()
        assert all(len(panel.series) and all(xs for xs, _ in panel.series.values()) for panel in chart.panels)

    def verdict(points):
        [claim] = [claim for claim in paper.claims(points) if claim.published.startswith(start)]
        return claim.agrees

    assert all(claim.values for claim in paper.claims(table))
    assert verdict(table)
    assert not verdict(table.with_columns(**change))
    assert example_file(paper.emulation.example).is_file()
    assert set(paper.emulation.measures) <= set(MEASURES)

    if name == "ghandeharizadeh":  # The figures' labels name these cores.
        elected = table.filter(core="elected", strategy="cont-coop")
        assert set(elected["home", "core_used"].rows()) == {("dagger", "1"), ("household", "5")}


def test_devi_at_the_papers_scale():
    point = devi.Point(20_000, 1, 5, limited=True)
    assert point in devi.PAPER.points
    [row] = devi.measure(point)
    assert (100 * row["popular_hit_rate"], row["gain_points"]) == pytest.approx((14.21, 18.10), abs=0.005)


def test_devis_overhead_is_the_closed_form_when_everything_is_shared():
    [row] = devi.measure(devi.Point(2000, 10, 4, limited=False))
    popularity = (np.arange(1, 2001) + 50.0) ** -0.75
    alone, together = (popularity[:held].sum() / popularity.sum() for held in (200, 800))
    assert row["hit_rate"] == pytest.approx(together)
    assert row["overhead"] == pytest.approx(together * 3 / 4 / (together - alone) - 1, rel=0.01)


def test_laoutaris_at_the_papers_scale():
    point = laoutaris.Point("budget", 10_000, 2, 1000)
    assert point in laoutaris.PAPER.points
    [row] = laoutaris.measure(point)
    assert [row[key] for key in ("greedy", "igreedy", "bound")] == pytest.approx(
        [1.607, 1.482, 1.460], abs=5e-4
    )


def test_static_routing_supports_the_top_quarter_and_what_the_top_links_carry():
    [row] = dai.measure(dai.Point("added_percent", 20, "s-routing", load=12, added_percent=50))
    popularity = (np.arange(1, 21) + 4.5) ** -0.75
    assert row["bottom"] == pytest.approx(popularity[0] / popularity.sum())
    assert row["supported"] == pytest.approx(popularity[:5].sum() / popularity.sum() + 4 * 6 / (16 * 12))


def test_cooperation_first_saves_exactly_the_sum_of_small_caps():
    first, second, _ = jaiswal.measure(JaiswalPoint(30, MAWS, 12))
    assert first["local_cost"] - first["our_cost"] == pytest.approx(
        np.random.default_rng(1).integers(1, 6, 12).sum()
    )
    assert second["local_cost"] < first["local_cost"] < first["requests"]
