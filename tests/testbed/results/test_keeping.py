"""Results are never lost, and say what they were made from."""

import hashlib
import json
import resource
import shutil
from pathlib import Path

import pytest

from testbed.report.entries import differences, read_entries
from testbed.results import folders
from tests.scenarios import cachebed, cachebed_process, link, write_scenario

LINKS = [link("origin", "a")]
PLUGIN = """
from dataclasses import dataclass
from solvers.plugin import OnlineStrategy, register_strategy

@register_strategy("mine")
@dataclass
class Mine(OnlineStrategy):
    knob: int = 1
"""


def traced(folder, names="ABAB"):
    folder.mkdir(exist_ok=True)
    return write_scenario(folder, LINKS, [(time_s, "a", name, 1000) for time_s, name in enumerate(names)])


def simulate(scenario, out, *options, status=0, **more):
    done = (cachebed_process if "preexec_fn" in more else cachebed)(
        "simulate", scenario, "--instant", "--json", "--no-report", "--out", out, *options, **more
    )
    assert done.returncode == status, done.stderr
    return done


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_overwriting_onto_a_full_disk_keeps_the_old_results(tmp_path):
    """A limit on file size stands in for a full disk."""
    scenario, out = traced(tmp_path, "AB" * 2000), tmp_path / "out"
    simulate(scenario, out)
    before = contents(out)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = simulate(scenario, out, "--overwrite", "--set", "seed=2", status=1, preexec_fn=limit)
    assert f"cannot write the results in {out / 'local'}: File too large" in done.stderr
    assert contents(out) == before


def test_an_interruption_while_files_are_moved_puts_the_old_ones_back(tmp_path, monkeypatch):
    for name in ("summary.json", "requests.csv", "mine.txt"):
        (tmp_path / name).write_text("old")
    before, replace = contents(tmp_path), Path.replace

    def interrupted(start, end):
        if start.parts[-2:] == ("new", "summary.json"):
            raise KeyboardInterrupt
        return replace(start, end)

    def write():
        with folders.replacing(tmp_path) as new:
            for name in ("summary.json", "requests.csv", "plan.json"):
                (new / name).write_text("new")

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert contents(tmp_path) == before


def test_two_commands_cannot_write_in_one_folder(tmp_path):
    scenario, out = traced(tmp_path), tmp_path / "out"
    with folders.reserve(out, ["local"], overwrite=False):
        refused = simulate(scenario, out, "--overwrite", status=2)
        simulate(scenario, out, "--strategy", "none")
    assert f"another command is writing in {out / 'local'}" in refused.stderr
    simulate(scenario, out)


def test_a_changed_trace_is_warned_of_and_its_results_are_not_ranked(tmp_path):
    [summary] = json.loads(simulate(traced(tmp_path), tmp_path / "first").stdout)
    data = (tmp_path / "trace.csv").read_bytes()
    digest = hashlib.sha256(data).hexdigest()
    assert summary["inputs"] == [
        {"key": "workload.file", "name": "trace.csv", "size": len(data), "sha256": digest}
    ]
    traced(tmp_path, "AABB")
    again = simulate(tmp_path / "first/local/scenario.toml", tmp_path / "second", "--strategy", "lce")
    assert "trace.csv is not the workload.file that the results in" in again.stderr
    entries = read_entries([tmp_path / "first", tmp_path / "second"])
    assert differences(entries) == ["lce differs from local in the contents of workload.file."]


@pytest.mark.parametrize("moved", ["project", "project/out"])
def test_results_repeat_when_moved_with_their_data_or_without(tmp_path, moved):
    simulate(traced(tmp_path / "project"), tmp_path / "project/out")
    shutil.move(tmp_path / moved, tmp_path / "elsewhere")
    [stored] = (tmp_path / "elsewhere").rglob("local")
    again = simulate(stored / "scenario.toml", tmp_path / "again")
    assert "Warning" not in again.stderr
    assert (tmp_path / "again/local/requests.csv").read_bytes() == (stored / "requests.csv").read_bytes()
    assert differences(read_entries([stored, tmp_path / "again"])) == []


def test_a_missing_plugin_is_named(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    simulate(traced(tmp_path), tmp_path / "out", "--plugin", tmp_path / "mine.py", "--strategy", "mine")
    refused = simulate(tmp_path / "out/mine/scenario.toml", tmp_path / "again", status=2)
    assert '"mine" is not a strategy' in refused.stderr
    assert f"not loaded: add --plugin {tmp_path / 'out/mine/plugins/mine.py'}" in refused.stderr
