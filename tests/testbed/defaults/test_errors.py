"""Figures that must agree, and ways to fail that must not happen."""

import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import polars as pl
import pytest

import testbed
from testbed.results import folders
from tests.scenarios import cachebed
from tests.testbed.defaults.commands import FILMS, STAR, results

#: It fails a point if the sweep's process has a listening TCP socket.
LOOKS_FOR_PORTS = """
import os
from contextlib import suppress
from pathlib import Path

from solvers.plugin import OnlineStrategy, register_strategy


@register_strategy("looks")
class Looks(OnlineStrategy):
    def details(self):
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        listening = {f"socket:[{row[9]}]" for row in rows if row[3] == "0A"}
        own = set()
        for path in Path(f"/proc/{os.environ['SWEEP_PID']}/fd").iterdir():
            with suppress(OSError):
                own.add(os.readlink(path))
        return {"ports": len(own & listening)}
"""


def test_no_link_sends_more_than_its_rate_when_lost_frames_are_repaired(tmp_path):
    keys = [
        "network.origin_link={rate='2Mbit', delay='150ms', loss=0.03}",
        "catalogue.size=1MB",
        "workload.rate=0.1",
    ]
    [result] = results(tmp_path, STAR, "none", *keys, "workload.requests=12", "simulator.model=packets")
    assert 0.3 < result.table("link_use")["use"].max() <= 1


def test_epochs_leave_out_cancelled_requests_as_the_summary_does(tmp_path):
    [result] = results(tmp_path, FILMS, "viewers.patience=30ms", "caches.capacity=30%")
    [epoch] = result["epochs"]
    assert result["served"]["cancelled"]
    assert all(epoch[name] == result[name] for name in ("completed", "hit_rate", "byte_hit_rate"))


def test_a_report_compares_a_window_with_the_same_sessions_and_marks_what_is_not_valid(tmp_path):
    [whole], [part] = (results(tmp_path, FILMS, f"workload.requests={count}") for count in (60, 15))
    shutil.copy(whole["folder"] / "scenario.toml", part["folder"])
    failed = [{"name": "processor", "ok": False, "detail": "busy"}]
    summary = json.loads((part["folder"] / "summary.json").read_text())
    summary |= {"mode": "run", "windows": [], "valid": False, "checks": failed}
    (part["folder"] / "summary.json").write_text(json.dumps(summary))
    cachebed("report", whole["folder"], part["folder"], "--out", tmp_path / "report", check=True)
    page = (tmp_path / "report/report.html").read_text()
    assert "Of the 60 sessions of local (simulated), only the 15" in page
    assert f"{whole['byte_hit_rate']:.1%}" not in page
    assert page.count(f">{part['byte_hit_rate']:.1%}<") >= 4
    assert "measured, NOT VALID" in page
    assert "could not be drawn" not in page


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_local_sweep_opens_no_port(tmp_path, monkeypatch):
    (tmp_path / "scenario.toml").write_text(STAR)
    (tmp_path / "looks.py").write_text(LOOKS_FOR_PORTS)
    monkeypatch.setenv("SWEEP_PID", str(os.getpid()))
    options = ["--plugin=looks.py", "--strategy=looks", "--instant", "--workers=2", "--seeds=2", "--out=out"]
    cachebed("sweep", "scenario.toml", *options, cwd=tmp_path, check=True)
    assert pl.read_csv(tmp_path / "out/points.csv")["details.ports"].to_list() == [0, 0]


def test_code_is_compiled_where_nothing_can_be_written(tmp_path):
    """As for root no folder is read-only, each place for a cache is taken by a file."""
    root = Path(testbed.__file__).parents[1]
    for name in ("solvers", "testbed"):
        shutil.copytree(root / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for place in [
        tmp_path / "home",
        *(each.with_name("__pycache__") for each in tmp_path.rglob("__init__.py")),
    ]:
        place.touch()
    program = """
import solvers.placement.joint.kernels
from testbed.netsim.compiling import compiled, machine_code
@compiled
def double(number):
    return 2 * number
print(machine_code(double, 0)((21,)))
"""
    environment = {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", program],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout == "42\n", done.stderr


@pytest.mark.parametrize(
    "workload", ["requests=90_000_000", "warmup='1000d'", "kind='rounds', rounds=20_000_000"]
)
def test_too_many_sessions_are_refused_before_they_take_memory(tmp_path, workload):
    (tmp_path / "scenario.toml").write_text(FILMS)
    tracemalloc.start()
    done = cachebed("simulate", "scenario.toml", f"--set=workload={{{workload}}}", cwd=tmp_path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (done.returncode, "Use at most 5,000,000" in done.stderr) == (2, True)
    assert peak_bytes < 100e6


def test_a_run_that_ends_takes_the_place_of_the_earlier_one_and_of_a_partial_one(tmp_path):
    folder = tmp_path / "local"
    assert folders.spare_folder(folder) == folder
    (folder / "logs").mkdir(parents=True)
    (folder / "logs/site-7.log").write_text("earlier")
    (folder / "summary.json").write_text('{"partial": false}')
    (spare := folders.spare_folder(folder)).joinpath("logs").mkdir(parents=True)
    (spare / "logs/site-1.log").write_text("new")
    (spare / "summary.json").write_text('{"partial": true}')
    folders.take_logs(folder, spare)
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "local",
        "logs",
        "site-1.log",
        "summary.json",
    ]
