"""What releases of format 1 stored and offered still works.

format1/ is from commit 7efdcd6, and format1_video/ from dd9ce5c. Nothing in them may be edited.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import testbed
from tests.scenarios import cachebed

FILES, VIDEO = (Path(__file__).with_name(name) for name in ("format1", "format1_video"))
MODES = [*(FILES / "results").iterdir(), *(VIDEO / "results").iterdir()]
REPLAYS = sorted(path.parent for mode in MODES for path in mode.glob("*/summary.json"))


def each(name, paths):
    return pytest.mark.parametrize(name, sorted(paths), ids=lambda path: str(path.relative_to(FILES.parent)))


@each("folder", REPLAYS)
def test_stored_results_open_whole(folder):
    stored = json.loads((folder / "summary.json").read_text())
    results = testbed.read(folder)
    [row] = results.summary().to_dicts()
    assert (row["byte_hit_rate"], row["startup_s.p95"]) == (
        stored["byte_hit_rate"],
        stored["startup_s"]["p95"],
    )
    assert dict(results.requests()["served"].value_counts().rows()) == {
        kind: count for kind, count in stored["served"].items() if count
    }
    if "sessions" in stored:
        assert results.sessions()["startup_s"].mean() == pytest.approx(stored["startup_s"]["mean"], abs=1e-5)
    assert results.link_use()["sent_bytes"].sum() > stored["origin_bytes"]
    assert results.placement()["start_s"].n_unique() == len(list(folder.glob("plan*.json")))


def test_a_stored_plan_opens_whole():
    folder = FILES / "results/plan/joint"
    stored, results = json.loads((folder / "plan.json").read_text()), testbed.read(folder)
    assert len(results.routes()) == len(stored["routes"]) > 0
    assert len(results.placement()) == sum(map(len, stored["placement"].values()))


@each("mode", MODES)
def test_stored_results_make_a_report(mode, tmp_path):
    shutil.copytree(mode, tmp_path / "copy")
    cachebed("report", tmp_path / "copy", check=True)
    page = (tmp_path / "copy/report.html").read_text()
    assert all(folder.name in page for folder in mode.iterdir())
    assert "could not be drawn" not in page


@each("folder", REPLAYS)
def test_a_stored_scenario_repeats(folder, tmp_path):
    plugins = [f"--plugin={path}" for path in folder.glob("plugins/*.py")]
    as_released = ["--set=caches.keepalive=0", "--set=network.slow_start_after_idle=true"]
    as_released += [
        "--set=workload.cooldown=0",
        "--set=strategy.leave_copies=false",
        "--set=simulator.control_time=0",
    ]
    if "ladder" in (text := (folder / "scenario.toml").read_text()) and not plugins:
        assert "abr" not in text or 'abr = "bola"' in text
        as_released.append("--set=player.abr=bola-basic")
    done = cachebed(
        "simulate", folder / "scenario.toml", *plugins, *as_released, "--json", "--no-report", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    stored = json.loads((folder / "summary.json").read_text())
    assert json.loads(done.stdout)[0]["byte_hit_rate"] == stored["byte_hit_rate"]


@each("release", [FILES, VIDEO])
def test_a_program_with_plug_ins_gives_the_same_answers(release, tmp_path):
    done = subprocess.run(
        [sys.executable, release / "program.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == json.loads((release / "answers.json").read_text())
