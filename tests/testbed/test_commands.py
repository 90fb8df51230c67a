"""The commands that need no emulator."""

import json
import os
import subprocess
import sys

import pytest

from tests.scenarios import CACHEBED, cachebed, cachebed_process, link, write_scenario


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


def test_objects_that_would_fill_the_disk_are_refused(scenario, tmp_path):
    huge = ["--set", "catalogue.size=1PB", "--set", "caches.capacity=2PB"]
    assert "emulator.window: the caches may need" in refusal(cachebed("run", scenario, *huge, cwd=tmp_path))


def test_a_trace_is_planned_for_only_with_leave_to_see_it(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "a")], [(0, "a", "A", 10), (1, "a", "B", 10)])
    command = ["plan", scenario, "--strategy", "popular", "--json"]
    assert "strategy.demand=known" in refusal(cachebed(*command, cwd=tmp_path))
    for setting, stored in (("strategy.demand=known", ["A", "B"]), ("workload.warmup=1", ["A"])):
        cachebed(*command, "--set", setting, "--out", tmp_path / "out", "--overwrite")
        assert json.loads((tmp_path / "out/popular/plan.json").read_text())["placement"] == {"a": stored}


def test_no_help_imports_a_heavy_library():
    code = """import sys, typer.main, testbed.cli
for command in [[], *([name] for name in typer.main.get_command(testbed.cli.app).commands)]:
    testbed.cli.app([*command, "--help"], prog_name="cachebed", standalone_mode=False)
print(*sys.modules, file=sys.stderr)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert all(f"Usage: cachebed {name}" in done.stdout for name in ("[OPTIONS]", "run", "exec", "sweep"))
    heavy = "numpy scipy polars matplotlib numba networkx pydantic flask dask distributed os_ken"
    assert not set(heavy.split()) & set(done.stderr.split())


def test_bash_completes_commands_and_strategies():
    script = """eval "$(_CACHEBED_COMPLETE=source_bash cachebed)"
    read -r _ _ _ _ function _ < <(complete -p cachebed)
    try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); "$function" cachebed; echo "${COMPREPLY[@]}"; }
    try cachebed swe; try cachebed sweep scenario.toml --strategy lc"""
    path = {"PATH": f"{CACHEBED.parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | path, capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == ["sweep", "lce lcd"]


def test_names_outside_a_legacy_code_page_are_escaped(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "Łódź", "1Mbit")], caches={"capacity": "20kB"})
    legacy = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    done = cachebed_process("plan", scenario, "--strategy", "joint", "--out", tmp_path / "out", **legacy)
    assert done.returncode == 0, done.stderr
    assert "\\u0141ód\\u017a" in done.stdout
