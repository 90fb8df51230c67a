"""The commands that need no emulator."""

import json
import subprocess
import sys

import pytest

from tests.scenarios import cachebed, link, write_scenario


@pytest.fixture
def scenario(tmp_path):
    links = [link("origin", "a"), link("a", "b")]
    return write_scenario(tmp_path, links, caches={"capacity": "40kB"})


def refusal(done):
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    return done.stderr


def test_plan_prints_a_list_and_leaves_the_long_parts_to_the_file(scenario, tmp_path):
    done = cachebed("plan", scenario, "--strategy", "popular", "--strategy", "pa", "--json", cwd=tmp_path)
    popular, pa = json.loads(done.stdout)
    assert popular["objective"]["value"] < pa["objective"]["value"] <= pa["objective"]["bound"] + 1e-9
    assert "placement" not in pa
    [folder] = tmp_path.glob("results/*/pa")
    stored = json.loads((folder / "plan.json").read_text())
    assert sorted(name for held in stored["placement"].values() for name in held) == ["1", "2", "3", "4"]
    assert all(route["object"] in stored["placement"][route["source"]] for route in stored["routes"])

    [again] = json.loads(cachebed("plan", folder / "scenario.toml", "--json", cwd=tmp_path).stdout)
    assert again["objective"] == pa["objective"]


def test_results_are_replaced_only_when_asked_and_other_files_stay(scenario, tmp_path):
    command = ["plan", scenario, "--strategy", "pa", "--out", tmp_path / "out"]
    assert "byte-hit-rate" in cachebed(*command).stdout
    plan, own = tmp_path / "out/pa/plan.json", tmp_path / "out/pa/notes.txt"
    own.write_text("mine")
    first = plan.read_text()
    assert "--overwrite" in refusal(cachebed(*command))
    assert plan.read_text() == first
    assert cachebed(*command, "--overwrite", "--set", "caches.capacity=20kB").returncode == 0
    assert plan.read_text() != first
    assert own.read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["plan", "scenario.toml"], "has no plan"),
        (["run", "scenario.toml", "--strategy", "local", "--strategy", "populr"], "popular"),
        (["run", "scenario.toml", "--set", "caches.capacty=1MB"], "capacity"),
        (["run", "scenario.toml", "--out", "scenario.toml"], "cannot make"),
        (["run", "missing.toml"], "missing.toml"),
        (["init"], "scenario.toml"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(scenario, tmp_path, arguments, said):
    before = scenario.read_text()
    assert said in refusal(cachebed(*arguments, cwd=tmp_path))
    assert list(tmp_path.iterdir()) == [scenario]
    assert scenario.read_text() == before


def test_objects_that_would_fill_the_disk_are_refused_with_a_scale_that_fits(scenario, tmp_path):
    huge = ["--set", "catalogue.size=1PB", "--set", "caches.capacity=2PB"]
    assert "Set scale = " in refusal(cachebed("run", scenario, *huge, cwd=tmp_path))


def test_a_trace_is_planned_for_only_with_leave_to_see_it(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "a")], [(0, "a", "A", 10), (1, "a", "B", 10)])
    command = ["plan", scenario, "--strategy", "popular", "--json"]
    assert "strategy.demand=known" in refusal(cachebed(*command, cwd=tmp_path))
    for setting, stored in (("strategy.demand=known", ["A", "B"]), ("workload.warmup=1", ["A"])):
        cachebed(*command, "--set", setting, "--out", tmp_path / "out", "--overwrite")
        assert json.loads((tmp_path / "out/popular/plan.json").read_text())["placement"] == {"a": stored}


def test_the_command_starts_without_heavy_libraries():
    code = "import sys, testbed.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "polars", "pydantic", "flask", "os_ken", "networkx", "matplotlib"} & set(
        loaded.split()
    )
