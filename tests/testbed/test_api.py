"""The public Python API."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import testbed
from testbed.cli import app
from tests.scenarios import link, write_scenario

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text("utf-8")


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_scenario(tmp_path, [link("origin", "a"), link("a", "=b")], caches={"capacity": "40kB"})


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_pages_example_runs_beside_a_users_own_controller(tmp_path):
    command("init", tmp_path)
    (tmp_path / "controller.py").write_text("raise SystemExit('the wrong controller')")
    plugin, example = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "coin.py").write_text(plugin)
    done = subprocess.run(
        [sys.executable, "-c", example], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "byte_hit_rate" in done.stdout


def test_the_page_lists_every_public_name():
    members = [name for kind in (testbed.Scenario, testbed.Results) for name in vars(kind) if name[0] != "_"]
    assert all(re.search(rf"`(\w+\.)?{name}\b", PAGE) for name in [*testbed.__all__, *members])


def test_it_gives_the_commands_results(file):
    options = [
        "--strategy=popular",
        "--strategy=lce",
        "--set=workload.alpha=1.5",
        "--set=seed=4",
        "--instant",
    ]
    printed = json.loads(command("simulate", file, *options, "--out=cli", "--json"))
    scenario = testbed.load(file).change({"workload.alpha": np.float32(1.5)}, seed=np.int64(4))
    results = testbed.simulate(scenario, "popular", "lce", instant=True)
    assert results.valid
    assert results.summary()["served.origin"].to_list() == [each["served"]["origin"] for each in printed]
    ours, theirs = (each.requests().sort("strategy", "time_s") for each in (results, testbed.read("cli")))
    assert ours.equals(theirs)
    assert set(ours["site"]) == {"a", "=b"}
    assert results.placement().group_by("strategy", "site").len()["len"].to_list() == [2, 2]


def test_a_change_leaves_the_first_scenario_alone_and_defaults_follow_it(file):
    first = testbed.load(file)
    before = first.to_toml()
    assert 'reverse_rate = "7Mbit/s"' in first.change({"network.links.0.rate": "7Mbit"}).to_toml()
    assert first.change().to_toml() == before


def test_errors_are_the_commands(file):
    scenario = testbed.load(file)
    testbed.plan(scenario, "pa", out="out")
    for call, arguments in [
        (lambda: testbed.load("missing.toml"), ["plan", "missing.toml"]),
        (lambda: testbed.plan(scenario), ["plan", file]),
        (lambda: testbed.run(scenario, "populr"), ["run", file, "--strategy=populr"]),
        (
            lambda: testbed.plan(scenario, "pa", out="out"),
            ["plan", file, "--strategy=pa", f"--out={file.parent}/out"],
        ),
    ]:
        with pytest.raises(testbed.InputError) as ours:
            call()
        with pytest.raises(testbed.InputError) as theirs:
            command(*arguments)
        assert str(ours.value) == str(theirs.value)
    with pytest.raises(testbed.InputError, match='Did you mean "capacity"'):
        scenario.change({"caches.capacty": "1MB"})
    assert len(testbed.plan(scenario, "pa", out="out", overwrite=True).routes())
