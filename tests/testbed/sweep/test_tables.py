import csv

import pytest

from testbed.results.comparison_rows import with_interval
from testbed.scenario.load import read_draft
from testbed.sweep.grid import read_grid
from testbed.sweep.plots import draw_plots
from testbed.sweep.points import make_points
from testbed.sweep.tables import ending_of, point_rows, table_rows, write_rows
from tests.scenarios import link, write_scenario

KEY = "sites.a.group"


@pytest.fixture
def endings(tmp_path):
    """Two settings of four seeds. Each has an invalid last seed, with a figure far from the rest."""
    draft = read_draft(write_scenario(tmp_path, [link("origin", "a")]))
    points = make_points(draft, read_grid([f"{KEY}==1+1,$../x$"], [], 4), "simulate", False)
    rates = {1: 0.1, 2: 0.2, 3: 0.6, 4: 99}

    def summary(seed):
        checks = [{"name": "=bad", "ok": seed < 4, "detail": "late"}]
        return {"valid": seed < 4, "checks": checks, "byte_hit_rate": rates[seed]}

    return {point: ending_of(point, summary(point.seed)) for point in points}


def test_intervals_are_students_over_the_valid_seeds(endings):
    row, _ = table_rows([KEY], endings)
    # The variance is 0.07, and tables give t = 4.302653 for two degrees of freedom.
    half = 4.302653 * (0.07 / 3) ** 0.5
    assert [row["mean"], row["low"], row["high"]] == pytest.approx([0.3, 0.3 - half, 0.3 + half])
    assert [row[count] for count in ("n", "seeds", "valid", "invalid", "failed")] == [3, 4, 3, 1, 0]


def summarised(tmp_path, seeds, summary, trace=None):
    draft = read_draft(write_scenario(tmp_path, [link("origin", "a")], trace))
    points = make_points(draft, read_grid([], ["local", "lce"], seeds), "simulate", False)
    return {point: ending_of(point, {"valid": True, "checks": [], **summary(point)}) for point in points}


def test_differences_are_paired_seed_for_seed(tmp_path):
    rates = {"local": [0.2, 0.5, 0.8], "lce": [0.25, 0.56, 0.87]}
    endings = summarised(tmp_path, 3, lambda point: {"hit_rate": rates[point.task.strategy][point.seed - 1]})
    half = 4.302653 * 0.01 / 3**0.5
    for baseline, sign in (None, 1), ("lce", -1):
        [row] = (each for each in table_rows([], endings, baseline) if each["strategy"] != each["baseline"])
        ends = [row[f"difference{end}"] for end in ("", "_low", "_high")]
        assert ends == pytest.approx([0.06 * sign, 0.06 * sign - half, 0.06 * sign + half])
        assert row["high"] - row["mean"] > 20 * half


def test_a_trace_s_differences_are_paired_block_for_block(tmp_path):
    def summary(point):
        gains = [0.04, 0.06] * 5 if point.task.strategy == "lce" else [0] * 10
        blocks = [{"hit_rate": block / 20 + gain} for block, gain in enumerate(gains)]
        return {"hit_rate": sum(each["hit_rate"] for each in blocks) / 10, "blocks": blocks}

    _, row = table_rows([], summarised(tmp_path, 1, summary, [(0, "a", "A", 100)]))
    # Tables give t = 2.262157 for nine degrees of freedom.
    assert [row["difference"], row["difference_high"]] == pytest.approx([0.05, 0.05 + 2.262157 * 0.01 / 3])


@pytest.mark.parametrize(
    ("mean", "low", "high", "text"),
    [
        (59.912, 50.9, 68.924, "59.9 ±9.0"),
        (1234.5, 1000.5, 1468.5, "1,230 ±230"),
        (0.51234, 0.51113, 0.51355, "0.5123 ±0.0012"),
        (200, 100, 400, "200 (100 to 400)"),
        (7.25, None, None, "7"),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_justifies(mean, low, high, text):
    assert with_interval(mean, low, high, 1, ".0f") == text


def test_users_text_is_no_formula_path_or_mathematics(endings, tmp_path):
    write_rows(tmp_path / "points.csv", point_rows([KEY], endings))
    rows = list(csv.DictReader((tmp_path / "points.csv").read_text().splitlines()))
    assert (rows[3][KEY], rows[3]["error"]) == ("'=1+1", "'=bad: late")
    assert all(row["folder"].count("/") == 1 for row in rows)
    draw_plots([KEY], table_rows([KEY], endings), tmp_path / "plots")
    assert {path.name for path in (tmp_path / "plots").iterdir()} == {
        "byte_hit_rate.pdf",
        "byte_hit_rate.png",
        "captions.txt",
    }
