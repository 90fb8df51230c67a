"""`cachebed reproduce`, as a user meets it."""

import json

import polars as pl
import pytest
from typer.testing import CliRunner

from testbed.cli import app
from testbed.errors import InputError
from testbed.reproduce import emulation
from testbed.reproduce.charts import Chart, Panel, draw
from testbed.reproduce.papers import PAPERS, paper_name


def reproduce(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)], catch_exceptions=False)


def test_papers_are_listed_and_found_by_author_or_strategy():
    assert [each["paper"] for each in json.loads(reproduce("--json").stdout)] == list(PAPERS)
    assert "cont-coop" in reproduce().stdout
    assert [paper_name(word) for word in ("Dai", "pa", "cont-coop")] == ["dai", "devi", "ghandeharizadeh"]
    with pytest.raises(InputError, match='Did you mean "laoutaris"'):
        reproduce("lautaris")


def test_a_disagreement_is_a_result_and_is_not_overwritten_unasked(tmp_path):
    done = reproduce("pa", "--quick", "--out", tmp_path)
    assert done.exit_code == 0
    assert "DISAGREES" in done.stdout
    folder = tmp_path / "devi"
    findings = json.loads((folder / "claims.json").read_text())
    markdown = (folder / "claims.md").read_text()
    assert all("REDUCED SCALE" in text for text in (done.stdout, markdown))
    assert all(claim["ours"] in markdown for claim in findings["claims"])
    [figure] = findings["figures"]
    assert (folder / f"{figure}.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    drawn = pl.read_csv(folder / f"{figure}.csv").filter(y_is="Hit rate gained (points)")
    assert (
        drawn["y"].to_list()
        == pl.read_csv(folder / "points.csv").filter(limited=True)["gain_points"].to_list()
    )
    with pytest.raises(InputError, match="--overwrite"):
        reproduce("pa", "--quick", "--out", tmp_path)


def test_bars_and_lines_show_their_numbers_and_a_reduced_scale_says_so():
    bars = Panel("", "x", "y", {"a": (["p", "q"], [1, 2]), "b": (["q"], [3])})
    lines = Panel("", "x", "y", {"b": ([1, 10], [4, 5])}, log_x=True, log_y=True)
    figure = draw(Chart("both", [bars, lines]), quick=True)
    left, right = figure.axes
    assert [(round(bar.get_center()[0]), bar.get_height()) for bar in left.patches] == [
        (0, 1),
        (1, 2),
        (1, 3),
    ]
    assert right.lines[0].get_xydata().tolist() == [[1, 4], [10, 5]]
    assert "Reduced scale" in figure.get_suptitle()


def test_an_invalid_run_is_named_and_exits_3_with_its_results_written(tmp_path, monkeypatch):
    check = {"name": "lateness", "ok": False, "detail": "too late"}
    values = {"byte hit rate": {"planned": 0.5, "simulated": None, "measured": 0.25}}
    runs = [{"strategy": "pa", "measures": values, "valid": False, "failed_checks": [check]}]
    monkeypatch.setattr(emulation, "emulate_example", lambda *_: runs)
    monkeypatch.setattr("testbed.reproduce.findings.save_chart", lambda *_: None)
    done = reproduce("laoutaris", "--quick", "--emulate", "--out", tmp_path)
    assert done.exit_code == 3
    assert "pa is NOT VALID. lateness: too late" in done.stdout
    assert "| 50.0% | - | 25.0% | NOT VALID |" in (tmp_path / "laoutaris/claims.md").read_text()
