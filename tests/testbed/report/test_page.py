import json
import shutil

import pytest
from typer.testing import CliRunner

from testbed.cli.commands import app
from testbed.cli.report import reporting
from testbed.errors import InputError
from testbed.report import write_report
from testbed.report.files import place_figures
from tests.scenarios import link, write_scenario


def change_summary(folder, **fields):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | fields))


def words(*folders):
    return write_report(folders, folders[0]).read_text(encoding="utf-8")


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.delenv("CACHEBED_NO_REPORT")
    scenario = write_scenario(tmp_path, [link("origin", "a")])
    command = ["plan", str(scenario), "--strategy", "popular", "--overwrite", "--out", str(tmp_path / "out")]
    return lambda *more, **options: CliRunner().invoke(app, [*command, *more], **options)


@pytest.mark.usefixtures("no_charts")
def test_a_winner_is_named_only_if_it_is_valid_and_completed_as_much(copied):
    change_summary(copied / "local", completed=1.0, origin_bytes=2000)
    change_summary(copied / "pa", completed=1.0, origin_bytes=1000)
    assert "Least from the origin: pa, at 1 kB" in words(copied)
    change_summary(copied / "pa", completed=0.5)
    assert "Least from the origin" not in words(copied)
    failed = {"name": "lateness", "ok": False, "detail": "Lower workload.rate."}
    change_summary(copied / "pa", completed=1.0, valid=False, checks=[failed])
    html = words(copied)
    assert "NOT VALID" in html
    assert "Lower workload.rate." in html
    assert "Least from the origin" not in html


@pytest.mark.usefixtures("no_charts")
def test_different_scenarios_are_told_apart_and_warned_of(results, copied):
    path = copied / "pa/scenario.toml"
    path.write_bytes(path.read_bytes().replace(b"seed = 1", b"seed = 2"))
    change_summary(copied / "local", requests=7)
    html = write_report([results, copied], copied).read_text(encoding="utf-8")
    assert "pa (copy) differs from local (out) in seed (2 against 1)." in html
    assert "local (copy) was given other requests than local (out)." in html


def test_a_folder_that_lacks_its_network_and_requests_still_opens(copied):
    for name in ("resolved-network.json", "requests.csv"):
        (copied / "local" / name).unlink()
    (copied / "local/scenario.toml").write_text('[network]\nfile = "/gone/Geant.gml"')
    html = words(copied / "local")
    assert "The network of local cannot be drawn" in html
    assert "local has lost its requests.csv" in html
    assert html.count("<img") == 2


def test_a_damaged_summary_is_refused(copied):
    change_summary(copied / "pa", byte_hit_rate="most")
    with pytest.raises(InputError, match="pa: a field of its summary"):
        words(copied)


def test_only_a_reports_own_unchanged_figures_are_replaced_or_removed(tmp_path):
    figures, drawn = tmp_path / "figures", tmp_path / "drawn"
    drawn.mkdir()
    for name in ("startup.png", "sources.png", "stale.png"):
        (drawn / name).write_text("old")
    place_figures(drawn, tmp_path)
    (drawn / "stale.png").unlink()
    for name in ("startup.png", "sources.png", "mine.png"):
        (drawn / name).write_text("new")
    (figures / "sources.png").write_text("edited")
    (figures / "mine.png").write_text("mine")
    assert place_figures(drawn, tmp_path) == {"startup.png"}
    left = {path.name: path.read_text() for path in figures.glob("[a-z]*")}
    assert left == {"startup.png": "new", "sources.png": "edited", "mine.png": "mine"}


def test_a_command_leaves_a_report_unless_told_not_to(plan, tmp_path):
    assert plan("--no-report").exit_code == plan(env={"CACHEBED_NO_REPORT": "1"}).exit_code == 0
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["popular"]
    assert len(json.loads(plan("--json").stdout)) == 1
    assert "Predicted by the plan" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_users_own_page_stays_and_the_command_still_succeeds(plan, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("mine")
    done = plan()
    assert (done.exit_code, (tmp_path / "out/report.html").read_text()) == (0, "mine")
    assert "was not written by cachebed" in done.stderr


def test_a_failure_to_draw_costs_only_the_figures(plan, tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.report.page.save_figure", lambda *_: 1 / 0)
    assert plan().exit_code == 0
    html = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Valid." in html
    assert "could not be drawn: ZeroDivisionError" in html


@pytest.mark.usefixtures("no_charts")
def test_an_interrupted_command_reports_what_it_finished(copied, monkeypatch):
    monkeypatch.delenv("CACHEBED_NO_REPORT")
    change_summary(copied / "pa", partial=True)
    with pytest.raises(KeyboardInterrupt), reporting(copied, ["pa", "never-begun"], no_report=False):
        raise KeyboardInterrupt
    assert ">partial<" in (copied / "report.html").read_text(encoding="utf-8")


def test_series_are_renamed_and_ordered_and_a_warning_names_its_own(results, tmp_path):
    copied = shutil.copytree(results, tmp_path / "copied")
    summary = json.loads((path := copied / "local/summary.json").read_text(encoding="utf-8"))
    path.write_text(json.dumps(summary | {"notes": ["Warning: the sky is falling."]}), encoding="utf-8")
    html = write_report([copied / "local", copied / "pa"], copied, ["pa=Planned", "local=LRU"]).read_text(
        "utf-8"
    )
    assert html.index(">Planned</td>") < html.index(">LRU</td>") < html.index("LRU: Warning: the sky")
    assert "Valid, with warnings." in html
    assert "<strong>Valid.</strong>" not in html
    with pytest.raises(InputError, match=r"--label .* is none of the results"):
        write_report([copied], copied, ["joint=J"])
